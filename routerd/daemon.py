"""The router process: its control side, its packet path, its hosts and HTTP, on one event loop."""

import asyncio
import gc
import os
import socket
from collections.abc import Sequence
from contextlib import AsyncExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from random import SystemRandom

from aiohttp import web
from prometheus_client import CollectorRegistry
from prometheus_client.aiohttp import make_aiohttp_handler

from routerd.access import token_for
from routerd.attachment import Attachments
from routerd.capture import Taps
from routerd.control.endpoint import MANAGER
from routerd.data.plane import DataPlane
from routerd.hosts.edge import Edge
from routerd.hosts.gateway import Gateway
from routerd.hosts.interface import Interface
from routerd.hosts.port import Backbone, InterfaceAddress
from routerd.hosts.settings import IgmpSettings, LanSettings
from routerd.hosts.status import status
from routerd.metrics import RouterCollector
from routerd.router import ControlPlane
from routerd.shell import ControlSocket, StartError, read_secret, serve_http
from routerd.switch.agent import SwitchAgent
from routerd.tables import Tables

_LOOKUP_INTERVAL = 1.0
_CONTROL_TURN = 0.001
"""Shorter than the packet path's turn, so that a flood of BRANCHes cannot starve packets."""


@dataclass(frozen=True)
class RouterOptions:
    """The flags of `aggcast-routerd`."""

    name: str
    manager: tuple[str, int]
    secret_file: Path
    host: str = "127.0.0.1"
    control_port: int = 0
    data_port: int = 0
    metrics_port: int = 0
    capacity: int | None = None
    interface: str | None = None
    igmp: IgmpSettings = field(default_factory=IgmpSettings)
    forward_ttl1: bool = False
    unicast: bool = False
    addresses: tuple[InterfaceAddress, ...] = ()
    switch: Sequence[str] | None = None
    """The folder, the namespace and the index of the bridge whose agent this router is."""


async def serve(options: RouterOptions) -> None:
    secret = read_secret(options.secret_file)
    tables = Tables(capacity=options.capacity)
    async with AsyncExitStack() as stack:
        agent = None
        if options.switch:
            agent = SwitchAgent(options.name, options.switch, options.host, tables, secret)
            stack.callback(agent.close)
            await agent.adopt(options.forward_ttl1)
        packets = agent.packets if agent else _open_data_plane(options, tables)
        packets.start()
        stack.callback(packets.close)
        router = (
            agent.router
            if agent
            else ControlPlane(options.name, tables, packets, secret, SystemRandom())
        )

        control = ControlSocket(router, options.host, options.control_port, _CONTROL_TURN)
        stack.callback(control.close)
        router.control_port, router.pid = control.port, os.getpid()

        edge, interface = agent.edge if agent else Edge(router, packets.send, control.wake), None
        packets.on_payload = edge.deliver
        if options.interface:
            backbone = Backbone(tables, router.subnets, router.heard, packets.send_to)
            lan = options.igmp, options.forward_ttl1, options.unicast, options.addresses
            router.subnets.wake = control.wake
            interface = Interface(options.interface, edge, backbone, LanSettings(secret, *lan))
            packets.on_unicast = interface.deliver_unicast
            stack.callback(interface.close)
            control.after_turn = interface.reschedule
        duties = [agent.start(control.wake, interface)] if agent else []

        registry = CollectorRegistry()
        registry.register(RouterCollector(router, packets, edge))
        metrics = make_aiohttp_handler(registry)
        attachments = Attachments(token_for(secret))
        gateway = Gateway(edge, tables, attachments)
        taps = Taps(router, packets, control, attachments)
        app = web.Application()
        app.router.add_get("/metrics", agent.counting_first(metrics) if agent else metrics)
        app.router.add_get("/hosts", partial(status, edge, interface))
        app.router.add_get("/send", gateway.send)
        app.router.add_get("/recv", gateway.receive)
        app.router.add_get("/capture", agent.refuse_capture if agent else taps.capture)
        runner, router.metrics_port = await serve_http(app, options.host, options.metrics_port)
        stack.push_async_callback(runner.cleanup)
        gc.freeze()  # so that collections, which stop packets, never walk the imported modules
        gc.set_threshold(20_000, 5, 5)  # and seldom walk large tables
        await asyncio.gather(_follow_manager(router, control, *options.manager), *duties)


def _open_data_plane(options: RouterOptions, tables: Tables) -> DataPlane:
    try:
        return DataPlane(tables, options.host, options.data_port)
    except OSError as error:
        place = f"UDP port {options.data_port} on {options.host}"
        raise StartError(f"cannot use {place}: {error.strerror}") from None


async def _follow_manager(
    router: ControlPlane, control: ControlSocket, host: str, port: int
) -> None:
    """Keep the manager's address true: a name may appear late, or come to mean another address."""
    loop = asyncio.get_running_loop()
    while True:
        try:
            found = await loop.getaddrinfo(host, port, family=socket.AF_INET)
        except OSError:
            pass
        else:
            address = str(found[0][4][0])
            router.endpoint.expect(MANAGER, (address, port))
            control.wake()
            if address == host:
                await loop.create_future()
        await asyncio.sleep(_LOOKUP_INTERVAL)
