"""Several routers on one LAN."""

from random import Random

import pytest

from tests.routerd.hosts import plain
from tests.routerd.hosts.bench import FAR, GROUP, HOST, Router
from tests.routerd.hosts.plain import ip


def run(routers, seconds=0.1):
    """Return what was said on the LAN, and by whom."""
    said = []
    for _ in range(round(seconds * 10)):
        for router in routers:
            router.run(0.1)
        while talker := next((router for router in routers if router.frames), None):
            _, packet = talker.frames.pop(0)
            said.append((talker, packet))
            for router in routers:
                if router is not talker:
                    router.hear(packet, talker.station)
    return said


def forwarders(routers):
    return [router for router in routers if router.segment.role != "standby"]


@pytest.mark.parametrize("foreign_querier", [None, "10.0.0.1", "10.0.0.3"])
@pytest.mark.parametrize(
    "addresses",
    [("10.0.0.2", "10.0.0.4"), (None, None), ("10.0.0.2", "10.0.0.2"), ("172.16.0.1", None)],
)
def test_exactly_one_forwards_however_they_are_addressed(addresses, foreign_querier):
    first, second = routers = [Router(address) for address in addresses]
    run(routers)
    query = plain.v2_message(0x11, "0.0.0.0", 100)
    for router in routers:
        if foreign_querier:
            router.hear(plain.packet(foreign_querier, "224.0.0.1", 2, query, id=0))
        router.report()
    run(routers, 5)
    for router in routers:
        router.hear(plain.udp(HOST, GROUP, b"near"))
        router.edge.deliver(ip(GROUP), 5, plain.udp(FAR, GROUP, b"far"))
    assert [(len(r.data()), (ip(GROUP), True) in r.joins) for r in routers] == [(1, 1), (0, 0)]
    assert (first.ledger.drops["standby"], second.ledger.drops["standby"]) == (0, 2)


def lose_neighbours(router):
    router.neighbours.clear()


def lose_most_routers(router):
    del router.tables.next_hops[6]


@pytest.mark.parametrize("trouble", [lose_neighbours, lose_most_routers])
def test_the_one_that_reaches_more_of_the_backbone_forwards_and_asks(trouble):
    first, second = routers = Router("10.0.0.1"), Router("10.0.0.2")
    run(routers, 2)
    trouble(first)
    run(routers, 3)
    assert [router.segment.role for router in routers] == ["standby", "querier"]
    queries = {who for who, p in run(routers, 130) if p[0] == 0x46 and p[24] == 0x11}
    assert queries == {second}
    first.neighbours.add("it is back")
    first.tables.next_hops[6] = (5,)
    run(routers, 3)
    assert forwarders(routers) == [first]


def test_news_that_reaches_one_router_first_changes_nothing():
    first, _ = routers = Router("10.0.0.1"), Router("10.0.0.2")
    run(routers, 2)
    for router in routers:
        lose_most_routers(router)
        for _ in range(10):
            run(routers)
            assert forwarders(routers) == [first]


def test_the_standby_takes_over_from_one_that_dies_and_at_once_from_one_that_leaves():
    _, second, third = routers = [Router(f"10.0.0.{number}") for number in (1, 2, 3)]
    run(routers, 2)
    run(routers[1:], 3.6)
    assert forwarders(routers[1:]) == [second]
    second.segment.leave()
    for packet in second.wire:
        third.hear(packet, second.station)
    assert third.segment.role == "querier"


def test_a_router_of_another_lab_and_a_hello_from_another_station_count_for_nothing():
    first, stranger, second = Router("10.0.0.1"), Router("10.0.0.2", b"other"), Router("10.0.0.3")
    for packet in first.wire:
        second.hear(packet, b"forger")
    run([first, stranger], 2)
    assert forwarders([first, stranger, second]) == [first, stranger, second]


def test_a_source_in_the_subnet_of_a_router_on_this_lan_is_taken_in():
    first, second = routers = Router("10.0.0.1"), Router(None)
    second.learn(first.tables.index, "10.0.0.0/24")
    second.tables.next_hops = {first.tables.index: (5,)}
    run(routers, 2)
    run([second], 4)
    second.hear(plain.udp(HOST, GROUP, b"near"))
    assert (ip(GROUP), True) in second.joins


@pytest.mark.parametrize("seed", range(20))
def test_after_any_restarts_and_failures_the_best_alone_forwards(seed):
    rng = Random(seed)
    routers = [Router(f"10.0.0.{number}") for number in range(1, 5)]
    for _ in range(8):
        at = rng.randrange(4)
        if rng.random() < 0.3:
            routers[at] = Router(f"10.0.0.{at + 1}", now=routers[0].now)
        routers[at].tables.next_hops = dict.fromkeys(range(rng.randrange(3)), (5,))
        run(routers, rng.choice([0.1, 0.5, 2]))
        assert len(forwarders(routers)) <= 1
    run(routers, 7)
    assert forwarders(routers) == [max(routers, key=lambda router: len(router.tables.next_hops))]
