"""Paces one stream's probes. It reads no clock: `now` is in seconds since the stream started.

Each flow waits in the slot of the millisecond in which its next packet is due, so a turn costs
the same however many flows are idle. `source.pxd` gives the C types.
"""

from collections import OrderedDict
from heapq import heappop, heappush
from math import inf

from routerd.data import forwarder as forwarders
from routerd.data.sink import FOLDED
from routerd.data.sizes import mean_size, payload_sizes
from routerd.settings import Stream
from routerd.tables import Tables

_MAX_LAG = 0.5
"""Seconds for which a late probe is still sent. Older ones are skipped."""
MAX_RETIRED = 100_000
"""Groups no longer sent to whose sequence numbers are remembered."""

_TICKS = 1000.0
"""Slots in a second."""
_START = 1.0
"""Seconds within which every flow sends its first packet, however low its rate."""
_STEP = 256
"""Of `Forwarder.work` in one call of `step`."""
_BURST = 32
"""Packets of one flow in a row."""
_GOLDEN = 0.6180339887498949
"""Its multiples spread any number of phases evenly."""


class Flow:
    """One group's probes."""

    def __init__(self, group: int, interval: float, due: float, sent: int, turn: int) -> None:
        self.group = group
        self.interval = interval
        """Seconds between packets; 0 once the flow is retired."""
        self.due = due
        self.sent = sent
        self.turn = turn
        """Which of the stream's packet sizes comes next."""
        self.tick = 0


class Source:
    """Sends one stream's probes to the groups that enter the backbone here."""

    def __init__(
        self, stream: Stream, tables: Tables, forwarder: forwarders.Forwarder, phase: float
    ) -> None:
        self.sent = 0
        self.behind = 0
        self.started = inf
        """When its time 0 was, on the clock of whoever calls `step`."""
        self._stream = stream
        self._id = stream.id
        self._end = inf if stream.duration is None else stream.duration
        self._count = 2**62 if stream.count is None else min(stream.count, 2**62)
        self._tables = tables
        self._forwarder = forwarder
        self._packets = [forwarders.blank(bytes(n)) for n in payload_sizes(stream.packet_size)]
        # An empty payload is paced as one byte, since it has no bits to divide by the rate.
        self._bits = 8 * max(mean_size(stream.packet_size), 1)
        self._phase = phase if stream.group is None else 0.0
        self._running = False
        self._flows: dict[int, Flow] = {}
        self._retired: OrderedDict[int, int] = OrderedDict()
        self._folded = 0
        self._unseen: list[int] = []
        """Groups still to be given a flow: a large table is taken up over several steps."""
        self._slots: dict[int, list[Flow]] = {}
        self._ticks: list[int] = []
        """A heap of the keys of `_slots`, and of some that are gone."""
        self._ready: list[Flow] = []

    def start(self) -> None:
        self._running = True
        group = self._stream.group
        self._unseen = list(self._tables.ingress) if group is None else [group]

    def stop(self) -> None:
        self._running = False
        self._unseen, self._slots, self._ticks, self._ready = [], {}, [], []

    def sending(self, now: float) -> bool:
        if self._unseen or self._slots or self._ready:
            return True
        return self._running and self._stream.count is None and now < self._end

    def sent_by_group(self) -> tuple[tuple[int, int], ...]:
        folded = [(FOLDED, self._folded)] if self._folded else []
        flows = [(group, flow.sent) for group, flow in self._flows.items()]
        return (*folded, *self._retired.items(), *flows)

    def sent_to(self, group: int) -> int:
        flow = self._flows.get(group)
        return self._retired.get(group, 0) if flow is None else flow.sent

    def ingress_changed(self, group: int, now: float) -> None:
        if self._stream.group in (None, group) and now < self._end and self.sending(now):
            self._follow(group, now)

    def next_due(self) -> float:
        """When `step` next has something to do; infinity for never."""
        if self._unseen or self._ready:
            return 0.0
        while self._ticks and self._ticks[0] not in self._slots:
            heappop(self._ticks)
        tick = self._ticks[0] if self._ticks else inf
        return tick / _TICKS

    def step(self, now: float, wall: int) -> None:
        """Send a bounded part of what is due, stamped with the time `wall`."""
        if self._unseen:
            for _ in range(min(_STEP, len(self._unseen))):
                self._follow(self._unseen.pop(), 0.0)
            return
        limit = self._forwarder.work + _STEP
        while self._forwarder.work < limit:
            if not self._ready:
                if self.next_due() > now:
                    return
                self._ready = self._slots.pop(heappop(self._ticks))
            flow = self._ready.pop()
            if flow.interval:
                self._send(flow, now, wall, limit)

    def _send(self, flow: Flow, now: float, wall: int, limit: int) -> None:
        """Send at least one packet: a slow flow's first is called for before it is due."""
        latest = min(now, self._end - flow.interval * 1e-6)
        overdue = min(now - _MAX_LAG, latest) - flow.due
        if overdue >= flow.interval:
            skipped = int(overdue / flow.interval)
            self.behind += skipped
            flow.due += skipped * flow.interval
        for _ in range(_BURST):
            packet = self._packets[flow.turn]
            flow.turn = flow.turn + 1 if flow.turn + 1 < len(self._packets) else 0
            self._forwarder.originate(packet, flow.group, self._id, flow.sent, wall)
            self.sent += 1
            flow.sent += 1
            flow.due += flow.interval
            if flow.due > latest or flow.sent >= self._count or self._forwarder.work >= limit:
                break
        if flow.sent < self._count and flow.due < self._end - flow.interval * 1e-6:
            self._schedule(flow, flow.due)

    def _schedule(self, flow: Flow, when: float) -> None:
        flow.tick = int(when * _TICKS + 0.999999)
        slot = self._slots.get(flow.tick)
        if slot is None:
            self._slots[flow.tick] = [flow]
            heappush(self._ticks, flow.tick)
        else:
            slot.append(flow)

    def _follow(self, group: int, now: float) -> None:
        """Make the group's flow agree with its ingress entry."""
        interval = self._interval(group)
        flow = self._flows.get(group)
        if flow is not None:
            if flow.interval == interval:
                return
            self._retire(flow)
        if not interval:
            return
        # Flows begin at different places in the mix, so that even their first packets follow it.
        turn = len(self._flows) % len(self._packets)
        due = now + self._phase * interval
        flow = Flow(group, interval, due, self._retired.pop(group, 0), turn)
        self._flows[group] = flow
        if flow.sent < self._count:
            self._schedule(flow, now + self._phase * min(interval, _START, self._end - now))
        self._phase = (self._phase + _GOLDEN) % 1.0

    def _interval(self, group: int) -> float:
        ingress = self._tables.ingress.get(group)
        if ingress is None:
            return 0.0
        stream = self._stream
        rate = stream.rate if ingress.rate is None or stream.group is not None else ingress.rate
        return min(max(self._bits / rate, 1e-9), 1e9) if rate > 0 else 0.0

    def _retire(self, flow: Flow) -> None:
        flow.interval = 0.0
        slot = self._slots.get(flow.tick)
        if slot is not None and flow in slot:
            slot.remove(flow)
            if not slot:
                del self._slots[flow.tick]
        if len(self._ticks) > 2 * len(self._slots) + 64:
            self._ticks = sorted(self._slots)
        del self._flows[flow.group]
        self._retired[flow.group] = flow.sent
        if len(self._retired) > MAX_RETIRED:
            self._folded += self._retired.popitem(last=False)[1]
