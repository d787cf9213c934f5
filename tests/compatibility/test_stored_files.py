"""The files and datagrams that release 3659326 wrote open whole."""

import asyncio
import json
import shutil
import socket
from operator import attrgetter

import pytest
import uvloop

import aggcast
from aggcast.sweeps.journal import Journal
from routerd.control.codec import decode
from routerd.control.envelope import Seal, name_id
from routerd.data.plane import DataPlane
from routerd.settings import LinkSettings
from routerd.tables import Entry, Tables
from tests.aggcast.commands import aggcast_json
from tests.compatibility.stored import STORED, cases
from topologies.loading import load_topology
from topologies.workload_files import read_workload

GROUP = 0xE8010001


def begins_with(value, stored):
    """Whether a value has all that was stored. A record may have gained fields at its end."""
    if not isinstance(stored, list):
        return value == stored
    items = value[: len(stored)] if hasattr(value, "_fields") else value
    return len(items) == len(stored) and all(map(begins_with, items, stored))


@pytest.mark.parametrize("case", cases("topologies"), ids=lambda case: case["file"])
def test_a_topology_in_each_format_that_it_wrote(case):
    topology = load_topology(STORED / case["file"])
    router = attrgetter("name", "role", "capacity", "latitude", "longitude", "interface")
    impairments = (f"impairment.{key}" for key in ("delay", "jitter", "loss", "bandwidth", "queue"))
    link = attrgetter("a", "b", "cost", "reverse_cost", *impairments)
    assert [list(router(r)) for r in topology.routers] == case["routers"]
    assert [list(link(k)) for k in topology.links] == case["links"]


def test_a_timed_workload():
    [case] = cases("workload")
    workload = read_workload(STORED / "workload.csv", load_topology(STORED / "topology.yaml"))
    assert begins_with(workload.groups, case["groups"])
    assert begins_with(workload.events, case["events"])


def test_a_sweep_runs_again_in_its_folder_and_gives_the_same_figures(tmp_path):
    folder = shutil.copytree(STORED / "sweep-results", tmp_path / "results")
    before = json.loads((folder / "results.json").read_text())["results"]
    after = aggcast_json("sweep", STORED / "sweep.yaml", "--output", folder, "--jobs=1")["results"]
    assert len(before) == 4
    for old, new in zip(before, after, strict=True):
        assert {key: new[key] for key in old} == pytest.approx(old)
    old_lines = (STORED / "sweep-results/journal.jsonl").read_text().splitlines()
    with Journal(folder) as journal:
        for record in map(json.loads, old_lines):
            assert journal.done[record["key"]] == record["figures"]


@pytest.mark.live
def test_a_lab_that_it_stopped_comes_up_with_its_groups(home):
    shutil.copytree(STORED / "lab", home / "labs/kept")
    scenario = aggcast.Scenario(STORED / "topology.yaml", scheme="am", options={"lth": 0.1})
    with aggcast.Lab.start(scenario, name="kept") as lab:
        assert [(g.group, g.sources, g.members, g.rate) for g in lab.groups()] == [
            ("239.0.0.7", ["Bergen", "NO-edge"], ["Oslo"], None),
            ("232.1.0.1", ["Oslo"], ["Bergen", "Tromsø, north"], 2e6),
        ]
        assert lab.report().unserved_members == 0


@pytest.mark.parametrize("case", cases("control"), ids=lambda case: case["message"])
def test_a_control_datagram(case):
    seal = Seal(b"the secret of a test")
    header, body = seal.unwrap(bytes.fromhex(case["datagram"]), name_id("Bergen"))
    message = decode(body)
    assert type(message).__name__ == case["message"]
    assert begins_with(header, case["header"])
    assert begins_with(message, case["fields"])


def test_a_router_delivers_its_data_packets():
    stored, delivered = cases("data"), []

    async def receive(neighbour):
        tables = Tables(1)
        plane = DataPlane(tables, "127.0.0.1")
        plane.on_payload = lambda group, source, payload: delivered.append(payload.decode())
        tables.set_routes(1, {0: (0,)}, 64, {1: 0})
        tables.set_label(7, Entry((), deliver=True))
        tables.set_egress(GROUP, True)
        plane.set_links([LinkSettings(0, "old", "127.0.0.1", 0, neighbour.getsockname()[1])])
        plane.start()
        try:
            for case in stored:
                neighbour.sendto(bytes.fromhex(case["datagram"]), ("127.0.0.1", plane.port))
            async with asyncio.timeout(30):
                while len(delivered) < len(stored):
                    await asyncio.sleep(0.002)
        finally:
            plane.close()

    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as neighbour:
        neighbour.bind(("127.0.0.1", 0))
        uvloop.run(receive(neighbour))
    assert delivered == [case["payload"] for case in stored]
