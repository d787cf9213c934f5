"""The bound that the docs quote for a fabric, against every choice of entries on a tiny one."""

from itertools import combinations
from random import Random

import pytest

from benchmarks.lower_bound import least_extra_traffic
from topologies.groups import Group, mask_of

LEAVES = 7
ENTRIES = 1


def fewest_links(source, receivers, entries):
    """Each copy goes up to a spine, and down to one receiver or to an entry's other leaves."""
    costs = []
    for count in range(len(entries) + 1):
        for used in combinations([entry & ~(1 << source) for entry in entries], count):
            reached = mask_of(n for n in range(LEAVES) if any(e >> n & 1 for e in used))
            tunnels = (receivers & ~reached).bit_count()
            costs.append(2 * tunnels + sum(1 + entry.bit_count() for entry in used))
    return min(costs)


@pytest.mark.parametrize("seed", range(4))
def test_no_entries_beat_the_bound_and_it_is_not_far_below_the_best(seed):
    rng = Random(seed)
    drawn = [rng.sample(range(LEAVES), rng.randint(2, LEAVES)) for _ in range(12)]
    flows = [(source, mask_of(receivers)) for source, *receivers in drawn]
    best = min(
        sum(fewest_links(*flow, chosen) for flow in flows)
        for chosen in combinations(range(1 << LEAVES), ENTRIES)
    )
    optimum = best / sum(map(len, drawn)) - 1
    groups = [Group(0, (source,), receivers) for source, receivers in flows]

    assert optimum / 2 < least_extra_traffic(groups, LEAVES, ENTRIES) <= optimum + 1e-9
