"""Fabrics and large backbones with tables of 1,000, each case as one `aggcast evaluate`.

python -m benchmarks.real_sizes [PART ...] [--beside PYTHON] [--cogentco Cogentco.gml]

PYTHON is the interpreter of another installed aggcast, which gets the same files. Cogentco.gml
comes from the Internet Topology Zoo. Without it, only the fabric is measured.
"""

import argparse
import json
import os
import subprocess
import sys
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path
from statistics import mean
from tempfile import TemporaryDirectory
from typing import Any, NamedTuple

from aggcast import Scenario
from aggcast.scenario import topology_of, workload_of
from benchmarks.lower_bound import least_extra_traffic
from benchmarks.markdown import table, verdict
from benchmarks.subtree.parts import NETWORKS, SIZES
from topologies.model import Topology
from topologies.workload_files import write_workload
from topologies.writing import write_topology

PARTS = "beside", "small", "goal", "rivals", "groups", "routers"
FABRIC = Scenario("leaf-spine:4x64", model="tenants", groups=100_000, size="2-12", seed=1)
MCI = Scenario("mci", attach_edges=True, groups=5000, size="2-16", seed=1)
CAPACITY = "--capacity=1000"
TARGETS = {"fabric": (0.9, 1 / 3), "Cogentco": (0.75, 0.5)}
"""The most extra traffic and the most CPU time, as shares of release 3659326's."""
RIVALS = [
    "--scheme native --paths hash --on-full bypass",
    "--scheme mmt2",
    "--scheme mmt2 --paths hash --on-full bypass",
    "--scheme am --tree bidir --set tth=0.3 --paths hash --on-full bypass",
    "--scheme sta --tree bidir --paths hash --on-full bypass",
]
SMALL_WORKLOADS = {"uniform": [], "weighted": ["--model=weighted"], "skewed": ["--skew=1"]}
MOST_GROWTH = 12
MOST_MEGABYTES = 4000


class Run(NamedTuple):
    report: dict[str, Any]
    seconds: float
    """Of CPU, from the start of the process to its end."""
    megabytes: float

    def figures(self) -> list[str]:
        report = self.report
        saved = 1 - report["core_entries"] / report["native_core_entries"]
        extra = report["traffic_overhead"]
        return [
            f"{report['core_entries']:,}",
            f"{saved:.2%}",
            f"{extra:.1%}",
            f"{self.seconds:.0f}",
        ]


FIGURES = ["Core entries", "Fewer than native", "Extra traffic", "CPU, s"]


def evaluate(*arguments: str, python: str = sys.executable) -> Run:
    command = [python, "-P", "-m", "aggcast", "evaluate", *arguments, "--json"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, cwd="/") as process:
        assert process.stdout
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
    if status or json.loads(output)["unserved_members"]:
        sys.exit(f"error: {' '.join(command)} failed, or left members unserved")
    return Run(json.loads(output), usage.ru_utime + usage.ru_stime, usage.ru_maxrss * 1024 / 1e6)


def saved(scenario: Scenario, stem: Path) -> list[str]:
    """Write a scenario's network and groups, and return the arguments that read them."""
    topology = topology_of(scenario)
    network, groups = stem.with_suffix(".yaml"), stem.with_suffix(".csv")
    write_topology(topology, network)
    write_workload(workload_of(scenario, topology), topology, groups)
    return [str(network), f"--workload={groups}"]


def beside(cases: dict[str, list[str]], other: str | None) -> None:
    def rows() -> Iterator[list[str]]:
        for name, files in cases.items():
            arguments = *files, "--scheme=subtree", CAPACITY
            ours = evaluate(*arguments)
            yield [name, "this", *ours.figures(), ""]
            if other:
                theirs = evaluate(*arguments, python=other)
                extra = ours.report["traffic_overhead"] / theirs.report["traffic_overhead"]
                time, (most_extra, most_time) = ours.seconds / theirs.seconds, TARGETS[name]
                met = verdict(extra <= most_extra and time <= most_time)
                yield [name, "other", *theirs.figures(), ""]
                yield [name, "ratio", "", "", f"{extra:.2f}", f"{time:.2f}", met]

    table("`subtree` with tables of 1,000", ["Network", "Version", *FIGURES, "Verdict"], rows())


def small(other: str | None) -> None:
    """What was gained at real sizes must not have been paid for on the small backbones."""

    def row(network: str, kind: str, groups: int, capacity: int) -> list[object]:
        flags = [network, "--attach-edges", "--scheme=subtree", *SMALL_WORKLOADS[kind]]
        flags += [f"--groups={groups}", f"--capacity={capacity}"]
        flags += [f"--size={SIZES.get(network, '2-10')}"] * (kind != "weighted")
        ours, theirs = (
            mean(
                evaluate(*flags, f"--seed={seed}", python=python).report["traffic_overhead"]
                for seed in (1, 2, 3)
            )
            for python in (sys.executable, other)
        )
        figures = f"{ours:.2%}", f"{theirs:.2%}", f"{100 * (ours - theirs):+.2f}"
        return [network, kind, groups, capacity, *figures]

    cases = [(network, kind, 5000, 32) for network in NETWORKS for kind in SMALL_WORKLOADS]
    cases += [(network, "uniform", 500, most) for network in NETWORKS for most in (1, 2, 4, 128)]
    heads = ["Network", "Workload", "Groups", "Capacity", "This", "Other", "Difference, points"]
    with ThreadPoolExecutor(os.cpu_count()) as pool:
        rows = pool.map(row, *zip(*cases, strict=True)) if other else ()
        table("Extra traffic of `subtree` beside the other version, mean of 3 seeds", heads, rows)


