"""From routers' counts to a verdict on the run."""

import pytest

from manager.live import expected
from manager.live.delivery import tally
from manager.live.expected import Subscription
from routerd.settings import SequenceRange, StreamReport
from tests.manager.live.schedule import CUTS, play


def reports(received=(1000, 1000), delay=0.001, **source):
    """Router 0 sends 1,000 packets to routers 1 and 2, which both see the first and the last."""
    return [
        (0, StreamReport(sent=((7, 1000),), delays=((delay, 1000),), **source)),
        *(
            (router, StreamReport(ranges=(SequenceRange(7, 0, 0, 999, count, 0),)))
            for router, count in enumerate(received, 1)
        ),
    ]


def test_loss_is_the_gaps_that_members_saw_and_what_they_were_owed_beyond():
    delivery = tally(reports((1000, 400)), {Subscription(7, 0, 3): 50}, 1)
    assert (delivery.expected, delivery.delivered, delivery.lost) == (2050, 1400, 650)


@pytest.mark.parametrize(
    ("received", "cut_off", "losses", "unexplained"),
    [
        ((945, 945), 0, {"cut": 52, "no_route": 3}, 0),  # each dropped packet is missed twice
        ((945, 900), 0, {"cut": 52, "no_route": 3}, 45),
        ((945, 900), 40, {"cut": 52, "unreachable": 40, "no_route": 3}, 5),
        ((1000, 900), 100, {"cut": 52, "unreachable": 45, "no_route": 3}, 0),  # each counts once
    ],
)
def test_losses_are_told_from_discards_and_from_what_has_no_reason(
    received, cut_off, losses, unexplained
):
    counts = reports(received, drops=(("cut", 52), ("leak", 554), ("no_route", 3)))
    delivery = tally(counts, {}, 1, cut_off=lambda key: cut_off * (key.member == 2))
    assert (delivery.losses, delivery.discards) == (losses, {"leak": 554})
    assert delivery.unexplained_losses == unexplained


def test_a_drop_that_no_member_missed_is_a_discard():
    delivery = tally(reports(drops=(("no_entry", 4),)), {}, 1)
    assert (delivery.losses, delivery.discards) == ({}, {"no_entry": 4})


@pytest.mark.parametrize(
    ("counts", "link_delay", "overloaded"),
    [
        ({}, 0, False),
        ({"received": (1000, 400), "drops": (("loss", 600),)}, 0, False),
        ({"received": (1000, 400), "drops": (("overload", 1),)}, 0, True),
        ({"behind": 2}, 0, True),
        ({"delay": 0.5}, 0, True),
        ({"delay": 0.5}, 0.45, False),
    ],
)
def test_only_what_the_machine_itself_did_is_an_overload(counts, link_delay, overloaded):
    assert tally(reports(**counts), {}, 1, link_delay).overloaded is overloaded


def test_the_reported_loss_holds_when_old_memberships_are_summed(monkeypatch):
    monkeypatch.setattr(expected, "_SETTLE_AT", 1)
    monkeypatch.setattr(expected, "_ASKED_SINGLY", 0)
    assert sum(play(seed, CUTS).certain_loss for seed in range(4)) > 0
