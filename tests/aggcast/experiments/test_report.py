import json
import re
from pathlib import Path

import pytest

from aggcast.experiments import EXPERIMENTS, report
from aggcast.experiments.findings import Scope
from aggcast.experiments.reproduction import judge_all, summary
from aggcast.sweeps.cells import CellResult
from aggcast.sweeps.runner import Run
from tests.aggcast.commands import aggcast_json


def test_failures_and_overloads_are_shown_as_text():
    experiment = EXPERIMENTS["boudani-delay"]
    cells = experiment.cells(Scope(quick=True))
    figures = {"delivered": 1, "lost": 5, "delay_p50_seconds": None, "overloaded": True}
    run = Run(cells, [CellResult(error="<script>"), CellResult([figures])], {"aggcast": "9"}, 0)
    parts = list(judge_all([(experiment, cells)], run))
    images = {chart.name: chart.render("svg") for chart in parts[0].findings.charts}
    page = report.page(parts, summary(parts, run.versions, quick=True), images)
    assert "The first: &lt;script&gt;" in page
    assert "1 of 2 live runs found the machine overloaded" in page
    assert "<td>OVERLOADED</td>" in page
    assert "This is a quick run" in page


@pytest.mark.slow
@pytest.mark.live
@pytest.mark.timeout(900)
def test_quick_runs_every_experiment_into_one_self_contained_page(tmp_path, home):
    document = aggcast_json("reproduce", "--quick", "--format=pdf", cwd=tmp_path)
    folder = tmp_path / "aggcast-report"
    assert document == json.loads((folder / "report.json").read_text())
    assert [experiment["name"] for experiment in document["experiments"]] == list(EXPERIMENTS)
    page = (folder / "report.html").read_text()
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert page.count("<img") == len(list(folder.glob("plots/*.pdf"))) > 40
    assert not re.search(r"\bnan\b", re.sub(r'src=".*?"', "", page))
    assert {path.stem for path in folder.glob("*.csv")} == set(EXPERIMENTS)
    verdicts = {c["claim"]: c["verdict"] for e in document["experiments"] for c in e["claims"]}
    assert verdicts["Tables 2 and 3, by running am and ambts"] == "reproduces"
    lost = "The literal method still serves every member (implied by §4.2.4)"
    assert verdicts[lost] == "does not reproduce"


def test_the_page_on_the_papers_gives_every_command():
    text = (Path(__file__).parents[3] / "docs/papers.md").read_text()
    assert {*re.findall(r"`aggcast reproduce ([a-z][a-z-]*)`", text)} == set(EXPERIMENTS)
