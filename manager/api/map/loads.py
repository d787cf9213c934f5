"""The load on each link, as the map shows it.

Routers are read only when somebody asks, and however many ask, at a bounded pace.
"""

import asyncio
import time
from collections.abc import Mapping

from manager.api.link_counters import Reading, read_counters

_READS_PER_SECOND = 40
_SHORTEST_INTERVAL = 0.9
"""Just under the page's own second, so that a small lab is read each time that it asks."""
_STALE_INTERVALS = 5


class RecentLoads:
    """The loads between each router's last two readings."""

    def __init__(self, routers: int) -> None:
        self.interval = max(_SHORTEST_INTERVAL, routers / _READS_PER_SECOND)
        self._readings: dict[str, Reading] = {}
        self._rates: dict[str, dict[str, float]] = {}
        self._round: asyncio.Task[None] | None = None
        self._due = 0.0

    def refresh(self, urls: Mapping[str, str]) -> None:
        """Start reading these routers (name → URL), unless that was done a moment ago."""
        now = time.monotonic()
        if now >= self._due and (self._round is None or self._round.done()):
            self._due = now + self.interval
            self._round = asyncio.create_task(self._read_all(urls))

    def rate(self, router: str, neighbour: str, now: float) -> float | None:
        """Bits per second between the last two readings; None unless both are recent."""
        reading = self._readings.get(router)
        if reading is None or self._stale(reading, now):
            return None
        return self._rates[router].get(neighbour)

    def record(self, router: str, new: Reading) -> None:
        old, self._readings[router] = self._readings.get(router), new
        recent = old is not None and not self._stale(old, new.time)
        self._rates[router] = new.rates_since(old) if old and recent else {}

    def _stale(self, reading: Reading, now: float) -> bool:
        return now - reading.time > _STALE_INTERVALS * self.interval

    async def _read_all(self, urls: Mapping[str, str]) -> None:
        readings = await read_counters(urls)
        for router in urls:
            if router in readings:
                self.record(router, readings[router])
            else:
                self._readings.pop(router, None)
