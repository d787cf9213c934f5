"""A program's WebSocket to one router. `routerd.attachment` is the other end."""

import logging
import time
from collections.abc import Mapping
from math import inf
from typing import Any, NamedTuple
from urllib.parse import urlencode, urlsplit

import msgpack
from websockets.exceptions import ConnectionClosed, InvalidStatus, WebSocketException
from websockets.sync.client import ClientConnection, connect

from aggcast.lab.client import Client
from aggcast.lab.errors import LabError, RefusedError
from aggcast.scenario import notify

_PATIENCE = 60.0
_RETRY_INTERVAL = 0.2

_silent = logging.Logger("aggcast.websockets", logging.CRITICAL)


class ManagedRouter(NamedTuple):
    """A router, and the manager that knows where it is."""

    client: Client
    router: str


class RouterGoneError(LabError):
    """The router is down, or has ended the connection."""


class Attachment:
    """A program's connection to a router. It follows the router through a restart."""

    def __init__(self, at: ManagedRouter, path: str, query: Mapping[str, object]) -> None:
        self.router = at.router
        self.missed = 0
        """Items that the router dropped because we read too slowly."""
        self.closed = False
        self._client = at.client
        self._target = f"{path}?{urlencode(query)}"
        self._socket: ClientConnection | None = self._connect()

    @property
    def attached(self) -> bool:
        return self._socket is not None

    def send(self, message: bytes) -> None:
        """While the router is down, this waits for it."""
        while socket := self._current(inf):
            try:
                return socket.send(message)
            except ConnectionClosed:
                self._lose()
        raise LabError(f'the connection to router "{self.router}" has been closed')

    def ask(self) -> None:
        """Have the router answer, after all that it has queued for us so far."""
        try:
            if self._socket:
                self._socket.send(b"")
        except ConnectionClosed:
            self._lose()

    def receive(self, timeout: float | None) -> list[Any] | None:
        """The next items, which are none for an answer. None if time is up, or we have closed."""
        deadline = inf if timeout is None else time.monotonic() + timeout
        while socket := self._current(deadline):
            try:
                left = None if timeout is None else max(deadline - time.monotonic(), 0)
                kind, *fields = msgpack.unpackb(socket.recv(left))
            except TimeoutError:
                break
            except ConnectionClosed:
                self._lose()
                continue
            if kind == "refused":
                raise RefusedError(fields[0])
            items, missed = fields or ([], 0)
            self.missed += missed
            return list(items)
        return None

    def close(self, *, orderly: bool) -> bool:
        """With `orderly`, wait until the router has read all that we sent, and say if it has."""
        self.closed, socket, self._socket = True, self._socket, None
        if socket is None:
            return False
        socket.close_timeout = _PATIENCE if orderly else 0
        socket.close()
        return socket.close_code == 1000

    def _lose(self) -> None:
        if self._socket and not self.closed:
            self._socket = None
            notify(f'router "{self.router}" has gone; waiting for it to come back')

    def _current(self, deadline: float) -> ClientConnection | None:
        while self._socket is None and not self.closed:
            try:
                self._socket = self._connect()
            except RouterGoneError:
                if (left := deadline - time.monotonic()) <= 0:
                    return None
                time.sleep(min(left, _RETRY_INTERVAL))
            else:
                if self.closed:  # by another thread, meanwhile
                    self.close(orderly=False)
                else:
                    notify(f'router "{self.router}" is back')
        return self._socket

    def _connect(self) -> ClientConnection:
        socket = self._open()
        try:
            kind, *fields = msgpack.unpackb(socket.recv(_PATIENCE))
            if kind == "refused":
                raise RefusedError(fields[0])
        except BaseException as error:
            socket.close()
            if isinstance(error, ConnectionClosed):
                raise RouterGoneError(f'router "{self.router}" has gone') from None
            if isinstance(error, TimeoutError):
                raise LabError(f"the manager did not confirm the join in {_PATIENCE:g} s") from None
            raise
        return socket

    def _open(self) -> ClientConnection:
        routers = self._client.call("GET", "/api/status")["routers"]
        url = next((r["metrics_url"] for r in routers if r["name"] == self.router and r["up"]), "")
        if not url:
            raise RouterGoneError(f'router "{self.router}" is down; see `aggcast router start`')
        place = urlsplit(url).netloc
        try:
            return connect(
                f"ws://{place}{self._target}",
                additional_headers={"Authorization": f"Bearer {self._client.token}"},
                proxy=None,
                compression=None,
                open_timeout=_PATIENCE,
                ping_interval=None,
                logger=_silent,
            ).__enter__()
        except InvalidStatus as refusal:
            reason = bytes(refusal.response.body).decode(errors="replace")[:200]
            raise LabError(f'router "{self.router}" would not have us: {reason}') from None
        except (OSError, WebSocketException) as error:
            cause = getattr(error, "strerror", None) or error
            raise RouterGoneError(
                f'no answer from router "{self.router}" at {place} ({cause})'
            ) from None
