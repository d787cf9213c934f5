"""A one-shot timer on the clock of `time.monotonic`, finer than the loop's where Linux allows.

`alarm.pxd` gives the C types.
"""

import asyncio
import os
from collections.abc import Callable
from math import inf

from routerd.data import syscalls
from routerd.data.syscalls import open_timer

_NEVER = inf
_LONGEST = 3600.0


class Alarm:
    """Rings once, no later than the earliest time it was set to. It may ring early."""

    def __init__(self) -> None:
        """It is silent until `start`, and after `close`."""
        self._when = -_NEVER
        self._ringing = False
        self._handle: asyncio.TimerHandle | None = None
        self._timer = -1

    def start(self, ring: Callable[[], None]) -> None:
        self._ring = ring
        self._loop = asyncio.get_running_loop()
        self._when = _NEVER
        self._timer = open_timer()
        if self._timer >= 0:
            self._loop.add_reader(self._timer, self._expire)

    def set(self, when: float) -> None:
        if when < self._when:
            self._when = when
            if not self._ringing:
                self._arm()

    def close(self) -> None:
        self._when = -_NEVER
        if self._handle:
            self._handle.cancel()
        if self._timer >= 0:
            self._loop.remove_reader(self._timer)
            os.close(self._timer)
            self._timer = -1

    def _expire(self) -> None:
        """However often the alarm is set while it rings, the kernel is told once."""
        self._when, self._ringing = _NEVER, True
        try:
            self._ring()
        finally:
            self._ringing = False
            if self._when > -_NEVER:
                self._arm()

    def _arm(self) -> None:
        now = syscalls.monotonic()
        when = min(max(self._when, now), now + _LONGEST)
        if self._timer >= 0:
            nanoseconds = int(when * 1e9)
            syscalls.set_timer(self._timer, nanoseconds + 1)
            return
        if self._handle:
            self._handle.cancel()
        # uvloop rounds to a millisecond, and would spin on anything less than half of one.
        self._handle = self._loop.call_later(int((when - now) * 1000 + 0.999) / 1000, self._expire)
