"""Find sets of routers without looking at each.

Every item has a slot, and every router has an int with one bit per slot. One `&` of two such ints
tests a router against all items at once.
"""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from operator import itemgetter
from typing import Generic, TypeVar

from topologies.groups import mask_of, routers_in

Item = TypeVar("Item", bound=Hashable)


class Query:
    """Routers that an item should have: each one that it lacks has a price."""

    def __init__(self, prices: Mapping[int, int]) -> None:
        self.prices = sorted(prices.items(), key=itemgetter(1), reverse=True)
        self.routers = mask_of(prices)


class BitSlices(Generic[Item]):
    """Items that each stand for a set of routers."""

    def __init__(self) -> None:
        self._slots: dict[Item, int] = {}
        self._held: dict[int, tuple[Item, int]] = {}
        self._free: list[tuple[int, int]] = []
        """Slots, each with the routers that are still marked in it: its next item may be alike."""
        self._all = 0
        self._having: dict[int, int] = {}

    def __len__(self) -> int:
        return len(self._slots)

    def __iter__(self) -> Iterator[Item]:
        return iter(self._slots)

    def add(self, item: Item, routers: int) -> None:
        slot, marked = self._free.pop() if self._free else (len(self._slots), 0)
        self._slots[item], self._held[slot] = slot, (item, routers)
        bit, having = 1 << slot, self._having
        self._all |= bit
        for router in routers_in(routers ^ marked):
            having[router] = having.get(router, 0) ^ bit

    def remove(self, item: Item) -> None:
        slot = self._slots.pop(item)
        self._free.append((slot, self._held.pop(slot)[1]))
        self._all ^= 1 << slot

    def near(self, query: Query, budget: int) -> list[Item]:
        """Every item whose missing routers cost at most `budget`, and perhaps a few more."""
        prices, having = query.prices, self._having
        if len(self._held) < len(prices):
            most = budget // max(prices[-1][1], 1) if prices[-1][1] else len(prices)
            wanted = query.routers
            return [i for i, has in self._held.values() if (wanted & ~has).bit_count() <= most]
        if budget < prices[-1][1]:  # it may lack none
            slots = self._all
            for router, _ in prices:
                slots &= having.get(router, 0)
            return list(self._items(slots)) if slots else []
        return [item for slots in self._pay(query, budget).values() for item in self._items(slots)]

    def _pay(self, query: Query, budget: int) -> dict[int, int]:
        """The slots, by what the routers that they lack cost together."""
        paid = {0: self._all}
        for router, price in query.prices:
            present = self._having.get(router, 0)
            before, paid = paid, {}
            for spent, slots in before.items():
                if kept := slots & present:
                    paid[spent] = paid[spent] | kept if spent in paid else kept
                if (after := spent + price) <= budget and (lacking := slots ^ kept):
                    paid[after] = paid[after] | lacking if after in paid else lacking
            if not paid:
                break
        return paid

    def first_avoiding(self, avoided: Callable[[Iterable[int]], Iterable[int]]) -> Item | None:
        """An item with none of the routers that `avoided` picks from all that there are."""
        slots = self._all
        for router in avoided(self._having):
            slots &= ~self._having[router]
        return self._held[(slots & -slots).bit_length() - 1][0] if slots else None

    def _items(self, slots: int) -> Iterator[Item]:
        while slots:
            slot = slots.bit_length() - 1
            yield self._held[slot][0]
            slots ^= 1 << slot
