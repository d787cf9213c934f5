"""Messages arrive once and in order, whatever happens to the datagrams."""

from itertools import count
from math import inf
from random import Random

import pytest

from routerd.control.codec import MAX_MESSAGE_BYTES
from routerd.control.envelope import MAX_BODY_BYTES, Kind
from routerd.control.reliable import WINDOW, ReliableReceiver, ReliableSender


def transfer(messages, rng, loss):
    sender, receiver = ReliableSender(), ReliableReceiver()
    sender.add(messages)
    pieces, acks, received = [], [], []

    def arriving(under_way):
        """A random half arrives, in any order, and some of it will come again."""
        rng.shuffle(under_way)
        now = [under_way.pop() for _ in range((len(under_way) + 1) // 2)]
        under_way += [item for item in now if rng.random() < loss / 2]
        return [item for item in now if rng.random() >= loss]

    for step in range(20_000):
        pieces += [(p.sequence, p.kind, p.body) for p in sender.due(step * 0.02)]
        for piece in arriving(pieces):
            received += receiver.accept(*piece)
            acks.append((receiver.expected, receiver.early))
        for ack in arriving(acks):
            sender.confirm(*ack)
        if sender.deadline == inf:
            return received
    pytest.fail("the transfer never ends")


@pytest.mark.parametrize("loss", [0, 0.3, 0.6])
@pytest.mark.parametrize("seed", range(5))
def test_messages_of_any_size_arrive_once_and_in_order(seed, loss):
    rng = Random(seed)
    sizes = [1, MAX_BODY_BYTES - 1, MAX_BODY_BYTES, MAX_BODY_BYTES + 1, (WINDOW + 3) * 1400]
    messages = [rng.randbytes(size) for size in rng.choices(sizes, [20, 1, 1, 1, 1], k=100)]
    assert transfer(messages, rng, loss) == messages


def test_an_oversized_message_comes_empty_and_harms_no_other():
    largest = bytes(MAX_MESSAGE_BYTES)
    assert transfer([largest + b"!", largest, b"next"], Random(0), 0) == [b"", largest, b"next"]


def test_a_silent_peer_costs_one_window_and_ever_fewer_retries():
    sender, drawn = ReliableSender(), count()
    sender.add(b"%d" % number for number in drawn)
    times = []
    while len(times) < 12:
        times.append(sender.deadline)
        assert len(sender.due(times[-1])) == WINDOW
    assert next(drawn) == WINDOW
    assert times[-1] - times[-2] > 4 * (times[1] - times[0]) > 0


def test_a_piece_beyond_the_window_is_not_kept():
    receiver = ReliableReceiver()
    assert receiver.accept(WINDOW, Kind.END, b"early") == []
    assert receiver.early == 0
