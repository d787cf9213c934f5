"""How the packet loop calls the kernel. `syscalls.pxd` has the same, for the compiled loop.

Sockets are non-blocking and IPv4. Each call takes a socket twice: Python uses the object, and C
its descriptor. A peer is an address and a port in one number, from `peer_number`.
"""

import ctypes
import errno
import socket
import struct
import sys
import time
from functools import lru_cache

from routerd.settings import Address

# Python does not name these.
UDP_SEGMENT = 103
UDP_GRO = 104
_SEGMENT_SIZE = struct.Struct("=H")
_ABSOLUTE = 1
_TIMES = struct.Struct("@4l")
"""`struct itimerspec`: no interval, then seconds and nanoseconds."""
_LIBC = ctypes.CDLL(None)
"""`os.timerfd_create` needs Python 3.13."""

monotonic = time.monotonic
time_ns = time.time_ns


@lru_cache(maxsize=4096)
def peer_number(address: Address) -> int:
    """0 if the address is not a numeric one."""
    try:
        return int.from_bytes(socket.inet_pton(socket.AF_INET, address[0])) << 16 | address[1]
    except (OSError, ValueError):
        return 0


@lru_cache(maxsize=4096)
def peer_address(peer: int) -> Address:
    return socket.inet_ntoa((peer >> 16).to_bytes(4)), peer & 0xFFFF


def receive(udp: socket.socket, descriptor: int, buffer: memoryview) -> tuple[int, int, int]:
    """The bytes read, or -1 if nothing waits; the size of each datagram; and their sender."""
    try:
        length, notes, _, address = udp.recvmsg_into((buffer,), 32)
    except OSError:
        return -1, 0, 0
    size = int.from_bytes(notes[0][2], sys.byteorder) if notes else length
    return length, size, peer_number(address)


def send(
    udp: socket.socket, descriptor: int, data: memoryview, at: int, length: int, size: int, to: int
) -> int:
    """Send `length` bytes as datagrams of `size`, and return 0 or the error's number."""
    part = data[at : at + length]
    try:
        if length <= size:
            udp.sendto(part, peer_address(to))
        else:
            note = socket.IPPROTO_UDP, UDP_SEGMENT, _SEGMENT_SIZE.pack(size)
            udp.sendmsg((part,), (note,), 0, peer_address(to))
    except OSError as error:
        return error.errno or errno.EHOSTUNREACH
    return 0


def open_timer() -> int:
    """A descriptor that is readable once its time has come, or -1 where there is no such thing."""
    if sys.platform != "linux":
        return -1
    flags = socket.SOCK_NONBLOCK | socket.SOCK_CLOEXEC
    return int(_LIBC.timerfd_create(time.CLOCK_MONOTONIC, flags))


def set_timer(descriptor: int, nanoseconds: int) -> None:
    """Set it to a time of `monotonic`. Until then it is not readable."""
    times = _TIMES.pack(0, 0, *divmod(nanoseconds, 10**9))
    _LIBC.timerfd_settime(descriptor, _ABSOLUTE, times, None)
