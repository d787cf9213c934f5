"""Does what a sender's kernel left to a network card, and a virtual one never did.

That is to complete a checksum, whose field then holds the sum of the pseudo-header alone, and to
cut a batch into UDP datagrams or TCP segments. Either may lie inside a UDP tunnel, such as VXLAN.
"""

from contextlib import suppress
from typing import NamedTuple

from routerd.hosts.formats import ip, ipv4, ipv6, udp
from routerd.hosts.formats.header import (
    TCP,
    UDP,
    BadPacketError,
    IpHeader,
    IpPacket,
    checksum,
    make,
)

_TCP_HEADER_BYTES, _TCP_CHECKSUM = 20, 16
_FIN_AND_PUSH, _WINDOW_REDUCED = 0x09, 0x80


class Offload(NamedTuple):
    """What the kernel says is left to do to a packet."""

    segment_size: int = 0
    """Not 0 if the packet is a batch."""
    checksum_start: int = 0
    """Not 0 if a checksum must be completed: where it starts, counted from the IP header."""
    checksum_field: int = 0
    """Counted from that start."""


NO_OFFLOAD = Offload()


def finish(packet: IpPacket, offload: Offload = NO_OFFLOAD) -> list[IpPacket]:
    """The packets as they would be on a real wire. A UDP checksum that is plainly wrong raises."""
    header, body = packet
    if header.is_fragment:
        return [packet]
    size, start, field = offload
    start -= ip.header_size(header)
    if start >= 0 and not size:
        return [make(IpPacket, (header, _completed(body, start, field)))]
    if header.protocol == UDP:
        return _tunnelled(packet, size, start) if start > 0 else _datagrams(packet, size)
    return _tcp_segments(packet, size) if size else [packet]


def _completed(body: bytes, start: int, field: int) -> bytes:
    at = start + field
    if at + 2 > len(body):
        raise BadPacketError("malformed")
    return body[:at] + checksum(body[start:]).to_bytes(2) + body[at + 2 :]


def _datagrams(packet: IpPacket, size: int) -> list[IpPacket]:
    header = packet.header
    datagram, check = udp.split(packet.body)
    if size and (payload := datagram.payload):
        return [
            udp.udp_packet(_nth(header, n), datagram._replace(payload=payload[at : at + size]))
            for n, at in enumerate(range(0, len(payload), size))
        ]
    # Some devices do not say that the checksum is incomplete, so it is known by its value.
    if check and (check - header.pseudo_sum(len(packet.body))) % 0xFFFF == 0:
        return [udp.udp_packet(header, datagram)]
    udp.read_udp(packet)
    return [packet]


def _tcp_segments(packet: IpPacket, size: int) -> list[IpPacket]:
    header, body = packet
    start = int.from_bytes(body[12:13]) // 16 * 4
    if header.protocol != TCP or not _TCP_HEADER_BYTES <= start < len(body):
        raise BadPacketError("malformed")
    segments, first = [], int.from_bytes(body[4:8])
    for number, at in enumerate(range(start, len(body), size)):
        segment = bytearray(body[:start] + body[at : at + size])
        segment[4:8] = (first + at - start & 0xFFFFFFFF).to_bytes(4)
        if number:
            segment[13] &= ~_WINDOW_REDUCED
        if at + size < len(body):
            segment[13] &= ~_FIN_AND_PUSH
        partial = header.pseudo_sum(len(segment)) % 0xFFFF
        segment[_TCP_CHECKSUM : _TCP_CHECKSUM + 2] = partial.to_bytes(2)
        segments.append(
            IpPacket(_nth(header, number), _completed(bytes(segment), 0, _TCP_CHECKSUM))
        )
    return segments


def _tunnelled(packet: IpPacket, size: int, start: int) -> list[IpPacket]:
    """The inner IP header is the one that ends where the checksum starts, whatever the tunnel."""
    header, body = packet
    outer, _ = udp.split(body)
    for at in (start - ipv4.HEADER_BYTES, start - ipv6.HEADER_BYTES):
        with suppress(BadPacketError):
            inner = ip.decode(body[at:]) if at >= udp.HEADER_BYTES else None
            if inner and len(inner.body) == len(body) - start:
                tunnel = body[udp.HEADER_BYTES : at]
                return [
                    udp.udp_packet(_nth(header, n), outer._replace(payload=tunnel + ip.encode(p)))
                    for n, p in enumerate(finish(inner, Offload(size)))
                ]
    raise BadPacketError("malformed")


def _nth(header: IpHeader, number: int) -> IpHeader:
    return header if header.ipv6 else header._replace(id=header.id + number & 0xFFFF)
