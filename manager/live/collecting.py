"""When the manager looks for garbage in cycles.

A full collection stops the process for as long as it takes to visit every object, which with tens
of thousands of trees is most of a second. Python would start one in the middle of a repair, so the
manager starts them itself: once its memory has grown, and if it can, while it is idle.
"""

import gc
import sys

_GROWTH_WHEN_IDLE = 1.5
_GROWTH_WHEN_BUSY = 4
_NEVER = 1 << 30
_CHECK_SECONDS = 1.0
_SWITCH_SECONDS = 0.0005
"""The event loop gives way at each system call, and waits this long for a busy thread."""


class GarbageCollector:
    """Takes over Python's full collections. The young ones go on by themselves."""

    def __init__(self) -> None:
        gc.freeze()
        gc.set_threshold(10_000, 2, _NEVER)
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._blocks = sys.getallocatedblocks()
        self._check_at = 0.0

    def poll(self, now: float, idle: bool) -> None:
        if now < self._check_at:
            return
        self._check_at = now + _CHECK_SECONDS
        growth = _GROWTH_WHEN_IDLE if idle else _GROWTH_WHEN_BUSY
        if sys.getallocatedblocks() > growth * self._blocks:
            gc.collect()
            self._blocks = sys.getallocatedblocks()
