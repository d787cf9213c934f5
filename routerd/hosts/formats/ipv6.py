"""The IPv6 header, with its hop-by-hop options and its fragment header (RFC 8200).

Any other extension header is part of the body, since a router has no business with it.
"""

import struct

from routerd.addresses import is_ipv6
from routerd.hosts.formats.header import MORE_FRAGMENTS, BadPacketError, IpHeader, IpPacket

HEADER_BYTES = 40
FRAGMENT_HEADER_BYTES = 8
MIN_MTU = 1280

_HEADER = struct.Struct("!IHBB16s16s")
_FRAGMENT_HEADER = struct.Struct("!BxHI")
_HOP_BY_HOP, _FRAGMENT = 0, 44
_MAX_OPTIONS = 1024
"""So that a fragment of the least MTU still has room for data."""


def encode(packet: IpPacket) -> bytes:
    header, rest = packet
    following = header.protocol
    if header.is_fragment:
        place = header.offset | bool(header.fragment & MORE_FRAGMENTS)
        following, rest = _FRAGMENT, _FRAGMENT_HEADER.pack(following, place, header.id) + rest
    if header.options:
        start = bytes([following, len(header.options) // 8])
        following, rest = _HOP_BY_HOP, start + header.options + rest
    ends = header.source.to_bytes(16), header.destination.to_bytes(16)
    return _HEADER.pack(6 << 28 | header.tos, len(rest), following, header.ttl, *ends) + rest


def decode(data: bytes) -> IpPacket:
    if len(data) < HEADER_BYTES:
        raise BadPacketError("malformed")
    first, length, following, ttl, source, to = _HEADER.unpack_from(data)
    source, to = int.from_bytes(source), int.from_bytes(to)
    rest = data[HEADER_BYTES : HEADER_BYTES + length]
    # No packet on a wire has an address in ::/96, bar the source ::, and it would pass for IPv4.
    if first >> 28 != 6 or len(rest) < length or not is_ipv6(to) or 0 < source <= 0xFFFFFFFF:
        raise BadPacketError("malformed")
    options, id, fragment = b"", 0, 0
    if following == _HOP_BY_HOP:
        size = 8 + 8 * int.from_bytes(rest[1:2])
        if size > min(len(rest), _MAX_OPTIONS):
            raise BadPacketError("malformed")
        following, options, rest = rest[0], rest[2:size], rest[size:]
    if following == _FRAGMENT:
        if len(rest) < FRAGMENT_HEADER_BYTES:
            raise BadPacketError("malformed")
        following, place, id = _FRAGMENT_HEADER.unpack_from(rest)
        fragment, rest = place >> 3 | MORE_FRAGMENTS * (place & 1), rest[FRAGMENT_HEADER_BYTES:]
    header = IpHeader(source, to, following, ttl, id, fragment, first & 0xFFFFFFF, options)
    if header.offset + len(rest) > 0xFFFF or following in (_HOP_BY_HOP, _FRAGMENT):
        raise BadPacketError("malformed")
    return IpPacket(header, rest)
