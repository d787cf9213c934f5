"""The asyncio shell of a host-facing interface: a packet socket, a netlink socket and a timer."""

import asyncio
import errno
import logging
import time
from collections.abc import Callable
from contextlib import suppress
from math import inf

from routerd import addresses
from routerd.control.messages import Subnet
from routerd.hosts.device import NamedDevice
from routerd.hosts.edge import Edge
from routerd.hosts.ethernet import EthernetFrame
from routerd.hosts.formats import igmp, ip, mld
from routerd.hosts.formats.header import ICMPV6, IGMP, BadPacketError
from routerd.hosts.port import Backbone
from routerd.hosts.segment import LanSegment
from routerd.hosts.settings import LanSettings
from routerd.hosts.unicast import UnicastRouter

_TURN = 0.003
_UPKEEP_INTERVAL = 1.0
_TIMER_TICK = 0.001

log = logging.getLogger(__name__)


class Interface:
    """Serves the hosts on one Ethernet interface."""

    def __init__(self, name: str, edge: Edge, backbone: Backbone, settings: LanSettings) -> None:
        self.name = name
        self.settings = settings
        self.backbone = backbone
        self.device = NamedDevice(name, settings)
        self.segment = LanSegment(edge, backbone, settings, self._transmit)
        self.unicast = UnicastRouter(self.segment, backbone, edge.ledger, self._transmit)
        self.silent_since = inf
        """When it came up, if no frame has arrived since."""
        self._ledger = edge.ledger
        self._loop = asyncio.get_running_loop()
        self._timer: asyncio.TimerHandle | None = None
        self._wake_at = inf
        self._upkeep_at = 0.0
        self._refresh(was_down=False)
        self._turn()

    def close(self) -> None:
        self.segment.leave()
        self._unwatch()
        if self._timer:
            self._timer.cancel()
        self.device.close()

    def watch_filters(self, on_filter: Callable[[int], None]) -> None:
        """Have `on_filter` told of each group for which `filter_of` may have changed."""
        for querier in self.segment.membership.queriers:
            querier.on_filter = on_filter

    def filter_of(self, group: int) -> tuple[bool, frozenset[int]] | None:
        """Whether hosts want all sources but these, or only these. None if they want nothing."""
        state = self.segment.membership.filter_of(group)
        if state is None:
            return None
        listed = (source for source in state.sources if state.wants(source) != state.excluding)
        return state.excluding, frozenset(listed)

    def query_hosts(self) -> None:
        """Ask the hosts now for all their groups."""
        self.segment.query_hosts(time.monotonic())
        self.reschedule()

    def deliver_unicast(self, router: int, payload: bytes) -> None:
        now = time.monotonic()
        if self.settings.unicast:
            self.unicast.deliver(payload, now)
            self.reschedule()
        else:
            self._ledger.drop("no_unicast", 0, now)

    def reschedule(self) -> None:
        """Call this when the manager may have answered a join."""
        deadline = min(self.segment.deadline, self.unicast.neighbours.deadline, self._upkeep_at)
        if deadline < self._wake_at:
            if self._timer:
                self._timer.cancel()
            self._wake_at = deadline
            delay = max(deadline - time.monotonic(), 0) + _TIMER_TICK
            self._timer = self._loop.call_later(delay, self._ring)

    def count_overflows(self) -> None:
        if overflows := self.device.ethernet.overflows():
            self._ledger.drop("overload", 0, time.monotonic(), overflows)

    def _ring(self) -> None:
        self._wake_at = inf
        self._turn()

    def _turn(self) -> None:
        # Read before polling, so that no group is pruned while a report for it waits here.
        now = time.monotonic()
        while time.monotonic() < now + _TURN:
            try:
                frame = self.device.ethernet.receive()
            except BadPacketError as error:
                self._ledger.drop(error.args[0], 0, now)
                continue
            if frame is None:
                break
            self._take(frame, now)
        if now >= self._upkeep_at:
            self._upkeep_at = now + _UPKEEP_INTERVAL
            self._upkeep(now)
        if now >= self.segment.deadline:
            self.segment.poll(now)
        self.unicast.neighbours.poll(now)
        self.reschedule()

    def _take(self, frame: EthernetFrame, now: float) -> None:
        packet, station, arp, multicast, offload = frame
        port = self.segment.port
        if not (port and station == port.station):
            self.silent_since = inf
        elif multicast and not arp and self._is_this_machines(packet, now):
            return
        if arp:
            self.unicast.receive_arp(packet, now)
        elif multicast:
            self.segment.receive(packet, station, now, offload)
        else:
            self.unicast.receive(packet, station, now, offload)

    def _is_this_machines(self, data: bytes, now: float) -> bool:
        """Whether the kernel sent a packet, and so passed the router by. That is counted.

        The queries of a bridge that is the router's interface are the exception.
        """
        with suppress(BadPacketError):
            header, body = packet = ip.decode(data)
            if header.source and header.source not in self.unicast.kernel_addresses:
                return False
            groups = [header.destination]
            is_mld = header.protocol == ICMPV6 and int.from_bytes(body[:1]) in mld.TYPES
            if is_mld or header.protocol == IGMP:
                heard = (mld if is_mld else igmp).decode(packet)
                if not isinstance(heard, list):
                    return False
                groups = [record.group for record in heard]
            for group in groups:
                if addresses.is_multicast(group) and not addresses.is_link_local(group):
                    self._ledger.drop("own_machine", group, now)
        return True

    def _upkeep(self, now: float) -> None:
        self.unicast.reassembler.expire(now)
        self.count_overflows()
        if self.device.moved:
            self._refresh(was_down=True)
        else:
            self._unwatch()
            self._watch()

    def _on_news(self) -> None:
        changed, was_down = self.device.news()
        if changed:
            self._refresh(was_down)
            self._turn()

    def _refresh(self, was_down: bool) -> None:
        device, now, trouble = self.device, time.monotonic(), self.device.trouble
        self.count_overflows()
        self._unwatch()
        broken = device.refresh() or was_down
        self._watch()
        if device.trouble != trouble or (broken and device.port):
            log.info("%s", device.trouble or f"interface {self.name!r} is up")
        if broken or not self.segment.port:
            self.silent_since = now
        for port in (None, device.port) if broken else (device.port,):
            self.segment.set_port(port, now)
            self.unicast.neighbours.set_port(port)
        self.unicast.kernel_addresses = set(device.kernel_addresses)
        if device.device:
            self.unicast.kernel_forwards = device.device.forwards
        subnets = device.port.subnets if device.port else ()
        self.backbone.subnets.announce(Subnet(s.prefix, self.settings.unicast) for s in subnets)

    def _watch(self) -> None:
        """uvloop stops watching a socket that reports an error, so this is done again and again."""
        self._loop.add_reader(self.device.ethernet.socket, self._turn)
        self._loop.add_reader(self.device.netlink.events, self._on_news)

    def _unwatch(self) -> None:
        self._loop.remove_reader(self.device.ethernet.socket)
        self._loop.remove_reader(self.device.netlink.events)

    def _transmit(self, station: bytes, packet: bytes) -> None:
        try:
            self.device.ethernet.send(station, packet)
        except OSError as error:
            full = error.errno in (errno.EAGAIN, errno.ENOBUFS)
            self._ledger.drop("overload" if full else "interface", 0, time.monotonic())
