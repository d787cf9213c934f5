"""Repair in a live lab with many groups: how long it takes, and how long requests wait meanwhile.

Run `python -m benchmarks.repair [--groups N] [--beside PYTHON]`. PYTHON is the interpreter of
another installed aggcast, which is measured in the same way.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from itertools import cycle
from urllib.request import ProxyHandler, build_opener

import psutil

from aggcast import Lab, Scenario
from topologies.loading import load_topology
from topologies.model import Link

NETWORK = "topohub:sndlib/germany50"
GROUP = "239.9.9.9"
_PAUSE = 0.1


def longest_wait(request: Callable[[], object], done: threading.Event) -> float:
    longest = 0.0
    while not done.wait(_PAUSE):
        start = time.perf_counter()
        request()
        longest = max(longest, time.perf_counter() - start)
    return longest


def observe(lab: Lab, action: Callable[[], object], join: bool = True) -> dict[str, float | None]:
    """Time an action, while three clients ask for the status, scrape metrics, and join or leave."""
    names, manager = lab.topology().names, psutil.Process(lab.status().manager.pid)
    changes = cycle([lab.join, lab.leave])
    requests = {
        "status": lab.status,
        "metrics": lambda: build_opener(ProxyHandler({})).open(f"{lab.url}/metrics").read(),
        "join": lambda: next(changes)(GROUP, names[2]),
    }
    done = threading.Event()
    with ThreadPoolExecutor(len(requests)) as pool:
        waits = {
            name: pool.submit(longest_wait, request, done)
            for name, request in requests.items()
            if join or name != "join"
        }
        start, cpu = time.perf_counter(), sum(manager.cpu_times()[:2])
        try:
            action()
            seconds, cpu = time.perf_counter() - start, sum(manager.cpu_times()[:2]) - cpu
            time.sleep(1)  # work that was only put off would show now
        finally:
            done.set()
    lab.leave(GROUP, names[2])
    return {"seconds": seconds, "cpu": cpu, "join": None} | {
        k: w.result() for k, w in waits.items()
    }


def measure(topology: str, scheme: str, groups: int) -> dict[str, dict[str, float | None]]:
    network = load_topology(topology)
    names, last = network.names, len(network.names) - 1
    spare = Link(0, last, cost=sum(link.cost for link in network.links))  # on no shortest path
    network = replace(network, links=(*network.links, spare))
    with Lab.start(Scenario(network, scheme=scheme, groups=groups)) as lab:
        lab.add_group(GROUP, names[0], names[1])
        sample = (lab.group(group.group) for group in lab.groups()[:100])
        uses = Counter(tuple(sorted((k.a, k.b))) for group in sample for k in group.links)
        a, b = uses.most_common(1)[0][0]
        build_opener(ProxyHandler({})).open(f"{lab.url}/metrics").read()
        results = {
            "Nothing fails": observe(lab, lambda: time.sleep(5)) | {"seconds": None, "cpu": None},
            "An unused link is cut": observe(
                lab, lambda: lab.set_link(names[0], names[last], cut=True), join=False
            ),
            "The busiest link is cut": observe(lab, lambda: lab.set_link(a, b, cut=True)),
            "It is restored": observe(lab, lambda: lab.set_link(a, b, cut=False)),
        }
        assert not lab.report().unserved_members
    return results


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--groups", type=int, default=40_000)
    parser.add_argument("--scheme", default="native")
    parser.add_argument(
        "--topology", default=NETWORK, help="its first and last router must not be neighbours"
    )
    parser.add_argument("--beside", metavar="PYTHON")
    parser.add_argument("--json", action="store_true", help="print the figures as they are")
    flags = parser.parse_args()
    with tempfile.TemporaryDirectory() as home:
        os.environ["AGGCAST_HOME"] = home
        results = {"this": measure(flags.topology, flags.scheme, flags.groups)}
        if flags.beside:
            same = [f"--groups={flags.groups}", f"--scheme={flags.scheme}", "--json"]
            same.append(f"--topology={flags.topology}")
            other = subprocess.check_output([flags.beside, "-P", __file__, *same], cwd=home)
            results["other"] = json.loads(other)
    if flags.json:
        json.dump(results["this"], sys.stdout)
        return
    from benchmarks.markdown import table  # the other interpreter has only this file

    table(
        f"{flags.groups:,} groups of `{flags.scheme}` on {flags.topology}, in seconds",
        [
            *("Event", "Version", "Until repaired", "Manager's CPU"),
            *("Longest status", "Longest /metrics", "Longest join"),
        ],
        [
            [event, version, *("-" if s is None else f"{s:.2f}" for s in map(row.get, keys))]
            for event in results["this"]
            for version, rows in results.items()
            for row, keys in [(rows[event], ("seconds", "cpu", "status", "metrics", "join"))]
        ],
    )


if __name__ == "__main__":
    main()
