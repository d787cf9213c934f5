"""Datagrams of version 2, written and read straight from docs/wire-format.md, as the oracle."""

import struct
from itertools import accumulate

from routerd.data.framing import Batch

HEADER = struct.Struct("!BxHHIIq")


def batch_of(packets):
    batch = Batch()
    for packet in packets:
        batch.append(memoryview(packet), 0, len(packet))
    return batch


def cut(packets, size, started=1, datagrams=0, before=0):
    """Each datagram, with the positions in `packets` of those that it has a byte of."""
    stream = b"".join(len(packet).to_bytes(2) + packet for packet in packets)
    bounds = [0, *accumulate(2 + len(packet) for packet in packets)]
    made = []
    for number, at in enumerate(range(0, len(stream), size - HEADER.size), start=datagrams):
        body = stream[at : at + size - HEADER.size]
        begun = sum(bound < at for bound in bounds)
        fields = min(bounds[begun] - at, len(body)), number % 2**32, (before + begun) % 2**32
        header = HEADER.pack(2, HEADER.size + len(body), *fields, started)
        inside = {
            n for n in range(len(packets)) if bounds[n] < at + len(body) and bounds[n + 1] > at
        }
        made.append((header + body, inside))
    return made
