"""A packet socket on one Ethernet interface: its IP multicast and, if asked, its unicast.

It joins no group in the kernel, so `igmp_max_memberships` does not bound it, and it needs no
multicast routing. It changes nothing that outlives it.
"""

import errno
import socket
import struct
import sys
from array import array
from collections.abc import Sequence
from contextlib import suppress
from typing import NamedTuple

from routerd.hosts.formats.header import BadPacketError, make
from routerd.hosts.formats.offloads import NO_OFFLOAD, Offload
from routerd.hosts.netlink import Device

# Python does not name these.
_SOL_PACKET = 263
_PACKET_ADD_MEMBERSHIP, _PACKET_STATISTICS, _PACKET_VNET_HDR = 1, 6, 15
_PACKET_MR_PROMISC, _PACKET_MR_ALLMULTI = 1, 2
_SO_ATTACH_FILTER, _SO_SNDBUFFORCE, _SO_RCVBUFFORCE = 26, 32, 33
_HOST, _BROADCAST, _MULTICAST, _OUTGOING = 0, 1, 2, 4
_EVERY_PROTOCOL, _IPV4, _ARP, _IPV6 = 3, 0x0800, 0x0806, 0x86DD

_START = struct.Struct("=Bx2xHHHB5x6s2s")
"""A `virtio_net_hdr` with what is left to do, then the Ethernet header."""
_NEEDS_CHECKSUM = 1
_NO_OFFLOADS = bytes(10)
_ETHERNET_HEADER = 14
_PACKET_START = len(_NO_OFFLOADS) + _ETHERNET_HEADER
_ETHERTYPES = {4: _IPV4.to_bytes(2), 6: _IPV6.to_bytes(2), 0: _ARP.to_bytes(2)}
"""By a packet's first four bits."""
_LONGEST_FRAME = _PACKET_START + 40 + 65_535
_BUFFER_BYTES = 8 << 20
_MOST_FILTERED_ADDRESSES = 64


class EthernetFrame(NamedTuple):
    """A frame that the interface received, or that this machine sent on it."""

    packet: bytes
    station: bytes
    arp: bool
    multicast: bool
    offload: Offload


