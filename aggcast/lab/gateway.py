"""Datagrams into and out of a group, for programs that have no privileges."""

import time
from collections import deque
from collections.abc import Iterable, Iterator
from ipaddress import ip_address
from typing import Self

import msgpack

from aggcast.lab.attachment import Attachment, ManagedRouter
from aggcast.lab.errors import LabError
from routerd.hosts.formats.udp import MAX_UDP_PAYLOAD
from topologies.errors import InputError
from topologies.groups import format_address, parse_address
from topologies.units import parse_rate

DEFAULT_PORT = 5001
_HEADER_BYTES = 64
"""IP's, UDP's and the backbone's, which count towards a sender's rate."""
_BATCH_BYTES = 1 << 16
_BATCH_SECONDS = 0.002


class Sender:
    """From `Lab.sender`. Datagrams that are sent before it is closed are not lost by closing."""

    def __init__(self, at: ManagedRouter, group: str, port: int, rate: str | float | None) -> None:
        self._bytes_per_second = None if rate is None else parse_rate(rate) / 8
        self._attachment = Attachment(at, "/send", _query(group, port))
        self._free_at = 0.0
        self.sent = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, kind: object, *exception: object) -> None:
        if kind is None:
            self.close()
        else:
            self._attachment.close(orderly=False)

    def send(self, *payloads: bytes) -> None:
        """Send each payload as one datagram. While the router is down, this waits for it."""
        for payload in payloads:
            if len(payload) > MAX_UDP_PAYLOAD:
                raise InputError(
                    f"a datagram has at most {MAX_UDP_PAYLOAD:,} bytes, not {len(payload):,}"
                )
        rate = self._bytes_per_second
        most = min(_BATCH_BYTES, rate * _BATCH_SECONDS) if rate else _BATCH_BYTES
        for batch, size in _batches(payloads, most):
            if rate:
                self._free_at = max(self._free_at, time.monotonic() - _BATCH_SECONDS)
                time.sleep(max(self._free_at - time.monotonic(), 0))
                self._free_at += size / rate
            self._attachment.send(msgpack.packb(batch))
            self.sent += len(batch)

    def close(self) -> bool:
        """Wait until the router has taken every datagram. False if it has gone, and cannot say."""
        return self._attachment.close(orderly=True)


class Receiver:
    """From `Lab.receiver`. Iterating gives payloads until it is closed."""

    def __init__(self, at: ManagedRouter, group: str, port: int | None) -> None:
        self._attachment = Attachment(at, "/recv", _query(group, port))
        self._waiting: deque[tuple[int | bytes, int, bytes]] = deque()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def __iter__(self) -> Iterator[bytes]:
        while self._fill(None):
            yield self._waiting.popleft()[2]

    @property
    def missed(self) -> int:
        """Datagrams that the router dropped because they were not read in time."""
        return self._attachment.missed

    def recv(self, timeout: float | None = None) -> bytes:
        """The next payload. Raises TimeoutError after `timeout` seconds."""
        return self._next(timeout)[2]

    def recvfrom(self, timeout: float | None = None) -> tuple[bytes, tuple[str, int]]:
        """The next payload, and its sender's address and port."""
        address, port, payload = self._next(timeout)
        return payload, (str(ip_address(address)), port)

    def close(self) -> None:
        self._attachment.close(orderly=False)

    def _next(self, timeout: float | None) -> tuple[int | bytes, int, bytes]:
        if self._fill(timeout):
            return self._waiting.popleft()
        if self._attachment.closed:
            raise LabError("this receiver has been closed")
        raise TimeoutError(f"no datagram came in {timeout:g} s")

    def _fill(self, timeout: float | None) -> bool:
        while not self._waiting and (items := self._attachment.receive(timeout)) is not None:
            self._waiting.extend(items)
        return bool(self._waiting)


def _query(group: str, port: int | None) -> dict[str, object]:
    if port is not None and not 0 < port <= 0xFFFF:
        raise InputError(f"a port is 1 to 65535, not {port}")
    return {"group": format_address(parse_address(group)), "port": port or 0}


def _batches(payloads: Iterable[bytes], most: float) -> Iterator[tuple[list[bytes], int]]:
    batch, size = [], 0
    for payload in payloads:
        batch.append(bytes(memoryview(payload)))
        size += len(payload) + _HEADER_BYTES
        if size >= most:
            yield batch, size
            batch, size = [], 0
    if batch:
        yield batch, size
