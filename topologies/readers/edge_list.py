"""Tables of links. One whose header names the ends is read here, any other as a plain edge list."""

import re
from collections import Counter
from itertools import islice, takewhile

from topologies.errors import did_you_mean, quoted
from topologies.readers import plain_edge_list
from topologies.readers.attributes import link_meaning
from topologies.readers.builder import Builder
from topologies.readers.link_columns import (
    could_name_router,
    end_columns,
    is_port_title,
    lists_neighbours,
    names_ends,
)
from topologies.readers.link_rows import (
    ALIGNED,
    COMMENTS,
    Cells,
    LinkRow,
    add_links,
    drop_ports,
    is_number,
    renamed,
    split_aligned,
    split_rows,
)
from topologies.readers.source import SourceFile
from topologies.readers.table import DELIMITERS, Header, column_key, find_header

_LINK_COLUMNS = ("cost", "weight", "delay", "latency", "jitter", "bandwidth", "capacity")
_DOMAIN = re.compile(r"([^.(]+)(?:(?:\.[A-Za-z][\w-]*)+(?:\(\w+\))?|\(\w+\))")
"""LLDP and CDP add a neighbour's domain, or its serial number."""


def read(builder: Builder) -> None:
    source = builder.source
    header = (
        find_header(source, _is_header, DELIMITERS)
        or _aligned_header(source)
        or find_header(source, _is_header, " ")
    )
    if header and (ends := end_columns(header.cells)):
        body = split_rows(builder, header.delimiter, header.line)
        if _is_really_header(header, ends, body, source):
            _read_titled(builder, header, ends, body)
            return
    if titled := plain_edge_list.read(builder):
        _read_titled(builder, titled[0], (0, 1), titled[1])


def _is_header(cells: list[str]) -> bool:
    return names_ends(cells) and not any(map(is_number, cells))


def _aligned_header(source: SourceFile) -> Header | None:
    """A header whose titles have spaces in them, as a router prints its neighbours."""
    for line, text in islice(source.lines(COMMENTS), 50):
        cells = split_aligned(text)
        if any(" " in cell for cell in cells) and _is_header(cells):
            return Header(line, ALIGNED, cells)
    return None


def _is_really_header(
    header: Header, ends: tuple[int, int], body: list[Cells], source: SourceFile
) -> bool:
    """`links from Oslo to Rome` is a title, and `node1 node2` is a link if either is met again."""
    if header.delimiter == " " and body and len(body[0].cells) != len(header.cells):
        return False
    titles = [header.cells[end] for end in ends]
    routers = {cell.casefold() for _, cells in body if cells != header.cells for cell in cells}
    above = list(takewhile(lambda numbered: numbered[0] < header.line, source.lines(COMMENTS)))
    met_above = {
        cell.strip(' "').casefold(): line
        for line, text in above
        if len(cells := text.split(header.delimiter)) > max(ends) and all(cells[i] for i in ends)
        for cell in (cells[ends[0]], cells[ends[1]])
    }
    recur = any(title.casefold() in routers or title.casefold() in met_above for title in titles)
    doubtful = all(map(could_name_router, titles)) and not any(
        link_meaning(title) or is_port_title(title) for title in header.cells
    )
    # `A,B` is a link if other routers have a single letter too, but `u,v` is a header.
    keys = "".join(map(column_key, titles))
    others = (cells[end] for _, cells in body for end in ends if end < len(cells))
    letters = len(keys) == 2 and keys != "uv" and any(len(n) == 1 and n.isalpha() for n in others)
    if (recur and met_above) or (doubtful and (recur or letters or not body)):
        return False
    if met_above.keys() & routers:
        message = "looks like a header, but there are links above it; move it to the top"
        raise source.error(message, header.line)
    if above or doubtful or recur:
        source.notice("read as the header, so the links start below it", header.line)
    return True


def _read_titled(
    builder: Builder, header: Header, ends: tuple[int, int], body: list[Cells]
) -> None:
    source, titles = builder.source, header.cells
    _check_titles(header, ends, source)
    others = [cells for _, cells in body if cells != titles]
    routers = {cells[end] for cells in others for end in ends if end < len(cells)}
    if routers.isdisjoint(titles[end] for end in ends):  # files joined end to end
        body = [row for row in body if row.cells != titles]
    links = [_link(row, header, ends, source) for row in body]
    if not any(map(is_port_title, titles)):
        links = drop_ports(links, source)
    if lists_neighbours(titles[ends[1]]):
        links = _by_local_names(links, source)
    add_links(builder, links)


def _check_titles(header: Header, ends: tuple[int, int], source: SourceFile) -> None:
    titles = header.cells
    for title, count in Counter(filter(link_meaning, titles)).items():
        if count > 1:
            raise source.error(f"has {count} columns {quoted(title)}; keep one", header.line)
    unused = [
        title
        for place, title in enumerate(titles)
        if title and place not in ends and not link_meaning(title) and not is_port_title(title)
    ]
    if unused:
        hint = max(did_you_mean(title, _LINK_COLUMNS, cutoff=0.75) for title in unused[:5])
        source.notice(
            f"read the links from {quoted(titles[ends[0]])} to {quoted(titles[ends[1]])}, and"
            f" ignored the columns {', '.join(map(quoted, unused[:8]))}{hint}",
            header.line,
        )


def _link(row: Cells, header: Header, ends: tuple[int, int], source: SourceFile) -> LinkRow:
    (line, cells), titles = row, header.cells
    if len(cells) <= max(ends) or not all(cells[end] for end in ends):
        raise source.error("a link needs two routers; is the file cut off?", line)
    untitled = [cells[i] for i in range(min(ends), len(cells)) if i >= len(titles) or not titles[i]]
    if any(cells[len(titles) :]) or any(map(is_number, untitled)):  # perhaps a decimal comma
        raise source.error("has more values than the header has columns; use quotes", line)
    if any(untitled):
        source.notice_once("untitled", "ignored a column that has no title", line)
    if header.delimiter == ALIGNED and len(cells) < len(titles):
        message = f"has {len(cells)} of {len(titles)} columns, and spaces do not show which"
        raise source.error(f"{message}; write - for an empty cell", line)
    values = {
        title: cell for title, cell in zip(titles, cells, strict=False) if link_meaning(title)
    }
    return LinkRow(line, cells[ends[0]], cells[ends[1]], values)


def _by_local_names(links: list[LinkRow], source: SourceFile) -> list[LinkRow]:
    """A router may be `R2` on its own rows, and `R2.example.net` on its neighbours'."""
    local = {link.a.casefold() for link in links}
    known = local | {link.b.casefold() for link in links}
    names = {}
    for link in links:
        parts = re.split(r"[\s,;|]+", link.b.casefold())
        listed = known.issuperset(parts) or (re.search("[,;|]", link.b) and known & set(parts))
        if listed and len(parts) > 1 and link.b.casefold() not in local:
            message = f"{quoted(link.b)} is a list of neighbours; give each a row of its own"
            raise source.error(message, link.line)
        for end in (link.a, link.b):
            if (match := _DOMAIN.fullmatch(end)) and match[1].casefold() in known:
                names[end] = match[1]
    return renamed(links, names, "another name of", source)
