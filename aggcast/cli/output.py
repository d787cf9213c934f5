"""Results on standard output, for people or as JSON, and progress on standard error.

Text is never read as markup, so a router may be called `[bold]`.
"""

import json
import sys
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

_PIPE_WIDTH = 240


def print_json(result: Any) -> None:
    """Print plain data or a pydantic model, or any nesting of them."""
    print(json.dumps(result, default=lambda model: model.model_dump()))


def print_table(
    columns: Sequence[str], rows: Iterable[Sequence[object]], title: str = "", left: int = 1
) -> None:
    """The first `left` columns are text; the rest are figures, and align right."""
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_header=any(columns), show_edge=False)
    for position, column in enumerate(columns):
        table.add_column(
            Text(column), justify="left" if position < left else "right", overflow="fold"
        )
    for row in rows:
        table.add_row(*(Text(cell(value)) for value in row))
    console = Console(width=None if sys.stdout.isatty() else _PIPE_WIDTH, highlight=False)
    if title:
        console.print(Text(title, style="bold"))
    console.print(table)


def print_figures(figures: Mapping[str, Any]) -> None:
    """One line for each JSON key, in its natural unit."""
    print_table(("", ""), ((heading(key), figure(key, v)) for key, v in figures.items()), left=2)


def cell(value: object) -> str:
    if value is None or value == []:
        return "-"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, int):
        return f"{value:,}"
    if isinstance(value, float):
        return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"
    if isinstance(value, dict):
        return ", ".join(f"{key} {cell(item)}" for key, item in value.items()) or "-"
    return ", ".join(map(str, value)) if isinstance(value, list) else str(value)


def heading(key: str) -> str:
    if key == "traffic_overhead":
        return "extra traffic"
    return key.removesuffix("_bits_per_second").removesuffix("_seconds").replace("_", " ")


def figure(key: str, value: Any) -> str:
    if value is None:
        return "-"
    if key in ("traffic_overhead", "wasted_traffic", "loss") or key.endswith("utilisation"):
        return f"{value:.1%}"
    if key.endswith("_seconds") or key in ("delay", "jitter"):
        return f"{value:.3g} s" if value >= 1 else f"{value * 1e3:.3g} ms"
    if key.endswith("bits_per_second") or key in ("rate", "bandwidth"):
        return f"{value / 1e6:,.1f} Mbps" if value >= 1e6 else f"{value / 1e3:.3g} kbps"
    return cell(value)


@contextmanager
def progress(steps: int | None = None) -> Iterator[Callable[..., None]]:
    """A bar on a terminal. Call what it yields with what is being done, and how many steps are."""
    from rich.console import Console
    from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn

    columns = BarColumn(), TimeElapsedColumn(), TextColumn("{task.description}", markup=False)
    hidden = not sys.stderr.isatty()
    with Progress(*columns, console=Console(stderr=True), transient=True, disable=hidden) as bar:
        task = bar.add_task("", total=steps)
        yield lambda doing, done=None: bar.update(task, description=doing, completed=done)
