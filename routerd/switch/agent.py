"""The parts of a router process that differ when it is a switch's agent, put together."""

import asyncio
import logging
from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress
from pathlib import Path
from random import SystemRandom

from aiohttp import web

from routerd.hosts.interface import Interface
from routerd.shell import StartError
from routerd.switch import lab_flows, wiring
from routerd.switch.agent_port import AgentPort
from routerd.switch.agent_router import AgentRouter
from routerd.switch.bridge import Bridge, SwitchError
from routerd.switch.counters import SwitchCounters
from routerd.switch.host_edge import SwitchEdge
from routerd.switch.installer import Installer
from routerd.tables import Tables

Handler = Callable[[web.Request], Awaitable[web.StreamResponse]]

log = logging.getLogger(__name__)


class SwitchAgent:
    """The `router`, `packets` and `edge` of a router whose bridge does the forwarding."""

    def __init__(
        self, name: str, place: Sequence[str], host: str, tables: Tables, secret: bytes
    ) -> None:
        """`place` is the daemons' folder, their namespace, and the router's index."""
        folder, namespace, index = place
        try:
            self._bridge = bridge = Bridge(Path(folder), namespace, int(index))
            tables.index = bridge.index
            self._counters = SwitchCounters(bridge)
            self._installer = installer = Installer(bridge, tables, self._counters.read)
            self.packets = AgentPort(tables, host, bridge, installer, self._counters)
        except (OSError, ValueError) as error:
            raise StartError(f"there is no bridge {index} in {namespace!r}: {error}") from None
        self.router = AgentRouter(
            name, tables, self.packets, secret, SystemRandom(), bridge, installer
        )
        self.edge = SwitchEdge(self.router, self.packets.send, self._wake, bridge, installer)
        self.packets.on_multicast = self.edge.deliver_to_programs
        self._wake_router: Callable[[], None] = lambda: None
        installer.after_batch = self._wake

    async def adopt(self, forward_ttl1: bool) -> None:
        """Take over what the switch holds. Call it before the router speaks to anybody."""
        try:
            flows = await self._installer.adopt()
        except SwitchError as error:
            raise StartError(f"cannot read bridge {self._bridge.name}: {error}") from None
        self._installer.set_local_flows(lab_flows.fixed_flows(self._bridge.index, forward_ttl1))
        self.router.adopt(flows)
        self.edge.adopt(flows)
        log.info("adopted %d label entries from the switch", len(self.router.tables.labels))

    def start(self, wake: Callable[[], None], interface: Interface | None) -> Awaitable[object]:
        """`wake` gives the router a turn. What is returned ends only if the agent fails."""
        self._wake_router = wake
        duties = [self._installer.run()]
        if interface:
            self.edge.follow(interface)
            duties.append(self.edge.expire_sources(interface.settings.igmp.source_timeout))
        return asyncio.gather(*duties)

    def close(self) -> None:
        """The flows stay, so the switch goes on forwarding."""
        self._bridge.close()

    def counting_first(self, metrics: Handler) -> Handler:
        """The handler of `/metrics`, with the switch's counters read before each answer."""

        async def handle(request: web.Request) -> web.StreamResponse:
            with suppress(SwitchError):  # the router is down then, and its counters stand still
                await self._counters.read()
            self.edge.ledger.packets.update(self._counters.host_packets)
            self._counters.host_packets.clear()
            return await metrics(request)

        return handle

    async def refuse_capture(self, request: web.Request) -> web.StreamResponse:
        bridge, link = self._bridge, self.router.links.get(request.query.get("neighbour", ""))
        device = wiring.link_device(bridge.index, link.neighbour) if link else bridge.name
        raise web.HTTPConflict(
            text="its links carry real MPLS frames; capture them with "
            f"`ip netns exec {bridge.namespace} tcpdump -i {device}`"
        )

    def _wake(self) -> None:
        self._wake_router()
