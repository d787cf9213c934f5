"""The kernel's limit: full batches sent and received on every core, with no forwarding.

It is timed by processor time, so that other work on the machine cannot lower it.
"""

import multiprocessing
import os
import time

from benchmarks.packet_path.scenario import PACKET_SIZE
from routerd.data.counters import no_drops
from routerd.data.packet import HEADER, MAX_DATAGRAM
from routerd.data.udp import BatchSocket


def _shuttle(seconds: float) -> float:
    size = HEADER.size + PACKET_SIZE
    batch = memoryview(bytes(MAX_DATAGRAM // size * size))
    near, far = (BatchSocket("127.0.0.1", 0, no_drops()) for _ in range(2))
    path = near.path_to(("127.0.0.1", far.port))
    received, start = 0, time.process_time()
    end = time.monotonic() + seconds
    with near.socket, far.socket:
        while time.monotonic() < end:
            near.send(batch, 0, len(batch), size, path)
            if far.read():
                received += far.length
    return received / size / (time.process_time() - start)


def hops_per_second(seconds: float) -> float:
    cores = os.cpu_count() or 1
    with multiprocessing.get_context("fork").Pool(cores) as pool:
        return sum(pool.map(_shuttle, [seconds] * cores, chunksize=1))
