from collections import Counter
from math import inf

import pytest

from routerd.data.counters import no_drops
from routerd.data.forwarder import Forwarder
from routerd.data.packet import decode
from routerd.data.sink import FOLDED, Sink
from routerd.data.sizes import IMIX
from routerd.data.source import MAX_RETIRED, Source
from routerd.settings import Stream
from routerd.tables import Ingress, Tables

PER_SECOND = 800.0
"""The rate of one 100-byte packet a second."""


class Bench:
    """A source in virtual time, and the packets that it has sent."""

    def __init__(self, rates, **stream):
        self.tables, drops = Tables(), no_drops()
        self.tables.set_routes(0, {1: (1,)})
        self.forwarder = Forwarder(self.tables, Sink(set(), drops), drops, self.emit)
        stream = Stream(**{"id": 1, "rate": 100 * PER_SECOND, "packet_size": 100, **stream})
        self.source = Source(stream, self.tables, self.forwarder, 0.3)
        self.now, self.packets, self.steps = 0.0, [], 0
        for group, rate in rates.items():
            self.set(group, rate)
        self.source.start()

    def emit(self, neighbour, batch):
        self.packets += map(decode, batch.split())

    def set(self, group, rate):
        self.tables.set_ingress(group, None if rate == "gone" else Ingress(((1, 0),), rate))
        self.source.ingress_changed(group, self.now)

    def run(self, until, cost=0.0):
        """Each step takes `cost` seconds."""
        while (due := max(self.source.next_due(), self.now)) <= until:
            self.source.step(due, round(due * 1e9))
            self.forwarder.flush()
            self.now = due + cost
            self.steps += 1
        self.now = until
        return Counter(packet.group for packet in self.packets)


def test_each_group_sends_at_its_rate_until_the_stream_ends():
    bench = Bench({1: None, 2: 10 * PER_SECOND, 3: 0, 4: 2500 * PER_SECOND}, duration=2)
    assert bench.run(1.9999) and bench.source.sending(1.9999)
    assert bench.run(2.001) == {1: 200, 2: 20, 4: 5000} == dict(bench.source.sent_by_group())
    assert not bench.source.sending(2.001)
    assert (bench.source.next_due(), bench.source.behind) == (inf, 0)
    times = [packet.sent / 1e9 for packet in bench.packets if packet.group == 2]
    assert times == pytest.approx([times[0] + n / 10 for n in range(20)], abs=0.001)


def test_imix_interleaves_its_sizes_and_keeps_the_rate():
    bench = Bench({1: None}, packet_size=IMIX, rate=8 * 42_520, duration=2)
    bench.run(2.001)
    sizes = [len(packet.payload) for packet in bench.packets]
    assert sum(sizes) == 2 * 42_520
    assert all(Counter(sizes[n : n + 12]) == {64: 7, 576: 4, 1500: 1} for n in range(200))
    assert all(len(set(sizes[n : n + 3])) > 1 for n in range(200))


def test_flows_of_one_packet_each_follow_imix_together():
    bench = Bench(dict.fromkeys(range(1, 121), 1e-3), packet_size=IMIX)
    bench.run(1.001)
    assert Counter(len(packet.payload) for packet in bench.packets) == {64: 70, 576: 40, 1500: 10}


def test_phases_are_spread():
    bench = Bench(dict.fromkeys(range(1, 501), PER_SECOND))
    bench.run(1)
    assert max(Counter(packet.sent for packet in bench.packets).values()) <= 2


@pytest.mark.parametrize("duration", [0.05, 10, None])
def test_the_slowest_flows_send_one_packet_at_the_start(duration):
    bench = Bench(dict.fromkeys(range(1, 301), 1e-300), duration=duration)
    assert bench.run(min(duration or 1, 1) + 0.001) == dict.fromkeys(range(1, 301), 1)


def test_idle_flows_cost_no_steps():
    bench = Bench({**dict.fromkeys(range(2, 3000), 1e-6), 1: 10 * PER_SECOND})
    bench.run(1.001)
    bench.steps = 0
    bench.run(11.001)
    assert bench.steps == 100


def test_sequence_numbers_go_on_across_changes_and_removal():
    bench = Bench({1: None})
    for second, rate in enumerate([10 * PER_SECOND, "gone", None, 0, None], start=1):
        bench.run(second)
        bench.set(1, rate)
    assert bench.run(6)[1] == pytest.approx(310, abs=2)
    assert [packet.sequence for packet in bench.packets] == list(range(len(bench.packets)))


def test_a_change_of_branches_leaves_the_pace_alone():
    bench = Bench({1: 10 * PER_SECOND}, duration=1)
    for step in range(1, 102):
        bench.run(step / 100)
        bench.set(1, 10 * PER_SECOND)
    assert len(bench.packets) == 10


def test_a_ping_sends_its_count_to_its_group_whatever_the_groups_rate():
    bench = Bench({1: 0, 2: None}, group=1, count=5, packet_size=0)
    assert bench.run(9) == {1: 5}
    assert (bench.packets[0].sent, bench.packets[0].payload) == (0, b"")
    assert not bench.source.sending(9)


def test_a_source_that_cannot_keep_up_skips_fairly_and_ends_on_time():
    bench = Bench(dict.fromkeys(range(1, 11), 1e6 * PER_SECOND), duration=1)
    sent = bench.run(1.6, cost=0.02)
    assert not bench.source.sending(1.6)
    assert sum(sent.values()) + bench.source.behind == 10 * 1_000_000
    assert max(sent.values()) < 2 * min(sent.values())
    assert [p.sequence for p in bench.packets if p.group == 1] == list(range(sent[1]))


def test_a_short_stall_is_made_up_for():
    bench = Bench({1: None}, duration=1)
    bench.run(0.8)
    bench.now = 1.2
    assert (bench.run(2), bench.source.behind) == ({1: 100}, 0)


def test_a_stopped_source_stays_stopped():
    bench = Bench({1: None})
    sent = bench.run(1)
    bench.source.stop()
    bench.set(2, None)
    assert bench.run(2) == sent


def test_groups_long_gone_are_folded():
    bench = Bench({1: None})
    sent = bench.run(1)[1]
    bench.set(1, "gone")
    for group in range(2, MAX_RETIRED + 2):
        bench.set(group, None)
        bench.set(group, "gone")
    rows = bench.source.sent_by_group()
    assert (rows[0], len(rows)) == ((FOLDED, sent), MAX_RETIRED + 1)
    assert bench.source.next_due() == inf
