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
    """The groups that remain, packed into the first columns of arrays.

    Nearly all the time goes into `cheapest_partner`, so its numbers are as narrow as they can be.
    """

    def __init__(self, footprints: Footprints) -> None:
        self._count = len(footprints)
        self._leaves = list(footprints.leaves)
        self._joined = np.zeros((footprints.leaf_count, self._count), np.uint8)
        self._joined[footprints.matrix.indices, np.arange(self._count).repeat(footprints.sizes)] = 1
        self._rates = footprints.weights.astype(np.float32)
        self._sizes = footprints.sizes.astype(np.float32)
        self._group_in = list(range(self._count))
        self._column_of = list(range(self._count))

    def cheapest_partner(self, group: int) -> tuple[float, int]:
        leaves, column, count = self._leaves[group], self._column_of[group], self._count
        wide_enough = np.uint8 if len(leaves) < 256 else np.uint16
        shared = self._joined[leaves, :count].sum(axis=0, dtype=wide_enough).astype(np.float32)
        costs = self._rates[:count] * (self._sizes[column] - shared)
        costs += self._rates[column] * (self._sizes[:count] - shared)
        costs[column] = np.inf
        best = int(costs.argmin())
        return float(costs[best]), self._group_in[best]

    def merge(self, group: int, absorbed: int) -> None:
        column, freed = self._column_of[group], self._column_of[absorbed]
        self._leaves[group] = np.union1d(self._leaves[group], self._leaves[absorbed])
        self._joined[self._leaves[absorbed], column] = 1
        self._rates[column] += self._rates[freed]
        self._sizes[column] = len(self._leaves[group])
        self._count -= 1
        last = self._group_in[self._count]
        self._joined[self._leaves[absorbed], freed] = 0
        self._joined[self._leaves[last], freed] = 1
        self._rates[freed], self._sizes[freed] = self._rates[self._count], self._sizes[self._count]
        self._group_in[freed], self._column_of[last] = last, freed
