# cython: boundscheck=False, wraparound=False, initializedcheck=False, cdivision=True
"""What the search works on: senders, and an index of those that are entries."""

from array import array
from typing import Any

import numpy as np

from manager.schemes.subtree.search import words
from topologies.groups import routers_in


class TreeSender:
    """A router that must reach a mask of egresses: a flow's source, or an entry."""

    def __init__(self, router: int, egresses: int, is_entry: bool, rate: float = 0.0) -> None:
        self.router = router
        self.egresses = egresses
        self.is_entry = is_entry
        self.rate = rate
        """Of the packets that it sends."""
        self.cover: tuple[Any, ...] = ()
        """The entries that it sends to. Each egress that they leave out gets a tunnel."""
        self.cost = 0
        """Of one packet, from this router on."""
        self.users: list[TreeSender] = []
        """The senders that have, or have had, this entry in their cover."""
        self.regret = 0.0
        """An estimate of the traffic that would be added if this entry went."""
        self.slot = -1
        self._array = array("i", routers_in(egresses))
        self.members = words.items(self._array)
        self.size = len(self._array)

    def add_rate(self, more: float) -> None:
        self.rate += more
        for entry in self.cover:
            entry.add_rate(more)

    def switch(self, cover: tuple[Any, ...]) -> None:
        """Take another cover, and keep its entries' rates and users true."""
        for entry in self.cover:
            if entry not in cover:
                entry.add_rate(-self.rate)
        for entry in cover:
            if entry not in self.cover:
                entry.add_rate(self.rate)
                entry.users.append(self)
        self.cover = cover

    def enlist(self) -> None:
        """Add this sender to the users of its entries, and its rate to their rates."""
        for entry in self.cover:
            entry.rate += self.rate
            entry.users.append(self)


class EntryIndex:
    """Finds entries by router and egress. Each block of 64 slots belongs to one router."""

    def __init__(self, routers: int, dearest_tunnel: int = 1 << 30) -> None:
        self._dearest_tunnel = dearest_tunnel
        self.slots: list[Any] = []
        self.reaching: Any = np.zeros((routers + 6, 1), np.uint64).data
        """For each egress and block, the slots whose entry reaches that egress.

        Six more rows hold two numbers of three bits for each slot. Each is 8 less the members that
        the entry must reach to be worth a look. For another entry that is all of its egresses. For
        a flow it is two fifths of them, and enough that their tunnels could cost more than it does.
        """
        self.routers = array("i")
        """Those that have a block."""
        self.blocks: dict[int, array[int]] = {}
        self._free: dict[int, list[int]] = {}

    def add(self, entry: TreeSender) -> None:
        if not self._free.get(entry.router):
            self._add_block(entry.router)
        entry.slot = self._free[entry.router].pop()
        self.slots[entry.slot] = entry
        self._flip(entry)

    def remove(self, entry: TreeSender) -> None:
        self._flip(entry)
        self._free[entry.router].append(entry.slot)
        self.slots[entry.slot], entry.slot = None, -1

    def _flip(self, entry: TreeSender) -> None:
        block, word = entry.slot >> 6, words.bit(entry.slot & 63)
        for i in range(entry.size):
            self.reaching[entry.members[i], block] ^= word
        least = max((2 * entry.size + 4) // 5, (entry.cost + 1) // self._dearest_tunnel + 1, 2)
        starts = 8 - min(least, 8) | 8 - min(entry.size, 8) << 3
        for i in range(6):
            row = self.reaching.shape[0] - 6 + i
            self.reaching[row, block] = self.reaching[row, block] & ~word | word * (starts >> i & 1)

    def _add_block(self, router: int) -> None:
        block = len(self.slots) // 64
        if block == self.reaching.shape[1]:
            self.reaching = np.pad(self.reaching, ((0, 0), (0, block + 1))).data
        if router not in self.blocks:
            self.routers.append(router)
        self.blocks.setdefault(router, array("i")).append(block)
        self._free[router] = list(range(64 * block + 63, 64 * block - 1, -1))
        self.slots += [None] * 64
