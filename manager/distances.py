"""The distances between one router and all others, solved as they are asked for."""

from array import array
from collections.abc import Mapping
from functools import cached_property
from math import inf

import numpy as np
import scipy  # its parts load on first use, so a lab's clients do not wait for them
from numpy.typing import NDArray

_CACHED_CELLS = 20_000_000
_LEAST_ROUTERS_FOR_BFS = 200
_MOST_BFS_LEVELS = 100


class Distances:
    """Solves one direction of a graph: the distances from a router along the given arcs."""

    def __init__(self, size: int, costs: Mapping[tuple[int, int], int]) -> None:
        self._size, self._costs = size, costs
        self.solved: dict[int, array[float]] = {}
        """The answers that are at hand."""
        distinct = set(costs.values())
        self._only_cost = min(distinct) if len(distinct) == 1 else None

    @cached_property
    def matrix(self) -> "scipy.sparse.csr_array":
        tails, heads = np.array(list(self._costs), dtype=np.int32).reshape(-1, 2).T
        weights = np.array(list(self._costs.values()), dtype=np.float64)
        return scipy.sparse.csr_array((weights, (tails, heads)), shape=(self._size, self._size))

    def of(self, router: int) -> "array[float]":
        distances = self.solved.get(router)
        if distances is None:
            if len(self.solved) * self._size > _CACHED_CELLS:
                del self.solved[next(iter(self.solved))]
            found = self._by_levels(router)
            if found is None:
                found = scipy.sparse.csgraph.dijkstra(self.matrix, indices=router)
            distances = self.solved[router] = array("d", found.tobytes())
        return distances

    def _by_levels(self, router: int) -> NDArray[np.float64] | None:
        """Where all links cost the same, a breadth-first search is five times as fast."""
        if self._only_cost is None or self._size < _LEAST_ROUTERS_FOR_BFS:
            return None
        order, parents = scipy.sparse.csgraph.breadth_first_order(self.matrix, router)
        # Each level of the order consists of the children of the level before it.
        children = np.bincount(parents[order[1:]], minlength=self._size)
        distances = np.full(self._size, inf)
        start, end = 0, 1
        for level in range(_MOST_BFS_LEVELS):
            distances[order[start:end]] = level * self._only_cost
            if end == len(order):
                return distances
            start, end = end, end + int(children[order[start:end]].sum())
        self._only_cost = None  # the network is long and thin, which suits Dijkstra's algorithm
        return None
