"""Passes each router's subnets of hosts on to the other routers that serve hosts."""

from math import inf

from manager.live.fleet import Fleet, RemoteRouter
from routerd.control import messages as m
from routerd.control.codec import batches
from routerd.control.subnets import MAX_SUBNETS

_INTERVAL = 0.05
"""Changes are gathered for this long, or a starting lab would send a message for each pair."""


class SubnetRelay:
    """Keeps nothing durable: a router states its subnets again in each session."""

    def __init__(self, fleet: Fleet) -> None:
        self._fleet = fleet
        self._rows: dict[int, tuple[m.Subnet, ...]] = {}
        self._stated: set[int] = set()
        """The routers that have spoken since the last round."""
        self._next_round = 0.0

    @property
    def deadline(self) -> float:
        return self._next_round if self._stated else inf

    def state(self, router: RemoteRouter, message: m.Subnets) -> None:
        """A router speaks only for itself, whatever index its row has."""
        for _, subnets in message.rows[:1]:
            self._rows[router.index] = subnets[:MAX_SUBNETS]
            self._stated.add(router.index)

    def poll(self, now: float) -> None:
        if now < self.deadline:
            return
        for index in self._rows:
            # One that has spoken may have restarted, and so gets every row.
            news = self._rows if index in self._stated else self._stated
            rows = ((other, self._rows[other]) for other in news if other != index)
            for part in batches(rows, lambda row: 8 + 48 * len(row[1])):
                self._fleet.send(self._fleet.routers[index], m.Subnets(part))
        self._stated.clear()
        self._next_round = now + _INTERVAL
