# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""The inner loops: which entries suit a sender, its best cover, and what a new entry would gain.

They keep their working values in arrays, because an object for each would cost more than the
work. `covers.pxd` gives the C types.
"""

from typing import Any

import numpy as np

from manager.schemes.subtree.search import words

_MEMBER = 1 << 40
"""Added to the cost of each member's tunnel, so that one sum also counts the members."""
_LISTED = 64
"""The most entries on a shortlist, so that a set of them is one word."""


class Matcher:
    """Finds the entries that would save a sender something over tunnels."""

    def __init__(self, costs: Any, stretch: float) -> None:
        size = len(costs.price)
        self.index: Any = None
        """The entries to choose from."""
        self._distance, self._price, self._stretch = costs.distance.data, costs.price.data, stretch
        self._tunnel = np.zeros(size, np.int64).data
        self._limit = np.zeros(size).data
        self._sorted = np.zeros(size, np.int32).data
        self._claims = np.zeros(size, np.uint64).data
        self._savings = np.zeros(64, np.int64).data

    def cost(self, sender: Any, cover: tuple[Any, ...]) -> int:
        """Of one packet, if the sender had this cover."""
        cost = self._open(sender)
        for entry in cover:
            cost -= self._saving(sender, entry)
        self._close(sender)
        return cost

    def _open(self, sender: Any) -> int:
        """Note the sender's members, and return the cost of a tunnel to each."""
        total = 0
        for i in range(sender.size):
            total += self._price[sender.members[i], sender.router]
            self._tunnel[sender.members[i]] = (
                _MEMBER + self._price[sender.members[i], sender.router]
            )
        return total

    def _close(self, sender: Any) -> None:
        for i in range(sender.size):
            self._tunnel[sender.members[i]] = 0

    def _replaced(self, entry: Any) -> int:
        total = 0
        for i in range(entry.size):
            total += self._tunnel[entry.members[i]]
        return total

    def _saving(self, sender: Any, entry: Any) -> int:
        cost: int = self._price[entry.router, sender.router] + entry.cost
        return (self._replaced(entry) & _MEMBER - 1) - cost

    def _match(self, sender: Any) -> None:
        """Offer each entry that reaches two members or more, none of them by too long a path."""
        if sender.is_entry and sender.size < 3:
            return  # a child would have to reach fewer than two
        stretch, farthest = 1.0 if sender.is_entry else self._stretch, 0.0
        for i in range(sender.size):
            self._limit[i] = stretch * self._distance[sender.members[i], sender.router]
            farthest = max(farthest, self._limit[i])
        routers = words.items(self.index.routers)
        for place in range(len(self.index.routers)):
            router, beyond = routers[place], 0
            first_leg = self._distance[router, sender.router]
            for i in range(sender.size if first_leg <= farthest else 0):
                beyond += first_leg + self._distance[sender.members[i], router] <= self._limit[i]
            if beyond > 1 and router != sender.router:
                self._sort_members(sender, router, first_leg)
                self._match_at(sender, router, beyond)

    def _sort_members(self, sender: Any, router: int, first_leg: float) -> None:
        """Put those that may be reached by way of a router before the others.

        `_match` has counted them already. Most routers fail that count, so only a few need this.
        """
        beyond = 0
        for i in range(sender.size):
            member = sender.members[i]
            self._sorted[beyond] = self._sorted[sender.size - 1 - i + beyond] = member
            beyond += first_leg + self._distance[member, router] <= self._limit[i]

    def _match_at(self, sender: Any, router: int, beyond: int) -> None:
        """The first `beyond` of the sorted members may be reached by way of this router."""
        index = self.index
        numbers = index.blocks[router]
        blocks, approach = words.items(numbers), self._price[router, sender.router]
        row = index.reaching.shape[0] - (3 if sender.is_entry else 6)
        for place in range(len(numbers)):
            # Count the members that each of 64 entries reaches. A count that overflows is enough.
            block, enough = blocks[place], 0
            ones, twos = index.reaching[row, block], index.reaching[row + 1, block]
            fours = index.reaching[row + 2, block]
            for i in range(beyond):
                word = index.reaching[self._sorted[i], block]
                enough |= word & ones & twos & fours
                ones, twos, fours = ones ^ word, twos ^ word & ones, fours ^ word & ones & twos
            for i in range(beyond, sender.size if enough else 0):
                enough &= ~index.reaching[self._sorted[i], block]
            while enough:
                entry = index.slots[64 * block + words.lowest(enough)]
                enough &= enough - 1
                replaced = self._replaced(entry)
                if sender.is_entry and not entry.size == replaced >> 40 < sender.size:
                    continue  # an entry's children reach some of its egresses, and no others
                replaced &= _MEMBER - 1
                if replaced > approach + entry.cost:
                    self._offer(sender, entry, replaced - approach - entry.cost, replaced)

    def _offer(self, sender: Any, entry: Any, saving: int, replaced: int) -> None:
        raise NotImplementedError

    def _claim(self, entry: Any, word: int) -> None:
        for i in range(entry.size):
            self._claims[entry.members[i]] |= word

    def _clashes(self, entry: Any) -> int:
        word = 0
        for i in range(entry.size):
            word |= self._claims[entry.members[i]]
        return word

    def _unclaim(self, entry: Any) -> None:
        for i in range(entry.size):
            self._claims[entry.members[i]] = 0


