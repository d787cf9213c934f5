"""Hosts never announce that they will send, so a group's first packets wait here for the JOIN."""

from collections import deque
from dataclasses import dataclass
from math import inf

from routerd.hosts.edge import Edge, Listener
from routerd.hosts.formats.header import IpPacket

MAX_GROUPS = 10_000
MAX_HELD_BYTES = 4 << 20
HOLD_SECONDS = 5.0
RETRY_SECONDS = 5.0
"""After a refusal."""
_PACKET_OVERHEAD = 400
_SWEEP_INTERVAL = 0.25
_CATCH_UP_INTERVAL = 0.004
_CATCH_UP_PACKETS = 8
"""Held packets leave a few at a time: all at once, they would overflow receivers' sockets."""


@dataclass(slots=True)
class _Sending:
    heard: float
    in_effect: bool = False
    refused_until: float = 0.0


class Senders:
    """The groups that one LAN's hosts send to."""

    def __init__(self, edge: Edge, timeout: float, own_listener: Listener) -> None:
        self.deadline = inf
        self._edge = edge
        self._timeout = timeout
        self._own_listener = own_listener
        self._flows: dict[int, _Sending] = {}
        self._held: dict[int, deque[tuple[float, IpPacket]]] = {}
        self._held_bytes = 0
        self._sweep_at = 0.0

    def send(self, packet: IpPacket, now: float) -> None:
        group, ledger = packet.header.destination, self._edge.ledger
        flow = self._flows.get(group)
        if flow is None:
            if len(self._flows) >= MAX_GROUPS:
                ledger.drop("limit", 0, now)
                return
            flow = self._flows[group] = _Sending(now)
            self.deadline = min(self.deadline, now + _SWEEP_INTERVAL)
            self._edge.join(group, self, None)
        flow.heard = now
        if flow.refused_until:
            ledger.drop("refused", group, now)
        elif flow.in_effect and group not in self._held:
            self._edge.send(packet, self._own_listener)
        elif flow.in_effect:
            self._hold(packet, now)
            self._edge.send(self._take(group), self._own_listener)
        elif self._held_bytes < MAX_HELD_BYTES:
            self._hold(packet, now)
        else:
            ledger.drop("unconfirmed", group, now)

    def answered(self, group: int, sending: bool, refusal: str | None) -> None:
        flow = self._flows[group]
        if refusal is None:
            flow.in_effect, self.deadline = True, 0.0
            return
        flow.refused_until = flow.heard + RETRY_SECONDS
        self._edge.ledger.refuse(group, sending, refusal, flow.heard)
        while group in self._held:
            self._take(group)
            self._edge.ledger.drop("refused", group, flow.heard)

    def poll(self, now: float) -> None:
        if now < self.deadline:
            return
        ready = [group for group in self._held if self._flows[group].in_effect]
        for group in ready:
            for _ in range(min(_CATCH_UP_PACKETS, len(self._held[group]))):
                self._edge.send(self._take(group), self._own_listener)
        if now >= self._sweep_at:
            self._sweep_at = now + _SWEEP_INTERVAL
            self._sweep(now)
        later = self._sweep_at if self._flows else inf
        self.deadline = now + _CATCH_UP_INTERVAL if ready else later

    def _sweep(self, now: float) -> None:
        for group in [group for group in self._held if not self._flows[group].in_effect]:
            while group in self._held and self._held[group][0][0] + HOLD_SECONDS <= now:
                self._take(group)
                self._edge.ledger.drop("unconfirmed", group, now)
        for group, flow in list(self._flows.items()):
            ends = flow.refused_until or flow.heard + self._timeout
            if ends <= now and group not in self._held:
                del self._flows[group]
                self._edge.leave(group, True, self)

    def _hold(self, packet: IpPacket, now: float) -> None:
        self._held.setdefault(packet.header.destination, deque()).append((now, packet))
        self._held_bytes += len(packet.body) + _PACKET_OVERHEAD

    def _take(self, group: int) -> IpPacket:
        _, packet = self._held[group].popleft()
        if not self._held[group]:
            del self._held[group]
        self._held_bytes -= len(packet.body) + _PACKET_OVERHEAD
        return packet
