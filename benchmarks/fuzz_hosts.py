"""The fuzzer's way into a router's host edge: IP, IGMP, MLD, ICMP, ARP and offloads."""

from contextlib import suppress
from types import SimpleNamespace
from typing import Any

from routerd.control.messages import Subnet, Subnets
from routerd.control.subnets import SubnetTable
from routerd.hosts.edge import Edge
from routerd.hosts.formats import icmp, igmp, ip, mld, resolution
from routerd.hosts.formats.header import (
    ICMP,
    ICMPV6,
    IGMP,
    TCP,
    UDP,
    BadPacketError,
    IpHeader,
    IpPacket,
    checksum,
    control_packet,
)
from routerd.hosts.formats.membership import MembershipQuery
from routerd.hosts.formats.offloads import Offload
from routerd.hosts.formats.udp import Udp, read_udp, udp_packet
from routerd.hosts.port import Backbone, InterfaceAddress, Port
from routerd.hosts.reassembly import Reassembler
from routerd.hosts.segment import LanSegment
from routerd.hosts.settings import LanSettings
from routerd.hosts.unicast import UnicastRouter
from routerd.tables import Tables

_BETWEEN = b"\xc1\xc1"
_STATION = b"a host"
_PORT = Port(b"router", 1280, tuple(map(InterfaceAddress.parse, ("10.0.0.1/24", "fd00::1/64"))))
_FAR_SUBNETS = Subnets(((1, (Subnet("10.9.0.0/24", True), Subnet("fd09::/64", True))),))
_IPV4 = 0x0A000001, 0x0A000002, 0x0A090002, 0xE8010001
_IPV6 = 0xFD00 << 112 | 1, 0xFD00 << 112 | 2, 0xFD09 << 112 | 2, 0xFF0E << 112 | 1
"""The router, a host, a host behind another router, and a group."""
_GRANTING: Any = SimpleNamespace(
    join_for_hosts=lambda group, sending, answer: answer(None), leave_for_hosts=lambda *key: None
)


def fuzz_lan(data: bytes) -> None:
    """Each part is three bytes of offloads and a packet, from a host and from the backbone."""
    edge = Edge(_GRANTING, _check_sent, lambda: None, lambda: 0.0)
    backbone = Backbone(Tables(), SubnetTable(lambda message: None), {"b"}, _check_sent)
    backbone.tables.set_routes(0, {1: (1,)})
    backbone.subnets.learn(_FAR_SUBNETS)
    segment = LanSegment(edge, backbone, LanSettings(b"secret"), _check_transmitted)
    unicast = UnicastRouter(segment, backbone, edge.ledger, _check_transmitted)
    segment.set_port(_PORT, 0.0)
    unicast.neighbours.set_port(_PORT)
    reassembler = Reassembler(lambda now: None)
    for now, part in enumerate(data.split(_BETWEEN)):
        offload = Offload(*part[:3])
        for frame in (part[3:], _with_checksums(part[3:])):
            segment.receive(frame, _STATION, now, offload)
            unicast.receive(frame, _STATION, now, offload)
            unicast.receive_arp(frame, now)
            unicast.deliver(frame, now)
            for *_, group in (_IPV4, _IPV6):
                edge.deliver(group, 1, frame)
            with suppress(BadPacketError):
                if whole := reassembler.add(1, ip.decode(frame), now):
                    read_udp(whole)
        segment.poll(now)
    for now in range(1000, 1005):
        segment.poll(now)
        unicast.neighbours.poll(now)


def _check_sent(to: object, packet: bytes) -> None:
    try:
        ip.decode(packet)
    except BadPacketError as error:
        raise AssertionError(f"the router sent a packet that it would refuse: {error}") from None


def _check_transmitted(station: bytes, packet: bytes) -> None:
    assert len(station) == 6 and len(packet) <= _PORT.mtu
    if packet[0]:  # ARP starts with 0
        _check_sent(station, packet)


