import math

import pytest

from aggcast import RunReport, Scenario, evaluate
from aggcast.experiments import EXPERIMENTS, claims, cui, experiments_named, pairs, rana
from aggcast.experiments.findings import Scope
from aggcast.experiments.growth import growth, transit_state
from aggcast.scenario import choice_of, topology_of, workload_of
from aggcast.sweeps.results import Estimate, Results
from topologies.errors import InputError
from topologies.groups import Workload

YES, NO, OPEN = "reproduces", "does not reproduce", "not judged"


def test_each_rule_can_say_yes_no_and_nothing():
    assert [claims.share_near("", 0.9, x).verdict for x in (0.86, 0.84, math.nan)] == [
        YES,
        NO,
        OPEN,
    ]
    assert [claims.count_near("", 100, x).verdict for x in (109, 111, math.nan)] == [YES, NO, OPEN]
    orders = [{"a": Estimate(1), "b": Estimate(b)} for b in (2, 1, math.nan)]
    assert [claims.ascending("", order).verdict for order in orders] == [YES, NO, OPEN]
    steps = [[Estimate(0.1, 0.01), Estimate(after, 0.01)] for after in (0.2, 0.05, 0.105)]
    assert [claims.rising("", step).verdict for step in steps] == [YES, NO, OPEN]


@pytest.mark.parametrize(
    ("saved", "verdict"),
    [
        (Estimate(0.27, 0.05, 9), YES),
        (Estimate(0.02, 0.05, 9), NO),
        (Estimate(0.10, 0.05, 9), NO),
        (Estimate(0.10, 0.30, 9), OPEN),
        (Estimate(0.27, 0, 1), OPEN),
    ],
)
def test_noisy_delay_decides_nothing(saved, verdict):
    assert claims.improvement("", (0.25, 0.3), saved).verdict == verdict


def test_any_saving_is_refuted_only_by_a_narrow_interval():
    found = [claims.improvement("", (0, 1), Estimate(0, margin, 6)) for margin in (0.02, 0.3)]
    assert [claim.verdict for claim in found] == [NO, OPEN]


@pytest.mark.parametrize(("before", "after", "marked"), [(5, 10, False), (5, 90, True)])
def test_a_machine_that_others_keep_busy_counts_as_overloaded(monkeypatch, before, after, marked):
    glances = iter([before, after])
    monkeypatch.setattr(pairs.psutil, "cpu_percent", lambda seconds: next(glances))
    report = RunReport.model_construct(overloaded=False)
    monkeypatch.setattr(pairs, "run", lambda scenario, packet_size: report)
    assert pairs.run_live(Scenario("abilene"))["overloaded"] == marked


def test_an_overloaded_run_is_left_out_with_its_partner():
    runs = [("a", 0, 1, False), ("b", 0, 2, False), ("a", 1, 9, True), ("b", 1, 1, False)]
    rows = [dict(zip(("scheme", "seed", "y", "overloaded"), run, strict=True)) for run in runs]
    assert pairs.paired_saving(Results(rows), "y", "a", "b", ["seed"]) == (0.5, 0, 1)


@pytest.mark.parametrize("name", EXPERIMENTS)
def test_with_nothing_measured_nothing_is_judged(name):
    found = EXPERIMENTS[name].judge(Results([])).claims
    decided = [claim.claim for claim in found if claim.verdict != OPEN]
    assert found
    assert not any("No link was full" in claim.note for claim in found)
    assert decided == (["Tables 2 and 3, by formula"] if name == "liu" else [])


def test_no_effect_does_not_pass_for_a_small_one():
    assert [claims.share_near("", 0.02, ours).verdict for ours in (0, 0.025)] == [NO, YES]


def test_a_ranking_within_its_noise_decides_nothing():
    assert claims.ascending("", {"a": Estimate(100, 5), "b": Estimate(103, 5)}).verdict == OPEN


@pytest.mark.parametrize(("leads", "verdict"), [((9, 10, 11), YES), ((30, -9, 9), OPEN)])
def test_schemes_are_ranked_seed_by_seed_on_the_same_groups(leads, verdict):
    rows = [
        {"topology": "mci", "groups": 5000, "scheme": scheme, "seed": seed, "per_router": entries}
        for seed, lead in enumerate(leads)
        for place, scheme in enumerate(("mmt2", "mmt", "am", "pim"))
        for entries in [1000 + 100 * seed + place * lead]
    ]
    assert verdict_on("boudani", rows, "per router on mci").verdict == verdict


