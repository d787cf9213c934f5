"""A real Prometheus, with the committed configuration, scrapes a live lab."""

import json
import math
import shutil
import subprocess
from contextlib import suppress
from pathlib import Path
from urllib.error import URLError
from urllib.parse import urlencode

import pytest

import aggcast
from tests.aggcast.compose.awkward import NAMES, write_ring
from tests.aggcast.compose.engine import CHECKOUT, free_port, run, until
from tests.aggcast.compose.regenerate import fetch
from tests.prerequisites import need_tool

pytestmark = [pytest.mark.slow, pytest.mark.live]

COMPOSE = CHECKOUT / "compose"
CHOSEN = NAMES[0]


@pytest.fixture(scope="module", autouse=True)
def tools():
    need_tool("prometheus", "promtool")


@pytest.fixture(scope="module")
def lab(tmp_path_factory):
    folder = tmp_path_factory.mktemp("lab")
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("AGGCAST_HOME", str(folder))
        scenario = aggcast.Scenario(write_ring(folder), groups=30, capacity=4, bandwidth="1Gbps")
        with aggcast.Lab.start(scenario) as lab:
            lab.start_traffic("50kbps")
            yield lab


@pytest.fixture(scope="module")
def api(lab, tmp_path_factory):
    """Prometheus's API. Its configuration is changed only in the address and in its pace."""
    folder = tmp_path_factory.mktemp("prometheus")
    shutil.copy(COMPOSE / "prometheus/alerts.yml", folder)
    text = (COMPOSE / "prometheus/prometheus.yml").read_text()
    text = text.replace("http://manager:8470", lab.url).replace("5s", "2s")
    (folder / "prometheus.yml").write_text(text)
    address = f"127.0.0.1:{free_port()}"

    def get(path, **parameters):
        return json.loads(fetch(f"http://{address}/api/v1/{path}?{urlencode(parameters)}"))["data"]

    def scraped_for_a_while():
        with suppress(URLError):
            found = get("query", query="sum_over_time(up[1m]) >= 3")["result"]
            return len(found) == 1 + len(NAMES)

    command = ["prometheus", "--config.file=prometheus.yml", "--storage.tsdb.path=data"]
    with subprocess.Popen([*command, f"--web.listen-address={address}"], cwd=folder) as server:
        try:
            until(scraped_for_a_while, "three scrapes of each target")
            yield get
        finally:
            server.kill()


def values(api, query):
    """Grafana's variables are filled in as its manual describes."""
    query = query.replace("$__rate_interval", "1m")
    query = query.replace("${router:doublequote}", '"' + CHOSEN.replace('"', '\\"') + '"')
    return [float(series["value"][1]) for series in api("query", query=query)["result"]]


def queries(board):
    panels = json.loads((COMPOSE / f"grafana/dashboards/{board}.json").read_text())["panels"]
    return {
        (panel["title"], target["legendFormat"]): target["expr"]
        for panel in panels
        for target in panel["targets"]
    }


def test_promtool_accepts_the_configuration_and_the_rules():
    assert "5 rules found" in run(
        "promtool", "check", "config", COMPOSE / "prometheus/prometheus.yml"
    )


def test_each_alert_fires_when_it_should_and_only_then():
    assert "SUCCESS" in run("promtool", "test", "rules", Path(__file__).parent / "alerts_test.yml")


def test_promtool_accepts_the_metrics(lab):
    for url in (f"{lab.url}/metrics", *(router.metrics_url for router in lab.status().routers)):
        page = fetch(url)
        assert "aggcast_" in page
        run("promtool", "check", "metrics", input=page)


@pytest.mark.parametrize("board", ["overview", "router"])
def test_every_query_of_every_panel_returns_numbers(api, board):
    assert len(queries(board)) > 20
    for (title, legend), query in queries(board).items():
        found = values(api, query)
        assert found, f"{title}, {legend}: nothing"
        assert all(map(math.isfinite, found)), f"{title}, {legend}: {found}"


def test_the_overview_agrees_with_the_labs_own_report(lab, api):
    report, overview = lab.report(), queries("overview")
    assert values(api, overview["Entries", "this scheme"]) == [report.core_entries]
    assert values(api, overview["Entries", "native"]) == [report.native_core_entries]
    assert values(api, overview["Groups", "Groups"]) == [30]
    fills = sorted(router.entries / 4 for router in lab.status().routers)
    assert sorted(values(api, overview["Table fill", "{{router}}"])) == fills


def test_no_metric_has_a_label_that_its_target_has_too(api):
    assert not [label for label in api("labels") if label.startswith("exported_")]


def test_names_stay_text_in_targets_and_in_the_routers_menu(api):
    targets = api("targets")["activeTargets"]
    assert {target["labels"].get("router") for target in targets} == {None, *NAMES}
    (menu,) = json.loads((COMPOSE / "grafana/dashboards/router.json").read_text())["templating"][
        "list"
    ]
    metric, label = menu["query"].removeprefix("label_values(").rstrip(")").split(", ")
    assert set(api(f"label/{label}/values", **{"match[]": metric})) == set(NAMES)


def test_a_stopped_router_and_a_full_table_raise_their_alerts(lab, api):
    def raised():
        alerts = api("alerts")["alerts"]
        return {(alert["labels"]["alertname"], alert["labels"].get("router")) for alert in alerts}

    full = next(router.name for router in lab.status().routers if router.entries == 4)
    until(lambda: ("AggcastTableNearlyFull", full) in raised(), "the full table's alert")
    wanted = {("AggcastRouterDown", NAMES[1]), ("AggcastMembersUnserved", None)}
    lab.stop_router(NAMES[1])
    try:
        until(lambda: wanted <= raised(), "the stopped router's alerts")
    finally:
        lab.start_router(NAMES[1])
    until(lambda: not wanted & raised(), "the alerts to end")