def _with_checksums(data: bytes) -> bytes:
    if len(data) >= 20 and data[0] >> 4 == 4:
        check = checksum(data[:10] + data[12 : (data[0] & 15) * 4])
        data = data[:10] + check.to_bytes(2) + data[12:]
    with suppress(BadPacketError):
        header, body = ip.decode(data)
        if header.protocol in (ICMP, IGMP, ICMPV6) and len(body) >= 4:
            return ip.encode(control_packet(header, body))
    return data


def _examples(packets: list[IpPacket], *others: bytes) -> list[bytes]:
    parts = [bytes(3) + ip.encode(packet) for packet in packets] + list(others)
    return [*parts, _BETWEEN.join(parts)[:1400]]


def _data(source: int, to: int) -> list[bytes]:
    """A datagram whole, in fragments and as a batch, and a batch of TCP in a tunnel."""
    header = IpHeader(source, to, UDP)
    datagram = udp_packet(header, Udp(1, 2, bytes(40)))
    pieces = [IpPacket(header._replace(fragment=place), bytes(8)) for place in (0x2000, 1)]
    tcp = IpPacket(header._replace(protocol=TCP), bytes(12) + b"\x50" + bytes(40))
    tunnel = udp_packet(header, Udp(1, 4789, bytes(22) + ip.encode(tcp)))
    size = ip.header_size(header)
    offloads = [(0, 0, 0)] * 3 + [(16, size, 6), (16, size, 16), (16, 2 * size + 30, 16)]
    packets = [datagram, *pieces, datagram, tcp, tunnel]
    return [bytes(left) + ip.encode(p) for left, p in zip(offloads, packets, strict=True)]


def _reports(header: IpHeader, kind: int, width: int) -> list[IpPacket]:
    addresses = header.destination.to_bytes(width) + header.source.to_bytes(width)
    start = bytes([kind, 0, 0, 0, 0, 0, 0, 1])
    return [IpPacket(header, start + bytes([n, 0, 0, 1]) + addresses) for n in range(1, 7)]


def _ipv4_examples() -> list[bytes]:
    _, host, _, group = _IPV4
    header, kinds = IpHeader(host, group, IGMP), (0x11, 0x12, 0x16, 0x17, 0x31)
    packets = [IpPacket(header, bytes([kind, 9, 0, 0]) + group.to_bytes(4)) for kind in kinds]
    packets += igmp.query_packets(MembershipQuery(group, (host,), 1.0), host)
    return _examples(packets + _reports(header, 0x22, 4), *_data(host, group))


def _mld_examples() -> list[bytes]:
    _, host, _, group = _IPV6
    [query] = mld.query_packets(MembershipQuery(group, (host,), 1.0), 0xFE80 << 112 | 1)
    packets = [IpPacket(query.header, bytes([kind]) + query.body[1:24]) for kind in mld.TYPES]
    return _examples([query, *packets, *_reports(query.header, 143, 16)], *_data(host, group))


def _unicast_examples() -> list[bytes]:
    packets, others = [], []
    for (own, host, far, _), protocol, echo in ((_IPV4, ICMP, 8), (_IPV6, ICMPV6, 128)):
        for ends in ((host, own), (host, far), (far, host)):
            request = IpPacket(IpHeader(*ends, protocol), bytes([echo]) + bytes(11))
            packets += filter(None, [request, icmp.error(request, icmp.IcmpReason.TOO_BIG, own)])
        asked = resolution.Resolution(host, _STATION, own)
        for _, packet in (resolution.question(asked), resolution.answer(asked, _STATION)):
            others.append(bytes(3) + packet)
        others += _data(host, far)
    return _examples(packets, *others)


IPV4_EXAMPLES, MLD_EXAMPLES, UNICAST_EXAMPLES = (
    _ipv4_examples(),
    _mld_examples(),
    _unicast_examples(),
)
