"""The link-layer addresses of a LAN's hosts, by ARP and Neighbor Discovery, free of I/O."""

from collections.abc import Callable
from dataclasses import dataclass, field
from math import inf

from routerd.addresses import is_ipv6
from routerd.hosts.formats import ip, resolution
from routerd.hosts.formats.header import IpPacket
from routerd.hosts.formats.resolution import Resolution
from routerd.hosts.port import Port, Transmit

MAX_NEIGHBOURS = 4096
MAX_UNRESOLVED = 256
MAX_HELD_BYTES = 1 << 20
_PACKET_OVERHEAD = 400
_TRIES, _RETRY_SECONDS = 3, 1.0
_REACHABLE_SECONDS = 30.0
"""After this, an address is still used, but is asked for again (RFC 4861 §7.3)."""


@dataclass(slots=True)
class _Question:
    next_try: float
    tries: int = 0
    held: list[IpPacket] = field(default_factory=list)


class NeighbourCache:
    """Sends packets to the hosts of one port, and holds them while it asks where a host is."""

    def __init__(
        self, transmit: Transmit, on_failure: Callable[[IpPacket, str, float], None]
    ) -> None:
        """`on_failure` takes a packet that cannot be sent, the reason and the time."""
        self.deadline = inf
        self._transmit = transmit
        self._on_failure = on_failure
        self._port: Port | None = None
        self._known: dict[int, tuple[bytes, float]] = {}
        """Address → its station, and until when that is trusted. The oldest is first."""
        self._questions: dict[int, _Question] = {}
        self._held_bytes = 0

    def set_port(self, port: Port | None) -> None:
        self._port = port
        if port is None:
            self._known.clear()

    def send(self, packet: IpPacket, now: float) -> None:
        address = packet.header.destination
        station, trusted_until = self._known.get(address, (b"", 0.0))
        full = len(self._questions) >= MAX_UNRESOLVED
        if now >= trusted_until and address not in self._questions and not full:
            self._questions[address] = _Question(now)
            self._ask(address, now)
        if station:
            self._put(station, packet, now)
        elif address in self._questions and self._held_bytes < MAX_HELD_BYTES:
            self._questions[address].held.append(packet)
            self._held_bytes += len(packet.body) + _PACKET_OVERHEAD
        else:
            self._on_failure(packet, "limit", now)

    def hear(self, heard: Resolution, asks_for_us: bool, now: float) -> None:
        """As in RFC 826, only a station that we know, want or are asked by gets an entry."""
        address = heard.address
        if not address or not (asks_for_us or address in self._known or address in self._questions):
            return
        self._known.pop(address, None)
        if len(self._known) >= MAX_NEIGHBOURS:
            del self._known[next(iter(self._known))]
        self._known[address] = heard.station, now + _REACHABLE_SECONDS
        for packet in self._settle(address):
            self._put(heard.station, packet, now)

    def poll(self, now: float) -> None:
        if now < self.deadline:
            return
        for address in [a for a, question in self._questions.items() if question.next_try <= now]:
            if self._questions[address].tries < _TRIES:
                self._ask(address, now)
                continue
            self._known.pop(address, None)
            for packet in self._settle(address):
                self._on_failure(packet, "no_host", now)
        self.deadline = min((each.next_try for each in self._questions.values()), default=inf)

    def _ask(self, address: int, now: float) -> None:
        question = self._questions[address]
        question.tries, question.next_try = question.tries + 1, now + _RETRY_SECONDS
        self.deadline = min(self.deadline, question.next_try)
        if port := self._port:
            own = port.link_local_address if is_ipv6(address) else port.address_towards(address)
            self._transmit(*resolution.question(Resolution(own, port.station, address)))

    def _settle(self, address: int) -> list[IpPacket]:
        held = self._questions.pop(address, _Question(0)).held
        self._held_bytes -= sum(len(packet.body) + _PACKET_OVERHEAD for packet in held)
        return held

    def _put(self, station: bytes, packet: IpPacket, now: float) -> None:
        if self._port is None:
            self._on_failure(packet, "interface", now)
            return
        for piece in ip.fragments(packet, self._port.mtu):
            self._transmit(station, piece)