def goal(cases: dict[str, list[str]], folder: Path) -> None:
    """99% fewer core entries for 10% extra traffic, and on Cogentco 10% with tables of 1,000."""
    fabric = topology_of(FABRIC)
    allowed = evaluate(*cases["fabric"], "--scheme=ingress").report["native_core_entries"] // 100
    mci = saved(MCI, folder / "mci")
    uneven = replace(MCI, topology=with_tables_by_degree(topology_of(MCI), 568), attach_edges=False)
    longer = "--set stretch=2 --set rounds=400"
    trials = [
        ("fabric", cases["fabric"], f"--capacity {allowed // 4}"),
        ("fabric", cases["fabric"], f"--capacity {allowed // 4} --set rounds=200"),
        ("MCI", mci, "--capacity 29"),
        ("MCI", mci, f"--capacity 29 {longer}"),
        ("MCI, larger tables on hubs", saved(uneven, folder / "uneven"), longer),
    ]
    if "Cogentco" in cases:
        trials += [("Cogentco", cases["Cogentco"], "--capacity 1000 --set rounds=200")]
    rows = (
        [name, f"`{flags}`", *evaluate(*files, "--scheme=subtree", *flags.split()).figures()]
        for name, files, flags in trials
    )
    table("`subtree` toward the goal", ["Network", "Flags", *FIGURES], rows)
    least = least_extra_traffic(workload_of(FABRIC, fabric).groups, len(fabric.edges), allowed)
    print(f"\nOn the fabric, no {allowed:,} entries give less than {least:.1%} extra traffic.")


def with_tables_by_degree(topology: Topology, entries: int) -> Topology:
    """Share some entries among the core routers, by the cube of their links to other ones."""
    core = {index for index, router in enumerate(topology.routers) if router.role == "core"}
    pairs = [{link.a, link.b} for link in topology.links]
    degrees = Counter(end for pair in pairs if pair <= core for end in pair)
    whole = sum(degree**3 for degree in degrees.values())
    routers = [
        replace(router, capacity=entries * degrees[index] ** 3 // whole)
        for index, router in enumerate(topology.routers)
    ]
    return replace(topology, routers=tuple(routers))


def rivals(cases: dict[str, list[str]]) -> None:
    rows = (
        [name, f"`{flags}`", *evaluate(*files, *flags.split(), CAPACITY).figures()]
        for name, files in cases.items()
        for flags in RIVALS
    )
    table("Other schemes with tables of 1,000", ["Network", "Flags", *FIGURES], rows)


def groups() -> None:
    fabric = "leaf-spine:8x512", "--model=tenants", "--size=2-12", "--scheme=subtree", CAPACITY
    few, many = runs = [evaluate(*fabric, f"--groups={count}") for count in (10**5, 10**6)]
    rows = [[f"{r.report['groups']:,}", *r.figures(), f"{r.megabytes:,.0f}"] for r in runs]
    table("`subtree` on 8 spines and 512 leaves", ["Groups", *FIGURES, "Peak MB"], rows)
    growth = many.seconds / few.seconds
    met = verdict(growth <= MOST_GROWTH and many.megabytes < MOST_MEGABYTES)
    print(f"\nTen times the groups take {growth:.1f} times as long: {met}")


def routers() -> None:
    def row(scheme: str) -> list[str]:
        few, many = (
            evaluate(f"internet:{count}", "--groups=1000", f"--scheme={scheme}").seconds
            for count in (2000, 20_000)
        )
        met = verdict(many <= MOST_GROWTH * few)
        return [scheme, f"{few:.1f}", f"{many:.1f}", f"{many / few:.1f}", met]

    heads = ["Scheme", "2,000 routers", "20,000 routers", "Ratio", "Verdict"]
    schemes = "native", "am", "lra", "ambts", "mmt2", "pim", "subtree"
    table("1,000 groups on `internet:N`, in seconds of CPU", heads, map(row, schemes))


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.real_sizes", description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"{', '.join(PARTS)}; default all")
    parser.add_argument("--beside", metavar="PYTHON")
    parser.add_argument("--cogentco", metavar="FILE")
    flags = parser.parse_args()
    if unknown := set(flags.parts) - set(PARTS):
        parser.error(f"no part {', '.join(sorted(unknown))}; choose from {', '.join(PARTS)}")
    scenarios = {"fabric": FABRIC}
    if flags.cogentco:
        scenarios["Cogentco"] = Scenario(
            flags.cogentco, attach_edges=True, groups=20_000, size="2-20", seed=1
        )
    with TemporaryDirectory() as folder:
        cases = {name: saved(each, Path(folder, name)) for name, each in scenarios.items()}
        parts = {
            "beside": lambda: beside(cases, flags.beside),
            "small": lambda: small(flags.beside),
            "goal": lambda: goal(cases, Path(folder)),
            "rivals": lambda: rivals(cases),
            "groups": groups,
            "routers": routers,
        }
        for name in flags.parts or PARTS:
            parts[name]()


if __name__ == "__main__":
    main()
