"""The pcap file format, with times in nanoseconds and packets that start at the IP header."""

import struct
from socket import inet_aton
from typing import NamedTuple

from routerd.hosts.formats import ipv4
from routerd.hosts.formats.header import UDP, IpHeader
from routerd.hosts.formats.udp import Udp, udp_packet

_NANOSECOND_MAGIC = 0xA1B23C4D
_LINKTYPE_RAW = 101

FILE_HEADER = struct.pack("<IHH8xII", _NANOSECOND_MAGIC, 2, 4, 65_535, _LINKTYPE_RAW)


class Seen(NamedTuple):
    """A datagram, as a router's socket saw it."""

    nanoseconds: int
    source: str
    source_port: int
    destination: str
    port: int
    payload: bytes


def record(seen: Seen) -> bytes:
    """The IP and UDP headers are made up from the addresses, which are real."""
    source, destination = (int.from_bytes(inet_aton(a)) for a in (seen.source, seen.destination))
    udp = Udp(seen.source_port, seen.port, seen.payload)
    packet = ipv4.encode(udp_packet(IpHeader(source, destination, UDP), udp))
    return struct.pack("<IIII", *divmod(seen.nanoseconds, 10**9), len(packet), len(packet)) + packet
