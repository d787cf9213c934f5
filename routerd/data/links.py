"""A router's links: who is at the far end, what has crossed, and what is still on the way.

`links.pxd` gives the C types.
"""

from collections.abc import Callable, Sequence
from math import inf
from random import Random
from time import monotonic, time_ns

from routerd.data import forwarder as forwarders
from routerd.data import line as lines
from routerd.data import udp
from routerd.data.counters import LinkCounters
from routerd.settings import Address, LinkSettings

Tap = Callable[[int, bool, bytes], None]
"""Takes the neighbour, whether the packet is outgoing, and the packet."""

TURN = 0.003
"""Seconds for which reading, pacing or releasing may keep the loop from everything else."""

_SILENCE = 0.0005


class _Link:
    def __init__(self, settings: LinkSettings, line: lines.Line) -> None:
        self.line = line
        self.packets_sent = self.bytes_sent = self.packets_received = self.bytes_received = 0
        self.packets_offered = self.bytes_offered = 0
        self.configure(settings)

    def configure(self, settings: LinkSettings) -> None:
        self.settings = settings
        self.address = (settings.host, settings.data_port)
        self.impaired = lines.impaired(settings)
        self.fault = "cut" if settings.cut else "" if all(self.address) else "no_link"
        """Why the link carries nothing, as a drop reason."""


class Links:
    def __init__(
        self,
        socket: udp.BatchSocket,
        drops: dict[str, int],
        rng: Random,
        wake: Callable[[float], None],
    ) -> None:
        """`wake` is told when `release` next has something to do."""
        self.tap: Tap | None = None
        self._socket = socket
        self._drops = drops
        self._rng = rng
        self._wake = wake
        self._links: dict[int, _Link] = {}
        self._by_address: dict[Address, _Link] = {}
        self._holding: dict[_Link, None] = {}
        """Links with packets on their lines, the longest unserved first."""
        self._last_read = 0.0

    def configure(self, links: Sequence[LinkSettings]) -> None:
        """A link that is left out keeps its counters, and has no address."""
        wanted = {n: LinkSettings(n, link.settings.name) for n, link in self._links.items()}
        wanted.update((settings.neighbour, settings) for settings in links)
        for neighbour, settings in wanted.items():
            if neighbour in self._links:
                self._links[neighbour].configure(settings)
            else:
                self._links[neighbour] = _Link(settings, lines.Line(self._drops, self._rng))
        known = {link.address: link for link in self._links.values() if all(link.address)}
        for address in self._by_address.keys() - known.keys():
            self._socket.forget(address)
        self._by_address = known

    def counters(self) -> dict[int, LinkCounters]:
        return {
            neighbour: LinkCounters(
                link.packets_sent,
                link.bytes_sent,
                link.packets_received,
                link.bytes_received,
                link.packets_offered,
                link.bytes_offered,
            )
            for neighbour, link in self._links.items()
        }

    def backlog(self) -> float:
        now = monotonic()
        return max((link.line.backlog(now) for link in self._holding), default=0.0)

    def read(self, forwarder: forwarders.Forwarder) -> None:
        """For one turn, forward what has arrived."""
        now = monotonic()
        quiet, self._last_read = now - self._last_read > _SILENCE, now
        try:
            while arrival := self._socket.receive():
                length, size, address = arrival
                if self._admit(length, size, address):
                    forwarder.receive(self._socket.buffer, length, size, time_ns())
                # A lone packet after a silence leaves at once. If more wait, the loop calls again.
                if (quiet and length == size) or monotonic() > now + TURN:
                    break
        finally:
            forwarder.flush()

    def send(self, neighbour: int, batch: memoryview, size: int) -> None:
        link = self._links.get(neighbour)
        if link is None:
            self._drops["no_link"] += len(batch) // size
            return
        if not link.fault:
            link.packets_offered += len(batch) // size
            link.bytes_offered += len(batch)
        if link.impaired and not link.fault:
            now = monotonic()
            link.line.put(link.settings, batch, size, now)
            self._release_some(link, now)
            self._holding[link] = None
            self._wake(link.line.next_due())
        else:
            self._transmit(link, batch, size)

    def release(self) -> None:
        """For one turn, send what has come to the end of its line."""
        now = monotonic()
        deadline = now + TURN
        for link in list(self._holding):
            while self._release_some(link, now) and monotonic() < deadline:
                pass
            del self._holding[link]
            if link.line.next_due() < inf:
                self._holding[link] = None
            if monotonic() >= deadline:
                break
        if self._holding:
            self._wake(min([link.line.next_due() for link in self._holding]))

    def _admit(self, length: int, size: int, address: Address) -> bool:
        """Count what the socket has just read, and say whether it may be forwarded."""
        packets = (length + size - 1) // size if size else 1
        link = self._by_address.get(address)
        if link is None or link.fault:
            self._drops[link.fault if link else "stranger"] += packets
            return False
        link.packets_received += packets
        link.bytes_received += length
        if self.tap and size:
            _show(self.tap, link, False, self._socket.buffer[:length], size)
        return True

    def _release_some(self, link: _Link, now: float) -> bool:
        batches = link.line.take(now)
        for batch, size in batches:
            self._transmit(link, memoryview(batch), size)
        return bool(batches)

    def _transmit(self, link: _Link, batch: memoryview, size: int) -> None:
        if link.fault:
            self._drops[link.fault] += len(batch) // size
            return
        sent = self._socket.send(batch, size, link.address)
        link.packets_sent += sent
        link.bytes_sent += sent * size
        if self.tap:
            _show(self.tap, link, True, batch, size)


def _show(tap: Tap, link: _Link, outgoing: bool, batch: memoryview, size: int) -> None:
    for at in range(0, len(batch), size):
        tap(link.settings.neighbour, outgoing, bytes(batch[at : at + size]))
