"""Gives a router's sources their turns, on the real clock. `pacer.pxd` gives the C types."""

from math import inf

from routerd.data import alarm as alarms
from routerd.data import forwarder as forwarders
from routerd.data import links, syscalls
from routerd.data import source as sources

_TURN = links.TURN
_NEVER = inf
_PUNCTUAL = 0.0001
"""Seconds by which a timer may ring late on an idle machine."""
_REST = 64
_MAX_REST = 0.008
"""Sources rest between turns for `_REST` times any further lateness, up to this many seconds."""


class Pacer:
    """Sources take steps in turn, so that a ping is not starved by a flood."""

    def __init__(self, forwarder: forwarders.Forwarder, alarm: alarms.Alarm) -> None:
        self.sources: list[sources.Source] = []
        self._forwarder = forwarder
        self._alarm = alarm
        self._next = 0
        """The place in `sources` of the one whose step comes next."""
        self._due = _NEVER
        self._lateness = 0.0

    def changed(self, source: sources.Source) -> None:
        """The source may have something to send sooner than it had."""
        self._due = min(self._due, max(source.started + source.next_due(), syscalls.monotonic()))
        self._alarm.set(self._due)

    def run(self) -> None:
        """If it is time, send for one turn."""
        start = now = syscalls.monotonic()
        if start >= self._due:
            while now < start + _TURN and self._step(start, now):
                now = syscalls.monotonic()
            self._forwarder.flush()
            self._lateness += (min(start - self._due, _MAX_REST) - self._lateness) / 8
            due = _NEVER
            for source in self.sources:
                due = min(due, source.started + source.next_due())
            if due > now or now < start + _TURN:
                # Late rings mean that cores are short. Fewer, larger batches cost less everywhere.
                due = max(due, start + min(_REST * (self._lateness - _PUNCTUAL), _MAX_REST))
            self._due = max(due, now)
        self._alarm.set(self._due)

    def _step(self, start: float, now: float) -> bool:
        """Let the next source that was due at `start` take a step, and say if there was one."""
        for _ in range(len(self.sources)):
            self._next = self._next + 1 if self._next + 1 < len(self.sources) else 0
            source = self.sources[self._next]
            if source.started + source.next_due() <= start:
                # The margin keeps rounding from making a step that is due look early.
                source.step(now - source.started + 1e-7, syscalls.time_ns())
                return True
        return False
