"""Network namespaces that a test makes, and ordinary sockets on the hosts in them."""

import secrets
import socket
import struct
import subprocess
import sys
from contextlib import ExitStack
from ipaddress import ip_address
from pathlib import Path

from routerd.hosts.namespace import inside
from tests.aggcast.applications import PATIENCE
from tests.prerequisites import need, need_root, need_tool
from tests.routerd.hosts.plain import packed

PORT = 5001
BLOCK_SOURCE, ADD_SOURCE_MEMBERSHIP, JOIN_SOURCE_GROUP = 38, 39, 46


def need_namespaces():
    need(sys.platform == "linux", "network namespaces are Linux's")
    need_root()
    need_tool("ip", "unshare")
    allowed = subprocess.run(["unshare", "--net", "true"], capture_output=True).returncode == 0
    need(allowed, "network namespaces are not allowed here")


def ip(namespace, *steps):
    subprocess.run(
        ["ip", "-n", namespace, "-b", "-"], input="\n".join(steps), text=True, check=True
    )


def sysctl(namespace, name, value=None):
    with inside(namespace):
        path = Path("/proc/sys/net", name)
        return path.read_text() if value is None else path.write_text(str(value))


class Wires(ExitStack):
    def namespace(self):
        name = f"aggtest-{secrets.token_hex(4)}"
        subprocess.run(["ip", "netns", "add", name], check=True)
        self.callback(subprocess.run, ["ip", "netns", "delete", name], check=True)
        ip(name, "link set lo up")
        sysctl(name, "ipv6/conf/default/accept_dad", 0)
        return name

    def switch(self, options="mcast_snooping 0", address=None):
        name = self.namespace()
        # A bridge floods for one response interval after its querier starts: 10 s by default.
        ip(name, "link add name br0 type bridge mcast_query_response_interval 50")
        ip(name, f"link set br0 type bridge {options}")
        if address:
            ip(name, f"address add {address}/24 dev br0")
        ip(name, "link set br0 up")
        return name

    def plug(self, switch, address, namespace=None):
        """A namespace whose eth0 is on the switch. 10.1.0.2 also gets fd00:10:1:0::2."""
        name = namespace or self.namespace()
        port = f"port{secrets.token_hex(3)}"
        ip(
            switch,
            f"link add name {port} type veth peer name eth0 netns {name}",
            f"link set {port} master br0 up",
        )
        ipv6 = address and str(ip_address("fd00:{}:{}:{}::{}".format(*address.split("."))))
        own = [f"address add {each} dev eth0" for each in (f"{address}/24", f"{ipv6}/64")]
        ip(name, *(own if address else []), "link set eth0 up", "route add default dev eth0")
        return Host(name, address, self, ipv6)


class Host:
    def __init__(self, namespace, address, stack, ipv6_address=None):
        self.namespace, self.address, self._stack = namespace, address, stack
        self.ipv6_address = ipv6_address

    def within(self, stack):
        """The same host, whose sockets close with `stack`."""
        return Host(self.namespace, self.address, stack, self.ipv6_address)

    def socket(self, *kind):
        with inside(self.namespace):
            made = socket.socket(*kind or (socket.AF_INET, socket.SOCK_DGRAM))
        made.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 4 << 20)
        made.settimeout(PATIENCE)
        return self._stack.enter_context(made)

    def sender(self, ttl=8):
        made = self.socket()
        made.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_TTL, ttl)
        made.setsockopt(socket.IPPROTO_IP, socket.IP_MULTICAST_LOOP, 0)
        made.bind((self.address, 0))
        return made

    def ipv6_sender(self, hop_limit=8):
        made = self.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_HOPS, hop_limit)
        made.setsockopt(socket.IPPROTO_IPV6, socket.IPV6_MULTICAST_LOOP, 0)
        made.bind((self.ipv6_address, 0))
        return made

    def ipv6_receiver(self, group, only=None):
        made = self.socket(socket.AF_INET6, socket.SOCK_DGRAM)
        made.bind((group, PORT))
        with inside(self.namespace):
            index = socket.if_nametoindex("eth0")
        if only:
            ends = (struct.pack("H6x16s104x", socket.AF_INET6, packed(a)) for a in (group, only))
            option, request = JOIN_SOURCE_GROUP, struct.pack("I0P", index) + b"".join(ends)
        else:
            option, request = socket.IPV6_JOIN_GROUP, struct.pack("16sI", packed(group), index)
        made.setsockopt(socket.IPPROTO_IPV6, option, request)
        return made

    def receiver(self, group, only=None, never=None):
        made = self.socket()
        made.bind((group, PORT))
        if only:
            self._option(made, ADD_SOURCE_MEMBERSHIP, group, self.address, only)
        else:
            self.join(made, group)
        if never:
            self._option(made, BLOCK_SOURCE, group, self.address, never)
        return made

    def join(self, made, group):
        self._option(made, socket.IP_ADD_MEMBERSHIP, group, self.address)

    def sniffer(self, ethertype=0x0800):
        """Every IP packet that reaches this host's interface, joined or not."""
        made = self.socket(socket.AF_PACKET, socket.SOCK_DGRAM, 0)
        made.bind(("eth0", ethertype))
        return made

    def _option(self, made, option, *addresses):
        made.setsockopt(socket.IPPROTO_IP, option, b"".join(map(socket.inet_aton, addresses)))


def waiting(made):
    """What a socket has received until now."""
    made.setblocking(False)
    found = []
    try:
        while True:
            found.append(made.recv(65_535))
    except BlockingIOError:
        made.settimeout(PATIENCE)
        return found


def data_for(group, packets):
    return [
        p for p in packets if struct.unpack_from("!9xB6x4s", p) == (17, socket.inet_aton(group))
    ]
