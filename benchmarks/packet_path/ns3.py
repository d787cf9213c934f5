"""Builds and runs `ns3_scenario.cc`. ns-3 is not bound to real time, so it loses nothing."""

import shutil
import subprocess
from collections.abc import Sequence
from pathlib import Path

from benchmarks.packet_path.scenario import PACKET_SIZE, Scenario

_LIBRARIES = ("core", "network", "internet", "point-to-point", "traffic-control")
_PER_SECOND = 1e6 / 8 / PACKET_SIZE


def build(folder: Path) -> Path | None:
    """The program, or None where there is no C++ compiler or no ns-3."""
    probe = "#include <ns3/nstime.h>"
    command = ["c++", "-std=c++17"]
    if not shutil.which("c++"):
        return None
    found = subprocess.run(
        [*command, "-E", "-xc++", "-"], input=probe.encode(), capture_output=True
    )
    if found.returncode:
        return None
    program, source = folder / "ns3_scenario", Path(__file__).with_name("ns3_scenario.cc")
    libraries = [f"-lns3-{name}" for name in _LIBRARIES]
    subprocess.run([*command, "-O2", source, "-o", program, *libraries], check=True)
    return program


def hops_per_second(program: Path, scenario: Scenario, simulated_seconds: float) -> float:
    """Per second of its processor time, so that other work cannot slow it. Set-up is left out."""
    lines = _describe(scenario, simulated_seconds)
    text = "\n".join(" ".join(map(str, line)) for line in lines)
    done = subprocess.run([program], input=text, capture_output=True, text=True, check=True)
    hops, deliveries, took = map(float, done.stdout.split())
    packets = int(_PER_SECOND * simulated_seconds + 0.5)
    if (hops, deliveries) != (packets * scenario.hops, packets * scenario.deliveries):
        raise RuntimeError(f"ns-3 did not follow the trees: {hops} hops, {deliveries} deliveries")
    return hops / took


def _describe(scenario: Scenario, seconds: float) -> list[Sequence[float]]:
    links: set[tuple[int, int]] = set()
    groups: list[list[float]] = []
    for tree in scenario.trees:
        branches = [(at, child) for at, children in tree.children.items() for child in children]
        links.update((min(branch), max(branch)) for branch in branches)
        ends = [router for branch in branches for router in branch]
        groups.append([tree.source, len(tree.members), *tree.members, len(branches), *ends])
    head = [scenario.routers, len(links), len(groups), PACKET_SIZE, _PER_SECOND, seconds]
    return [head, *sorted(links), *groups]
