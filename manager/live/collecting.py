"""When the manager looks for garbage in cycles.

A full collection stops the process for as long as it takes to visit every object, which with tens
of thousands of trees is most of a second. Python would start one in the middle of a repair, so the
manager starts them itself: once its memory has grown by more than new groups account for, and if it
can, while it is idle.
"""

import gc
import sys

from manager.controller import Controller

_BLOCKS_PER_GROUP, _BLOCKS_PER_ENTRY = 25, 3
"""About how many of the allocator's blocks each takes."""
_GROWTH_WHEN_IDLE = 1.5
_GROWTH_WHEN_BUSY = 4
_NEVER = 1 << 30
_CHECK_SECONDS = 1.0
_SWITCH_SECONDS = 0.0005
"""The event loop gives way at each system call, and waits this long for a busy thread."""


class GarbageCollector:
    """Takes over Python's full collections. The young ones go on by themselves."""

    def __init__(self, controller: Controller) -> None:
        self._controller = controller
        gc.freeze()
        gc.set_threshold(10_000, 2, _NEVER)
        sys.setswitchinterval(_SWITCH_SECONDS)
        self._other_blocks = sys.getallocatedblocks()
        """Those beyond the groups' and entries', just after the latest collection."""
        self._check_at = 0.0

    def poll(self, now: float, idle: bool) -> None:
        if now < self._check_at:
            return
        self._check_at = now + _CHECK_SECONDS
        growth = _GROWTH_WHEN_IDLE if idle else _GROWTH_WHEN_BUSY
        groups, tables = self._controller.groups, self._controller.state.labels
        needed = _BLOCKS_PER_GROUP * len(groups) + _BLOCKS_PER_ENTRY * sum(map(len, tables))
        if sys.getallocatedblocks() > growth * (needed + self._other_blocks):
            gc.collect()
            self._other_blocks = sys.getallocatedblocks() - needed