class Coverer(Matcher):
    """Finds a good cover: it shortlists entries, and packs them greedily from each in turn."""

    def __init__(self, costs: Any, stretch: float) -> None:
        super().__init__(costs, stretch)
        self.expected = 0.65
        """How much of a sender's present saving its members are expected to get anyway."""
        self.found = 0
        self._merits: Any = np.zeros(65).data
        self._slots = np.zeros(65, np.int32).data
        self._fitting, self._packs = np.zeros(64, np.uint64).data, np.zeros(64, np.uint64).data
        self._values = np.zeros(64, np.int64).data

    def cover(self, sender: Any, without: Any = None, rate: float = 0.0) -> tuple[Any, ...]:
        """A cover that is at least as good as what remains of the present one; `found` is its cost.

        With a `rate`, the cost of doing without each of its entries is added to their regrets.
        """
        tunnels, saved = self._open(sender), 0
        self._kept, self._without = 0, without
        for entry in sender.cover[:_LISTED]:
            saving = self._saving(sender, entry)
            saved += saving
            if entry.slot >= 0 and entry is not without and saving > 0:
                self._slots[self._kept] = entry.slot
                self._kept += 1
        self._listed, self._share = self._kept, self.expected * saved / (tunnels + 1)
        self._match(sender)
        best = self._pack(sender)
        self._close(sender)
        self.found = tunnels - self._values[best]
        picked, pack = [], self._packs[best]
        while pack:
            i = words.lowest(pack)
            pack &= pack - 1
            entry = self.index.slots[self._slots[i]]
            picked.append(entry)
            if rate:
                entry.regret += rate * (self._values[best] - self._best_without(i))
        return tuple(picked)

    def _offer(self, sender: Any, entry: Any, saving: int, replaced: int) -> None:
        # The largest savings make poor covers: they block the rest. So an entry ranks by what it
        # saves beyond the share that the sender could expect for those members anyway.
        merit, place = saving - replaced * self._share, self._listed
        if entry is self._without or (place == _LISTED and merit <= self._merits[place - 1]):
            return
        for i in range(self._kept):
            if self._slots[i] == entry.slot:
                return
        while place > self._kept and self._merits[place - 1] < merit:
            self._merits[place], self._slots[place] = (
                self._merits[place - 1],
                self._slots[place - 1],
            )
            place -= 1
        self._merits[place], self._slots[place] = merit, entry.slot
        self._listed = min(self._listed + 1, _LISTED)

    def _pack(self, sender: Any) -> int:
        """Make one pack that starts with each listed entry, and return the number of the best."""
        listed = best = self._values[0] = self._packs[0] = 0
        for i in range(self._listed):
            entry = self.index.slots[self._slots[i]]
            self._savings[i] = self._saving(sender, entry)
            self._claim(entry, words.bit(i))
            listed |= words.bit(i)
        for i in range(self._listed):
            self._fitting[i] = listed & ~self._clashes(self.index.slots[self._slots[i]])
        for start in range(self._listed):
            self._unclaim(self.index.slots[self._slots[start]])
            pack, free, value = words.bit(start), self._fitting[start], self._savings[start]
            while free:
                i = words.lowest(free)
                pack, free, value = (
                    pack | words.bit(i),
                    free & self._fitting[i],
                    value + self._savings[i],
                )
            self._packs[start], self._values[start] = pack, value
            if value > self._values[best]:
                best = start
        return best

    def _best_without(self, place: int) -> int:
        best = 0
        for i in range(self._listed):
            best = max(
                best, self._values[i] - (self._savings[place] if self._packs[i] >> place & 1 else 0)
            )
        return best


class Appraiser(Matcher):
    """Finds what senders gain by taking a new entry, and giving up those that clash with it."""

    def survey(self, sender: Any) -> None:
        """Add the sender to the users of each indexed entry that it would gain by."""
        self._open_cover(sender)
        self._match(sender)
        self._close_cover(sender)

    def gain(self, entry: Any, take: bool = False) -> float:
        """What the entry's users would gain now. With `take`, they switch to it."""
        total = 0.0
        for sender in entry.users[:]:
            self._open_cover(sender)
            clashes = self._clashes(entry)
            gain = self._saving(sender, entry) - self._lost(clashes)
            self._close_cover(sender)
            if gain > 0:
                total += sender.rate * gain
                if take:
                    kept = [entry]
                    for i in range(len(sender.cover)):
                        if not clashes & words.bit(min(i, 63)):
                            kept.append(sender.cover[i])
                    sender.switch(tuple(kept))
        return total

    def _offer(self, sender: Any, entry: Any, saving: int, replaced: int) -> None:
        gain = saving - self._lost(self._clashes(entry))
        if gain > 0:
            entry.users.append(sender)
            entry.regret += sender.rate * gain

    def _open_cover(self, sender: Any) -> None:
        self._open(sender)
        for i in range(len(sender.cover)):
            saving = self._saving(sender, sender.cover[i])
            self._savings[min(i, 63)] = saving + (self._savings[63] if i > 63 else 0)
            self._claim(sender.cover[i], words.bit(min(i, 63)))

    def _close_cover(self, sender: Any) -> None:
        self._close(sender)
        for entry in sender.cover:
            self._unclaim(entry)

    def _lost(self, clashes: int) -> int:
        lost = 0
        while clashes:
            lost += self._savings[words.lowest(clashes)]
            clashes &= clashes - 1
        return lost
