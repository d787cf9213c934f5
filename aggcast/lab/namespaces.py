"""A lab's hosts. Each is a network namespace, and a veth pair joins it to one more, the routers'.

So no interface, address or multicast packet of theirs is ever seen in the machine's own network.
The routers answer for their own addresses. If the kernel had them, it would answer a host for
every router, past the backbone.
"""

import os
import secrets
import shutil
import signal
import subprocess
import sys
import time
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from aggcast.lab.errors import LabError
from routerd.hosts.namespace import inside, path_of

_GRACE_SECONDS = 2.0
_SETTINGS = Path("/proc/sys/net")


class Host(NamedTuple):
    """The host that `--hosts` gives a router."""

    namespace: str
    address: str
    gateway: str
    """Its router's address."""
    interface: str
    """Its router's, as NAMESPACE/NAME."""
    ipv6_address: str
    ipv6_gateway: str

    @property
    def flags(self) -> tuple[str, ...]:
        """What else its router must be told."""
        return "--unicast", f"--address={self.gateway}/24", f"--address={self.ipv6_gateway}/64"


def new_prefix(lab: str) -> str:
    return f"aggcast-{lab}-{secrets.token_hex(3)}-"


def host(prefix: str, position: int) -> Host:
    number = position + 1
    ipv4, ipv6 = f"10.{number >> 8}.{number & 255}.", f"fd00:{number}::"
    interface = f"{prefix}edge/host{number}"
    return Host(f"{prefix}{number}", ipv4 + "2", ipv4 + "1", interface, ipv6 + "2", ipv6 + "1")


def has_ipv6() -> bool:
    return (_SETTINGS / "ipv6").exists()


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
            f"link set dev {name} up",
        ]
    # A new namespace may inherit forwarding, and the kernel would tell hosts that it has no route.
    _set(edge, {"ipv4/ip_forward": 0, "ipv6/conf/default/disable_ipv6": 1})
    run_ip(steps, edge)
    for each in hosts:
        steps = ["link set dev lo up", f"address add {each.address}/24 dev eth0"]
        steps += ["link set dev eth0 up", f"route add default via {each.gateway}"]
        if has_ipv6():  # without duplicate address detection, they can be used at once
            _set(each.namespace, {"ipv6/conf/eth0/disable_ipv6": 0, "ipv6/conf/eth0/accept_dad": 0})
            steps += [f"address add {each.ipv6_address}/64 dev eth0 nodad"]
            steps += [f"route add ::/0 via {each.ipv6_gateway}"]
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


def _set(namespace: str, settings: Mapping[str, int]) -> None:
    with inside(namespace):
        for name, value in settings.items():
            with suppress(OSError):
                (_SETTINGS / name).write_text(str(value))


def run_ip(steps: Iterable[str], namespace: str | None = None) -> None:
    command = ["ip", *(["-netns", namespace] if namespace else []), "-batch", "-"]
    done = subprocess.run(command, input="\n".join(steps) + "\n", capture_output=True, text=True)
    if done.returncode:
        reason = done.stderr.strip().partition("\n")[0]
        raise LabError(f"cannot change the hosts' namespaces, which needs CAP_SYS_ADMIN: {reason}")