class EthernetSocket:
    """Belongs to the namespace that was current when it was made, and is deaf until `listen`."""

    def __init__(self) -> None:
        self.socket = socket.socket(socket.AF_PACKET, socket.SOCK_RAW, 0)
        self.socket.setblocking(False)
        self.socket.setsockopt(_SOL_PACKET, _PACKET_VNET_HDR, 1)
        for option in (socket.SO_RCVBUF, socket.SO_SNDBUF, _SO_RCVBUFFORCE, _SO_SNDBUFFORCE):
            with suppress(OSError):
                self.socket.setsockopt(socket.SOL_SOCKET, option, _BUFFER_BYTES)
        self._bound = False
        self._station = b""
        self._buffer = memoryview(bytearray(_LONGEST_FRAME))

    def listen(self, device: Device, unicast: bool, kernel_addresses: Sequence[int]) -> None:
        """Call this again when the device changes. IPv4 for the kernel's addresses is left out."""
        self._station = device.station
        program = array("B", _filter(device, unicast, kernel_addresses))
        pointer = struct.pack("HP", len(program) // 8, program.buffer_info()[0])
        self.socket.setsockopt(socket.SOL_SOCKET, _SO_ATTACH_FILTER, pointer)
        if not self._bound:
            self.socket.bind((device.name, _EVERY_PROTOCOL))
            # A snooping bridge passes up all its multicast only while it is promiscuous.
            mode = _PACKET_MR_PROMISC if device.kind == "bridge" else _PACKET_MR_ALLMULTI
            request = struct.pack("iHH8x", device.number, mode, 0)
            self.socket.setsockopt(_SOL_PACKET, _PACKET_ADD_MEMBERSHIP, request)
            self._bound = True

    def has_lost(self, device: Device) -> bool:
        """Whether its interface has gone, though another may have the same name and number."""
        return self._bound and self.socket.getsockname()[0] != device.name

    def receive(self) -> EthernetFrame | None:
        """None if nothing waits. A frame that was lost in the reading raises BadPacketError."""
        try:
            length = self.socket.recv_into(self._buffer)
        except BlockingIOError:
            return None
        except OSError as error:
            if error.errno == errno.ENETDOWN:  # said once at each flap, and no frame is lost
                return self.receive()
            raise BadPacketError("unreadable") from None
        flags, size, start, field, to, station, ethertype = _START.unpack_from(self._buffer)
        offload = NO_OFFLOAD
        if flags & _NEEDS_CHECKSUM:
            offload = make(Offload, (size, start - _ETHERNET_HEADER, field))
        elif size:
            offload = Offload(size)
        packet = bytes(self._buffer[_PACKET_START:length])
        return make(EthernetFrame, (packet, station, ethertype == _ETHERTYPES[0], to & 1, offload))

    def send(self, station: bytes, packet: bytes) -> None:
        ethertype = _ETHERTYPES[packet[0] >> 4]
        self.socket.send(b"".join((_NO_OFFLOADS, station, self._station, ethertype, packet)))

    def overflows(self) -> int:
        """Frames that found the buffer full since the last call."""
        statistics = self.socket.getsockopt(_SOL_PACKET, _PACKET_STATISTICS, 8)
        return int.from_bytes(statistics[4:], sys.byteorder)


def _filter(device: Device, unicast: bool, kernel_addresses: Sequence[int]) -> bytes:
    """A classic BPF program. A step is a code, a value, and where to jump if it holds or not."""
    word, half, byte, equals, has_bits, end = 0x20, 0x28, 0x30, 0x15, 0x45, 0x06
    direction, interface, vlan_id, has_vlan = (0xFFFFF000 + at for at in (4, 8, 44, 48))
    ethertype, ipv4_destination = 12, _ETHERNET_HEADER + 16
    skipped = [a for a in kernel_addresses if a <= 0xFFFFFFFF][:_MOST_FILTERED_ADDRESSES]
    blocks: dict[str, list[tuple[int, int, str, str]]] = {
        "vlan": [  # a VLAN that runs over this interface is another LAN
            (word, interface, "", ""),
            (equals, device.number, "", "drop"),
            (word, has_vlan, "", ""),
            (equals, 0, "direction", ""),
            (word, vlan_id, "", ""),
            (has_bits, 0xFFF, "drop", ""),
        ],
        "direction": [
            (word, direction, "", ""),
            (equals, _MULTICAST, "ip", ""),
            (equals, _HOST, "unicast" if unicast else "drop", ""),
            (equals, _BROADCAST, "arp" if unicast else "drop", ""),
            (equals, _OUTGOING, "", "drop"),
            (word, 6, "", ""),  # of what leaves, only this machine's own multicast is kept
            (equals, int.from_bytes(device.station[:4]), "", "drop"),
            (half, 10, "", ""),
            (equals, int.from_bytes(device.station[4:]), "", "drop"),
            (byte, 0, "", ""),
            (has_bits, 1, "ip", "drop"),
        ],
        "arp": [(half, ethertype, "", ""), (equals, _ARP, "keep", "drop")],
        "unicast": [
            (half, ethertype, "", ""),
            (equals, _ARP, "keep", ""),
            (equals, _IPV4, "", "ip"),
            (word, ipv4_destination, "", ""),
            *((equals, address, "drop", "") for address in skipped),
        ],
        "ip": [(half, ethertype, "", ""), (equals, _IPV4, "keep", ""), (equals, _IPV6, "", "drop")],
        "keep": [(end, _LONGEST_FRAME, "", "")],
        "drop": [(end, 0, "", "")],
    }
    steps: list[tuple[int, int, str, str]] = []
    starts = {}
    for name, block in blocks.items():
        starts[name] = len(steps)
        steps += block
    return b"".join(
        struct.pack("HBBI", code, *(starts[to] - at - 1 if to else 0 for to in jumps), value)
        for at, (code, value, *jumps) in enumerate(steps)
    )
