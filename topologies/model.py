"""The network model.

A router is known by its index in `Topology.routers`; names appear only where users read or
write. Two routers share at most one link, and no link is a loop.
"""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

from topologies.errors import InputError, did_you_mean, quoted
from topologies.units import parse_count

MAX_ROUTERS = 20_000
MAX_LINKS = 200_000
MAX_NAME_LENGTH = 200

Role = Literal["edge", "core", "attached"]
"""`edge` may be a source or member, `core` may not, `attached` is an edge hung on a core router."""


@dataclass(frozen=True, slots=True)
class Router:
    """A router as a topology describes it, apart from any process that runs it."""

    name: str
    role: Role = "edge"
    capacity: int | None = None
    """The most label entries it holds; None is unbounded."""
    latitude: float | None = None
    longitude: float | None = None
    interface: str | None = None
    """The host-facing interface on which it speaks IGMP."""


@dataclass(frozen=True, slots=True)
class Impairment:
    """What a link does to data packets, in each direction. The default does nothing."""

    delay: float = 0.0
    """Seconds."""
    jitter: float = 0.0
    """Seconds; a packet's delay is uniform within `delay ± jitter`."""
    loss: float = 0.0
    """Probability, 0 to 1."""
    bandwidth: float | None = None
    """Bits per second; None is unlimited."""
    queue: int = 1000
    """Packets that may wait for the bandwidth."""


@dataclass(frozen=True, slots=True)
class Link:
    """A two-way link between the routers with the indexes `a` and `b`."""

    a: int
    b: int
    cost: float = 1.0
    """From `a` to `b`; always positive."""
    reverse_cost: float | None = None
    """From `b` to `a`; None means the same as `cost`."""
    impairment: Impairment = Impairment()


@dataclass(frozen=True)
class Topology:
    """A network: its routers, and the links between them."""

    name: str
    routers: tuple[Router, ...]
    links: tuple[Link, ...]
    credit: str = ""
    """Where the data comes from, and its licence."""

    @cached_property
    def names(self) -> tuple[str, ...]:
        return tuple(router.name for router in self.routers)

    @cached_property
    def edges(self) -> tuple[int, ...]:
        """The routers that may be sources and members."""
        return tuple(i for i, router in enumerate(self.routers) if router.role != "core")

    @cached_property
    def _indexes(self) -> dict[str, int]:
        return {name: i for i, name in enumerate(self.names)}

    @cached_property
    def _folded_names(self) -> dict[str, list[str]]:
        alike: dict[str, list[str]] = {}
        for name in self.names:
            alike.setdefault(folded(name), []).append(name)
        return alike

    def index(self, name: str) -> int:
        """Find a router by name. Case and outer spaces matter only where they tell two apart."""
        if name in self._indexes:
            return self._indexes[name]
        alike = self._folded_names.get(folded(name), [])
        if len(alike) == 1:
            return self._indexes[alike[0]]
        if alike:
            raise InputError(f'"{name}" could be any of {", ".join(alike)} in {self.name}')
        raise InputError(f"no router {quoted(name)} in {self.name}{did_you_mean(name, self.names)}")

    def edge_index(self, name: str) -> int:
        """Find a router that may be a source or member."""
        index = self.index(name)
        if self.routers[index].role == "core":
            attached = f"{self.names[index]}-edge"
            hint = f' (did you mean "{attached}"?)' if attached in self._indexes else ""
            raise InputError(f'"{name}" is a core router and cannot be in a group{hint}')
        return index

    def with_capacity(self, capacity: int) -> "Topology":
        """Bound every router but the attached ones."""
        if capacity < 0:
            raise InputError(f"capacity must be 0 or more, not {capacity}")
        parse_count(capacity, "capacity")
        routers = tuple(
            router if router.role == "attached" else replace(router, capacity=capacity)
            for router in self.routers
        )
        return replace(self, routers=routers)


def folded(name: str) -> str:
    """A name without what people vary freely: case, outer spaces and the width of letters."""
    return unicodedata.normalize("NFKC", name).strip().casefold()


def names_in(text: str, known: Iterable[str]) -> list[str]:
    """Split a list of routers at its commas, except at those inside a known name."""
    whole, parts, names = {name.casefold() for name in known}, text.split(","), []
    while parts:
        ends = range(len(parts), 1, -1)
        end = next((n for n in ends if ",".join(parts[:n]).strip().casefold() in whole), 1)
        names.append(",".join(parts[:end]).strip())
        parts = parts[end:]
    return names
