"""The optional keys of our topology format: one table for the reader, the writer and the schema."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any, get_args

from topologies import units
from topologies.errors import InputError, did_you_mean, quoted
from topologies.model import Role

FORMAT_VERSION = 1


@dataclass(frozen=True)
class Field:
    """An optional key of a router or a link: how it is read, written and described."""

    description: str
    parse: Callable[[str], Any]
    format: Callable[[Any], str]
    schema: dict[str, Any]


def _parse_role(text: str) -> str:
    role, roles = text.strip().lower(), get_args(Role)
    if role not in roles:
        hint = did_you_mean(role, roles)
        raise InputError(f"{quoted(text)} is not one of {', '.join(roles)}{hint}")
    return role


def _parse_degrees(text: str, limit: int) -> float:
    degrees = units.parse_number(text)
    if abs(degrees) > limit:
        raise InputError(f"must be from -{limit} to {limit} degrees, not {quoted(text)}")
    return degrees


def _parse_cost(text: str) -> float:
    cost = units.parse_number(text)
    if cost <= 0:
        raise InputError(f"must be above 0, not {quoted(text)}")
    return cost


def _parse_delay(text: str) -> float:
    seconds = units.parse_duration(text)
    if seconds and not units.has_unit(text):
        raise InputError(f"{quoted(text)} needs a unit, such as {text.strip()}ms")
    return seconds


def _degrees(description: str, limit: int) -> Field:
    schema = {"type": "number", "minimum": -limit, "maximum": limit}
    return Field(description, partial(_parse_degrees, limit=limit), units.format_number, schema)


def _cost(description: str) -> Field:
    schema = {"type": "number", "exclusiveMinimum": 0}
    return Field(description, _parse_cost, units.format_number, schema)


def _delay(description: str) -> Field:
    schema = {"anyOf": [_QUANTITY, {"const": 0}]}
    return Field(description, _parse_delay, units.format_duration, schema)


def _count(description: str) -> Field:
    return Field(description, units.parse_count, str, {"type": "integer", "minimum": 0})


_QUANTITY = {"type": "string", "pattern": "^ *[0-9.]"}

ROUTER_FIELDS = {
    "role": Field(
        "An edge router may be in groups, a core router may not, and an attached router is an "
        "edge router that --capacity leaves unbounded.",
        _parse_role,
        str,
        {"enum": list(get_args(Role))},
    ),
    "capacity": _count("The most label entries that the router holds; unbounded if not given."),
    "latitude": _degrees("Degrees north.", 90),
    "longitude": _degrees("Degrees east.", 180),
    "interface": Field("The host-facing interface, for IGMP.", str, str, {"type": "string"}),
}
LINK_FIELDS = {
    "cost": _cost("From the first router to the second; 1 if not given."),
    "reverse_cost": _cost("From the second router to the first; the same as cost if not given."),
}
IMPAIRMENT_FIELDS = {
    "delay": _delay("One way, such as 10ms."),
    "jitter": _delay("A packet's delay is uniform within delay ± jitter, such as 2ms."),
    "loss": Field(
        "The share of packets lost, such as 1% or 0.01.",
        units.parse_fraction,
        units.format_fraction,
        {"anyOf": [_QUANTITY, {"type": "number", "minimum": 0, "maximum": 1}]},
    ),
    "bandwidth": Field(
        "Each way, such as 100Mbps; a bare number is bits per second. Unlimited if not given.",
        units.read_rate,
        units.format_rate,
        {"anyOf": [_QUANTITY, {"type": "number", "exclusiveMinimum": 0}]},
    ),
    "queue": _count("Packets that may wait for the bandwidth; 1000 if not given."),
}


def stated(value: object, default: object, fields: dict[str, Field]) -> dict[str, str]:
    """The fields in which `value` differs from `default`, as text."""
    return {
        key: field.format(getattr(value, key))
        for key, field in fields.items()
        if getattr(value, key) != getattr(default, key)
    }
