from math import inf

import pytest

from manager.live.background import Background


@pytest.mark.parametrize(("step", "rest"), [(0.04, 0.01), (20, 0.05)])
def test_a_step_is_followed_by_a_rest_in_proportion(step, rest):
    background = Background()
    background.stepped(100, more=True)
    assert background.deadline <= 100
    for now in (100 + step, 100 + step + 0.9 * rest):
        background.poll(now)
        assert (background.ready, background.deadline) == (False, pytest.approx(100 + step + rest))
    background.poll(background.deadline)
    assert (background.ready, background.deadline) == (True, inf)


def test_the_last_step_needs_no_rest():
    background = Background()
    background.stepped(100, more=False)
    assert (background.ready, background.deadline) == (False, inf)


def test_a_pause_lasts_until_the_work_is_resumed():
    background = Background()
    background.wanted = True
    background.pause(100)
    background.poll(100.05)
    assert not background.ready
    background.resume()
    background.poll(100.06)
    assert background.ready


def test_endless_pauses_leave_half_of_the_time():
    background, ready = Background(), []
    background.wanted = True
    for tick in range(10_000):
        background.pause(tick / 1000)
        background.poll(tick / 1000)
        ready.append(background.ready)
    assert sum(ready) / len(ready) == pytest.approx(0.5, abs=0.02)
