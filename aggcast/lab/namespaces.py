"""A lab's hosts. Each is a network namespace, and a veth pair joins it to one more, the routers'.

So no interface, address or multicast packet of theirs is ever seen in the machine's own network.
"""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from aggcast.lab.errors import LabError
from routerd.hosts.namespace import inside, path_of

_GRACE_SECONDS = 2.0
_FORWARDING = Path("/proc/sys/net/ipv4/ip_forward")


class Host(NamedTuple):
    namespace: str
    address: str
    gateway: str
    """Its router's address."""
    interface: str
    """Its router's, as NAMESPACE/NAME."""
    flags: tuple[str, ...] = ()
    """What else its router must be told."""


def new_prefix(lab: str) -> str:
    return f"aggcast-{lab}-{secrets.token_hex(3)}-"


def host(prefix: str, position: int) -> Host:
    number = position + 1
    network = f"10.{number >> 8}.{number & 255}"
    return Host(f"{prefix}{number}", f"{network}.2", f"{network}.1", f"{prefix}edge/host{number}")


def check_possible() -> None:
    if sys.platform != "linux" or os.geteuid() != 0:
        raise LabError(
            "--hosts makes network namespaces, which needs root on Linux; "
            "`aggcast send` and `aggcast recv` need no privileges"
        )
    if not shutil.which("ip"):
        raise LabError("--hosts needs the `ip` command: install iproute2")


def create(prefix: str, count: int, via: str | None = None) -> None:
    """With `via`, each wire is cut in two in that namespace, at `lanN` and `edgeN`."""
    hosts, edge = [host(prefix, position) for position in range(count)], f"{prefix}edge"
    run_ip(f"netns add {name}" for name in [edge, *(each.namespace for each in hosts)])
    steps = []
    for number, each in enumerate(hosts, 1):
        name, peer = each.interface.partition("/")[2], f"eth0 netns {each.namespace}"
        if via:
            steps.append(f"link add name lan{number} netns {via} type veth peer name {peer}")
            peer = f"edge{number} netns {via}"
        steps += [
            f"link add name {name} type veth peer name {peer}",
            f"address add {each.gateway}/24 dev {name}",
            f"link set dev {name} up",
        ]
    run_ip(steps, edge)
    # A new namespace may inherit forwarding, and unicast would then go round the backbone.
    with inside(edge), suppress(OSError):
        _FORWARDING.write_text("0")
    for each in hosts:
        steps = ["link set dev lo up", f"address add {each.address}/24 dev eth0"]
        steps += ["link set dev eth0 up", f"route add default via {each.gateway}"]
        run_ip(steps, each.namespace)


def remove(prefix: str | None) -> None:
    """With the programs that still run on the hosts, which would be left with no network."""
    paths = _existing(prefix)
    if not paths:
        return
    for number in (signal.SIGTERM, signal.SIGKILL):
        for pid in _programs(prefix):
            with suppress(ProcessLookupError):
                os.kill(pid, number)
        deadline = time.monotonic() + _GRACE_SECONDS
        while _programs(prefix) and time.monotonic() < deadline:
            time.sleep(0.02)
    run_ip(f"netns delete {path.name}" for path in paths)


def _programs(prefix: str | None) -> list[int]:
    """The processes in a lab's namespaces, except this one and those that it runs under."""
    places = set(map(_identity, _existing(prefix)))
    spared, found = {os.getpid(), *(parent.pid for parent in psutil.Process().parents())}, []
    for pid in set(psutil.pids()) - spared:
        with suppress(OSError):
            if _identity(Path(f"/proc/{pid}/ns/net")) in places:
                found.append(pid)
    return found


def _identity(namespace: Path) -> tuple[int, int]:
    stat = namespace.stat()
    return stat.st_dev, stat.st_ino


def _existing(prefix: str | None) -> list[Path]:
    return sorted(path_of("").glob(prefix + "*")) if prefix else []


def run_ip(steps: Iterable[str], namespace: str | None = None) -> None:
    command = ["ip", *(["-netns", namespace] if namespace else []), "-batch", "-"]
    done = subprocess.run(command, input="\n".join(steps) + "\n", capture_output=True, text=True)
    if done.returncode:
        reason = done.stderr.strip().partition("\n")[0]
        raise LabError(f"cannot change the hosts' namespaces, which needs CAP_SYS_ADMIN: {reason}")
