"""IP packets of either version: to bytes, from bytes, and in fragments."""

from zlib import crc32

from routerd.hosts.formats import ipv4, ipv6
from routerd.hosts.formats.header import MORE_FRAGMENTS, IpHeader, IpPacket


def encode(packet: IpPacket) -> bytes:
    return ipv6.encode(packet) if packet.header.ipv6 else ipv4.encode(packet)


def decode(data: bytes) -> IpPacket:
    """Whatever follows the packet, such as Ethernet's padding, is left out."""
    return ipv6.decode(data) if data and data[0] >> 4 == 6 else ipv4.decode(data)


def header_size(header: IpHeader) -> int:
    if not header.ipv6:
        return ipv4.HEADER_BYTES + len(header.options)
    options = len(header.options) + 2 if header.options else 0
    return ipv6.HEADER_BYTES + options + ipv6.FRAGMENT_HEADER_BYTES * header.is_fragment


def fragments(packet: IpPacket, mtu: int) -> list[bytes]:
    """The packet in pieces of at most `mtu` bytes, even if its sender forbade that."""
    header, body = packet
    if header.destination <= 0xFFFFFFFF:
        if len(body) + len(header.options) + ipv4.HEADER_BYTES <= mtu:
            return [ipv4.encode(packet)]
    else:
        mtu = max(mtu, ipv6.MIN_MTU)
        if len(body) + header_size(header) <= mtu:
            return [ipv6.encode(packet)]
        if not header.is_fragment:  # and so, coming from a host, it has no id
            header = header._replace(id=header.id or crc32(body))
    room = max(mtu - header_size(header._replace(fragment=MORE_FRAGMENTS)), 8) // 8 * 8
    pieces = []
    for at in range(0, len(body), room):
        more = MORE_FRAGMENTS if at + room < len(body) else header.fragment & MORE_FRAGMENTS
        piece = header._replace(fragment=more | (header.offset + at) // 8)
        pieces.append(encode(IpPacket(piece, body[at : at + room])))
    return pieces


def multicast_station(group: int) -> bytes:
    """The Ethernet address of a group (RFC 1112 §6.4, RFC 2464 §7)."""
    if group > 0xFFFFFFFF:
        return (0x333300000000 | group & 0xFFFFFFFF).to_bytes(6)
    return (0x01005E000000 | group & 0x7FFFFF).to_bytes(6)
