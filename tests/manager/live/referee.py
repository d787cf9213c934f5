"""Sends packets through a world whenever its tables change, and holds each to the promises.

What a member is owed comes from what users were told, never from the manager's own state: from the
moment that a join is confirmed until a leave is asked for.
"""

from bisect import bisect_right
from collections import defaultdict
from dataclasses import dataclass

from topologies.groups import format_address, routers_in

_LONGEST_FLIGHT = 0.5
_SHORTEST_GAP = 0.004
_LONGEST_GAP = 0.25


@dataclass
class _Flight:
    group: int
    source: int
    sent: float
    owed: int
    received: int = 0


class Referee:
    def __init__(self, world):
        self._world = world
        self._sources = {}
        """Address → the routers that send, whether or not that is confirmed yet."""
        self._owed = {}
        """Address → source → the mask of members that must get each packet."""
        self._allowed = {}
        """Address → the mask of routers that may deliver."""
        self._history = defaultdict(list)
        """Address → each time that what is owed has changed, and what it became."""
        self.failures = 0
        self.on_other_delivery = lambda router, delivery: None
        self._reachable = None
        """By source. None while a failure excuses every loss."""
        self._flights = {}
        self._burst_is_due = False
        self.packets = self.owed_deliveries = 0
        world.on_table_change, world.on_delivery = self._soon, self._delivered
        self._tick()

    def asked(self, address, at_most, at_least):
        """A user or a host has asked for a change, and until it is confirmed either may hold."""
        sources, members = _parts(at_most)
        self._sources[address] = {*sources, *self._sources.get(address, ())}
        self._allowed[address] = self._allowed.get(address, 0) | members
        sources, members = _parts(at_least)
        owed = self._owed.get(address, {})
        self._owed[address] = {s: mask & members for s, mask in owed.items() if s in sources}
        self._history[address].append((self._world.now, self._owed[address]))
        for flight in self._flights.values():
            if flight.group == address:
                flight.owed &= members

    def confirmed(self, address, group, out_of_touch):
        """The manager says that the routers hold this, but for those that it cannot reach."""
        sources, members = _parts(group)
        self._sources[address] = set(sources)
        self._owed[address] = dict.fromkeys(sources, members)
        self._allowed[address] = members | self._allowed.get(address, 0) & out_of_touch
        self._history[address].append((self._world.now, self._owed[address]))
        self._soon()

    def allowed(self, address):
        return self._allowed[address]

    def owed_throughout(self, address, source, start, end):
        """The members that were owed the source's packets all that time, reachable or not."""
        history = self._history[address]
        first, last = (bisect_right(history, t, key=lambda row: row[0]) for t in (start, end))
        members = -1 if first else 0
        for _, owed in history[max(first - 1, 0) : last]:
            members &= owed.get(source, 0)
        return members

    def failure(self):
        self.failures += 1
        self._reachable = None
        for flight in self._flights.values():
            flight.owed = 0

    def repaired(self, reachable):
        self._reachable = reachable

    def _tick(self):
        self._soon()
        self._world.at(self._world.now + _LONGEST_GAP, self._tick)

    def _soon(self):
        if not self._burst_is_due:
            self._burst_is_due = True
            self._world.at(self._world.now + self._world.rng.random() * _SHORTEST_GAP, self._burst)

    def _burst(self):
        world, first = self._world, self.packets
        self._burst_is_due = False
        for address, sources in self._sources.items():
            for source in sources & world.nodes.keys():
                reach = self._reachable[source] if self._reachable else 0
                owed = self._owed[address].get(source, 0) & reach
                self._flights[self.packets] = _Flight(address, source, world.now, owed)
                world.send(source, address, self.packets.to_bytes(4))
                self.packets += 1
        world.at(world.now + _LONGEST_FLIGHT, self._land, range(first, self.packets))

    def _delivered(self, router, delivery):
        name, bit = format_address(delivery.group), 1 << router
        assert self._allowed[delivery.group] & bit, f"stranger: router {router} delivers {name}"
        if len(delivery.payload) != 4:
            self.on_other_delivery(router, delivery)
        elif flight := self._flights.get(int.from_bytes(delivery.payload)):  # else it has looped
            assert (flight.group, flight.source) == delivery[:2], "a packet changed its group"
            assert not flight.received & bit, f"duplicate: router {router} gets {flight} twice"
            flight.received |= bit

    def _land(self, numbers):
        for flight in map(self._flights.pop, numbers):
            missed = routers_in(flight.owed & ~flight.received)
            assert not missed, f"loss: routers {missed} never get {flight}"
            self.owed_deliveries += flight.owed.bit_count()


def _parts(group):
    return (group.sources, group.members) if group else ((), 0)
