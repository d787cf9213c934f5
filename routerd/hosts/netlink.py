"""What Linux says about one interface, and word of each change to it, over rtnetlink (RFC 3549).

pyroute2 does this and much more, but importing it costs each router 5 MB and a slower start.
"""

import errno
import os
import socket
import struct
from collections.abc import Iterator
from contextlib import suppress
from typing import NamedTuple

from routerd.hosts.port import InterfaceAddress

_MESSAGE = struct.Struct("=IHHII")
_LINK = struct.Struct("=BxHiI4x")
_ADDRESS = struct.Struct("=BBxxi")
_ROUTE = struct.Struct("=BB10x")
_ATTRIBUTE = struct.Struct("=HH")
_NUMBER = struct.Struct("=i")

_ERROR, _DONE, _NEW_LINK, _DELETE_LINK = 2, 3, 16, 17
_GET_LINK, _GET_ADDRESS, _GET_ROUTE = 18, 22, 26
_REQUEST, _DUMP = 1, 0x300
_EVENT_GROUPS = sum(1 << group - 1 for group in (1, 5, 9, 24, 25))
"""Links, and the addresses and settings of IPv4 and IPv6."""
_STATION, _NAME, _MTU, _MASTER, _LINK_INFO, _FAMILIES, _CARRIER_CHANGES = 1, 3, 4, 10, 18, 26, 35
_PEER, _PEER_NAMESPACE, _TARGET_NAMESPACE = 5, 37, 46
_SOL_NETLINK, _LISTEN_TO_ALL_NAMESPACES = 270, 8
_KIND, _MASTER_KIND = 1, 4
_PEER_ADDRESS, _LOCAL_ADDRESS = 1, 2
_SETTINGS = {socket.AF_INET: 1, socket.AF_INET6: 2}
_UP, _RUNNING = 0x1, 0x40
_ETHERNET = 1
_BUFFER_BYTES = 1 << 16


class Device(NamedTuple):
    """A network interface as the kernel has it now."""

    number: int
    name: str
    kind: str
    """Such as "bridge" or "veth". A physical one has none."""
    ethernet: bool
    up: bool
    running: bool
    carrier_changes: int
    station: bytes
    mtu: int
    master: int
    master_kind: str
    forwards: tuple[bool, bool]
    """Whether the kernel forwards the IPv4 and the IPv6 unicast that arrives here."""
    peer: tuple[int, int | None] | None
    """The number of a veth's other end, and the id of its namespace if that is another."""


class Netlink:
    """Two sockets in the namespace that was current when it was made: one asks, one listens."""

    def __init__(self) -> None:
        self._requests = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.events = socket.socket(socket.AF_NETLINK, socket.SOCK_RAW, socket.NETLINK_ROUTE)
        self.events.setblocking(False)
        self.events.bind((0, _EVENT_GROUPS))
        with suppress(OSError):  # it needs privileges, and serves only to follow a veth's peer
            self.events.setsockopt(_SOL_NETLINK, _LISTEN_TO_ALL_NAMESPACES, 1)

    def close(self) -> None:
        self._requests.close()
        self.events.close()

    def news(self, name: str, known: Device | None) -> tuple[bool, bool]:
        """Whether an interface may have changed since the last call, and whether it was down."""
        changed = was_down = False
        while True:
            try:
                data, origin, *_ = self.events.recvmsg(_BUFFER_BYTES, socket.CMSG_SPACE(4))
            except BlockingIOError:
                return changed, was_down
            except OSError:  # the socket's buffer overflowed, so anything may have happened
                changed = was_down = True
                continue
            namespace = _number(origin[0][2]) if origin else None
            for kind, body in _messages(data):
                if kind not in (_NEW_LINK, _DELETE_LINK):
                    changed |= namespace is None
                    continue
                device = _device(body)
                if known and (device.number, namespace) == known.peer:
                    changed = True
                elif namespace is None and (
                    device.name == name or (known and device.number == known.number)
                ):
                    changed, was_down = True, was_down or not device.running

    def device(
        self, name: str = "", number: int = 0, namespace: int | None = None
    ) -> Device | None:
        """By name or by number. `namespace` is another's id, as in `Device.peer`."""
        request = _LINK.pack(0, 0, number, 0)
        if name:
            request += _attribute(_NAME, os.fsencode(name) + b"\0")
        if namespace is not None:
            request += _attribute(_TARGET_NAMESPACE, _NUMBER.pack(namespace))
        try:
            return _device(self._ask(_GET_LINK, 0, request)[0])
        except OSError:
            return None

    def addresses(self) -> list[tuple[int, InterfaceAddress]]:
        """Those of every interface, each with its interface's number."""
        found = []
        for body in self._ask(_GET_ADDRESS, _DUMP, bytes(_ADDRESS.size)):
            family, length, number = _ADDRESS.unpack_from(body)
            attributes = _attributes(body[_ADDRESS.size :])
            address = attributes.get(_LOCAL_ADDRESS) or attributes.get(_PEER_ADDRESS)
            if address and family in _SETTINGS:
                host_bits = 8 * len(address) - length
                found.append((number, InterfaceAddress(int.from_bytes(address), host_bits)))
        return found

    def lacks_route(self, address: bytes) -> bool:
        """Whether the kernel has no route to an IPv4 or IPv6 address, not even a blackhole."""
        family = socket.AF_INET if len(address) == 4 else socket.AF_INET6
        try:
            self._ask(_GET_ROUTE, 0, _ROUTE.pack(family, 8 * len(address)) + _attribute(1, address))
        except OSError as error:
            return error.errno == errno.ENETUNREACH
        return False

    def _ask(self, kind: int, flags: int, body: bytes) -> list[bytes]:
        """The kernel answers within the system call, so this never waits."""
        start = _MESSAGE.pack(_MESSAGE.size + len(body), kind, _REQUEST | flags, 0, 0)
        self._requests.send(start + body)
        answers: list[bytes] = []
        while flags == _DUMP or not answers:
            for answer_kind, answer in _messages(self._requests.recv(_BUFFER_BYTES)):
                if answer_kind == _ERROR:
                    raise OSError(code := -_number(answer), os.strerror(code))
                if answer_kind == _DONE:
                    return answers
                answers.append(answer)
        return answers


