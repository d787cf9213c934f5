"""`send` and `recv`: any program's datagrams, with no privileges."""

import os
import select
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, suppress
from math import inf
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from aggcast.cli.flags import GroupAddress, Json, takes_lab
from aggcast.cli.output import print_json
from aggcast.lab.errors import LabError
from topologies.errors import InputError, quoted

if TYPE_CHECKING:
    from aggcast import Lab, Receiver, Sender
    from routerd.data.udp import BatchSocket

_LINE_RATE = "10Mbps"
_READS_PER_BATCH = 64

app = Typer()

Router = Annotated[str, Option(metavar="R", help="An edge router.")]
Count = Annotated[int | None, Option(metavar="N", min=1, help="End after this many datagrams.")]
Duration = Annotated[str | None, Option(metavar="TIME", help="End after this long.")]


@app.command()
@takes_lab
def send(
    lab: "Lab",
    address: GroupAddress,
    router: Router,
    listen: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Take UDP there, not standard input.")
    ] = None,
    port: Annotated[int, Option(metavar="N", help="Where IP multicast hosts get it.")] = 5001,
    rate: Annotated[
        str | None, Option(metavar="10Mbps", help="The most; by default, UDP is not slowed.")
    ] = None,
    json: Json = False,
) -> None:
    """Send lines of standard input, or UDP datagrams, to a group."""
    from routerd.data.udp import BatchSocket

    if listen is None and sys.stdin is None:
        raise InputError("standard input is closed; give it lines, or use --listen")
    drops = {"overload": 0}
    with ExitStack() as stack:
        inlet = None
        if listen is not None:
            try:
                inlet = BatchSocket(*_udp_address(listen, "--listen", lowest=0), drops)
            except OSError as error:
                raise LabError(f"cannot listen on {listen}: {error.strerror}") from None
            stack.callback(inlet.socket.close)
        rate = rate or (None if inlet else _LINE_RATE)
        sender = stack.enter_context(lab.sender(address, router, port=port, rate=rate))
        origin = "UDP {}:{}".format(*inlet.socket.getsockname()) if inlet else "standard input"
        with suppress(KeyboardInterrupt):
            _tell(f"Sending from {origin} to {address} at {router}.")
            if inlet:
                _send_datagrams(inlet, sender)
            else:
                _send_lines(sender)
        if not sender.close() and sender.sent:
            raise LabError(f'router "{router}" has gone, so the last datagrams may be lost')
        if inlet:
            inlet.count_overflows()
    _finish("sent", sender.sent, drops["overload"], json)


@app.command()
@takes_lab
def recv(
    lab: "Lab",
    address: GroupAddress,
    router: Router,
    to: Annotated[
        str | None, Option(metavar="[HOST:]PORT", help="Send UDP there, not to standard output.")
    ] = None,
    raw: Annotated[bool, Option("--raw", help="Write no newline after each datagram.")] = False,
    port: Annotated[int | None, Option(metavar="N", help="Only datagrams to this port.")] = None,
    count: Count = None,
    duration: Duration = None,
    json: Json = False,
) -> None:
    """Join a group, and pass its datagrams on until Ctrl-C."""
    from topologies.units import parse_duration

    if to is None and json:
        raise InputError("the datagrams would take standard output: with --json, give --to")
    if to is not None and raw:
        raise InputError("--raw is about standard output, and so does not go with --to")
    seconds = inf if duration is None else parse_duration(duration)
    received = 0
    with ExitStack() as stack:
        pass_on = _printer(raw) if to is None else _forwarder(to, stack)
        receiver = stack.enter_context(lab.receiver(address, router, port=port))
        with suppress(KeyboardInterrupt):
            _tell(f"Joined {address} at {router}.")
            for payload in _payloads(receiver, time.monotonic() + seconds):
                received += 1
                pass_on(payload)
                if received == count:
                    break
    _finish("received", received, receiver.missed, json)


def _send_lines(sender: "Sender") -> None:
    """Lines that are waiting go together, and none waits for the next."""
    from routerd.hosts.formats.udp import MAX_UDP_PAYLOAD

    rest = b""
    while chunk := os.read(sys.stdin.fileno(), 1 << 16):
        *lines, rest = (rest + chunk).split(b"\n")
        for number, line in enumerate([*lines, rest]):
            if len(line) > MAX_UDP_PAYLOAD:
                sender.send(*lines[:number])
                sender.close()
                raise InputError(
                    f"standard input line {sender.sent + 1}: a datagram has at most "
                    f"{MAX_UDP_PAYLOAD:,} bytes; the lines before it were sent"
                )
        sender.send(*lines)
    if rest:
        sender.send(rest)


def _send_datagrams(inlet: "BatchSocket", sender: "Sender") -> None:
    while select.select([inlet.socket], [], []):
        payloads: list[bytes] = []
        while len(payloads) < _READS_PER_BATCH and (arrival := inlet.receive()):
            length, size, _ = arrival
            data = bytes(inlet.buffer[:length])
            payloads += [data[at : at + size] for at in range(0, length, size)] if size else [b""]
        sender.send(*payloads)


def _payloads(receiver: "Receiver", deadline: float) -> Iterator[bytes]:
    with suppress(TimeoutError):
        while (left := deadline - time.monotonic()) > 0:
            yield receiver.recv(None if left == inf else left)


def _printer(raw: bool) -> Callable[[bytes], None]:
    def write(payload: bytes) -> None:
        sys.stdout.buffer.write(payload if raw else payload + b"\n")
        sys.stdout.buffer.flush()

    return write


def _forwarder(to: str, stack: ExitStack) -> Callable[[bytes], None]:
    address = _udp_address(to, "--to", lowest=1)
    outlet = stack.enter_context(socket.socket(socket.AF_INET, socket.SOCK_DGRAM))

    def forward(payload: bytes) -> None:
        try:
            outlet.sendto(payload, address)
        except OSError as error:
            raise LabError(f"cannot send to {to}: {error.strerror}") from None

    return forward


def _udp_address(text: str, flag: str, lowest: int) -> tuple[str, int]:
    host, _, port = text.removeprefix("udp://").rpartition(":")
    if not (port.isascii() and port.isdecimal() and len(port) < 6 and lowest <= int(port) < 65536):
        raise InputError(f"{flag} takes PORT or HOST:PORT, such as 5000, not {quoted(text)}")
    try:
        return socket.gethostbyname(host or "127.0.0.1"), int(port)
    except (OSError, UnicodeError):
        raise InputError(f"{flag}: {quoted(host)} has no IPv4 address") from None


def _finish(verb: str, datagrams: int, missed: int, json: bool) -> None:
    if json:
        print_json({verb: datagrams, "missed": missed})
    elif missed:
        _tell(f"note: {missed:,} more came faster than they could be read, and were dropped")


def _tell(line: str) -> None:
    print(line, file=sys.stderr, flush=True)
