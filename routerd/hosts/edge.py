"""Where a router's local users meet the backbone. The first to come joins, and the last leaves."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Protocol

from routerd.data.packet import MAX_PAYLOAD
from routerd.hosts.formats import ip
from routerd.hosts.formats.header import BadPacketError, IpPacket
from routerd.hosts.ledger import Ledger
from routerd.hosts.reverse_path import ReversePaths

_LONGEST_PACKET = MAX_PAYLOAD - 16
"""An IPv6 group's address goes before the packet."""


class Memberships(Protocol):
    """What the edge needs of `routerd.router.ControlPlane`."""

    def join_for_hosts(
        self, group: int, sending: bool, answer: Callable[[str | None], None]
    ) -> None: ...
    def leave_for_hosts(self, group: int, sending: bool) -> None: ...


class User(Protocol):
    """What joins a group: a LAN, or a program at the gateway."""

    def answered(self, group: int, sending: bool, refusal: str | None) -> None:
        """The join is in effect, or was refused and so has ended."""


Listener = Callable[[int, IpPacket], None]
"""Takes the ingress router and a packet. One that several users share is called once."""


@dataclass(slots=True)
class _SharedJoin:
    users: dict[User, Listener | None] = field(default_factory=dict)
    in_effect: bool = False


class Edge:
    """Joins groups for a router's applications, and passes their packets in and out."""

    def __init__(
        self,
        router: Memberships,
        send: Callable[[int, bytes], None],
        wake: Callable[[], None],
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        """`send` puts a payload into a group, and calls `deliver` at once if it is wanted here.

        `wake` is called when the router has something to tell the manager.
        """
        self.ledger = Ledger()
        self.reverse_paths = ReversePaths()
        self.clock = clock
        self._wake = wake
        self._router = router
        self._send = send
        self._joins: dict[tuple[int, bool], _SharedJoin] = {}
        self._sending = False
        self._sender: Listener | None = None

    def groups(self, sending: bool) -> list[int]:
        """Those for which the router is now a source, or a member, on behalf of its users."""
        joins = self._joins.items()
        return sorted(group for (group, way), join in joins if way == sending and join.in_effect)

    def join(self, group: int, user: User, listener: Listener | None) -> None:
        """With a listener the user receives; with none it sends."""
        key = group, listener is None
        first = key not in self._joins
        join = self._joins.setdefault(key, _SharedJoin())
        join.users[user] = listener
        if first:
            self._router.join_for_hosts(*key, partial(self._answered, *key))
            self._wake()
        elif join.in_effect:
            user.answered(*key, None)

    def leave(self, group: int, sending: bool, user: User) -> None:
        join = self._joins.get((group, sending))
        if join and user in join.users:
            del join.users[user]
            if not join.users:
                del self._joins[group, sending]
                self._router.leave_for_hosts(group, sending)
                self._wake()

    def send(self, packet: IpPacket, but: Listener | None = None) -> None:
        """`but` is the sender's own listener, which must not hear an echo."""
        self.ledger.packets["from_hosts"] += 1
        self._sending, self._sender = True, but
        try:
            for piece in ip.fragments(packet, _LONGEST_PACKET):
                self._send(packet.header.destination, piece)
        finally:
            self._sending, self._sender = False, None

    def deliver(self, group: int, router: int, payload: bytes) -> None:
        join = self._joins.get((group, False))
        if join is None:
            self.ledger.drops["unwanted"] += not self._sending
            return
        try:
            packet = ip.decode(payload)
            if packet.header.destination != group:
                raise BadPacketError("malformed")
            if not (
                self._sending or self.reverse_paths.admits(router, packet.header, self.clock())
            ):
                raise BadPacketError("reverse_path")
        except BadPacketError as error:
            self.ledger.drop(error.args[0], group, self.clock())
            return
        for listener in dict.fromkeys(join.users.values()):
            if listener and listener != self._sender:
                listener(router, packet)

    def _answered(self, group: int, sending: bool, refusal: str | None) -> None:
        join = self._joins[group, sending]
        if refusal is not None:
            del self._joins[group, sending]
        elif join.in_effect:
            return
        else:
            join.in_effect = True
            self.ledger.granted(group, sending)
        for user in list(join.users):
            user.answered(group, sending, refusal)