def _messages(data: bytes) -> Iterator[tuple[int, bytes]]:
    at = 0
    while at + _MESSAGE.size <= len(data):
        length, kind, *_ = _MESSAGE.unpack_from(data, at)
        yield kind, data[at + _MESSAGE.size : at + length]
        at += max(length + 3 & ~3, _MESSAGE.size)


def _attribute(kind: int, value: bytes) -> bytes:
    return _ATTRIBUTE.pack(_ATTRIBUTE.size + len(value), kind) + value + bytes(-len(value) % 4)


def _attributes(data: bytes) -> dict[int, bytes]:
    found, at = {}, 0
    while at + _ATTRIBUTE.size <= len(data):
        length, kind = _ATTRIBUTE.unpack_from(data, at)
        found[kind & 0x3FFF] = data[at + _ATTRIBUTE.size : at + length]
        at += max(length + 3 & ~3, _ATTRIBUTE.size)
    return found


def _device(body: bytes) -> Device:
    _, hardware, number, flags = _LINK.unpack_from(body)
    fields = _attributes(body[_LINK.size :])
    info, families = (_attributes(fields.get(kind, b"")) for kind in (_LINK_INFO, _FAMILIES))
    # Forwarding is the first of an interface's settings, for either version of IP.
    ipv4, ipv6 = (
        bool(_number(_attributes(families.get(family, b"")).get(kind)))
        for family, kind in _SETTINGS.items()
    )
    namespace = _number(fields[_PEER_NAMESPACE]) if _PEER_NAMESPACE in fields else None
    kind = _text(info.get(_KIND))
    return Device(
        number=number,
        name=_text(fields.get(_NAME)),
        kind=kind,
        ethernet=hardware == _ETHERNET,
        up=bool(flags & _UP),
        running=flags & (_UP | _RUNNING) == _UP | _RUNNING,
        carrier_changes=_number(fields.get(_CARRIER_CHANGES)),
        station=fields.get(_STATION, b""),
        mtu=_number(fields.get(_MTU)),
        master=_number(fields.get(_MASTER)),
        master_kind=_text(info.get(_MASTER_KIND)),
        forwards=(ipv4, ipv6),
        peer=(_number(fields.get(_PEER)), namespace) if kind == "veth" else None,
    )


def _number(value: bytes | None) -> int:
    return int(_NUMBER.unpack_from(value)[0]) if value else 0


def _text(value: bytes | None) -> str:
    return os.fsdecode((value or b"").rstrip(b"\0"))
