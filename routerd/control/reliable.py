"""Messages in order and exactly once, over datagrams that are lost, repeated and reordered."""

from collections import deque
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from math import inf

from routerd.control.codec import MAX_MESSAGE_BYTES
from routerd.control.envelope import MAX_BODY_BYTES, Kind

WINDOW = 32
"""Datagrams that may be under way."""
_FIRST_RETRY = 0.05
_LAST_RETRY = 0.4


@dataclass(slots=True)
class Piece:
    sequence: int
    kind: Kind
    body: bytes
    due: float = 0.0
    tries: int = 0


class ReliableSender:
    """Cuts messages into datagrams, and repeats them until they are acknowledged."""

    def __init__(self) -> None:
        self._queue: deque[Iterator[tuple[Kind, bytes]]] = deque()
        self._unconfirmed: dict[int, Piece] = {}
        self._next = 0
        self._retry_at = inf
        """No piece is due before this."""

    @property
    def queued(self) -> int:
        return len(self._queue)

    @property
    def deadline(self) -> float:
        if self._queue and self._has_room():
            return 0.0
        return self._retry_at if self._unconfirmed else inf

    def add(self, messages: Iterable[bytes]) -> None:
        """Queue messages. They are drawn only as the window opens, so a long run costs no stall."""
        self._queue.append(_cut(messages))

    def confirm(self, expected: int, early: int) -> None:
        for sequence in list(self._unconfirmed):
            if sequence < expected or early >> (sequence - expected) & 1:
                del self._unconfirmed[sequence]

    def due(self, now: float) -> list[Piece]:
        """What to send now: retries, and what the window newly has room for."""
        while self._queue and self._has_room():
            part = next(self._queue[0], None)
            if part is None:
                self._queue.popleft()
            else:
                self._unconfirmed[self._next] = Piece(self._next, *part)
                self._next += 1
                self._retry_at = now
        if now < self._retry_at:
            return []
        pieces = [piece for piece in self._unconfirmed.values() if piece.due <= now]
        for piece in pieces:
            piece.due = now + min(_FIRST_RETRY * 2 ** min(piece.tries // 2, 8), _LAST_RETRY)
            piece.tries += 1
        self._retry_at = min([piece.due for piece in self._unconfirmed.values()], default=inf)
        return pieces

    def _has_room(self) -> bool:
        return self._next - next(iter(self._unconfirmed), self._next) < WINDOW


class ReliableReceiver:
    """Puts datagrams back in order, and into whole messages."""

    def __init__(self) -> None:
        self.expected = 0
        self._early: dict[int, tuple[int, bytes]] = {}
        self._partial = bytearray()

    @property
    def early(self) -> int:
        return sum(1 << (sequence - self.expected) for sequence in self._early)

    def accept(self, sequence: int, kind: int, body: bytes) -> list[bytes]:
        """Take a piece, and return the messages that it completes. An oversized one is empty."""
        if 0 <= sequence - self.expected < WINDOW:
            self._early[sequence] = kind, body
        messages = []
        while self.expected in self._early:
            kind, body = self._early.pop(self.expected)
            self.expected += 1
            if len(self._partial) <= MAX_MESSAGE_BYTES:
                self._partial += body
            if kind == Kind.END:
                fits = len(self._partial) <= MAX_MESSAGE_BYTES
                messages.append(bytes(self._partial) if fits else b"")
                self._partial.clear()
        return messages


def _cut(messages: Iterable[bytes]) -> Iterator[tuple[Kind, bytes]]:
    for message in messages:
        for start in range(0, len(message), MAX_BODY_BYTES):
            end = start + MAX_BODY_BYTES
            yield Kind.PART if end < len(message) else Kind.END, message[start:end]
