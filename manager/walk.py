"""Follow a packet through label tables, as the routers would."""

from collections.abc import Iterator
from functools import lru_cache, partial
from itertools import pairwise
from typing import NamedTuple

from manager.loads import directions
from manager.routes import Routes
from manager.schemes.base import Held
from routerd.tables import DELIVER, Branches

_MAX_DEPTH = 255
"""Entries in a row; the hop limit would end a longer walk."""
_CACHED_ROUTES = 500_000
_CACHED_ENTRIES = 100_000

Deliveries = list[tuple[float, int]]
"""Path costs, each with the mask of the routers where a copy is delivered at that cost."""
_Route = tuple[list[int], float, tuple[int, ...]]
"""The routers on the way (none if there is no way), its cost, and its link directions."""


class Leg(NamedTuple):
    """One copy's way from the router that addressed it to its target."""

    path: list[int]
    """Legs between the same two routers share this list, so do not change it."""
    label: int
    delivers: bool
    cost: float
    """Of the whole way from the source to this target."""
    links: tuple[int, ...]
    """The link directions along `path`, numbered as in `manager.loads`."""


class Walker:
    """Follows packets through one set of tables, over one set of routes."""

    def __init__(self, routes: Routes, labels: Held, bitstring_length: int = 0) -> None:
        self._routes = routes
        self._labels = labels
        self._bitstring_length = bitstring_length
        self._bit_positions = {router: bit for bit, router in enumerate(routes.topology.edges)}
        numbers = {ends: n for n, ends in enumerate(directions(routes.topology))}
        self._route = lru_cache(_CACHED_ROUTES)(partial(_find_route, routes, numbers))
        self._beyond: dict[tuple[int, int, int | None], tuple[list[int], Deliveries]] = {}
        """An `lru_cache` of a method would make a cycle, which only a full collection frees."""

    def legs(self, source: int, branches: Branches, direct: bool = False) -> Iterator[Leg]:
        """Every copy that one packet from `source` becomes."""
        route, labels = self._route, self._labels
        pending = [(source, branch, direct, 0.0, 0) for branch in branches]
        while pending:
            sender, (target, label), direct, cost, depth = pending.pop()
            path, length, links = route(sender, target, direct)
            if not path or depth > _MAX_DEPTH:
                continue
            cost += length
            entry = labels[target].get(label)
            yield Leg(path, label, entry.deliver if entry else label == DELIVER, cost, links)
            if entry:
                for branch in entry.branches:
                    if not (entry.bidir and branch[0] == sender):
                        pending.append((target, branch, entry.direct, cost, depth + 1))

    def follow(self, source: int, branches: Branches) -> tuple[list[int], Deliveries]:
        """What `legs` add up to: links crossed, and deliveries. A shared entry is walked once."""
        if self._bitstring_length:
            legs = list(self.legs(source, branches))
            return self.crossed(legs), _deliveries(legs)
        crossed: list[int] = []
        deliveries: Deliveries = []
        for target, label in branches:
            path, length, links = self._route(source, target, False)
            crossed += links
            if path and (entry := self._labels[target].get(label)):
                key = target, label, source if entry.bidir else None
                more_links, beyond = self._beyond.get(key) or self._walk_entry(*key)
                crossed += more_links
                for cost, routers in beyond:
                    deliveries.append((length + cost, routers))
            elif path and label == DELIVER:
                deliveries.append((length, 1 << target))
        return crossed, deliveries

    def crossed(self, legs: list[Leg]) -> list[int]:
        """A link direction for each time that a copy crosses it."""
        if not self._bitstring_length:
            return [link for leg in legs for link in leg.links]
        # BIER sends one copy over a link for all the members in one set.
        sets = [self._bit_positions[leg.path[-1]] // self._bitstring_length for leg in legs]
        copies = {(n, link) for n, leg in zip(sets, legs, strict=True) for link in leg.links}
        return [link for _, link in copies]

    def crossings(self, legs: list[Leg]) -> int:
        """How many times the copies cross a link."""
        return len(self.crossed(legs))

    def native_tree(self, source: int, receivers: list[int]) -> set[int]:
        """The link directions of the source's own tree, on first shortest paths."""
        route = self._route
        return set().union(*[route(source, receiver, False)[2] for receiver in receivers])

    def _walk_entry(
        self, router: int, label: int, sender: int | None
    ) -> tuple[list[int], Deliveries]:
        """As `follow`, from an entry on. No copy goes back to the `sender`."""
        entry = self._labels[router][label]
        branches = tuple([branch for branch in entry.branches if branch[0] != sender])
        legs = list(self.legs(router, branches, entry.direct))
        if len(self._beyond) >= _CACHED_ENTRIES:
            self._beyond.clear()
        found = self.crossed(legs), [(0.0, 1 << router)] * entry.deliver + _deliveries(legs)
        self._beyond[router, label, sender] = found
        return found


def _deliveries(legs: list[Leg]) -> Deliveries:
    by_cost: dict[float, int] = {}
    for path, _, delivers, cost, _ in legs:
        if delivers:
            by_cost[cost] = by_cost.get(cost, 0) | 1 << path[-1]
    return list(by_cost.items())


def _find_route(
    routes: Routes, numbers: dict[tuple[int, int], int], sender: int, target: int, direct: bool
) -> _Route:
    if direct:
        path = [sender, target] if routes.linked(sender, target) else []
    else:
        path = routes.path(sender, target)
    hops = list(pairwise(path))
    cost = sum([routes.link_cost(*hop) for hop in hops])
    return path, cost, tuple([numbers[hop] for hop in hops])
