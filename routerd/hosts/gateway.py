"""The router's end of `aggcast send` and `aggcast recv`: UDP payloads to IP packets and back."""

import asyncio
import time
from ipaddress import ip_address
from itertools import count
from random import randrange

import msgpack
from aiohttp import WSCloseCode, web

from routerd import addresses
from routerd.attachment import AttachedProgram, Attachments, new_socket
from routerd.hosts.edge import Edge
from routerd.hosts.formats.header import UDP, BadPacketError, IpHeader, IpPacket
from routerd.hosts.formats.udp import MAX_UDP_PAYLOAD, Udp, read_udp, udp_packet
from routerd.hosts.reassembly import Reassembler
from routerd.hosts.reverse_path import FROM_GATEWAY
from routerd.tables import Tables

_FIRST_ADDRESSES = int(ip_address("198.18.0.1")), int(ip_address("2001:2::1"))
"""From the blocks for benchmarks (RFC 2544, RFC 5180): hosts discard packets from loopback."""
_SOURCE_PORTS = range(49_152, 65_536)
_DATAGRAMS_PER_TURN = 64


class _Program:
    def __init__(self, attachment: AttachedProgram, edge: Edge) -> None:
        self.attachment = attachment
        self.in_effect = False
        self._ledger = edge.ledger

    def answered(self, group: int, sending: bool, refusal: str | None) -> None:
        self.in_effect = refusal is None
        if refusal is not None:
            self._ledger.refuse(group, sending, refusal, time.monotonic())
        self.attachment.answer(refusal)


class Gateway:
    """Serves the WebSockets of programs that send to a group or receive it."""

    def __init__(self, edge: Edge, tables: Tables, attachments: Attachments) -> None:
        self._edge = edge
        self._ledger = edge.ledger
        self._tables = tables
        self._attachments = attachments
        self._receivers: dict[int, dict[_Program, int]] = {}
        """Group → each program that receives it, and the port that it wants or 0 for all."""
        self._reassembler = Reassembler(lambda now: self._ledger.drop("incomplete", 0, now))
        self._expiry: asyncio.TimerHandle | None = None
        self._ids = count(randrange(1 << 16))
        self._senders = count()

    async def send(self, request: web.Request) -> web.WebSocketResponse:
        """Each message from the program is a msgpack array of payloads."""
        group, port = _group_and_port(request)
        socket = new_socket()
        source_port = _SOURCE_PORTS[next(self._senders) % len(_SOURCE_PORTS)]
        async with self._attachments.accept(request, socket) as attachment:
            program = _Program(attachment, self._edge)
            self._edge.join(group, program, None)
            try:
                async for message in attachment.messages():
                    payloads = _payloads(message)
                    if payloads is None or not program.in_effect:
                        await socket.close(code=WSCloseCode.POLICY_VIOLATION)
                        break
                    for number, payload in enumerate(payloads, 1):
                        self._send(group, Udp(source_port, port, payload))
                        if number % _DATAGRAMS_PER_TURN == 0:
                            await asyncio.sleep(0)
                    await asyncio.sleep(0)
            finally:
                self._edge.leave(group, True, program)
        return socket

    async def receive(self, request: web.Request) -> web.WebSocketResponse:
        """Each item is a source address (a number, or 16 bytes), a source port and a payload."""
        group, port = _group_and_port(request)
        socket = new_socket()
        async with self._attachments.accept(request, socket) as attachment:
            program = _Program(attachment, self._edge)
            self._receivers.setdefault(group, {})[program] = port
            self._edge.join(group, program, self._deliver)
            try:
                await attachment.gone()
            finally:
                self._edge.leave(group, False, program)
                del self._receivers[group][program]
                if not self._receivers[group]:
                    del self._receivers[group]
        return socket

    def _send(self, group: int, udp: Udp) -> None:
        source = _FIRST_ADDRESSES[addresses.is_ipv6(group)] + self._tables.index
        header = IpHeader(source, group, UDP, id=next(self._ids) & 0xFFFF)
        self._edge.reverse_paths.admits(FROM_GATEWAY, header, time.monotonic())
        self._edge.send(udp_packet(header, udp))

    def _expire(self) -> None:
        """Count incomplete datagrams even if nothing more arrives."""
        self._reassembler.expire(time.monotonic())
        later = asyncio.get_running_loop().call_later
        self._expiry = later(1, self._expire) if self._reassembler.held_bytes else None

    def _deliver(self, router: int, piece: IpPacket) -> None:
        group, now = piece.header.destination, time.monotonic()
        packet = self._reassembler.add(router, piece, now)
        if packet is None:
            self._expiry = self._expiry or asyncio.get_running_loop().call_later(1, self._expire)
            return
        try:
            if packet.header.protocol != UDP:
                raise BadPacketError("unwanted")
            udp = read_udp(packet)
        except BadPacketError as error:
            self._ledger.drop(error.args[0], group, now)
            return
        source, wanted = packet.header.source, False
        for program, port in self._receivers[group].items():
            if not program.in_effect or port not in (0, udp.port):
                continue
            wanted = True
            if program.attachment.offer(
                source.to_bytes(16) if source >> 32 else source, udp.source_port, udp.payload
            ):
                self._ledger.packets["to_hosts"] += 1
            else:
                self._ledger.drop("slow_receiver", group, now)
        if not wanted:
            self._ledger.drop("unwanted", group, now)


def _group_and_port(request: web.Request) -> tuple[int, int]:
    try:
        group, port = int(ip_address(request.query["group"])), int(request.query["port"])
    except (KeyError, ValueError):
        group = port = 0
    if (
        not addresses.is_multicast(group)
        or addresses.is_link_local(group)
        or not 0 <= port <= 0xFFFF
    ):
        raise web.HTTPBadRequest(text="this needs a group that routers forward, and a port")
    return group, port


def _payloads(message: bytes) -> list[bytes] | None:
    try:
        payloads = msgpack.unpackb(message)
    except (ValueError, msgpack.UnpackException):
        return None
    good = type(payloads) is list and all(
        type(payload) is bytes and len(payload) <= MAX_UDP_PAYLOAD for payload in payloads
    )
    return payloads if good else None
