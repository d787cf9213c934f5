"""When to tell snooping switches that a multicast router is on this port (RFC 4286 §3).

A switch sends all multicast, and all hosts' reports, to the ports where it knows of a router. It
learns of the querier's by its queries, so this matters whenever another device is the querier.
"""

from math import inf

from routerd.hosts.settings import IgmpSettings

_INTERVAL, _SHORTEST_INTERVAL = 20, 4
_INITIAL_ADVERTISEMENTS = 3
_GAP = 1.0
"""Between the initial ones, and the least between any two."""


class Advertiser:
    """The timer of Multicast Router Discovery, for IGMP and MLD together."""

    def __init__(self, settings: IgmpSettings) -> None:
        # A LAN with short IGMP timers is likely to have switches that forget as fast.
        self.interval = min(max(int(settings.query_interval), _SHORTEST_INTERVAL), _INTERVAL)
        self.deadline = inf
        self.initial = 0
        """How many of the initial advertisements are still to be sent."""
        self._sent_at = -inf

    def start(self, now: float) -> None:
        self.initial, self.deadline = _INITIAL_ADVERTISEMENTS, now

    def stop(self) -> None:
        self.deadline = inf

    def solicit(self, now: float) -> None:
        self.deadline = min(self.deadline, max(now, self._sent_at + _GAP))

    def sent(self, now: float) -> None:
        self.initial = max(self.initial - 1, 0)
        self._sent_at, self.deadline = now, now + (_GAP if self.initial else self.interval)
