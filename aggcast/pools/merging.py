"""The first map: give each segment a group, and merge the cheapest pair until few remain."""

from collections.abc import Callable
from heapq import heappop, heappush

import numpy as np

from aggcast.pools.assignment import Footprints, Indexes

Merge = tuple[int, int]
"""The group that stays and the one that it absorbs, each named by one of its segments."""


def cheapest_merges(
    footprints: Footprints, fewest: int, progress: Callable[[float], None]
) -> list[Merge]:
    """The merges, in order, that leave `fewest` groups.

    The heap holds each group's cheapest partner as it was when last looked for. A pair with a
    newer group is covered by that group's own entry, so an entry whose two groups are unchanged
    when it reaches the top is the cheapest pair of all.
    """
    count = len(footprints)
    if count <= fewest:
        return []
    groups = _Groups(footprints)
    changes = [0] * count
    heap: list[tuple[float, int, int, int, int]] = []
    merges: list[Merge] = []

    def look_for_partner(group: int) -> None:
        cost, partner = groups.cheapest_partner(group)
        heappush(heap, (cost, group, changes[group], partner, changes[partner]))

    for group in range(count):
        look_for_partner(group)
        progress(group / count / 2)
    while count - len(merges) > fewest:
        _, group, seen, partner, partner_seen = heappop(heap)
        if seen != changes[group]:
            continue
        if partner_seen == changes[partner]:
            groups.merge(group, partner)
            merges.append((group, partner))
            changes[group] += 1
            changes[partner] += 1
            progress((1 + len(merges) / (count - fewest)) / 2)
        look_for_partner(group)
    return merges


def groups_after(merges: list[Merge], count: int) -> Indexes:
    """The group of each of `count` segments, numbered from 0."""
    roots = np.arange(count)
    for stays, absorbed in reversed(merges):
        roots[absorbed] = roots[stays]
    return np.unique(roots, return_inverse=True)[1]


class _Groups:
    """The groups that remain, as bit sets of leaves, packed into the first columns of arrays."""

    def __init__(self, footprints: Footprints) -> None:
        self._count = len(footprints)
        self._words = np.zeros((footprints.leaf_count // 64 + 1, self._count), np.uint64)
        leaves = footprints.matrix.indices.astype(np.uint64)
        columns = np.arange(self._count).repeat(footprints.sizes)
        np.bitwise_or.at(self._words, (leaves // 64, columns), np.uint64(1) << leaves % 64)
        self._rates = footprints.weights.copy()
        self._sizes = footprints.sizes.astype(np.int16)
        self._group_in = list(range(self._count))
        self._column_of = list(range(self._count))

    def cheapest_partner(self, group: int) -> tuple[float, int]:
        column, count = self._column_of[group], self._count
        shared = np.zeros(count, np.int16)
        for row in self._words:
            if word := row[column]:
                shared += np.bitwise_count(row[:count] & word)
        costs = self._rates[:count] * (self._sizes[column] - shared)
        costs += self._rates[column] * (self._sizes[:count] - shared)
        costs[column] = np.inf
        best = int(costs.argmin())
        return float(costs[best]), self._group_in[best]

    def merge(self, group: int, absorbed: int) -> None:
        column, freed = self._column_of[group], self._column_of[absorbed]
        self._words[:, column] |= self._words[:, freed]
        self._rates[column] += self._rates[freed]
        self._sizes[column] = np.bitwise_count(self._words[:, column]).sum()
        self._count -= 1
        for array in (self._words, self._rates, self._sizes):
            array[..., freed] = array[..., self._count]
        self._group_in[freed] = self._group_in[self._count]
        self._column_of[self._group_in[freed]] = freed
