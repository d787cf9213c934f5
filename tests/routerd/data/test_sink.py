from itertools import product
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from routerd.data.counters import no_drops
from routerd.data.gaps import MAX_GAPS
from routerd.data.sink import FOLDED, Sink
from routerd.settings import SequenceRange

GROUP, SOURCE, SECOND = 0xE8000001, 3, 10**9


def opened(keep=9, groups=(GROUP,)):
    drops = no_drops()
    sink = Sink(set(groups), drops)
    sink.open(1, keep)
    return sink, drops


def feed(sink, sequences, group=GROUP, epoch=0):
    for sequence in sequences:
        sink.count(1, group, SOURCE, sequence, epoch + sequence, 100, SECOND)


@given(st.lists(st.integers(0, 40), min_size=1, max_size=80))
def test_counts_are_those_of_a_set_whatever_the_order(sequences):
    sink, _ = opened()
    feed(sink, sequences)
    seen = set(sequences)
    assert sink.accounts[1].ranges() == (
        SequenceRange(GROUP, SOURCE, min(seen), max(seen), len(seen), len(sequences) - len(seen)),
    )
    assert sink.accounts[1].payload_bytes == 100 * len(seen)
    assert sink.lost(3 * SECOND) == sink.lost(4 * SECOND) == max(seen) - min(seen) + 1 - len(seen)


def test_a_packet_out_of_order_is_not_lost():
    sink, _ = opened()
    feed(sink, [0, 3])
    assert sink.lost(SECOND + 1) == 0
    feed(sink, [1])
    sink.close(1)
    assert sink.lost(SECOND + 2) == 1


def test_only_so_many_gaps_are_remembered():
    sink, drops = opened()
    feed(sink, range(0, 4 * MAX_GAPS + 1, 2))
    feed(sink, [1, 4 * MAX_GAPS - 1])
    assert (drops["late"], sink.duplicates) == (1, 0)
    assert sink.lost(3 * SECOND) == 2 * MAX_GAPS - 1


def test_what_is_sent_between_two_memberships_is_not_lost():
    sink, _ = opened()
    feed(sink, range(5))
    sink.leave(GROUP, SECOND)
    feed(sink, range(50, 52))
    assert [seen[2:] for seen in sink.accounts[1].ranges()] == [(0, 4, 5, 0), (50, 51, 2, 0)]
    assert sink.lost(9 * SECOND) == 0


def test_a_probe_sent_before_the_join_is_a_leak_even_if_it_comes_second():
    sink, drops = opened()
    sink.join(GROUP, 10)
    feed(sink, [3, 12, 4, 11])
    assert sink.accounts[1].ranges() == (SequenceRange(GROUP, SOURCE, 11, 12, 2, 0),)
    assert (drops["leak"], sink.lost(9 * SECOND)) == (2, 0)


def test_a_join_is_soon_forgotten_so_a_source_with_a_slow_clock_is_heard():
    sink, _ = opened()
    sink.join(GROUP, 100 * SECOND)
    sink.count(1, GROUP, SOURCE, 0, SECOND, 0, 106 * SECOND)
    assert sink.packets == 1


def test_at_a_leave_only_numbers_long_missing_are_lost():
    sink, _ = opened()
    feed(sink, [0, 2])
    sink.count(1, GROUP, SOURCE, 9, 9, 0, 2 * SECOND)
    sink.leave(GROUP, 2 * SECOND + SECOND // 5)
    assert [seen[2:] for seen in sink.accounts[1].ranges()] == [(0, 2, 2, 0), (9, 9, 1, 0)]
    assert sink.lost(9 * SECOND) == 1


def test_what_arrives_after_the_stop_is_delivered_but_is_no_throughput():
    sink, _ = opened()
    sink.stop(1, SECOND)
    feed(sink, range(3))
    sink.count(1, GROUP, SOURCE, 3, 3, 100, SECOND + 1)
    assert (sink.packets, sink.accounts[1].payload_bytes) == (4, 300)


def test_a_restarted_source_begins_a_new_range():
    sink, _ = opened()
    feed(sink, range(5))
    feed(sink, range(3), epoch=1000)
    assert [seen[2:] for seen in sink.accounts[1].ranges()] == [(0, 4, 5, 0), (0, 2, 3, 0)]


def test_old_ranges_are_folded_and_keep_their_totals():
    sink, _ = opened(keep=9, groups=range(1, 1001))
    for group in range(1, 1001):
        feed(sink, [7, 9, 9], group)
        sink.leave(group, 2 * SECOND)
    folded, *listed = sink.accounts[1].ranges()
    assert folded == SequenceRange(FOLDED, 0, 0, 3 * 990 - 1, 2 * 990, 990)
    assert [seen.group for seen in listed] == list(range(991, 1001))


def test_ipv6_groups_are_counted_apart_though_their_low_bits_are_equal():
    first, second, other = (scope << 112 | 0xFF << 120 | GROUP for scope in (5, 8, 14))
    sink, drops = opened(groups=(first, second, GROUP))
    sink.join(first, 1)
    for sequence, group in product(range(3), (first, second, other)):
        sink.count_ipv6(1, group, SOURCE, sequence, sequence, 100, SECOND)
    feed(sink, range(5))
    sink.leave(first, SECOND)
    counts = [(seen.group, seen.received) for seen in sink.accounts[1].ranges()]
    assert (counts, drops["leak"]) == ([(first, 2), (second, 3), (GROUP, 5)], 4)


def test_the_histogram_holds_each_delay_within_one_percent():
    rng = Random(1)
    delays = sorted(int(10 ** rng.uniform(0, 12)) for _ in range(2000))
    sink, _ = opened()
    for sequence, delay in enumerate(delays):
        sink.count(1, GROUP, SOURCE, sequence, 0, 0, delay)
    held = [seconds for seconds, packets in sink.accounts[1].delays() for _ in range(packets)]
    assert held == pytest.approx([delay / SECOND for delay in delays], rel=0.008)
    assert sink.delay_sum == pytest.approx(sum(delays) / SECOND)
    sink.close(1)
    for bound, packets in sink.delay_buckets():
        assert packets == sum(seconds <= bound for seconds in held)


def test_clocks_that_disagree_do_no_harm():
    sink, _ = opened()
    sink.count(1, GROUP, SOURCE, 0, 2**63 - 1, 0, SECOND)
    sink.count(1, GROUP, SOURCE, 2**62 - 1, 0, 0, 2**62)
    assert [packets for _, packets in sink.accounts[1].delays()] == [1, 1]
    assert sink.accounts[1].delays()[0][0] == 0


def test_interleaved_streams_and_sources_of_one_group_are_counted_apart():
    sink, drops = opened()
    sink.open(2, 10)
    for sequence, stream, source in product(range(9), (1, 2), (3, 4)):
        sink.count(stream, GROUP, source, sequence + 100 * source, sequence, 100, SECOND)
    expected = SequenceRange(GROUP, 3, 300, 308, 9, 0), SequenceRange(GROUP, 4, 400, 408, 9, 0)
    assert sink.accounts[1].ranges() == sink.accounts[2].ranges() == expected

    sink.close(2)
    sink.count(2, GROUP, 4, 409, 9, 100, SECOND)
    sink.open(2, 10)
    sink.count(2, GROUP, 4, 410, 10, 100, SECOND)
    assert (drops["no_stream"], sink.accounts[2].ranges()) == (
        1,
        (SequenceRange(GROUP, 4, 410, 410, 1, 0),),
    )
