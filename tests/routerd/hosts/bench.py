"""Routers' host edges in memory, on a clock that the test moves."""

from itertools import count

from routerd.control.messages import Subnet, Subnets
from routerd.control.subnets import SubnetTable
from routerd.hosts.edge import Edge
from routerd.hosts.port import Backbone, InterfaceAddress, Port
from routerd.hosts.segment import LanSegment
from routerd.hosts.settings import LanSettings
from routerd.hosts.unicast import UnicastRouter
from routerd.tables import Tables
from tests.routerd.hosts import plain
from tests.routerd.hosts.plain import ip

HOST, FAR, GROUP = "10.0.0.9", "10.9.9.9", "239.1.1.1"
HOST6, FAR6, GROUP6 = "fd00::9", "fd09::9", "ff0e::1234"
HOST_STATION = b"a host"
_indexes = count(10)


class Router:
    """A LAN, with a manager that answers when told to and a backbone that only records."""

    def __init__(self, address="10.0.0.1", secret=b"lab", now=0.0, mtu=1500, **settings):
        self.joins, self.sent, self.routed, self.frames, self.now = {}, [], [], [], now
        self.edge = Edge(self, self.send, lambda: None, lambda: self.now)
        self.ledger = self.edge.ledger
        self.tables, self.neighbours = Tables(next(_indexes)), {"a neighbour"}
        self.tables.next_hops = {5: (5,), 6: (5,)}
        self.subnets = SubnetTable(lambda message: None)
        backbone = Backbone(self.tables, self.subnets, self.neighbours, self.send_to)
        self.segment = LanSegment(self.edge, backbone, LanSettings(secret, **settings), self.put)
        self.unicast = UnicastRouter(self.segment, backbone, self.ledger, self.put)
        self.station = self.tables.index.to_bytes(6)
        own = map(InterfaceAddress.parse, [f"{address}/24", "fd00::1/64"] if address else [])
        port = Port(self.station, mtu, tuple(own))
        self.segment.set_port(port, now)
        self.unicast.neighbours.set_port(port)

    @property
    def wire(self):
        return [packet for _, packet in self.frames]

    @property
    def deadline(self):
        return min(self.segment.deadline, self.unicast.neighbours.deadline)

    def join_for_hosts(self, group, sending, answer):
        self.joins[group, sending] = answer

    def leave_for_hosts(self, group, sending):
        del self.joins[group, sending]

    def answer(self, sending, refusal=None):
        key = ip(GROUP), sending
        (self.joins.pop(key) if refusal else self.joins[key])(refusal)

    def send(self, group, payload):
        self.sent.append(payload)
        self.edge.deliver(group, 0, payload)

    def send_to(self, router, payload):
        self.routed.append((router, payload))

    def put(self, station, packet):
        self.frames.append((station, packet))

    def learn(self, router, *prefixes, unicast=True):
        self.subnets.learn(Subnets(((router, tuple(Subnet(p, unicast) for p in prefixes)),)))

    def data(self):
        return [packet for packet in self.wire if packet[0] == 0x45 and packet[9] == 17]

    def hear(self, packet, station=HOST_STATION):
        self.segment.receive(packet, station, self.now)

    def report(self, kind=4, sources=(), group=GROUP):
        record = kind, group, sources
        if ":" in group:
            self.hear(plain.mld("fe80::9", "ff02::16", plain.mld_v2_report(record)))
        else:
            self.hear(plain.packet(HOST, "224.0.0.22", 2, plain.v3_report(record), 1))

    def run(self, seconds):
        end = self.now + seconds
        while self.deadline <= end:
            self.now = max(self.now, self.deadline)
            self.segment.poll(self.now)
            self.unicast.neighbours.poll(self.now)
        self.now = end
