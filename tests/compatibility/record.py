"""Stores what a release writes, for later versions to read. Run it once, with that release:

PYTHONPATH=tests/compatibility/plugin RELEASE/bin/python -P tests/compatibility/record.py FOLDER
"""

import json
import os
import shutil
import subprocess
import sys
from itertools import product
from pathlib import Path
from tempfile import TemporaryDirectory

import aggcast
from routerd.control import messages as m
from routerd.control.codec import encode
from routerd.control.envelope import Header, Kind, Seal, name_id
from routerd.data import packet
from routerd.settings import LinkSettings, Spell, Stream, StreamReport
from routerd.tables import Entry, Ingress
from topologies.loading import load_topology
from topologies.workload_files import write_workload
from topologies.workloads import generate

V1 = Path(__file__).with_name("v1")
GROUP = 0xE8010001
SWEEP = """\
version: 1
topology: topology.yaml
workload: workload.csv
scheme: [native, am]
capacity: [2, null]
plots: []
"""


def command(folder, *arguments):
    words = [sys.executable, "-P", "-m", "aggcast", *map(str, arguments)]
    subprocess.run(words, cwd=folder, check=True, capture_output=True)


def save(path, cases):
    path.write_text("".join(json.dumps(case) + "\n" for case in cases))


def record_files(folder):
    meanings = []
    for extension in ("yaml", "graphml", "gml", "json", "dot", "csv"):
        name = f"topology.{extension}"
        command(folder, "topology", "convert", V1 / "topology.yaml", name)
        topology = load_topology(folder / name)
        routers = [
            (r.name, r.role, r.capacity, r.latitude, r.longitude, r.interface)
            for r in topology.routers
        ]
        links = [
            (k.a, k.b, k.cost, k.reverse_cost, i.delay, i.jitter, i.loss, i.bandwidth, i.queue)
            for k in topology.links
            for i in [k.impairment]
        ]
        meanings.append({"file": name, "routers": routers, "links": links})
    save(folder / "topologies.jsonl", meanings)
    topology = load_topology(folder / "topology.yaml")
    model = aggcast.GroupModel(6, skew=1, lifetime=4, churn=0.5, duration=3)
    workload = generate(topology, model)
    write_workload(workload, topology, folder / "workload.csv")
    save(folder / "workload.jsonl", [{"groups": workload.groups, "events": workload.events}])
    (folder / "sweep.yaml").write_text(SWEEP)
    command(folder, "sweep", "sweep.yaml", "--jobs=1")


def record_lab(folder):
    scenario = aggcast.Scenario(folder / "topology.yaml", scheme="am", options={"lth": 0.1})
    with TemporaryDirectory() as home:
        os.environ["AGGCAST_HOME"] = home
        with aggcast.Lab.start(scenario, name="kept") as lab:
            lab.add_group("239.0.0.7", ["Bergen", "NO-edge"], ["Oslo"])
            lab.add_group("232.1.0.1", "Oslo", ["Bergen"], rate="2Mbps")
            lab.join("232.1.0.1", "Tromsø, north")
        (folder / "lab").mkdir()
        for name in ("lab.json", "topology.yaml", "manager.db"):
            shutil.copy(Path(home, "labs/kept", name), folder / "lab")


def record_datagrams(folder):
    entry, ingress = Entry(((2, 7), (3, 0)), True, True, True), Ingress(((1, 7),), 2e6)
    routes = m.NextHops(1, ((0, (0,)), (3, (2, 0))), 64, (0, 3))
    link = LinkSettings(2, "Tromsø", "127.0.0.1", 7000, 7001, True, 0.002, 0.001, 0.01, 1e8, 50)
    spell = Spell(GROUP, 0, 1, 9, 8, 1)
    report = StreamReport(((GROUP, 9),), (spell,), 800, ((0.001, 8),), True, 1, 20, (("cut", 1),))
    messages = [
        m.Handshake(5, 6),
        m.Hello(True),
        m.Status(7000, 7001, 7002, 99, 3, 16, (0, 2), 0.5),
        m.Config(16, (link,), 0.25, True, True),
        routes,
        m.Branch(1, ((7, entry), (8, None)), ((GROUP, ingress),), ((GROUP, True),)),
        m.Join(GROUP, 7, 1, 2, True),
        m.Leave(GROUP, 7, 3, True),
        m.Refresh((7, 8)),
        m.Ack(1),
        m.Reject(1, "full", 2, True, True),
        m.Outcome(7, 3, "rejected", "full"),
        m.Resync(2),
        m.Held(2, ((7, entry),), ((GROUP, ingress),), (GROUP,), ((GROUP, True),), routes, 16),
        m.Probe(3, "open", Stream(4, 1e6, 100, 2.5, GROUP, 5)),
        m.Counts(3, report),
    ]
    seal, header = (
        Seal(b"the secret of a test"),
        Header(Kind.END, name_id("Oslo"), 1, 2, 3, 4, 5, 6),
    )
    save(
        folder / "control.jsonl",
        (
            {
                "datagram": seal.wrap(header, encode(message), name_id("Bergen")).hex(),
                "header": header,
                "message": type(message).__name__,
                "fields": message,
            }
            for message in messages
        ),
    )
    tunnelled = packet.Packet(1, 0, 0, GROUP, 0, sent=10**18)
    packets = [
        tunnelled._replace(payload=b"through a tunnel"),
        tunnelled._replace(sequence=1, payload=b"under a label", label=7),
        tunnelled._replace(sequence=2, payload=b"by its bit", bier=packet.BitString(0, 1, 8)),
    ]
    save(
        folder / "data.jsonl",
        ({"datagram": packet.encode(p).hex(), "payload": p.payload.decode()} for p in packets),
    )


def record_schemes(folder):
    schemes = [
        {"scheme": "hub", "options": {"hub": "Houston"}},
        {"scheme": "sharing"},
        {"scheme": "sharing", "tree": "shared", "options": {"leaks": "2"}, "sources": 2},
        {"scheme": "ledger"},
        {"scheme": "bits"},
    ]
    groups = {"groups": 40, "size": "3-5", "churn": 0.5, "lifetime": 5, "duration": 4, "seed": 3}
    cases = []
    for scheme, on_full in product(schemes, ("tunnel", "reject")):
        scenario = {"topology": "abilene", "capacity": 12, "on_full": on_full, **scheme, **groups}
        report = aggcast.evaluate(aggcast.Scenario(**scenario))
        cases.append({"scenario": scenario, "report": report.model_dump(mode="json")})
    save(folder / "schemes.jsonl", cases)


if __name__ == "__main__":
    output = Path(sys.argv[1]).absolute()
    output.mkdir()
    for record in (record_files, record_lab, record_datagrams, record_schemes):
        record(output)
