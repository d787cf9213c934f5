"""Keeps a packet that a foreign router carried between two of our LANs from going round again.

No routing protocol tells us where a source is, and interfaces need have no address. But a copy
that took a detour has a lower TTL. So each source's packets for a group are accepted from one way
only: the one on which they arrive with the highest TTL.
"""

from dataclasses import dataclass
from math import inf

from routerd.hosts.formats.header import IpHeader, IpPacket

FROM_INTERFACE, FROM_GATEWAY = -1, -2
"""Ways in. Any other is the index of the ingress router."""
MAX_PATHS = 20_000
_SWITCH_DELAY = 0.5
_MEMORY = 60.0
_MAX_COPIES = 1024


@dataclass(slots=True)
class _Path:
    way: int
    ttl: int
    heard: float
    challenged: float = inf
    """When a packet first came by a longer way, if none has come by this one since."""


class ReversePaths:
    """The way by which each source's packets for each group are accepted."""

    def __init__(self) -> None:
        self._paths: dict[tuple[int, int], _Path] = {}

    def admits(self, way: int, header: IpHeader, now: float) -> bool:
        key = header[:2]
        path = self._paths.get(key)
        if path is None:
            if len(self._paths) >= MAX_PATHS:
                self._forget_the_idle_half()
            self._paths[key] = _Path(way, header.ttl, now)
            return True
        if way != path.way and header.ttl <= path.ttl and now < path.heard + _MEMORY:
            # The source may have moved, or its LAN's standby may have taken over.
            path.challenged = min(path.challenged, now)
            if now < (path.heard if header.ttl == path.ttl else path.challenged) + _SWITCH_DELAY:
                return False
        path.way, path.ttl, path.heard, path.challenged = way, header.ttl, now, inf
        return True

    def _forget_the_idle_half(self) -> None:
        by_age = sorted(self._paths.items(), key=lambda item: item[1].heard)
        self._paths = dict(by_age[len(by_age) // 2 :])


class ForeignCopies:
    """The packets that a foreign router has just put on our LAN, where ours would be a second."""

    def __init__(self) -> None:
        self.waiting: dict[int, float] = {}
        """Each packet's hash → until when our copy may come. The oldest is first."""

    def add(self, packet: IpPacket, now: float) -> None:
        if len(self.waiting) >= _MAX_COPIES:
            del self.waiting[next(iter(self.waiting))]
        self.waiting[_identity(packet)] = now + _SWITCH_DELAY

    def take(self, packet: IpPacket, now: float) -> bool:
        """Whether hosts have had this packet already."""
        until = self.waiting.pop(_identity(packet), 0.0)
        while self.waiting and self.waiting[oldest := next(iter(self.waiting))] < now:
            del self.waiting[oldest]
        return now < until


def _identity(packet: IpPacket) -> int:
    header = packet.header
    return hash((header.source, header.destination, header.id, header.fragment, packet.body))
