"""The rows of an edge list: how lines split into cells, and how rows become links."""

import re
from collections.abc import Iterable, Iterator
from itertools import islice
from typing import NamedTuple

from topologies.errors import quoted
from topologies.model import MAX_LINKS
from topologies.readers.attributes import Attributes
from topologies.readers.builder import Builder, one_line
from topologies.readers.ports import without_ports
from topologies.readers.source import Source
from topologies.readers.table import is_rule, rows, unescape_name

COMMENTS = ("#", "%", "//")
ALIGNED = "  "
"""The delimiter of columns that are lined up with two or more spaces."""

_MOST_ROWS = MAX_LINKS + 200
_NUMBER = re.compile(r"[-+]?[\d.,\uff0e]*\d(?:\s\d{3})*(?:[.,]\d*)?(?:[eE][-+]?[0-9]+)?")
_ARROW = re.compile(r" (?:--?|<?--?>|[–→↔]) ")


class Cells(NamedTuple):
    """One row of a table."""

    line: int
    cells: list[str]


class LinkRow(NamedTuple):
    """A row that is known to be a link: its two ends, and its other cells by their titles."""

    line: int
    a: str
    b: str
    values: dict[str, str]


def is_number(text: str) -> bool:
    return len(text) < 100 and bool(_NUMBER.fullmatch(text))


def split_rows(builder: Builder, delimiter: str, after: int = 0) -> list[Cells]:
    """The rows below line `after`, without comments."""
    body = list(islice(_rows(builder.source, delimiter, after), _MOST_ROWS))
    if len(body) == _MOST_ROWS:
        builder.check_size(0, len(body), body[-1].line)
    return body


def _rows(source: Source, delimiter: str, after: int) -> Iterator[Cells]:
    if delimiter not in (" ", ALIGNED):
        table = map(Cells._make, rows(source, delimiter, after))
        return (row for row in table if not row.cells[0].startswith(COMMENTS[1:]))
    split = split_words if delimiter == " " else split_aligned
    lines = source.lines(COMMENTS)
    return (Cells(n, split(text)) for n, text in lines if n > after and not is_rule(text))


def split_words(text: str) -> list[str]:
    """Split at spaces, keeping whole a quoted name and the dictionary that networkx writes."""
    text = text[:10_000].partition(" #")[0]
    words = re.findall(r'\{.*|"[^"]*"|\S+', _ARROW.sub(" ", text, count=1))
    return [word.strip('"') for word in words]


def split_aligned(text: str) -> list[str]:
    return [
        cell.strip('"') for cell in re.split(r"\s{2,}", text[:10_000].partition(" #")[0].strip())
    ]


def drop_ports(links: list[LinkRow], source: Source) -> list[LinkRow]:
    routers = without_ports([(link.a, link.b) for link in links])
    return renamed(links, routers, "a port of", source)


def renamed(links: list[LinkRow], names: dict[str, str], how: str, source: Source) -> list[LinkRow]:
    """The links with some ends replaced, and a notice that shows the first of those."""
    for link in links if names else ():
        if end := next((end for end in (link.a, link.b) if end in names), None):
            more = ", and others likewise" if len(names) > 1 else ""
            source.notice(f"read {quoted(end)} as {how} {quoted(names[end])}{more}", link.line)
            return [k._replace(a=names.get(k.a, k.a), b=names.get(k.b, k.b)) for k in links]
    return links


def add_links(builder: Builder, links: Iterable[LinkRow]) -> None:
    """A row is one direction if the opposite row exists. Names that differ in case are one."""
    attributes = Attributes(builder, strict=True)
    spellings: dict[str, str] = {}
    for link in links:
        names = []
        for end in (link.a, link.b):
            if re.fullmatch(r"'?#[A-Z/0]+[!?]|'?#N/A", end):
                raise builder.source.error(f"{quoted(end)} is a spreadsheet's error", link.line)
            typed = one_line(unescape_name(end))
            names.append(spellings.setdefault(typed.casefold(), typed))
            builder.mention(names[-1], link.line)
            if typed != names[-1]:
                notice = f"took {quoted(typed)} for {quoted(names[-1])}"
                builder.source.notice_once("case", notice, link.line)
        attributes.add_edge(names[0], names[1], link.values, link.line, directed=True)
    attributes.finish()
