"""Saves the packets of datagrams that overtake each other, without holding any datagram back."""

from dataclasses import dataclass, field

from routerd.data.packet import LENGTH, MAX_DATAGRAM

WINDOW = 4096
"""A datagram may be overtaken by this many others."""
MAX_INCOMPLETE = 64
"""Packets whose pieces are kept. The oldest goes first."""

_MODULUS = 2**32


@dataclass
class _Pieces:
    by_datagram: dict[int, bytes] = field(default_factory=dict)
    size: int = 0
    first: int | None = None
    """The datagram with the packet's start."""

    def whole(self) -> bytes | None:
        if self.first is None:
            return None
        numbers = [(self.first + n) % _MODULUS for n in range(len(self.by_datagram))]
        if self.size < LENGTH.size or self.by_datagram.keys() != set(numbers):
            return None
        data = b"".join(self.by_datagram[number] for number in numbers)
        return data if LENGTH.size + LENGTH.unpack_from(data)[0] == self.size else None


class Reordering:
    """The datagrams that one link still owes, and the pieces of packets that wait for them."""

    def __init__(self) -> None:
        self._newest = 0
        self._awaited = 0
        """Bit `n` is set if datagram `_newest - n` has not arrived."""
        self._incomplete: dict[int, _Pieces] = {}

    def skip(self, number: int, skipped: int) -> None:
        """Datagram `number` has arrived, and the `skipped` before it have not."""
        older = self._awaited << min((number - self._newest) % _MODULUS, WINDOW)
        self._awaited = (older | (2 << min(skipped, WINDOW)) - 2) & (1 << WINDOW) - 1
        self._newest = number

    def arrives(self, number: int) -> bool:
        """Say whether the datagram was awaited. One that was not is a copy of an earlier one."""
        bit = self._awaited & 1 << min((self._newest - number) % _MODULUS, WINDOW)
        self._awaited ^= bit
        return bool(bit)

    def join(self, packet: int, datagram: int, piece: bytes, first: bool) -> bytes | None:
        """Keep a piece. If that makes the packet whole, return it with its length in front."""
        pieces = self._incomplete.setdefault(packet, _Pieces())
        pieces.by_datagram[datagram] = piece
        pieces.size += len(piece)
        if first:
            pieces.first = datagram
        whole = pieces.whole()
        if whole or pieces.size > LENGTH.size + MAX_DATAGRAM:
            del self._incomplete[packet]
        elif len(self._incomplete) > MAX_INCOMPLETE:
            del self._incomplete[next(iter(self._incomplete))]
        return whole
