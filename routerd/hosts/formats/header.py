"""What IPv4 and IPv6 packets have in common, and the Internet checksum."""

from typing import NamedTuple

ICMP, IGMP, TCP, UDP, ICMPV6 = 1, 2, 6, 17, 58
DONT_FRAGMENT = 0x4000
MORE_FRAGMENTS = 0x2000
OFFSET_MASK = 0x1FFF

make = tuple.__new__
"""Builds a named tuple in half the time, for the few that every packet needs."""


class BadPacketError(Exception):
    """The first argument is the reason under which the packet is counted."""


class IpHeader(NamedTuple):
    """The header of an IP packet. Its destination tells its version."""

    source: int
    destination: int
    protocol: int
    ttl: int = 64
    id: int = 0
    fragment: int = 0
    """The flags, and the offset in units of 8 bytes, as IPv4 has them."""
    tos: int = 0
    """In IPv6, the traffic class and the flow label."""
    options: bytes = b""
    """In IPv6, the hop-by-hop options."""

    @property
    def ipv6(self) -> bool:
        return self.destination > 0xFFFFFFFF

    @property
    def is_fragment(self) -> bool:
        return bool(self.fragment & (MORE_FRAGMENTS | OFFSET_MASK))

    @property
    def offset(self) -> int:
        return (self.fragment & OFFSET_MASK) * 8

    def one_hop_on(self) -> "IpHeader":
        source, destination, protocol, ttl, id, fragment, tos, options = self
        return make(IpHeader, (source, destination, protocol, ttl - 1, id, fragment, tos, options))

    def pseudo_sum(self, length: int) -> int:
        """The sum of the pseudo-header that UDP, TCP and ICMPv6 checksums cover."""
        return self.source + self.destination + self.protocol + length


class IpPacket(NamedTuple):
    """An IPv4 or IPv6 packet, or a fragment of one."""

    header: IpHeader
    body: bytes


def checksum(data: bytes, start: int = 0) -> int:
    """The Internet checksum (RFC 1071), as a number from 1 to 0xFFFF, which is also its zero.

    2¹⁶ is 1 modulo 0xFFFF, so one division adds up all the words.
    """
    return 0xFFFF - ((int.from_bytes(data) << 8 * (len(data) & 1)) + start) % 0xFFFF


def adds_up(data: bytes, start: int = 0) -> bool:
    return checksum(data, start) == 0xFFFF


def control_packet(header: IpHeader, body: bytes) -> IpPacket:
    """An IGMP, ICMP or ICMPv6 message, with the checksum in its second word filled in."""
    check = checksum(body[:2] + body[4:], _covered(header, body))
    if any(body[:2] + body[4:]):  # a message of zeros alone needs the checksum that is all ones
        check %= 0xFFFF
    return IpPacket(header, body[:2] + check.to_bytes(2) + body[4:])


def control_type(packet: IpPacket) -> int:
    """The type of an IGMP, ICMP or ICMPv6 message that is whole and undamaged."""
    header, body = packet
    if len(body) < 4 or header.is_fragment:
        raise BadPacketError("malformed")
    if not adds_up(body, _covered(header, body)):
        raise BadPacketError("checksum")
    return body[0]


def _covered(header: IpHeader, body: bytes) -> int:
    return header.pseudo_sum(len(body)) if header.protocol == ICMPV6 else 0
