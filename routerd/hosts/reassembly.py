"""Puts IP fragments together again, in bounded memory."""

from collections.abc import Callable
from dataclasses import dataclass, field

from routerd.hosts.formats.header import MORE_FRAGMENTS, IpPacket

MAX_BYTES = 2 << 20
PATIENCE = 10.0
_PIECE_OVERHEAD = 500
"""What Python spends on a piece besides its bytes, so that tiny ones are bounded too."""

_Key = tuple[int, int, int, int, int]


@dataclass(slots=True)
class _Partial:
    expires: float
    pieces: dict[int, bytes] = field(default_factory=dict)
    """By offset."""
    received: int = 0
    length: int | None = None

    def whole(self) -> bytes | None:
        """None if pieces overlap, as when two packets had one id."""
        body = bytearray()
        for offset, piece in sorted(self.pieces.items()):
            if offset != len(body):
                return None
            body += piece
        return bytes(body) if len(body) == self.length else None


class Reassembler:
    """Gives up a packet that stays incomplete, and calls `on_loss` with the time."""

    def __init__(self, on_loss: Callable[[float], None]) -> None:
        self._on_loss = on_loss
        self._partials: dict[_Key, _Partial] = {}
        """The oldest first."""
        self.held_bytes = 0

    def add(self, router: int, packet: IpPacket, now: float) -> IpPacket | None:
        """Take a packet or fragment from an ingress router, and return the packet once whole."""
        header, body = packet
        self.expire(now)
        if not header.is_fragment:
            return packet
        key = router, header.source, header.destination, header.protocol, header.id
        partial = self._partials.setdefault(key, _Partial(now + PATIENCE))
        if header.offset in partial.pieces:
            return None
        partial.pieces[header.offset] = body
        partial.received += len(body)
        self.held_bytes += len(body) + _PIECE_OVERHEAD
        if not header.fragment & MORE_FRAGMENTS:
            partial.length = header.offset + len(body)
        if partial.length is None or partial.received < partial.length:
            return None
        self._forget(key)
        if (whole := partial.whole()) is None:
            self._on_loss(now)
            return None
        return IpPacket(header._replace(fragment=0), whole)

    def expire(self, now: float) -> None:
        while self._partials:
            key, oldest = next(iter(self._partials.items()))
            if oldest.expires > now and self.held_bytes <= MAX_BYTES:
                return
            self._forget(key)
            self._on_loss(now)

    def _forget(self, key: _Key) -> None:
        partial = self._partials.pop(key)
        self.held_bytes -= partial.received + len(partial.pieces) * _PIECE_OVERHEAD
