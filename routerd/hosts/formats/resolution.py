"""Address resolution: ARP (RFC 826), and IPv6's Neighbor Discovery (RFC 4861 §4.3, §4.4)."""

import struct
from typing import NamedTuple

from routerd.addresses import is_ipv6
from routerd.hosts.formats import ip
from routerd.hosts.formats.header import (
    ICMPV6,
    BadPacketError,
    IpHeader,
    IpPacket,
    control_packet,
    control_type,
)
from routerd.hosts.formats.mld import ALL_NODES

SOLICITED_NODES = 0xFF02 << 112 | 0x1FF << 24
"""The prefix of the groups to which solicitations go, ff02::1:ff00:0/104."""
_SOLICITATION, _ADVERTISEMENT = 135, 136
TYPES = {_SOLICITATION, _ADVERTISEMENT}
"""The ICMPv6 types that `decode_discovery` is for."""

_BROADCAST = b"\xff" * 6
_ARP = struct.Struct("!6sH6sI6sI")
_ETHERNET_AND_IPV4 = b"\0\1\x08\0\6\4"
_DISCOVERY = struct.Struct("!BxxxB3x16s")
_ROUTER_AND_OVERRIDE, _SOLICITED = 0xA0, 0x40


class Resolution(NamedTuple):
    """A station says which IP address it has, and may ask who has another."""

    address: int
    """0 if it has none yet."""
    station: bytes
    wanted: int = 0


def decode_arp(data: bytes) -> Resolution:
    if len(data) < _ARP.size or not data.startswith(_ETHERNET_AND_IPV4):
        raise BadPacketError("malformed")
    _, operation, station, address, _, wanted = _ARP.unpack_from(data)
    return Resolution(address, station, wanted if operation == 1 else 0)


def decode_discovery(packet: IpPacket, station: bytes) -> Resolution:
    """`station` sent the frame, and stands in for a missing link-layer address option."""
    kind, (header, body) = control_type(packet), packet
    if header.ttl != 255:
        raise BadPacketError("off_link")
    target = int.from_bytes(body[8 : _DISCOVERY.size])
    if len(body) < _DISCOVERY.size or not is_ipv6(target):
        raise BadPacketError("malformed")
    asking, options = kind == _SOLICITATION, body[_DISCOVERY.size :]
    while options:
        size = 8 * int.from_bytes(options[1:2])
        if not 0 < size <= len(options):
            raise BadPacketError("malformed")
        if options[0] == (1 if asking else 2):
            station = options[2:8]
        options = options[size:]
    return Resolution(header.source, station, target) if asking else Resolution(target, station)


def question(own: Resolution) -> tuple[bytes, bytes]:
    """The link-layer address to send it to, and an ARP or IPv6 packet."""
    if not is_ipv6(own.wanted):
        return _BROADCAST, _ARP.pack(
            _ETHERNET_AND_IPV4, 1, own.station, own.address, b"", own.wanted
        )
    group = SOLICITED_NODES | own.wanted & 0xFFFFFF
    body = _DISCOVERY.pack(_SOLICITATION, 0, own.wanted.to_bytes(16)) + b"\1\1" + own.station
    return ip.multicast_station(group), _discovery(own.address, group, body)


def answer(asked: Resolution, station: bytes) -> tuple[bytes, bytes]:
    """That `station` has the address which was asked for, in the form that `question` gives."""
    if not is_ipv6(asked.wanted):
        ends = station, asked.wanted, asked.station, asked.address
        return asked.station, _ARP.pack(_ETHERNET_AND_IPV4, 2, *ends)
    flags = _ROUTER_AND_OVERRIDE | _SOLICITED * bool(asked.address)
    body = _DISCOVERY.pack(_ADVERTISEMENT, flags, asked.wanted.to_bytes(16)) + b"\2\1" + station
    return asked.station, _discovery(asked.wanted, asked.address or ALL_NODES, body)


def _discovery(source: int, to: int, body: bytes) -> bytes:
    return ip.encode(control_packet(IpHeader(source, to, ICMPV6, ttl=255), body))
