"""The sequence numbers that a sink has not seen, so that it can tell late from duplicate."""

from bisect import bisect_left, bisect_right, insort
from typing import NamedTuple

MAX_GAPS = 1024
"""Remembered for each source of a group; the lowest go first."""


class _Gap(NamedTuple):
    start: int
    stop: int
    opened: int | None
    """When it was first seen; None once it has been counted as lost."""


class Gaps:
    """The missing numbers of one source and group."""

    def __init__(self) -> None:
        self._gaps: list[_Gap] = []
        self._lost = 0
        self.horizon = 0
        """Nothing is known of numbers below this."""

    def open(self, start: int, stop: int, now: int) -> None:
        if start < stop:
            insort(self._gaps, _Gap(start, stop, now))
            self._trim()

    def fill(self, sequence: int) -> bool:
        """Say whether the number was missing. From now on it is not."""
        at = bisect_right(self._gaps, (sequence + 1,)) - 1
        if at < 0 or sequence >= self._gaps[at].stop:
            return False
        start, stop, opened = self._gaps[at]
        sides = (_Gap(start, sequence, opened), _Gap(sequence + 1, stop, opened))
        self._gaps[at : at + 1] = [gap for gap in sides if gap.start < gap.stop]
        self._trim()
        return True

    def settle(self, before: float) -> int:
        """How many numbers have been missing since `before`. Each is counted by one call only."""
        lost, self._lost = self._lost, 0
        for at, (start, stop, opened) in enumerate(self._gaps):
            if opened is not None and opened <= before:
                lost += stop - start
                self._gaps[at] = _Gap(start, stop, None)
        return lost

    def forgive(self, since: int) -> list[range]:
        """Forget the numbers that went missing after `since`, and return them in order."""
        young = {gap for gap in self._gaps if gap.opened is not None and gap.opened > since}
        self._gaps = [gap for gap in self._gaps if gap not in young]
        return [range(gap.start, gap.stop) for gap in sorted(young)]

    def missing(self, numbers: range) -> int:
        """How many of the numbers lie in gaps. No gap may cross an end of the range."""
        start, stop = (bisect_left(self._gaps, (end,)) for end in (numbers.start, numbers.stop))
        return sum(gap.stop - gap.start for gap in self._gaps[start:stop])

    @property
    def settled(self) -> bool:
        return all(gap.opened is None for gap in self._gaps)

    def _trim(self) -> None:
        if len(self._gaps) > MAX_GAPS:
            start, self.horizon, opened = self._gaps.pop(0)
            if opened is not None:
                self._lost += self.horizon - start
