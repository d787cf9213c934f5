"""From a fabric and a range of addresses to each segment's group."""

from collections.abc import Callable, Sequence
from itertools import islice

import numpy as np
from pydantic import BaseModel

from aggcast.pools.assignment import NO_GROUP, Footprints, whole_weights
from aggcast.pools.fabric import Fabric
from aggcast.pools.flooding import measure_flooding
from aggcast.pools.keeping import nearest_to_today, within_moves
from aggcast.pools.moving import count_moves
from aggcast.pools.search import MapSearch, ShareDone
from topologies.errors import InputError

Steps = Callable[[str, int, int], None]
"""Is told what is being done, the steps of it that are done, and its steps in all."""

_LARGEST_ON_CURVE = 4096


class PoolSize(BaseModel, frozen=True):
    """The flooding with a pool of this many groups, if every segment may move."""

    groups: int
    flooding: float
    modulo_flooding: float


def modulo_map(fabric: Fabric, addresses: range) -> list[int]:
    return [addresses[segment.vni % len(addresses)] for segment in fabric.segments]


class PoolMapper:
    """Plans one fabric. The merges that every search starts from are found only once."""

    def __init__(self, fabric: Fabric, progress: Steps) -> None:
        self._fabric = fabric
        self._progress = progress
        weights = whole_weights([segment.rate for segment in fabric.segments])
        self._footprints = Footprints(fabric.leaf_numbers, weights, len(fabric.leaves))
        self._search = MapSearch(self._footprints, self._stage("Merging similar segments"))

    def plan(self, addresses: range, max_moves: int | None) -> list[int]:
        """Each segment's group."""
        current = [segment.group for segment in self._fabric.segments]
        usable = self._usable(addresses)
        known = usable + sorted({group for group in current if group} - set(usable))
        numbers = {address: number for number, address in enumerate(known)}
        today = np.array([numbers[group] if group else NO_GROUP for group in current])
        groups = None
        # With no move allowed, a map that was made afresh could not be used.
        if max_moves != 0 or not any(current):
            found = self._search.best(len(usable), self._stage("Improving the map"))
            self._progress("Keeping today's addresses", 0, 1)
            groups = nearest_to_today(self._footprints, found, today, len(usable))
        if max_moves is not None and (groups is None or count_moves(groups, today) > max_moves):
            self._progress("Choosing the most valuable moves", 0, 1)
            groups = within_moves(self._footprints, groups, today, len(usable), max_moves)
        assert groups is not None
        return [known[number] for number in groups]

    def curve(self, pool_size: int) -> list[PoolSize]:
        """Pools that double in size until nothing is wasted, each from one round of the search."""
        largest = min(self._search.perfect_size, max(_LARGEST_ON_CURVE, pool_size))
        doubling = (1 << power for power in range(largest.bit_length()))
        sizes = sorted({*doubling, largest, min(pool_size, largest)})
        curve = []
        for done, size in enumerate(sizes):
            self._progress(f"Trying a pool of {size:,} groups", done, len(sizes))
            found = self._search.best(size, lambda share: None, rounds=1).tolist()
            maps = found, modulo_map(self._fabric, range(size))
            ours, modulo = (measure_flooding(self._fabric, groups).flooding for groups in maps)
            curve.append(PoolSize(groups=size, flooding=ours, modulo_flooding=modulo))
        return curve

    def _usable(self, addresses: range) -> list[int]:
        """The addresses that are in use, and as many others as a map could want."""
        reserved = self._fabric.reserved
        current = {segment.group for segment in self._fabric.segments} - reserved
        in_use = {group for group in current if group is not None and group in addresses}
        others = (
            address for address in addresses if not (address in in_use or address in reserved)
        )
        usable = sorted([*in_use, *islice(others, self._search.perfect_size)])
        if not usable:
            raise InputError("routed VNIs use every group in the range; choose another range")
        return usable

    def _stage(self, doing: str) -> ShareDone:
        shown = -1

        def show(share: float) -> None:
            nonlocal shown
            if (percent := int(100 * share)) != shown:
                shown = percent
                self._progress(f"{doing}: {percent}%", percent, 100)

        return show


def outside(fabric: Fabric, groups: Sequence[int | None], addresses: range) -> list[int]:
    """The VNIs whose group is not in the range."""
    pairs = zip(fabric.segments, groups, strict=True)
    return [segment.vni for segment, group in pairs if group and group not in addresses]
