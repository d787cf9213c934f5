"""Segments from a table with the columns vni and leaves, and perhaps rate and group."""

import re
from collections.abc import Iterator
from pathlib import Path

from aggcast.pools.fabric import INGRESS_REPLICATION, Fabric, FabricBuilder, Presence, parse_vni
from topologies.errors import InputError, did_you_mean, quoted
from topologies.groups import parse_address
from topologies.readers.builder import one_line
from topologies.readers.source import Notify, SourceFile, read_source
from topologies.readers.table import (
    Header,
    column_key,
    find_header,
    rows,
    split_names,
    split_title,
    unescape_name,
)
from topologies.units import RATE_UNITS, has_unit, missing_rate_unit, read_rate, spell_out_bytes

MAX_TABLE_BYTES = 64 << 20

_TITLES = {
    "vni": ("vni", "vnis", "vnid", "l2vni", "l2_vni", "vxlan_id"),
    "leaves": ("leaves", "leaf", "leafs", "vteps", "vtep"),
    "rate": ("rate", "rates"),
    "group": ("group", "groups", "mcast_group", "multicast_group", "current_group"),
}
_COLUMNS = {title: column for column, titles in _TITLES.items() for title in titles}
_BLANKS = ("", "-", "n/a", "none", "null", "unconfigured")
_UNICAST = re.compile(r"unicast\w*|ingress[- ]replication", re.IGNORECASE)


def read_segment_table(path: Path, notify: Notify) -> Fabric:
    source = read_source(path, MAX_TABLE_BYTES, notify, sheet=_is_header)
    fabric, names = FabricBuilder(source.name, notify), _LeafNames(source)
    for line, row in _rows(source):
        with source.at(line):
            vni, leaves = parse_vni(row["vni"]), names.read(row["leaves"], line)
            if not leaves:
                raise InputError(f"VNI {vni} has no leaves")
            group = row.get("group", "")
            if _UNICAST.fullmatch(group):
                fabric.leave_out(vni, leaves, INGRESS_REPLICATION)
                continue
            address = parse_address(group) if group else None
            if address and address >> 32:
                fabric.leave_out(vni, leaves, "on an IPv6 group")
                continue
            fabric.add(vni, leaves, Presence(address))
            if row.get("rate"):
                fabric.set_rate(vni, read_rate(row["rate"]))
                if notice := missing_rate_unit(row["rate"]):
                    source.notice_once("rate unit", f"the rate {notice}", line)
    names.check_separators()
    return fabric.build()


def _rows(source: SourceFile) -> Iterator[tuple[int, dict[str, str]]]:
    header = find_header(source, _is_header)
    if header is None:
        raise source.error(
            "has no header such as vni,leaves,rate,group; "
            "if it is one leaf's saved output, give the folder that holds every leaf's"
        )
    places, unit = _layout(header, source)
    width = len(header.cells)
    untitled = [i for i, title in enumerate(header.cells) if not title and i > places["leaves"]]
    for line, cells in rows(source, header.delimiter, header.line):
        if cells[:width] == header.cells:  # files joined end to end
            continue
        cells += [""] * (width - len(cells))
        if any(cells[width:]) or any(cells[i] for i in untitled):
            mend = f"separate leaves with |, and quote a value with a {quoted(header.delimiter)}"
            raise source.error(f"has more values than the header has columns; {mend}", line)
        row = {column: cells[place] for column, place in places.items()}
        row |= {key: "" for key in ("rate", "group") if row.get(key, "").lower() in _BLANKS}
        if row["rate"] and not has_unit(row["rate"]):
            row["rate"] += unit
        yield line, row


def _is_header(cells: list[str]) -> bool:
    columns = {_COLUMNS.get(column_key(cell)) for cell in cells}
    return len(cells) > 1 and bool(columns & {"vni", "leaves"})


def _layout(header: Header, source: SourceFile) -> tuple[dict[str, int], str]:
    """Each column's place, and the unit that the rate's title gives."""
    places: dict[str, int] = {}
    unit, others = "", []
    for place, title in enumerate(header.cells):
        key = column_key(title)
        if rate := split_title(title, {"rate": RATE_UNITS}):
            key, unit = "rate", spell_out_bytes(rate[1])
        if key not in _COLUMNS:
            others += [title] * bool(key)
        elif places.setdefault(_COLUMNS[key], place) != place:
            raise source.error(f'has two "{_COLUMNS[key]}" columns', header.line)
    absent = [column for column in _TITLES if column not in places]
    for title in others:
        if hint := did_you_mean(column_key(title).partition("_")[0], absent, cutoff=0.76):
            raise source.error(f"unknown column {quoted(title)}{hint}", header.line)
    for column in {"vni", "leaves"} - places.keys():
        raise source.error(f'has no "{column}" column', header.line)
    if others:
        source.notice(f"ignored the columns {', '.join(map(quoted, others[:5]))}", header.line)
    return places, unit


class _LeafNames:
    """A table declares no leaves, so a name that is really a list has to be told by its look."""

    def __init__(self, source: SourceFile) -> None:
        self._source = source
        self._by_typed: dict[str, str] = {}
        self._by_fold: dict[str, str] = {}
        self._first_lines: dict[str, int] = {}
        self._has_bars = False

    def read(self, cell: str, line: int) -> list[str]:
        typed = split_names(cell)
        self._has_bars |= len(typed) > 1
        return [name for each in typed if (name := self._name(each, line))]

    def _name(self, typed: str, line: int) -> str:
        if typed not in self._by_typed:
            name = one_line(unescape_name(typed.strip()))
            first = self._by_typed[typed] = self._by_fold.setdefault(name.casefold(), name)
            self._first_lines.setdefault(first, line)
            if first != name:
                self._source.notice(f"read {quoted(name)} as the leaf {quoted(first)}", line)
        return self._by_typed[typed]

    def check_separators(self) -> None:
        for name, line in self._first_lines.items():
            parts = re.split(r"[,;\s]+", name.casefold())
            numbered_alike = len({re.sub("[0-9]+", "0", part) for part in parts}) == 1
            known = all(part in self._by_fold for part in parts)
            listed = not self._has_bars and re.fullmatch(r"[\w.-]+( ?[,;] ?[\w.-]+)+", name)
            if len(parts) > 1 and (numbered_alike or known or listed):
                raise self._source.error(f"separate the leaves in {quoted(name)} with |", line)
