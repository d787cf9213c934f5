"""A router's links: who is at the far end, what has crossed, and what is still on the way.

`links.pxd` gives the C types.
"""

from collections.abc import Callable, Sequence
from math import inf
from random import Random
from time import monotonic, time_ns

from routerd.data import forwarder as forwarders
from routerd.data import framing, udp
from routerd.data import line as lines
from routerd.data.counters import LinkCounters
from routerd.settings import Address, LinkSettings

Tap = Callable[[int, bool, bytes], None]
"""Takes the neighbour, whether the packet is outgoing, and the packet."""

TURN = 0.003
"""Seconds for which reading, pacing or releasing may keep the loop from everything else."""

_TURN = TURN
_NEVER = inf
_SILENCE = 0.0005
_OVERFLOW_MEMORY = 5.0
"""Seconds after an overflow within which the gaps that it left have been read."""


class _Link:
    def __init__(self, settings: LinkSettings, line: lines.Line) -> None:
        self.line = line
        self.packets_sent = self.bytes_sent = self.packets_received = self.bytes_received = 0
        self.packets_offered = self.bytes_offered = 0
        self.address = ("", -1)
        self.configure(settings)

    def configure(self, settings: LinkSettings) -> None:
        self.settings = settings
        if self.address != (settings.host, settings.data_port):
            self.address = (settings.host, settings.data_port)
            self.framer = framing.Framer()
            self.deframer = framing.Deframer(time_ns())
        self.impaired = lines.impaired(settings)
        self.fault = "cut" if settings.cut else "" if all(self.address) else "no_link"
        """Why the link carries nothing, as a drop reason."""


class Links:
    """Carries batches of packets between the forwarder and the socket."""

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
        self._spare: list[lines.Block] = []
        self._arrived = framing.Batch()
        self._due = framing.Batch()
        self._scratch = framing.Batch()
        self._last_read = 0.0
        self._overflows = 0
        """Counted as one packet each, until a gap says how many they were."""
        self._overflowed_at = -inf
        self._counted_at = 0.0

    def configure(self, links: Sequence[LinkSettings]) -> None:
        """A link that is left out keeps its counters, and has no address."""
        self.count_losses()
        wanted = {n: LinkSettings(n, link.settings.name) for n, link in self._links.items()}
        wanted.update({settings.neighbour: settings for settings in links})
        for neighbour, settings in wanted.items():
            if neighbour in self._links:
                self._links[neighbour].configure(settings)
            else:
                line = lines.Line(self._drops, self._rng, self._spare)
                self._links[neighbour] = _Link(settings, line)
        self._by_address = {k.address: k for k in self._links.values() if all(k.address)}
        self._socket.forget_paths()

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
        return max([0.0] + [link.line.backlog(now) for link in self._holding])

    def count_losses(self) -> None:
        """Add to the drops what neighbours have sent and we have not received."""
        now = monotonic()
        if overflows := self._socket.count_overflows():
            self._overflows += overflows
            self._overflowed_at = now
        overflowed = self._overflowed_at > self._counted_at - _OVERFLOW_MEMORY
        self._counted_at = now
        for link in self._links.values():
            lost = max(link.deframer.missing, 0)
            link.deframer.missing -= lost
            counted = min(lost, self._overflows)
            self._overflows -= counted
            self._drops["overload" if overflowed else "missing"] += lost - counted

    def announce_counts(self) -> None:
        """Send each neighbour an empty datagram, which shows it a loss that nothing followed."""
        for link in self._links.values():
            if link.framer.started:
                self._transmit(link, framing.Batch())

    def read(self, forwarder: forwarders.Forwarder) -> None:
        """For one turn, forward what has arrived."""
        now = monotonic()
        quiet, self._last_read = now - self._last_read > _SILENCE, now
        try:
            while arrival := self._socket.receive():
                length, size, address = arrival
                if self._admit(length, size, address):
                    forwarder.receive(self._arrived, time_ns())
                # A lone packet after a silence leaves at once. If more wait, the loop calls again.
                if (quiet and self._arrived.packets == 1) or monotonic() > now + _TURN:
                    break
        finally:
            forwarder.flush()

    def send(self, neighbour: int, batch: framing.Batch) -> None:
        link = self._links.get(neighbour)
        if link is None or link.fault:
            self._drops[link.fault if link else "no_link"] += batch.packets
            return
        link.packets_offered += batch.packets
        link.bytes_offered += batch.packet_bytes()
        if link.impaired:
            now = monotonic()
            link.line.put(link.settings, batch, now)
            self._release_some(link, now)
            self._holding[link] = None
            self._wake(link.line.next_due())
        else:
            self._transmit(link, batch)

    def release(self) -> None:
        """For one turn, send what has come to the end of its line."""
        now = monotonic()
        deadline, due = now + _TURN, _NEVER
        for link in list(self._holding):
            while self._release_some(link, now) and monotonic() < deadline:
                pass
            del self._holding[link]
            if link.line.next_due() < _NEVER:
                self._holding[link] = None
            if monotonic() >= deadline:
                break
        for link in self._holding:
            due = min(due, link.line.next_due())
        self._wake(due)

    def _admit(self, length: int, size: int, address: Address) -> bool:
        """Unpack and count what the socket has just read, and say whether it may be forwarded."""
        link, batch = self._by_address.get(address), self._arrived
        if link is None:
            self._drops["stranger"] += (length + size - 1) // size if size else 1
            return False
        link.deframer.unpack(self._socket.buffer, length, size, batch)
        if link.fault:
            self._drops[link.fault] += batch.packets
            return False
        link.packets_received += batch.packets
        link.bytes_received += batch.packet_bytes()
        if self.tap:
            _show(self.tap, link, False, batch)
        return True

    def _release_some(self, link: _Link, now: float) -> bool:
        if not link.line.take(now, self._due):
            return False
        self._transmit(link, self._due)
        return True

    def _transmit(self, link: _Link, batch: framing.Batch) -> None:
        if link.fault:
            self._drops[link.fault] += batch.packets
            return
        size = self._socket.datagram_size(link.address)
        datagrams = link.framer.cut(batch, size, self._scratch)
        sent = self._socket.send(datagrams, size, link.address)
        if sent < len(datagrams):
            unsent = link.framer.retract(datagrams, sent)
            self._drops[self._socket.failure] += unsent
            batch.truncate(batch.packets - unsent)
        link.packets_sent += batch.packets
        link.bytes_sent += batch.packet_bytes()
        if self.tap:
            _show(self.tap, link, True, batch)


def _show(tap: Tap, link: _Link, outgoing: bool, batch: framing.Batch) -> None:
    for packet in batch.split():
        tap(link.settings.neighbour, outgoing, packet)
