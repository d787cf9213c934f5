"""A UDP socket that moves a batch of datagrams in one system call, where the system can."""

import errno
import socket
import struct
import sys
from contextlib import suppress

from routerd.data import packet, syscalls
from routerd.data.syscalls import UDP_GRO, UDP_SEGMENT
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
        self.socket.setblocking(False)
        self.port: int = self.socket.getsockname()[1]
        self._enlarge(socket.SO_RCVBUF)
        self._enlarge(socket.SO_SNDBUF)
        # A kernel without UDP_SEGMENT would ignore it on a send, and send one long datagram.
        self._segments = self._offer(UDP_SEGMENT, 0)
        self._offer(UDP_GRO, 1)
        self._refused: dict[Address, int] = {}
        """The least datagram size that cannot be batched towards an address."""
        self._sizes: dict[Address, int] = {}
        self._overflows = 0
        self.buffer = memoryview(bytearray(65_535))

    def receive(self) -> tuple[int, int, Address] | None:
        """Read into `buffer`: the bytes read, the size of each datagram, and who sent them."""
        return syscalls.receive(self.socket, self.buffer)

    def send(self, data: memoryview, size: int, address: Address) -> int:
        """Send datagrams of `size` bytes and a shorter last one, and say how many bytes went.

        It stops at the first error, and `failure` then has the drop reason.
        """
        length, at = len(data), 0
        # IP fragments a single datagram that exceeds the MTU, which it never does to a segment.
        singly = length <= size or not self._segments or size >= self._refused.get(address, length)
        while at < length:
            part = length - at
            if singly:
                part = min(part, size)
            elif part > min(_MAX_DATAGRAM, _MAX_SEGMENTS * size):
                part = max(min(_MAX_SEGMENTS, _MAX_DATAGRAM // size), 1) * size
            error = syscalls.send(self.socket, data, at, part, min(part, size), address)
            if not error:
                at += part
            elif part > size and error in _REFUSALS:
                self._refused[address], singly = size, True
                self._sizes.pop(address, None)
            else:
                self.failure = _REASONS.get(error, "no_link")
                break
        return at

    def datagram_size(self, address: Address) -> int:
        """The longest datagram that reaches an address in one piece, as far as the kernel knows."""
        size = self._sizes.get(address)
        if size is None:
            size = self._sizes[address] = _path_mtu(self._host, address) - _IP_AND_UDP_HEADERS
        return size

    def forget_paths(self) -> None:
        self._sizes.clear()
        self._refused.clear()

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


def _path_mtu(host: str, address: Address) -> int:
    """Connecting a UDP socket looks up the route, and sends nothing."""
    if sys.platform == "linux":
        with suppress(OSError), socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
            probe.bind((host, 0))
            probe.connect(address)
            mtu = probe.getsockopt(socket.IPPROTO_IP, _IP_MTU)
            return min(max(mtu, _LEAST_MTU), _MAX_DATAGRAM + _IP_AND_UDP_HEADERS)
    return _USUAL_MTU
