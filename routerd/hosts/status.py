"""What `aggcast hosts` reads from a router, with the reasons why nothing may arrive."""

import time
from collections.abc import Iterator
from ipaddress import ip_network

from aiohttp import web

from routerd.addresses import text
from routerd.hosts.edge import Edge
from routerd.hosts.interface import Interface

_PATIENCE = 5.0
"""Hosts have had two queries by then, and IPv6 hosts answer even if they have joined nothing."""
_PREFIXES_TRIED = 16


async def status(edge: Edge, interface: Interface | None, request: web.Request) -> web.Response:
    state: dict[str, object] = {
        "receiving": [text(group) for group in edge.groups(sending=False)],
        "sending": [text(group) for group in edge.groups(sending=True)],
    }
    notices = list(edge.ledger.notices.values())
    if interface:
        interface.count_overflows()
        state["interface"] = interface.name
        state["role"] = interface.segment.role
        state["querier"] = _querier(interface)
        state["unicast"] = interface.settings.unicast
        notices[:0] = _obstacles(interface)
    return web.json_response(state | {"drops": +edge.ledger.drops, "notices": notices})


def _querier(interface: Interface) -> str | None:
    segment = interface.segment
    querier, forwarder = segment.membership.queriers[0], segment.election.forwarder
    if segment.port is None:
        return None
    ours = forwarder.address if forwarder and segment.role == "standby" else querier.address
    return text(querier.rival or ours)


def _obstacles(interface: Interface) -> Iterator[str]:
    """What stands in the way at this moment."""
    segment, name = interface.segment, repr(interface.name)
    if segment.port is None:
        yield f"nothing can arrive: {interface.device.trouble}"
        return
    if not interface.backbone.reach:
        yield "nothing can arrive from other routers: this one reaches none of them"
    if time.monotonic() > interface.silent_since + _PATIENCE:
        yield (
            f"nothing has arrived on interface {name} since it came up; check that hosts are on "
            "it, and that their frames have no VLAN tag"
        )
    elif segment.role == "listener" and not segment.membership.reports:
        yield (
            f"{_querier(interface)} is the querier, and no host's report has arrived; if a switch "
            "on the way ignores RFC 4286, make this router's port a multicast router port there"
        )
    if interface.settings.unicast:
        yield from _unicast_obstacles(interface)


def _unicast_obstacles(interface: Interface) -> Iterator[str]:
    """The kernel gets each packet too, and may answer that it has no route."""
    port, device = interface.segment.port, interface.device
    if port is None or interface.settings.addresses:
        return
    if not port.subnets:
        yield "no unicast can arrive: the interface has no address that hosts can use as a gateway"
    has_ipv6 = any(":" in subnet.prefix for subnet in port.subnets)
    for prefix in interface.backbone.subnets.prefixes()[:_PREFIXES_TRIED]:
        network = ip_network(prefix)
        complains = has_ipv6 if network.version == 6 else interface.unicast.kernel_forwards[0]
        if complains and device.netlink.lacks_route(network[-1].packed):
            yield (
                f"this machine's kernel tells hosts that {prefix} is unreachable; "
                f"silence it with `ip route add blackhole {prefix}`"
            )
