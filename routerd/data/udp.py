"""A UDP socket that moves a batch of datagrams in one system call, where the system can."""

import errno
import socket
import struct
import sys
from contextlib import suppress

from routerd.data import packet, syscalls
from routerd.data.syscalls import UDP_GRO, UDP_SEGMENT, peer_address, peer_number
from routerd.settings import Address

_MAX_DATAGRAM = packet.MAX_DATAGRAM
_MAX_SEGMENTS = packet.MAX_SEGMENTS

_IP_AND_UDP_HEADERS = 28
_LEAST_MTU = 576
_USUAL_MTU = 1500

_IP_MTU = 14
_SO_MEMINFO = 55
_MEMINFO = struct.Struct("=32xI")
"""Its ninth word counts the datagrams that found the receive buffer full."""

_BUFFER = 16 * 2**20
_REFUSALS = {errno.EMSGSIZE, errno.EINVAL, errno.EIO}
"""Of a batch: its segments exceed the path's MTU, or the device cannot checksum them."""
_REASONS = {
    errno.EAGAIN: "overload",
    errno.ENOBUFS: "overload",
    errno.ENOMEM: "overload",
    errno.EMSGSIZE: "too_big",
}


class Path:
    """The way to one address, as far as the kernel knows it."""

    def __init__(self, peer: int) -> None:
        self.peer = peer
        self.size = _USUAL_MTU - _IP_AND_UDP_HEADERS
        """The longest datagram that arrives in one piece."""
        self.refused = _MAX_DATAGRAM + 1
        """The least size at which datagrams cannot be batched."""


class BatchSocket:
    """A non-blocking UDP socket, with segmentation and receive offload if the kernel has them."""

    def __init__(self, host: str, port: int, drops: dict[str, int]) -> None:
        self._host = host
        self._drops = drops
        self.failure = ""
        self.socket = socket.socket(socket.AF_INET, socket.SOCK_DGRAM)
        try:
            self.socket.bind((host, port))
        except OSError:
            self.socket.close()
            raise
        self._descriptor = self.socket.fileno()
        self.socket.setblocking(False)
        self.port: int = self.socket.getsockname()[1]
        self._enlarge(socket.SO_RCVBUF)
        self._enlarge(socket.SO_SNDBUF)
        # A kernel without UDP_SEGMENT would ignore it on a send, and send one long datagram.
        self._segments = self._offer(UDP_SEGMENT, 0)
        self._offer(UDP_GRO, 1)
        self._overflows = 0
        self.buffer = memoryview(bytearray(65_535))
        self.length = self.size = self.peer = 0

    def read(self) -> bool:
        """Read into `buffer`, set `length`, `size` and `peer`, and say whether anything waited."""
        self.length, self.size, self.peer = syscalls.receive(
            self.socket, self._descriptor, self.buffer
        )
        return self.length >= 0

    def receive(self) -> tuple[int, int, Address] | None:
        """Read into `buffer`: the bytes read, the size of each datagram, and who sent them."""
        return (self.length, self.size, peer_address(self.peer)) if self.read() else None

    def path_to(self, address: Address) -> Path:
        path = Path(peer_number(address))
        self._measure(path)
        return path

    def send(self, data: memoryview, at: int, end: int, size: int, path: Path) -> int:
        """Send `data[at:end]` as datagrams of `size` and a shorter last one. Say how far it got.

        It stops at the first error, and `failure` then has the drop reason.
        """
        while at < end:
            part = end - at
            # IP fragments a single datagram that exceeds the MTU, which it never does to a segment.
            if size >= path.refused or not self._segments:
                part = min(part, size)
            elif part > min(_MAX_DATAGRAM, _MAX_SEGMENTS * size):
                part = max(min(_MAX_SEGMENTS, _MAX_DATAGRAM // size), 1) * size
            error = syscalls.send(self.socket, self._descriptor, data, at, part, size, path.peer)
            if not error:
                at += part
            elif part > size and error in _REFUSALS:
                path.refused = size
                self._measure(path)
            else:
                self.failure = _REASONS.get(error, "no_link")
                break
        return at

    def close(self) -> None:
        self._descriptor = -1
        self.socket.close()

    def count_overflows(self) -> int:
        """Add the kernel's new drops to ours, and return them. To it, a batch is one drop."""
        before = self._overflows
        if sys.platform == "linux":
            with suppress(OSError, struct.error):
                info = self.socket.getsockopt(socket.SOL_SOCKET, _SO_MEMINFO, _MEMINFO.size)
                (self._overflows,) = _MEMINFO.unpack(info)
        new = (self._overflows - before) % 2**32
        self._drops["overload"] += new
        return new

    def _measure(self, path: Path) -> None:
        """Connecting a UDP socket looks up the route, and sends nothing."""
        if sys.platform == "linux":
            with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.bind((self._host, 0))
                probe.connect(peer_address(path.peer))
                mtu = max(probe.getsockopt(socket.IPPROTO_IP, _IP_MTU), _LEAST_MTU)
                path.size = min(mtu - _IP_AND_UDP_HEADERS, _MAX_DATAGRAM)

    def _offer(self, option: int, value: int) -> bool:
        if sys.platform == "linux":
            with suppress(OSError):
                self.socket.setsockopt(socket.IPPROTO_UDP, option, value)
                return True
        return False

    def _enlarge(self, option: int) -> None:
        """Linux caps a request that is too large; other systems refuse it."""
        for size in (_BUFFER, _BUFFER // 4, _BUFFER // 16):
            with suppress(OSError):
                self.socket.setsockopt(socket.SOL_SOCKET, option, size)
                return
