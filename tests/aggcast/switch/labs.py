"""A lab on switches, seen from outside: through Open vSwitch's tools, and its hosts' sockets."""

import os
import re
import signal
import threading
from contextlib import contextmanager

from aggcast.lab.folder import Folder
from aggcast.lab.ovs_daemons import run_tool
from tests.aggcast.applications import at
from tests.aggcast.commands import wait_until
from tests.aggcast.wires import PORT, Host, waiting
from topologies.loading import load_topology


def bridge(lab, router):
    """It does not ask the manager, which may be paused."""
    return f"r{load_topology(Folder(lab.name).topology_file).index(router)}"


def ofctl(lab, router, command, *arguments):
    ovs = Folder(lab.name).switches
    return run_tool(ovs, ovs.ofctl(command, bridge(lab, router), *arguments))


def vsctl(lab, *arguments):
    ovs = Folder(lab.name).switches
    return run_tool(ovs, ovs.vsctl(*arguments))


def labels_on_switch(lab, router):
    flows = ofctl(lab, router, "dump-flows", "table=2")
    return sorted(str(int(label) - 16) for label in re.findall(r"mpls_label=(\d+)", flows))


def switch_pid(lab, daemon="ovs-vswitchd"):
    return int(Folder(lab.name).switches.pid_file(daemon).read_text())


def switches_namespace(lab):
    return f"{Folder(lab.name).read().namespaces}switches"


def host_at(lab, router, stack):
    status = at(lab, router)
    return Host(status.namespace, status.address, stack)


@contextmanager
def paused(*pids):
    try:
        for pid in pids:
            os.kill(pid, signal.SIGSTOP)
        yield
    finally:
        for pid in pids:
            os.kill(pid, signal.SIGCONT)


def arrives(sender, group, *receivers):
    """Send until each receiver has had a datagram, as a source does while its tree is built."""
    left = set(receivers)

    def all_reached():
        sender.sendto(b"hello", (group, PORT))
        left.difference_update([receiver for receiver in left if waiting(receiver)])
        return not left

    return wait_until(all_reached)


@contextmanager
def numbered_stream(sender, group, *receivers):
    """Send 200 datagrams a second meanwhile. Each receiver must get every one of them, once."""
    stop, sent = threading.Event(), []

    def send():
        while not stop.wait(0.005) and len(sent) < 60_000:
            sent.append(b"%d" % len(sent))
            sender.sendto(sent[-1], (group, PORT))

    arrives(sender, group, *receivers)
    thread = threading.Thread(target=send)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
    sender.sendto(b"end", (group, PORT))
    for receiver in receivers:
        got = [data for data in iter(lambda r=receiver: r.recv(99), b"end") if data != b"hello"]
        assert sorted(got, key=int) == sent
