"""Measured link loads, from the counters in the routers' own `/metrics`.

A load is the payload that a router offers to a link, before the link's queue or loss takes any.
It can therefore exceed the link's bandwidth.
"""

import asyncio
import time
from collections.abc import Mapping
from typing import NamedTuple

from aiohttp import ClientError, ClientSession, ClientTimeout
from prometheus_client.parser import text_string_to_metric_families

from manager.live.core import Manager
from manager.live.errors import ManagerError
from topologies.errors import quoted

_COUNTER = "aggcast_router_link_offered_bytes_total"
_AT_ONCE = 8
_TIMEOUT = ClientTimeout(total=10)


class Reading(NamedTuple):
    """One router's counters at one time."""

    time: float
    offered: Mapping[str, float]
    """Neighbour → bytes of payload."""

    def rates_since(self, old: "Reading") -> dict[str, float]:
        """Neighbour → bits per second. Empty if the router has restarted, and counts from 0."""
        grown = {name: count - old.offered.get(name, 0) for name, count in self.offered.items()}
        if self.time <= old.time or min(grown.values(), default=0) < 0:
            return {}
        return {name: 8 * count / (self.time - old.time) for name, count in grown.items()}


def metrics_urls(manager: Manager) -> dict[str, str]:
    """Of the routers that are up, by name."""
    return {r.name: r.metrics_url for r in manager.fleet.routers if r.up and r.metrics_url}


async def read_counters(urls: Mapping[str, str]) -> dict[str, Reading]:
    """A router that does not answer is left out."""
    waiting = iter(urls.items())
    readings = {}

    async def read_some(session: ClientSession) -> None:
        for router, url in waiting:
            try:
                async with session.get(url, allow_redirects=False) as response:
                    response.raise_for_status()
                    readings[router] = Reading(time.monotonic(), _offered(await response.text()))
            except (ClientError, OSError, ValueError, KeyError):
                continue

    async with ClientSession(timeout=_TIMEOUT, headers={"Accept-Encoding": "identity"}) as session:
        await asyncio.gather(*(read_some(session) for _ in range(_AT_ONCE)))
    return readings


async def measure_rates(manager: Manager, seconds: float) -> dict[tuple[int, int], float]:
    """(Router, neighbour) → bits per second over that time. A router that is down sends nothing."""
    before = await read_counters(metrics_urls(manager))
    await asyncio.sleep(seconds)
    urls = metrics_urls(manager)
    after = await read_counters(urls)
    index = manager.controller.topology.index
    rates: dict[tuple[int, int], float] = {}
    for name in urls:
        old, new = before.get(name), after.get(name)
        if not (old and new) or (new.offered and not new.rates_since(old)):
            raise ManagerError(f"router {quoted(name)} restarted or did not answer; try again")
        rates |= {(index(name), index(far)): bits for far, bits in new.rates_since(old).items()}
    return rates


def _offered(exposition: str) -> dict[str, float]:
    lines = "".join(f"{line}\n" for line in exposition.split("\n") if line.startswith(_COUNTER))
    families = text_string_to_metric_families(lines)
    return {s.labels["neighbour"]: s.value for family in families for s in family.samples}
