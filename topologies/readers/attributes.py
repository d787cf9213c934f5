"""From the free-form attributes of other tools' nodes and edges to routers and links."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache
from typing import Any, NamedTuple

from topologies.errors import InputError, quoted
from topologies.fields import ROUTER_FIELDS
from topologies.model import Impairment, Router
from topologies.readers.builder import Builder, LinkRecord
from topologies.readers.table import column_key, split_title
from topologies.units import (
    DURATION_UNITS,
    FRACTION_UNITS,
    RATE_UNITS,
    AmbiguousNumberError,
    has_unit,
    parse_count,
    parse_duration,
    parse_fraction,
    parse_number,
    read_rate,
    spell_out_bytes,
)

# In each list, an earlier key wins over a later one.
_NAME_KEYS = ("label", "name", "hostname")
_LATITUDE_KEYS = ("latitude", "lat")
_LONGITUDE_KEYS = ("longitude", "lon", "lng", "long")
_LINK_KEYS = {
    "cost": (
        *("cost", "igp_cost", "ospf_cost", "metric", "igp_metric", "weight"),
        *("isis_metric", "ospf_metric", "link_cost", "link_weight"),
    ),
    "reverse_cost": ("reverse_cost",),
    "delay": ("delay", "latency", "link_delay", "propagation_delay", "one_way_delay"),
    "jitter": ("jitter",),
    "loss": ("loss", "packet_loss", "loss_rate"),
    "bandwidth": (
        *("linkspeedraw", "bandwidth", "bw", "capacity", "speed"),
        *("link_bandwidth", "link_capacity", "link_speed", "port_speed"),
    ),
    "queue": ("queue",),
}
_MEANINGS = {key: (field, i) for field, keys in _LINK_KEYS.items() for i, key in enumerate(keys)}
_UNITS: dict[str, Mapping[str, object]] = {
    "delay": DURATION_UNITS,
    "jitter": DURATION_UNITS,
    "bandwidth": RATE_UNITS,
    "loss": FRACTION_UNITS,
}
_TITLE_UNITS = {key: _UNITS.get(field, {}) for key, (field, _) in _MEANINGS.items()}
_PARSERS: dict[str, Callable[[str], Any]] = {
    "delay": parse_duration,
    "jitter": parse_duration,
    "loss": parse_fraction,
    "bandwidth": lambda text: read_rate(spell_out_bytes(text)),
    "queue": parse_count,
}
_NOT_KNOWN = ("null", "nan", "n/a", "na", "?", "unknown")
_UNKNOWN = ("", "none", "-", "–", *_NOT_KNOWN)
_UNLIMITED = ("unlimited", "inf", "infinite", "infinity", "∞")


class _Value(NamedTuple):
    key: str
    text: str
    unit: str


class Attributes:
    """Holds links back until `finish`, because a bare number's unit depends on its whole column."""

    def __init__(self, builder: Builder, *, strict: bool = False) -> None:
        """With `strict`, a link's value that cannot be read is an error and not a notice."""
        self._strict = strict
        self._builder = builder
        self._source = builder.source
        self._units: dict[str, str] = {}
        self._links: list[tuple[LinkRecord, dict[str, _Value]]] = []

    def describe_graph(self, attributes: Mapping[str, str]) -> None:
        keys = _by_key(attributes)
        self._builder.name = _first(keys, ("name", "label", "network")) or self._builder.name
        self._builder.credit = keys.get("credit", "")
        for key, unit in keys.items():  # FNSS writes capacity_unit and delay_unit
            if key.endswith("_unit") and (meaning := link_meaning(key.removesuffix("_unit"))):
                self._units[meaning[0]] = unit

    def add_node(self, key: str, attributes: Mapping[str, str], line: int | None) -> None:
        keys = _by_key(attributes)
        fields: dict[str, Any] = {}
        for field in ("role", "capacity", "interface"):
            if field in keys:
                try:
                    fields[field] = ROUTER_FIELDS[field].parse(keys[field])
                except InputError as error:
                    self._notice(f"ignored a node's {field}", f": {error}", line)
                else:
                    self._notice(f"took the nodes' {field} as the routers' {field}", "", line)
        north, east = _first(keys, _LATITUDE_KEYS), _first(keys, _LONGITUDE_KEYS)
        if north.lower() not in _UNKNOWN and east.lower() not in _UNKNOWN:
            try:
                place = [ROUTER_FIELDS["latitude"].parse(north)]
                place.append(ROUTER_FIELDS["longitude"].parse(east))
                fields["latitude"], fields["longitude"] = place
            except InputError as error:
                self._notice("ignored coordinates", f": {error}", line)
        self._builder.add_router(key, Router(_first(keys, _NAME_KEYS) or key, **fields), line)

    def add_edge(
        self, a: str, b: str, attributes: Mapping[str, str], line: int | None, directed: bool
    ) -> None:
        self._builder.check_size(0, len(self._links) + 1, line)
        found = [
            (meaning, key, text.strip())
            for key, text in attributes.items()
            if (meaning := link_meaning(key)) and text.strip().lower() not in _UNKNOWN
        ]
        if self._strict and len(found) < len(attributes):
            self._notice_unknown(attributes, line)
        values = {
            field: _Value(key, text, unit)
            for (field, _, unit), key, text in sorted(found, reverse=True)
        }
        if len(found) > len(values):
            self._notice_rivals([key for _, key, _ in found], values, line)
        self._links.append((LinkRecord(a, b, line, directed=directed), values))

    def _notice_unknown(self, attributes: Mapping[str, str], line: int | None) -> None:
        """A link's cost has a notice of its own."""
        for key, text in attributes.items():
            meaning = link_meaning(key)
            if meaning and meaning[0] in _UNITS and text.strip().lower() in _NOT_KNOWN:
                result = "no limit" if meaning[0] == "bandwidth" else "0"
                self._notice(f"took a missing {meaning[0]} for {result}", f": {quoted(text)}", line)

    def _notice_rivals(self, keys: list[str], values: dict[str, _Value], line: int | None) -> None:
        for key in keys:
            if (meaning := link_meaning(key)) and (used := values[meaning[0]].key) != key:
                self._notice(
                    f"took {quoted(used)} as the {meaning[0]}, not {quoted(key)}", "", line
                )

    def finish(self) -> None:
        for field in _UNITS:
            self._assume_unit(field)
        free = [record.line for record, values in self._links if "cost" not in values]
        if 0 < len(free) < len(self._links):
            self._source.notice(f"links without a cost ({len(free)}) were given cost 1", free[0])
        for record, values in self._links:
            fields = {}
            for field, value in values.items():
                if field not in _PARSERS:
                    record = replace(record, **{field: self._cost(record, value)})
                elif (parsed := self._impairment(field, value, record.line)) is not None:
                    fields[field] = parsed
            if fields:
                record = replace(record, impairment=Impairment(**fields))
            self._builder.add_link(record)

    def _cost(self, record: LinkRecord, value: _Value) -> Any:
        try:
            return parse_number(value.text, "cost")
        except InputError as error:
            where = f"link {quoted(record.a)} to {quoted(record.b)}"
            raise self._source.error(f"{where}: {error}", record.line) from None

    def _impairment(self, field: str, value: _Value, line: int | None) -> Any:
        text = value.text
        if field == "bandwidth" and (not text.strip("0.,") or text.lower() in _UNLIMITED):
            return None
        if not has_unit(text):
            text += value.unit or self._units.get(field, "")
        try:
            return _PARSERS[field](text)
        except InputError as error:
            if self._strict or isinstance(error, AmbiguousNumberError):
                raise self._source.error(f"{field}: {error}", line) from None
            self._notice(f"ignored a link's {field}", f": {error}", line)
            return None

    def _assume_unit(self, field: str) -> None:
        bare = [
            (number, values[field].key)
            for _, values in self._links
            if field in values and not values[field].unit
            if (number := _bare_number(values[field].text))
        ]
        if not bare or field in self._units:
            return
        most, key = max(bare)
        unit = "ms"
        if field == "bandwidth":
            unit = "bps" if most >= 1e6 else "Mbps"
        elif field == "loss":
            unit = "%" if most >= 1 else ""
        self._units[field] = unit
        self._source.notice(f"{quoted(key)} has no unit, so read as {unit or 'a fraction of 1'}")

    def _notice(self, kind: str, detail: str, line: int | None) -> None:
        self._source.notice_once(kind, kind + detail, line)


@lru_cache(1024)
def link_meaning(title: str) -> tuple[str, int, str] | None:
    """The field that an attribute gives, its rank among that field's keys, and its unit."""
    if not (parts := split_title(title, _TITLE_UNITS)):
        return None
    key, unit = parts
    return *_MEANINGS[key], "bps" if key == "linkspeedraw" else unit


def _by_key(attributes: Mapping[str, str]) -> dict[str, str]:
    return {column_key(key): text.strip() for key, text in attributes.items() if text.strip()}


def _first(keys: Mapping[str, str], wanted: tuple[str, ...]) -> str:
    return next((keys[key] for key in wanted if key in keys), "")


def _bare_number(text: str) -> float:
    try:
        return max(parse_number(text), 0)
    except InputError:
        return 0
