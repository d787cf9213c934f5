"""Version 1 of each of our formats keeps its meaning. The files in v1/ never go or change."""

import json
import shutil
import sys
from pathlib import Path
from subprocess import PIPE, Popen

import pytest

import aggcast
from tests.aggcast.commands import aggcast_json, wait_until
from topologies.loading import load_topology
from topologies.model import Impairment, Link, Router
from topologies.workload_files import read_workload

HERE = Path(__file__).parent
V1 = HERE / "v1"


def test_a_version_1_topology_opens_whole():
    topology = load_topology(V1 / "topology.yaml")
    assert (topology.name, topology.credit) == ("fjords", "Made up for this test")
    assert topology.routers == (
        Router("Oslo", capacity=4, latitude=59.91, longitude=10.75),
        Router("Bergen"),
        Router("Tromsø, north"),
        Router("NO", role="core", capacity=2),
        Router("NO-edge", role="attached"),
    )
    assert topology.links == (
        Link(0, 3, 2, 3, Impairment(0.002, 0.0005, 0.001, 1e8, 50)),
        Link(1, 3),
        Link(2, 3),
        Link(4, 3),
        Link(0, 1, 1.5),
    )


def test_a_version_1_workload_opens_whole():
    workload = read_workload(V1 / "workload.csv", load_topology(V1 / "topology.yaml"))
    first, second = 0xE8010001, 0xEF000007
    assert list(workload.groups) == [(first, (0,), 0b00110, 2e6)]
    assert list(workload.events) == [
        (0.5, second, (second, (1, 4), 0b00001, None)),
        (1, first, (first, (0,), 0b10110, 2e6)),
        (1.5, first, (first, (0,), 0b10100, 2e6)),
        (2, second, (second, (1,), 0b00101, 64e3)),
        (3, second, None),
    ]


def test_a_version_1_sweep_runs(tmp_path):
    aggcast_json("sweep", V1 / "sweep.yaml", "--output", tmp_path, "--jobs=1")
    assert len((tmp_path / "results.csv").read_text().splitlines()) == 1 + 4


@pytest.mark.live
def test_a_version_1_database_opens_whole(tmp_path):
    database, secret = shutil.copy(V1 / "manager.db", tmp_path), tmp_path / "secret"
    secret.write_text("sixteen bytes or more")
    arguments = V1 / "topology.yaml", f"--database={database}", f"--secret-file={secret}"
    with Popen([sys.executable, "-P", "-m", "manager", *arguments], stdout=PIPE) as manager:
        try:
            port = json.loads(manager.stdout.readline())["api_port"]
            lab = aggcast.Lab.connect(url=f"http://127.0.0.1:{port}", token="none")
            groups, status = wait_until(lab.groups), lab.status()
        finally:
            manager.terminate()
    assert [(g.group, g.sources, g.members, g.rate) for g in groups] == [
        ("239.0.0.7", ["Bergen", "NO-edge"], ["Oslo"], None),
        ("232.1.0.1", ["Oslo"], ["Bergen", "Tromsø, north"], 2e6),
    ]
    assert (status.links[-1].cut, status.links[-1].delay) == (True, 0.007)
    assert (status.traffic.rate, status.traffic.packet_size) == (8000, 100)