def verdict_on(name, rows, words):
    [claim] = [c for c in EXPERIMENTS[name].judge(Results(rows)).claims if words in c.claim]
    return claim


@pytest.mark.parametrize(
    ("utilisation", "with_lra", "gained", "similar"),
    [(0.5, 1, OPEN, OPEN), (1.5, 1, NO, YES), (1.5, 1.02, YES, YES), (1.5, 0.9, NO, NO)],
)
def test_throughput_is_judged_only_where_a_link_is_full(utilisation, with_lra, gained, similar):
    rows = [
        {
            **cell.settings,
            "overloaded": False,
            "delivered": 1,
            "lost": 0,
            "max_link_utilisation": utilisation,
            "throughput_bits_per_second": (with_lra if cell.settings["scheme"] == "lra" else 1)
            * (1.5 if cell.settings["bandwidth_mbps"] > 100 else 1),
        }
        for cell in EXPERIMENTS["rana-delay"].cells(Scope())
    ]
    assert len({row["topology"] for row in rows}) == 5
    assert verdict_on("rana-delay", rows, "Throughput gained").verdict == gained
    assert verdict_on("rana-delay", rows, "like the others'").verdict == similar
    grown = verdict_on("rana-delay", rows, "grows with bandwidth")
    assert (grown.verdict, grown.ours[:8]) == (OPEN, "50% more")


def test_what_follows_from_the_inferred_cap_is_shown_but_not_judged():
    fixed = {"topology": "abilene", "groups": 500, "model": "uniform", "p": 0.8, "gamma": 0.85}
    methods = "native", "lra", "literal", "literal_uncapped"
    rows = [{**fixed, "method": m, **next(rana.measure(method=m, **fixed))} for m in methods]
    saved = verdict_on("rana", rows, "Abilene with 500 groups")
    assert (saved.verdict, saved.ours[-1]) == (OPEN, "%")
    lost = verdict_on("rana", rows, "still serves every member")
    assert 0 < rows[3]["unserved_share"] < 0.1 < 0.5 < rows[2]["unserved_share"]
    assert f"{rows[3]['unserved_share']:.1%}" in lost.ours
    assert f"{rows[2]['unserved_share']:.0%} get nothing" in lost.note
    assert f"{rows[1]['traffic_overhead']:.0%} more traffic" in lost.note


def test_cuis_transit_state_is_that_of_evaluate(monkeypatch):
    monkeypatch.setattr(cui, "_GROUPS", 150)
    [row] = cui.measure("am", "shared", 0, 0.3, seed=0)
    topology = cui.stand_in()
    options = {"core_choice": "random", "lth": 0, "tth": 0.3, "tunnel_cost": "leaf"}
    workload = Workload(cui.steady_groups(topology, "shared", seed=0))
    same = Scenario(topology, scheme="am", tree="shared", options=options, workload=workload)
    assert row["trees"] < row["groups"]
    assert row["transit_entries"] == evaluate(same).transit_entries


def test_only_the_literal_method_loses_members():
    [literal], [safe] = (
        rana.measure(method=method, topology="abilene", groups=300) for method in ("literal", "lra")
    )
    assert literal["trees"] == safe["trees"] == 55
    assert literal["unserved_share"] > 0.3
    assert safe["unserved_share"] == 0


def test_growth_passes_through_what_evaluate_reports():
    def scenario(groups):
        return Scenario("abilene", scheme="am", attach_edges=True, groups=groups)

    whole = scenario(200)
    topology = topology_of(whole)
    rows = growth(topology, choice_of(whole), workload_of(whole, topology).groups, 100)
    reports = (evaluate(scenario(groups)) for groups in (100, 200))
    assert [{**row, "transit_entries": transit_state(controller)} for controller, row in rows] == [
        r.model_dump(include={"groups", "trees", "core_entries", "transit_entries"})
        for r in reports
    ]


def test_cuis_stand_in_has_the_papers_size_and_groups():
    topology = cui.stand_in()
    assert (len(topology.routers), len(topology.edges)) == (43, 27)
    assert len(cui.steady_groups(topology, "shared", seed=0)) == 2500


def test_a_misspelt_experiment_is_named():
    with pytest.raises(InputError, match='did you mean "magoni"'):
        experiments_named(["mangoni"])
