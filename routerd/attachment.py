"""A program attached to a router by WebSocket. The router knows at once when it ends or dies.

Each message to the program is a msgpack array: `["ready"]`, `["refused", reason]`, or
`["items", items, missed]`, where `missed` counts those dropped because it read too slowly.
"""

import asyncio
from collections import deque
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager, suppress
from dataclasses import dataclass

import msgpack
from aiohttp import WSMsgType, web

from routerd.access import carries_token, is_foreign

MAX_ATTACHMENTS = 1000
MAX_MESSAGE_BYTES = 1 << 20
"""From a program."""
_QUEUE_BYTES = 4 << 20
_ALL_QUEUES_BYTES = 8 << 20
_ASSURED_BYTES = 1 << 17
"""What a program may queue although others, which have stopped reading, fill the shared room."""
_BATCH_BYTES = 1 << 16


@dataclass
class _Room:
    used: int = 0


class AttachedProgram:
    """The router's end of one program's WebSocket, with a bounded queue."""

    def __init__(self, socket: web.WebSocketResponse, room: _Room) -> None:
        self._socket = socket
        self._room = room
        self._queue: deque[bytes | list[bytes]] = deque()
        """Whole messages, and batches of items."""
        self._last_batch_bytes = self._bytes = self._missed = 0
        self._news = asyncio.Event()

    def answer(self, refusal: str | None) -> None:
        self._queue.append(msgpack.packb(("ready",) if refusal is None else ("refused", refusal)))
        self._news.set()

    def offer(self, *item: object) -> bool:
        """Queue an item, if there is room. Those of one turn of the loop leave together."""
        self._news.set()
        crowded = self._room.used >= _ALL_QUEUES_BYTES
        if self._bytes >= (_ASSURED_BYTES if crowded else _QUEUE_BYTES):
            self._missed += 1
            return False
        batch = self._queue[-1] if self._queue else None
        if not isinstance(batch, list) or self._last_batch_bytes >= _BATCH_BYTES:
            batch, self._last_batch_bytes = [], 0
            self._queue.append(batch)
        packed = msgpack.packb(item)
        batch.append(packed)
        self._last_batch_bytes += _cost(packed)
        self._account(_cost(packed))
        return True

    async def messages(self) -> AsyncIterator[bytes]:
        """What the program sends, until it goes."""
        async for message in self._socket:
            if message.type == WSMsgType.BINARY:
                yield message.data

    async def gone(self) -> None:
        async for _ in self.messages():
            pass

    async def write(self) -> None:
        try:
            with suppress(ConnectionError):
                while await self._news.wait():
                    self._news.clear()
                    while self._queue:
                        await self._socket.send_bytes(self._next_message())
        finally:
            self._account(-self._bytes)
            self._queue.clear()
            self._room = _Room()

    def _next_message(self) -> bytes:
        batch = self._queue.popleft()
        if isinstance(batch, bytes):
            return batch
        missed, self._missed = self._missed, 0
        self._account(-sum(map(_cost, batch)))
        packer = msgpack.Packer()
        start = packer.pack_array_header(3), packer.pack("items")
        return b"".join((*start, packer.pack_array_header(len(batch)), *batch, packer.pack(missed)))

    def _account(self, size: int) -> None:
        self._bytes += size
        self._room.used += size


class Attachments:
    """Admits the holders of the lab's token."""

    def __init__(self, token: str) -> None:
        self.count = 0
        self._token = token
        self._room = _Room()

    @asynccontextmanager
    async def accept(
        self, request: web.Request, socket: web.WebSocketResponse
    ) -> AsyncIterator[AttachedProgram]:
        if is_foreign(request.headers.get("Origin"), request.host):
            raise web.HTTPForbidden(text="pages from other sites may not use this lab")
        if not carries_token(request.headers.get("Authorization", ""), self._token):
            raise web.HTTPUnauthorized(text="this needs the lab's token; see `aggcast token`")
        if self.count >= MAX_ATTACHMENTS:
            raise web.HTTPServiceUnavailable(text=f"{MAX_ATTACHMENTS} programs are attached here")
        await socket.prepare(request)
        attachment = AttachedProgram(socket, self._room)
        writer = asyncio.create_task(attachment.write())
        self.count += 1
        try:
            yield attachment
        finally:
            self.count -= 1
            writer.cancel()


def new_socket() -> web.WebSocketResponse:
    return web.WebSocketResponse(compress=False, max_msg_size=MAX_MESSAGE_BYTES)


def _cost(packed: bytes) -> int:
    return len(packed) + 48  # with Python's own share
