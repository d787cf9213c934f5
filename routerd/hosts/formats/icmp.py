"""ICMP's errors and echoes (RFC 792, RFC 1812 §4.3), and ICMPv6's (RFC 4443)."""

import struct
from enum import Enum

from routerd.addresses import is_host
from routerd.hosts.formats import ip, ipv6
from routerd.hosts.formats.header import (
    ICMP,
    ICMPV6,
    IpHeader,
    IpPacket,
    control_packet,
    control_type,
)

_ECHOES = {(ICMP, 8): 0, (ICMPV6, 128): 129}
"""Protocol and type of a request → the type of its reply."""
_ERROR_TYPES = {3, 4, 5, 11, 12}
_FIRST_INFORMATIONAL_TYPE = 128
_LONGEST_ERROR = 576
_START = struct.Struct("!BBxxI")


class IcmpReason(Enum):
    """Why a packet went no further: its type and code in ICMP, and in ICMPv6."""

    NO_ROUTE = (3, 0), (1, 0)
    NO_HOST = (3, 1), (1, 3)
    NO_PORT = (3, 3), (1, 4)
    PROHIBITED = (3, 13), (1, 1)
    TOO_BIG = (3, 4), (2, 0)
    TIME_EXCEEDED = (11, 0), (3, 0)


def error(about: IpPacket, reason: IcmpReason, source: int, mtu: int = 0) -> IpPacket | None:
    """The message that tells a packet's sender, unless the RFCs forbid one (RFC 1812 §4.3.2.7)."""
    header = about.header
    if header.offset or not is_host(header.source) or _is_error(about):
        return None
    reply = IpHeader(source, header.source, _protocol(header))
    room = (ipv6.MIN_MTU if header.ipv6 else _LONGEST_ERROR) - ip.header_size(reply) - _START.size
    start = _START.pack(*reason.value[header.ipv6], mtu)
    return control_packet(reply, start + ip.encode(about)[:room])


def echo_reply(packet: IpPacket) -> IpPacket | None:
    """The answer, if the packet is an echo request."""
    header, body = packet
    if header.protocol != _protocol(header) or not is_host(header.source):
        return None
    kind = _ECHOES.get((header.protocol, control_type(packet)))
    if kind is None or len(body) < _START.size:
        return None
    reply = IpHeader(header.destination, header.source, header.protocol, id=header.id)
    return control_packet(reply, bytes([kind]) + body[1:])


def _protocol(header: IpHeader) -> int:
    return ICMPV6 if header.ipv6 else ICMP


def _is_error(packet: IpPacket) -> bool:
    header, body = packet
    if header.protocol != _protocol(header):
        return False
    if not body:
        return True
    return body[0] < _FIRST_INFORMATIONAL_TYPE if header.ipv6 else body[0] in _ERROR_TYPES
