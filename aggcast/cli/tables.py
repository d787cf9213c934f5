"""Tables that fit the terminal without breaking a word or a figure.

Text and headings wrap at their spaces, and columns move closer together. If that is not enough, the
table is printed in several parts, each with the first column. Nothing is read as markup, so a
router may be called `[bold]`.
"""

import sys
import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from rich import box
from rich.cells import cell_len
from rich.console import Console
from rich.table import Table
from rich.text import Text

_PIPE_WIDTH = 240
"""Whatever `COLUMNS` says, so that a script that reads a table gets each row on one line."""
_GAPS = 3, 2
"""Spaces between columns. The narrower gap is used where it saves a part."""
_HEADING_LINES = 3
_SHORTEST_WRAP = 30
"""Text is not wrapped to lines shorter than this."""


@dataclass(frozen=True)
class Column:
    """A heading and the cells below it. Text is aligned left, and figures right."""

    heading: str
    cells: Sequence[str]
    is_text: bool

    @property
    def widest(self) -> int:
        return _longest(self.heading.splitlines(), *map(str.splitlines, self.cells))

    @property
    def narrowest(self) -> int:
        cells = _longest(*map(str.splitlines, self.cells))
        if self.is_text:
            cells = max(min(cells, _SHORTEST_WRAP), _longest(*map(str.split, self.cells)))
        width = max(cells, _longest(self.heading.split()), 1)
        while len(textwrap.wrap(self.heading, width)) > _HEADING_LINES:
            width += 1
        return width


def print_columns(columns: Sequence[Column], title: str) -> None:
    console = Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH, highlight=False)
    gap = min(_GAPS, key=lambda gap: len(list(_parts(columns, console.width, gap))))
    with console.capture() as captured:
        if title:
            console.print(Text(title, style="bold"))
        for number, part in enumerate(_parts(columns, console.width, gap)):
            if number:
                console.print()
            console.print(_table(part, _widths(part, console.width, gap), gap))
    for line in captured.get().splitlines():
        print(line.rstrip())


def _parts(columns: Sequence[Column], room: int, gap: int) -> Iterator[list[Column]]:
    part = list(columns[:2])
    for column in columns[2:]:
        if sum(each.narrowest + gap for each in part) + column.narrowest > room:
            yield part
            part = [columns[0]]
        part.append(column)
    yield part


def _widths(columns: Sequence[Column], room: int, gap: int) -> list[int]:
    """Spare room goes to text before headings, and in equal shares."""
    widths, widest = [column.narrowest for column in columns], [c.widest for c in columns]
    spare = room - sum(widths) - gap * (len(columns) - 1)
    while spare < 0 and max(widths) > 1:  # one word is wider than the terminal
        widths[widths.index(max(widths))] -= 1
        spare += 1
    for _ in range(spare):
        tight = [i for i, width in enumerate(widths) if width < widest[i]]
        if tight:
            widths[min(tight, key=lambda i: (not columns[i].is_text, widths[i]))] += 1
    return widths


def _table(columns: Sequence[Column], widths: Sequence[int], gap: int) -> Table:
    headed = any(column.heading for column in columns)
    table = Table(
        box=box.SIMPLE_HEAD,
        padding=(0, gap - 1, 0, 0),  # the box's own divider is one more space
        pad_edge=False,
        show_header=headed,
        show_edge=False,
    )
    for column, width in zip(columns, widths, strict=True):
        table.add_column(
            Text(column.heading),
            justify="left" if column.is_text else "right",
            overflow="fold",
            width=width,
        )
    for row in zip(*(column.cells for column in columns), strict=True):
        table.add_row(*map(Text, row))
    return table


def _longest(*texts: Sequence[str]) -> int:
    return max((cell_len(piece) for pieces in texts for piece in pieces), default=0)
