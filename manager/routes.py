"""Unicast routes: what OSPF would compute.

Among equal-cost next hops the lowest index is the one in use. With that rule every part of a route
is itself a route, so the routes from one router form a tree, and what hangs below a router in such
a tree does not depend on where the tree starts.
"""

from array import array
from collections.abc import Collection, Sequence, Set
from functools import cached_property, lru_cache
from math import inf
from typing import NamedTuple

import numpy as np
import scipy  # its parts load on first use, so a lab's clients do not wait for them
from numpy.typing import NDArray

from topologies.groups import mask_of, routers_in
from topologies.model import Topology

_COST_UNITS = 1_000_000
"""Costs are whole millionths, so that equal-cost paths compare as equal."""
_CACHED_CELLS = 50_000_000
_CACHED_ROUTES = 100_000
_NO_HOP = 0xFFFF


class _Route(NamedTuple):
    parents: dict[int, int]
    """Each router but the first → the one before it."""
    routers: int


class Routes:
    """Shortest paths over the links and routers that are up, computed as they are asked for."""

    def __init__(
        self,
        topology: Topology,
        down_links: Collection[tuple[int, int]] = (),
        down_routers: Collection[int] = (),
    ) -> None:
        self.topology = topology
        self.size = size = len(topology.routers)
        self.down_routers = frozenset(down_routers)
        self._costs: dict[tuple[int, int], int] = {}
        for link in topology.links:
            a, b = link.a, link.b
            if (a, b) in down_links or (b, a) in down_links or self.down_routers & {a, b}:
                continue
            self._costs[a, b] = max(1, round(link.cost * _COST_UNITS))
            self._costs[b, a] = max(1, round((link.reverse_cost or link.cost) * _COST_UNITS))
        self._least_cost = min(self._costs.values(), default=1)
        arcs = sorted(self._costs)
        self.neighbours: list[list[int]] = [[] for _ in range(size)]
        for a, b in arcs:
            self.neighbours[a].append(b)
        self._tails = np.array([a for a, _ in arcs], dtype=np.int32)
        self._heads = np.array([b for _, b in arcs], dtype=np.int32)
        self._weights = np.array([self._costs[arc] for arc in arcs], dtype=np.float64)
        self._reversed = scipy.sparse.csr_array(
            (self._weights, (self._heads, self._tails)), shape=(size, size)
        )
        self._solved: dict[int, tuple[array[int], array[float]]] = {}
        count, labels = scipy.sparse.csgraph.connected_components(self._reversed, directed=False)
        masks = [mask_of(np.flatnonzero(labels == part).tolist()) for part in range(count)]
        self.reachable: list[int] = [masks[part] for part in labels]
        """For each router, the mask of those that it can reach, itself included."""
        self._route = lru_cache(_CACHED_ROUTES)(self._trace)
        self._outward = lru_cache(_CACHED_CELLS // 4 // max(size, 1))(self._solve_outward)

    @cached_property
    def intact(self) -> "Routes":
        """The routes with every link and router up."""
        whole = len(self._costs) == 2 * len(self.topology.links)
        return self if whole else Routes(self.topology)

    def link_cost(self, a: int, b: int) -> float:
        return self._costs[a, b] / _COST_UNITS

    def linked(self, a: int, b: int) -> bool:
        return (a, b) in self._costs

    def is_route(self, a: int, b: int) -> bool:
        """Whether packets from `a` to its neighbour `b` take the link between them."""
        return self._costs[a, b] < 2 * self._least_cost or self.toward(b)[0][a] == b

    def arcs(self) -> Set[tuple[int, int]]:
        """Each direction of each link that is up."""
        return self._costs.keys()

    def reached_over(self, root: int, a: int, b: int) -> int:
        """The mask of routers to which a shortest path from `root` crosses the link from a to b."""
        from_root = self._outward(root)
        if from_root[b] == inf or from_root[a] + self._costs[a, b] != from_root[b]:
            return 0
        beyond = (from_root[b] + self._outward(b) == from_root) & (from_root < inf)
        return int.from_bytes(np.packbits(beyond, bitorder="little").tobytes(), "little")

    def distance(self, source: int, target: int) -> float:
        """The cost of the route; infinite if there is none."""
        return self.toward(target)[1][source] / _COST_UNITS

    def next_hops(self, router: int, target: int) -> tuple[int, ...]:
        """Every neighbour on a shortest path, the one in use first."""
        if router == target or not self.reachable[router] >> target & 1:
            return ()
        left = self.toward(target)[1]
        return tuple(
            hop
            for hop in self.neighbours[router]
            if self._costs[router, hop] + left[hop] == left[router]
        )

    def table(self, router: int) -> dict[int, tuple[int, ...]]:
        """The next-hop table of one router."""
        targets = routers_in(self.reachable[router] & ~(1 << router))
        return {target: self.next_hops(router, target) for target in targets}

    def path(self, source: int, target: int) -> list[int]:
        """The routers that a packet visits, both ends included; empty if there is no route."""
        if not self.reachable[source] >> target & 1:
            return []
        first_hop = self.toward(target)[0]
        path = [source]
        while source != target:
            source = first_hop[source]
            path.append(source)
        return path

    def tree(self, root: int, leaves: int) -> dict[int, int]:
        """The shortest-path tree to the reachable routers of a mask, as router → parent.

        A parent comes before its children, and the root has no item: there is one item per link.
        """
        parents: dict[int, int] = {}
        for leaf in routers_in(leaves):
            parents.update(self._route(root, leaf).parents)
        return parents

    def span(self, root: int, leaves: int) -> int:
        """The mask of the routers on `tree(root, leaves)`, the root included."""
        routers = 1 << root
        for leaf in routers_in(leaves):
            routers |= self._route(root, leaf).routers
        return routers

    def hops(self, source: int, target: int) -> int:
        """How many links the route crosses; 0 if there is none."""
        return len(self._route(source, target).parents)

    def central(self, candidates: Sequence[int], targets: Sequence[int], count: int) -> list[int]:
        """The `count` candidates whose routes to the targets cost least in all, the best first."""
        total = sum(np.frombuffer(self.toward(target)[1]) for target in targets)
        order = np.argsort(np.take(total, candidates), kind="stable")
        return [int(candidates[position]) for position in order[:count]]

    def toward(self, target: int) -> "tuple[array[int], array[float]]":
        """Every router's first hop and distance, in millionths, toward `target`."""
        solved = self._solved.get(target)
        if solved is None:
            left = scipy.sparse.csgraph.dijkstra(self._reversed, indices=target)
            tight = np.flatnonzero(self._weights + left[self._heads] == left[self._tails])
            first_hop = np.full(self.size, _NO_HOP, dtype=np.uint16)
            np.minimum.at(first_hop, self._tails[tight], self._heads[tight].astype(np.uint16))
            if len(self._solved) * self.size > _CACHED_CELLS:
                self._solved.clear()
            solved = array("H", first_hop.tobytes()), array("d", left.tobytes())
            self._solved[target] = solved
        return solved

    @cached_property
    def _forward(self) -> "scipy.sparse.csr_array":
        return self._reversed.T.tocsr()

    def _solve_outward(self, root: int) -> NDArray[np.float64]:
        """The distance from `root` to every router, in millionths."""
        distances: NDArray[np.float64] = scipy.sparse.csgraph.dijkstra(self._forward, indices=root)
        return distances

    def _trace(self, source: int, target: int) -> _Route:
        path = self.path(source, target)
        return _Route(dict(zip(path[1:], path, strict=False)), mask_of(path))
