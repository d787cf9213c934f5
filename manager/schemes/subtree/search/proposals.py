"""Entries worth trying: each is what some sender lacks, given the cover that it has."""

from collections import Counter
from functools import lru_cache
from random import Random

import numpy as np

from manager.schemes.subtree.search.costs import RouteCosts
from manager.schemes.subtree.search.senders import TreeSender
from topologies.groups import routers_in

Proposal = tuple[int, int]
"""A router, and a mask of egresses."""


class Proposer:
    """Draws entries in three ways, and prefers the ways whose entries the search has taken."""

    def __init__(self, costs: RouteCosts, usable: list[int], stretch: float, rng: Random) -> None:
        self._costs, self._usable, self._stretch = costs, np.array(usable), stretch
        self._rng, self._random = rng, rng.random
        self.slot_values = [0.0] * costs.routes.size
        """For each router, the traffic that the last entry to be pruned there had saved."""
        self._ways = (self._remainder, self._neighbour, self._fork)
        self._odds = [3.0, 1.0, 1.0]
        self._drawn: dict[Proposal, int] = {}
        self._beyond = lru_cache(1 << 18)(self._find_beyond)
        self._between = lru_cache(1 << 18)(self._find_between)
        self._members = lru_cache(1 << 16)(routers_in)

    def draw(self, sender: TreeSender) -> Proposal:
        dice = self._random() * sum(self._odds)
        way = (dice > self._odds[0]) + (dice > self._odds[0] + self._odds[1])
        proposal = self._ways[way](sender)
        self._drawn[proposal] = way
        return proposal

    def learn(self, kept: list[TreeSender]) -> None:
        taken = Counter(self._drawn.get((entry.router, entry.egresses)) for entry in kept)
        rates = [(taken[way] + 1) / odds for way, odds in enumerate(self._odds)]
        self._odds = [rate / sum(rates) + 0.05 for rate in rates]
        self._drawn = {}

    def _remainder(self, sender: TreeSender) -> Proposal:
        """What is left of the members when part of the cover stays, as seen from some router."""
        members, random = sender.egresses, self._random
        for entry in sender.cover:
            if random() < 0.4 and members & ~entry.egresses:
                members &= ~entry.egresses
        routers = self._between(sender.router, self._any(members)) or [sender.router]
        router = routers[int(random() ** 1.5 * len(routers))]
        return router, members & self._beyond(sender.router, router)

    def _neighbour(self, sender: TreeSender) -> Proposal:
        """An entry of the cover, with one egress more or less."""
        if not sender.cover:
            return self._remainder(sender)
        entry = sender.cover[int(self._random() * len(sender.cover))]
        choices = entry.egresses | sender.egresses & self._beyond(sender.router, entry.router)
        return entry.router, entry.egresses ^ 1 << self._any(choices)

    def _fork(self, sender: TreeSender) -> Proposal:
        """One copy in place of several, as far as the router where that is worth its slot most."""
        source, price = sender.router, self._costs.price.data
        targets = tunnelled = sender.egresses & ~(1 << source)
        for entry in sender.cover:
            tunnelled &= ~entry.egresses
            targets = targets & ~entry.egresses | 1 << entry.router
        best, router, merged = 0.0, source, 0
        for fork in self._between(source, self._any(targets)):
            beyond = targets & self._beyond(source, fork)
            saving = sender.rate * (beyond.bit_count() - 1) * price[fork, source]
            if saving - self.slot_values[fork] > best:
                best, router, merged = saving - self.slot_values[fork], fork, beyond
        below = sum([entry.egresses for entry in sender.cover if merged >> entry.router & 1])
        return router, below | merged & tunnelled

    def _any(self, mask: int) -> int:
        routers = self._members(mask)
        return routers[int(self._random() * len(routers))]

    def _find_beyond(self, sender: int, router: int) -> int:
        """The mask of those that a sender may reach by way of a router."""
        distance = self._costs.distance
        by_router = distance[router, sender] + distance[:, router]
        allowed = (by_router <= self._stretch * distance[:, sender]) & (by_router < np.inf)
        allowed &= router != sender
        return int.from_bytes(np.packbits(allowed, bitorder="little").tobytes(), "little")

    def _find_between(self, sender: int, target: int) -> list[int]:
        """The routers with a table by way of which a sender may reach a target, nearest first."""
        distance = self._costs.distance
        first_legs = distance[:, sender]
        allowed = first_legs + distance[target] <= self._stretch * distance[target, sender]
        routers: list[int] = self._usable[allowed[self._usable]].tolist()
        if sender in routers:
            routers.remove(sender)
        turn = (sender + target) % (len(routers) or 1)  # of several as near, none is always first
        return sorted(routers[-turn:] + routers[:-turn], key=first_legs.item)
