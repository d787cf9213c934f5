"""Which of a lab's routers on one LAN forwards multicast, free of I/O.

They know each other by hellos that are tagged with the lab's secret, so neither their addresses
nor a foreign querier matter. The router that reaches the most of the backbone is the best, then
the one with the lowest IPv4 address, then the lowest link-layer address. The best takes over at
once if nobody forwards, and otherwise when it has been the best for a while: routers hear of a
change in the backbone at slightly different times.
"""

import struct
from collections.abc import Callable
from hashlib import blake2b
from hmac import compare_digest
from math import inf
from typing import NamedTuple

from routerd.hosts.formats.header import IpHeader, IpPacket
from routerd.hosts.port import Backbone, Port

HELLO_GROUP, HELLO_PROTOCOL = 0xE00000FE, 253
"""224.0.0.254, which snooping switches must flood. Both are for experiments (RFC 4727)."""
HELLO_INTERVAL = 1.0
DEAD_INTERVAL = 3.5
_PREEMPT_DELAY = 1.5
_MAX_PEERS = 1000

_HELLO = struct.Struct("!BBHH")
"""Version, flags, the router's index, and how many routers it reaches."""
_VERSION = 1
_FORWARDING, _STARTING, _LEAVING = 1, 2, 4


class _Candidate(NamedTuple):
    reach: int
    address: int
    station: bytes
    forwarding: bool = False
    expires: float = inf

    @property
    def rank(self) -> tuple[int, float, bytes]:
        """The lowest is the best."""
        return -self.reach, self.address or inf, self.station


class Election:
    """One router's part in choosing the forwarder of a LAN."""

    def __init__(
        self,
        backbone: Backbone,
        secret: bytes,
        send: Callable[[IpPacket], None],
        on_elected: Callable[[float], None],
    ) -> None:
        self.forwarding = True
        self.peers: dict[bytes, _Candidate] = {}
        """The lab's other routers on this LAN, by link-layer address."""
        self.routers_seen: set[int] = set()
        """The index of each that has ever been here."""
        self.deadline = inf
        self._backbone = backbone
        self._key = blake2b(secret, digest_size=32, person=b"aggcast lan").digest()
        self._send = send
        self._on_elected = on_elected
        self._own = _Candidate(0, 0, b"")
        self._hello_at = self._best_since = inf

    @property
    def forwarder(self) -> _Candidate | None:
        """The other router that forwards."""
        return next((peer for peer in self.peers.values() if peer.forwarding), None)

    def start(self, port: Port, now: float) -> None:
        """Most routers are alone, so one that knows of no other forwards until it hears one."""
        if port.station != self._own.station:  # another interface may be on another LAN
            self.peers.clear()
        self.routers_seen.clear()
        self._own = _Candidate(self._backbone.reach, port.ipv4_address, port.station)
        self.forwarding, self._best_since = self.forwarder is None, inf
        self._say(_STARTING)
        self._hello_at = now + HELLO_INTERVAL
        self.poll(now)

    def stop(self) -> None:
        self.deadline = self._hello_at = inf

    def leave(self) -> None:
        self._say(_LEAVING)

    def hear(self, packet: IpPacket, station: bytes, now: float) -> None:
        """Another lab's hello, or another experiment's packet, means nothing here."""
        source, hello = packet.header.source, packet.body[: _HELLO.size]
        if not compare_digest(packet.body, self._tagged(hello, source, station)):
            return
        version, flags, router, reach = _HELLO.unpack(hello)
        if version != _VERSION or station == self._own.station or self._hello_at == inf:
            return
        known = self.peers.pop(station, None)
        if not flags & _LEAVING and len(self.peers) < _MAX_PEERS:
            forwarding, expires = bool(flags & _FORWARDING), now + DEAD_INTERVAL
            self.peers[station] = _Candidate(reach, source, station, forwarding, expires)
            if reach:  # before that, a router may not know its index
                self.routers_seen.add(router)
            if flags & _STARTING or not known:
                self._hello_at = now
        self.poll(now)

    def poll(self, now: float) -> None:
        self.peers = {station: p for station, p in self.peers.items() if p.expires > now}
        self._own = self._own._replace(reach=self._backbone.reach)
        before, self.forwarding = self.forwarding, self._should_forward(now)
        if now >= self._hello_at or self.forwarding != before:
            self._hello_at = now + HELLO_INTERVAL
            self._say()
        if self.forwarding and not before:
            self._on_elected(now)
        expiries = (peer.expires for peer in self.peers.values())
        self.deadline = min(self._hello_at, self._best_since + _PREEMPT_DELAY, *expiries)

    def _should_forward(self, now: float) -> bool:
        better = [peer for peer in self.peers.values() if peer.rank < self._own.rank]
        if self.forwarding or better:
            self._best_since = inf
            return self.forwarding and not any(peer.forwarding for peer in better)
        self._best_since = min(self._best_since, now)
        if self.forwarder and now < self._best_since + _PREEMPT_DELAY:
            return False
        self._best_since = inf
        return True

    def _say(self, flags: int = 0) -> None:
        reach, address, station, *_ = self._own
        flags |= _FORWARDING * self.forwarding
        hello = _HELLO.pack(_VERSION, flags, self._backbone.tables.index, reach)
        header = IpHeader(address, HELLO_GROUP, HELLO_PROTOCOL, ttl=1)
        self._send(IpPacket(header, self._tagged(hello, address, station)))

    def _tagged(self, hello: bytes, address: int, station: bytes) -> bytes:
        covered = station + address.to_bytes(4) + hello
        return hello + blake2b(covered, digest_size=16, key=self._key).digest()
