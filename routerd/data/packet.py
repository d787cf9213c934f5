"""The data packet: a fixed big-endian header, a BIER bit string if flagged, a payload.

A datagram of version 1 is one such packet. One of version 2 is a part of a stream of them, which
`framing.py` cuts and joins.
"""

import struct
from typing import NamedTuple

VERSION = 1
DATAGRAM_VERSION = 2
BIER = 0x01
"""The one flag: a bit string follows the header, and stands in for target and label."""
HOP_LIMIT = 255
PAYLOAD_STREAM = 0
"""The stream id of applications' packets. Every other id is probe traffic."""
UNICAST = 0xFFFF_FFFE
"""In place of a group: the payload is an IP packet for the hosts of the target."""
IPV6_GROUP = 0xFFFF_FFFF
"""In place of a group: its IPv6 address is in front of the payload."""
IPV6_BYTES = 16

HEADER = struct.Struct("!BBBxHHIIHHQq")
"""Version, flags, hop limit, target, sender, label, group, source, stream, sequence, send time."""
BIER_HEADER = struct.Struct("!HH")
"""The set number, and the bytes in the bit string that follows."""
DATAGRAM_HEADER = struct.Struct("!BxHHIIq")
"""Version, length, bytes that continue a packet, datagrams and packets so far, start time."""
LENGTH = struct.Struct("!H")
"""In front of each packet in a stream."""

MAX_ROUTER = 0xFFFE
MAX_BITSTRING_LENGTH = 4096
MAX_DATAGRAM = 65_507
MAX_SEGMENTS = 64
"""Datagrams in one system call: the most that every kernel with UDP_SEGMENT takes."""
MAX_BATCH = MAX_DATAGRAM - MAX_SEGMENTS * DATAGRAM_HEADER.size
"""Bytes of a stream that one system call takes."""
MAX_PAYLOAD = MAX_DATAGRAM - HEADER.size - BIER_HEADER.size - MAX_BITSTRING_LENGTH // 8


class MalformedPacketError(ValueError):
    """The bytes are not a data packet of this version."""


class BitString(NamedTuple):
    """The egresses that a BIER packet is for."""

    set: int
    bits: int
    """Bit `n` stands for the egress at position `set * bitstring_length + n`."""
    size: int
    """Bytes on the wire."""


class Packet(NamedTuple):
    """A data packet as fields, for everything but the packet loop."""

    target: int
    label: int
    sender: int
    """The router that addressed this copy. Routers that only pass it on leave this alone."""
    group: int
    source: int
    stream: int = PAYLOAD_STREAM
    sequence: int = 0
    sent: int = 0
    """Nanoseconds since 1970."""
    payload: bytes = b""
    hop_limit: int = HOP_LIMIT
    """Links that the packet may cross, counting the one that it is on."""
    bier: BitString | None = None


def encode(packet: Packet) -> bytes:
    header = HEADER.pack(
        VERSION,
        BIER if packet.bier else 0,
        packet.hop_limit,
        packet.target,
        packet.sender,
        packet.label,
        packet.group,
        packet.source,
        packet.stream,
        packet.sequence,
        packet.sent,
    )
    if bier := packet.bier:
        header += BIER_HEADER.pack(bier.set, bier.size) + bier.bits.to_bytes(bier.size)
    return header + packet.payload


def decode(data: bytes) -> Packet:
    if len(data) < HEADER.size:
        raise MalformedPacketError(f"{len(data)} bytes are too few for a header")
    version, flags, hop_limit, target, sender, label, group, source, stream, sequence, sent = (
        HEADER.unpack_from(data)
    )
    if version != VERSION or flags & ~BIER or not hop_limit or sequence >> 62 or sent < 0:
        raise MalformedPacketError(f"not a header of version {VERSION}")
    bier = _decode_bitstring(data[HEADER.size :]) if flags else None
    payload = data[HEADER.size + (BIER_HEADER.size + bier.size if bier else 0) :]
    return Packet(
        target, label, sender, group, source, stream, sequence, sent, payload, hop_limit, bier
    )


def _decode_bitstring(data: bytes) -> BitString:
    if len(data) >= BIER_HEADER.size:
        number, size = BIER_HEADER.unpack_from(data)
        bits = data[BIER_HEADER.size : BIER_HEADER.size + size]
        if len(bits) == size:
            return BitString(number, int.from_bytes(bits), size)
    raise MalformedPacketError("the bit string is cut short")
