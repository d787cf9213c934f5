"""The IPv4 header (RFC 791)."""

import struct

from routerd.hosts.formats.header import (
    OFFSET_MASK,
    BadPacketError,
    IpHeader,
    IpPacket,
    adds_up,
    checksum,
    make,
)

HEADER_BYTES = 20
_HEADER = struct.Struct("!BBHHHBBHII")


def encode(packet: IpPacket) -> bytes:
    (source, destination, protocol, ttl, id, fragment, tos, options), body = packet
    size = HEADER_BYTES + len(options)
    first, length = 0x40 | size // 4, size + len(body)
    words = (first + ttl << 8) + tos + length + id + fragment + protocol + source + destination
    check = checksum(options, words) % 0xFFFF
    fields = first, tos, length, id, fragment, ttl, protocol, check, source, destination
    return _HEADER.pack(*fields) + options + body


def decode(data: bytes) -> IpPacket:
    if len(data) < HEADER_BYTES:
        raise BadPacketError("malformed")
    first, tos, length, id, fragment, ttl, protocol, _, source, to = _HEADER.unpack_from(data)
    size = (first & 15) * 4
    if first >> 4 != 4 or not HEADER_BYTES <= size <= length <= len(data):
        raise BadPacketError("malformed")
    if not adds_up(data[:size]):
        raise BadPacketError("checksum")
    if (fragment & OFFSET_MASK) * 8 + length > 0xFFFF:
        raise BadPacketError("malformed")
    fields = source, to, protocol, ttl, id, fragment, tos, data[HEADER_BYTES:size]
    return make(IpPacket, (make(IpHeader, fields), data[size:length]))
