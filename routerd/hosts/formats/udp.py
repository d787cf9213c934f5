"""UDP (RFC 768), over either version of IP."""

import struct
from typing import NamedTuple

from routerd.hosts.formats.header import BadPacketError, IpHeader, IpPacket, adds_up, checksum

HEADER_BYTES = 8
MAX_UDP_PAYLOAD = 65_507
_HEADER = struct.Struct("!HHHH")


class Udp(NamedTuple):
    """A UDP datagram."""

    source_port: int
    port: int
    payload: bytes


def udp_packet(header: IpHeader, udp: Udp) -> IpPacket:
    source_port, port, payload = udp
    length = HEADER_BYTES + len(payload)
    check = checksum(payload, header.pseudo_sum(length) + source_port + port + length)
    return IpPacket(header, _HEADER.pack(source_port, port, length, check) + payload)


def read_udp(packet: IpPacket) -> Udp:
    udp, check = split(packet.body)
    length = HEADER_BYTES + len(udp.payload)
    if check and not adds_up(packet.body[:length], packet.header.pseudo_sum(length)):
        raise BadPacketError("checksum")
    return udp


def split(body: bytes) -> tuple[Udp, int]:
    """The datagram, and its checksum field unchecked."""
    if len(body) >= HEADER_BYTES:
        source_port, port, length, check = _HEADER.unpack_from(body)
        if HEADER_BYTES <= length <= len(body):
            return Udp(source_port, port, body[HEADER_BYTES:length]), check
    raise BadPacketError("malformed")
