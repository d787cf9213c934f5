"""The rows of a workload file as text, whatever the order and spelling of its columns."""

import re
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice
from operator import itemgetter
from typing import NamedTuple

from topologies.errors import did_you_mean, quoted
from topologies.readers.source import SourceFile
from topologies.readers.table import Header, column_key, find_header, rows, split_title
from topologies.units import DURATION_UNITS, RATE_UNITS, has_unit, spell_out_bytes

FORMAT_VERSION = 1

_VERSION_MARK = re.compile(r"[\"# ]*aggcast workload,? version:? *([0-9]{1,9})", re.IGNORECASE)
_COLUMNS = ("group", "source", "members", "rate", "time", "event")
_REQUIRED = _COLUMNS[:3]
_REMARKS = ("comment", "comments", "note", "notes", "name", "description")
_PLURALS = {"groups": "group", "sources": "source", "member": "members", "rates": "rate"}
_OTHER_TITLES = {
    title: column
    for column, titles in {
        "group": "address group_address group_ip multicast_group multicast_address",
        "source": "sender senders src source_router ingress",
        "members": "receiver receivers subscriber subscribers member_router receiver_router egress",
        "rate": "bitrate bit_rate bandwidth",
        "router": "router node device",
        "role": "role",
    }.items()
    for title in titles.split()
}
"""These count only in a file that lacks the column under its own title."""
_TITLES = {**{column: column for column in _COLUMNS}, **_PLURALS, **_OTHER_TITLES}
_UNITS = {"rate": RATE_UNITS, "time": DURATION_UNITS}
_TITLE_UNITS = {title: _UNITS.get(column, {}) for title, column in _TITLES.items()}
_SENDS = ("source", "sender", "both")
_RECEIVES = ("member", "receiver", "subscriber", "both")


class Row(NamedTuple):
    """The cells of one row of a workload. A column that the file lacks is empty."""

    line: int
    group: str
    source: str
    members: str
    rate: str
    time: str
    event: str


def is_header(cells: list[str]) -> bool:
    columns = {_TITLES[parts[0]] for cell in cells[:200] if (parts := _title(cell))}
    return len(columns.intersection(_REQUIRED)) > 1 or columns >= {"group", "router"}


def workload_rows(source: SourceFile) -> Iterator[Row]:
    _check_version(source)
    header = find_header(source, is_header)
    if header is None:
        raise source.error("has no header; start it with the line group,source,members,rate")
    places, units = _layout(header, source)
    width = len(header.cells)
    untitled = [i for i, title in enumerate(header.cells) if not title and i > places["group"]]
    needed = max(places.get(column, 0) for column in (*_REQUIRED, "router", "role")) + 1
    in_order = itemgetter(*(places.get(column, -1) for column in _COLUMNS))
    for line, cells in rows(source, header.delimiter, header.line):
        if cells[:width] == header.cells:  # files joined end to end
            continue
        if len(cells) < needed:
            raise source.error(f"has {len(cells)} of {width} columns; is the file cut off?", line)
        cells += [""] * (width + 1 - len(cells))
        if any(cells[width:]) or (untitled and any(cells[i] for i in untitled)):
            mend = f"separate members with |, and quote a value with a {quoted(header.delimiter)}"
            raise source.error(f"has more values than the header has columns; {mend}", line)
        for place, unit in units.items():
            if cells[place] and not has_unit(cells[place]):
                cells[place] += unit
        row = Row(line, *in_order(cells))
        if "role" in places:
            row = _with_role(row, cells[places["router"]], cells[places["role"]].lower(), source)
        yield row


def _with_role(row: Row, router: str, role: str, source: SourceFile) -> Row:
    if role not in _SENDS + _RECEIVES and (router or role):
        raise source.error(f"the role {quoted(role)} is not source, member or both", row.line)
    return row._replace(source=router * (role in _SENDS), members=router * (role in _RECEIVES))


def _check_version(source: SourceFile) -> None:
    for number, line in islice(source.lines(comments=()), 50):
        if (mark := _VERSION_MARK.match(line)) and int(mark[1]) > FORMAT_VERSION:
            message = f"is version {mark[1]}, but this aggcast reads {FORMAT_VERSION}"
            raise source.error(f"{message}; upgrade aggcast", number)


@lru_cache(1024)
def _title(cell: str) -> tuple[str, str] | None:
    """A known title and its unit: `Rate (Mbps)` is the rate in Mbps."""
    return split_title(cell, _TITLE_UNITS)


def _layout(header: Header, source: SourceFile) -> tuple[dict[str, int], dict[int, str]]:
    """Each column's place, and the units that titles give. Other columns are named and skipped."""
    known = {place: parts for place, cell in enumerate(header.cells) if (parts := _title(cell))}
    own = {_TITLES[title] for title, _ in known.values() if title not in _OTHER_TITLES}
    present = {_TITLES[title] for title, _ in known.values()}
    by_role = present >= {"router", "role"} and not present & {"source", "members"}
    places: dict[str, int] = {}
    for place, (title, _) in known.items():
        column = _TITLES[title]
        if (title in _OTHER_TITLES and column in own) or not (column in _COLUMNS or by_role):
            continue
        if column in places:
            raise source.error(f'has two "{column}" columns', header.line)
        places[column] = place
    taken = {*places, "source", "members"} if by_role else set(places)
    _check_other_columns(header, set(places.values()), taken, source)
    units = {place: spell_out_bytes(known[place][1]) for place in places.values()}
    return places, {place: unit for place, unit in units.items() if unit}


def _check_other_columns(
    header: Header, used: set[int], found: set[str], source: SourceFile
) -> None:
    others = [
        title
        for place, title in enumerate(header.cells)
        if place not in used and column_key(title) not in ("", *_REMARKS)
    ]
    absent = [column for column in _COLUMNS if column not in found]
    for title in others:
        if re.fullmatch(r"(members?|receivers?|sources?)_?[0-9]+", column_key(title)):
            mend = "list the routers in one column, separated by |, or give each a row of its own"
            raise source.error(f"cannot read the column {quoted(title)}; {mend}", header.line)
        if hint := did_you_mean(column_key(title).partition("_")[0], absent, cutoff=0.75):
            raise source.error(f"unknown column {quoted(title)}{hint}", header.line)
    if absent and absent[0] in _REQUIRED:
        raise source.error(f'has no "{absent[0]}" column', header.line)
    if others:
        source.notice(f"ignored the columns {', '.join(map(quoted, others[:5]))}", header.line)
