"""Turns the routers' counts for a stream of probes into loss, delay and throughput."""

from collections import Counter
from collections.abc import Callable, Mapping
from math import inf

from pydantic import BaseModel

from manager.live.expected import Reports, Subscription
from routerd.data.sink import FOLDED

_HARMLESS = "leak", "echo", "stranger", "no_ingress"
"""Reasons for dropping a packet that no member was waiting for."""
_OVERLOAD_SHARE = 0.001
"""Of the packets: more than this, skipped or dropped by the machine itself, is an overload."""
_OVERLOAD_SECONDS = 0.1
"""So is a median delay this far above the most that the links explain."""


class Delivery(BaseModel, frozen=True):
    """What became of the packets."""

    sent: int
    expected: int
    """One for each packet and each member that it was sent to."""
    delivered: int
    lost: int
    """Expected and not delivered. A packet that three members miss counts three times."""
    duplicates: int
    delay_p50_seconds: float | None
    delay_p99_seconds: float | None
    throughput_bits_per_second: float
    """Payload that reached all members together while the traffic ran."""
    packet_hops_per_second: float
    overloaded: bool
    """The machine, not the emulated network, limited the result."""
    skipped: int
    """Packets that sources had no time to send."""
    drops: dict[str, int]
    """Packets that routers dropped, by reason. `losses` and `discards` tell them apart."""
    losses: dict[str, int] = {}
    """Packets that were lost, by reason. `unreachable` were sent while a member had no path."""
    unexplained_losses: int = 0
    """At least this many more packets were lost, and no router knows why."""
    discards: dict[str, int] = {}
    """Dropped packets that no member missed, by reason."""
    duration_seconds: float
    busiest_link: str | None = None
    """This and the next five are as in a report, but measured over the whole traffic."""
    max_link_bits_per_second: float = 0.0
    max_link_utilisation: float | None = None
    most_utilised_link: str | None = None
    overloaded_links: int = 0
    overloaded_link_names: list[str] = []
    caveats: list[str] = []
    """What makes these figures inexact, such as a router that restarted and lost its counts."""


def tally(
    reports: Reports,
    missed: Mapping[Subscription, int],
    seconds: float,
    link_delay: float = inf,
    cut_off: Callable[[Subscription], int] = lambda subscription: 0,
) -> Delivery:
    """Add up the reports. `link_delay` is the most that links delay any packet.

    A member has lost the numbers that are missing within the ranges that it saw, and those that
    it was owed outside them (`missed`). `cut_off` says how many a partition can account for.
    """
    lost_by = Counter(missed)
    delays: Counter[float] = Counter()
    drops: Counter[str] = Counter()
    sent = delivered = duplicates = delivered_bytes = skipped = hops = 0
    for router, report in reports:
        sent += sum(packets for _, packets in report.sent)
        for seen in report.ranges:
            if gaps := seen.last - seen.first + 1 - seen.received:
                lost_by[Subscription(seen.group, seen.source, router)] += gaps
            delivered += seen.received
            duplicates += seen.duplicates
        delays.update(dict(report.delays))
        drops.update(dict(report.drops))
        delivered_bytes += report.delivered_bytes
        skipped += report.behind
        hops += report.hops
    lost = lost_by.total()
    total = delivered + lost
    losses = Counter({why: n for why, n in drops.items() if lost and why not in _HARMLESS})
    discards = drops - losses
    unreachable, on_the_way = _packets_lost(lost_by, cut_off)
    unexplained = max(on_the_way - losses.total(), 0)
    # A packet that died on a link as it failed is a drop, and its member had no path either.
    counted_twice = max(losses.total() - on_the_way, 0)
    losses["unreachable"] = max(unreachable - counted_twice, 0)
    dropped_by_machine = max(drops["overload"], lost) if drops["overload"] else 0
    median = _quantile(delays, 0.5)
    return Delivery(
        sent=sent,
        expected=total,
        delivered=delivered,
        lost=lost,
        duplicates=duplicates,
        delay_p50_seconds=median,
        delay_p99_seconds=_quantile(delays, 0.99),
        throughput_bits_per_second=8 * delivered_bytes / seconds,
        packet_hops_per_second=hops / seconds,
        overloaded=skipped > _OVERLOAD_SHARE * sent
        or dropped_by_machine > _OVERLOAD_SHARE * total
        or (median or 0) > link_delay + _OVERLOAD_SECONDS,
        skipped=skipped,
        drops=dict(sorted((+drops).items())),
        losses=dict((+losses).most_common()),
        unexplained_losses=unexplained,
        discards=dict(discards.most_common()),
        duration_seconds=seconds,
    )


def _packets_lost(
    lost_by: Mapping[Subscription, int], cut_off: Callable[[Subscription], int]
) -> tuple[int, int]:
    """The fewest packets that explain the members' losses: those with no path, and the others.

    One packet that is dropped near its source is lost to every member, so each source of a group
    needs only as many as its unluckiest member has lost.
    """
    unreachable: Counter[tuple[int, int]] = Counter()
    others: Counter[tuple[int, int]] = Counter()
    for key, lost in lost_by.items():
        flow = key.group, key.source
        no_path = 0 if key.group == FOLDED else min(lost, cut_off(key))
        unreachable[flow] = max(unreachable[flow], no_path)
        others[flow] = max(others[flow], lost - no_path)
    return unreachable.total(), others.total()


def _quantile(histogram: Counter[float], share: float) -> float | None:
    remaining = share * histogram.total()
    for value in sorted(histogram):
        remaining -= histogram[value]
        if remaining <= 0:
            return value
    return None
