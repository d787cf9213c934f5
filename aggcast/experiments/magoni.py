"""Magoni and Lorenz §IV-B: joins that go round saturated routers by other shortest paths."""

import math
from collections.abc import Iterator, Sequence
from statistics import correlation

from aggcast.experiments import claims
from aggcast.experiments.claims import Claim, count, largest, share, smallest
from aggcast.experiments.findings import Experiment, Findings, ReportTable, Scope
from aggcast.experiments.magoni_runs import FEWEST_TREES, WAYS, measure
from aggcast.scenario import notify
from aggcast.sweeps.cells import Cell, Input
from aggcast.sweeps.charts import Chart, Point, Series
from aggcast.sweeps.results import Estimate, Results
from topologies.errors import InputError
from topologies.loading import load_topology
from topologies.transforms import components

_STAND_IN = "internet:4000"
_FEWEST_ROUTERS = 50
"""2% of them must be a receiver."""
_MOST_TREES = 50
_DENSITIES = range(2, 41, 2)
_WAY_NAMES = dict(zip(WAYS, ("the protocol", "with backtrack", "any free path"), strict=True))


def cells(scope: Scope) -> list[Cell]:
    spec = scope.map or _STAND_IN
    topology = load_topology(spec, notify=notify)
    if (size := len(components(topology)[0])) < _FEWEST_ROUTERS:
        raise InputError(f"--map {spec} has {size} connected routers; it needs {_FEWEST_ROUTERS}")
    step, most = (10, 4) if scope.quick else (5, _MOST_TREES)
    inputs = {"topology": Input.of(topology)}
    fixed = {"saturation_step": step, "most_trees": most, "seed": 0}
    return [
        Cell(measure, {"topology": spec, "density": density, **fixed}, inputs)
        for density in ((2, 10, 40) if scope.quick else _DENSITIES)
    ]


def judge(results: Results) -> Findings:
    found = [*_gains(results), *_paths(results), *_trends(results)]
    tables = [_gain_table(results.where(saturation=50)), _rule_table(results)]
    return Findings(found, list(_charts(results)), tables)


def _gains(results: Results) -> Iterator[Claim]:
    def gains(way: str, saturations: Sequence[int]) -> list[float]:
        """Where no default join succeeded, there is no gain to speak of."""
        chosen = (row[f"{way}_gain"] for row in results if row["saturation"] in saturations)
        return [gain for gain in chosen if gain is not None]

    for way in ("any_path", "protocol"):
        what = f"Most gain in successful joins at 50% saturation: {_WAY_NAMES[way]} (abstract)"
        yield claims.share_near(what, 0.55, largest(gains(way, [50])))
    heavy = gains("any_path", [s for s in results.distinct("saturation") if s > 50])
    least, most = smallest(heavy), largest(heavy)
    yield claims.judged(
        "Gain above 50% saturation, over all densities: any free path (§V)",
        "25% to 55%",
        f"{share(least)} to {share(most)}",
        "both ends within 5 points",
        max(abs(least - 0.25), abs(most - 0.55)) <= claims.SHARE_TOLERANCE,
        heavy,
    )


def _paths(results: Results) -> Iterator[Claim]:
    paths = {density: results.mean("paths", density=density) for density in _DENSITIES}
    what = "Shortest paths from a new member to the tree, at {}% density (Fig. 3)"
    yield claims.count_near(what.format(2), 8.2, paths[2])
    yield claims.count_near(what.format(40), 2.2, paths[40])
    logs = [[math.log(value) for value in values] for values in (paths, paths.values())]
    fit = -correlation(*logs) if len(set(logs[1])) > 1 else 0.0
    what = "Their number falls by a power law: the log-log correlation (Fig. 4)"
    yield claims.judged(what, "0.99", f"{fit:.2f}", "at least 0.95", fit >= 0.95, paths.values())


def _trends(results: Results) -> Iterator[Claim]:
    sparse, half = results.where(density=2), results.where(saturation=50)
    what = "Gain grows with saturation: 10, 30 and 50%, at 2% density (Fig. 9)"
    yield claims.rising(what, [_gain(sparse.where(saturation=s)) for s in (10, 30, 50)])
    what = "Gain grows as trees shrink: 40, 10 and 2% density, at 50% saturation (Fig. 10)"
    yield claims.rising(what, [_gain(half.where(density=d)) for d in (40, 10, 2)])


def _gain(point: Results, way: str = "any_path") -> Estimate:
    trees = sum(row["trees"] for row in point)
    return Estimate(point.mean(f"{way}_gain"), point.mean(f"{way}_gain_margin"), trees)


def _line(rows: Results, x: str, y: str, scheme: str, label: str) -> Series:
    points = [
        Point(row[x], Estimate(100 * row[y], 100 * row[f"{y}_margin"]))
        for row in rows
        if row[y] is not None
    ]
    return Series(label, scheme, points)


def _charts(results: Results) -> Iterator[Chart]:
    name = "".join(results.distinct("topology")).rpartition("/")[2]
    labels = {"saturation": "Saturated routers (%)", "density": "Session density (% of routers)"}
    shown = {"density": (2, 10, 40), "saturation": (20, 50, 80)}
    for offset, (x, other) in enumerate((("saturation", "density"), ("density", "saturation"))):
        for y, scheme, figure, label in (
            ("default", "pim", 5, "Joins that succeed by the default path (%)"),
            ("blocked", "pim", 7, "Shortest paths that are blocked (%)"),
            ("any_path_gain", "multipath", 9, "Gain in successful joins, any free path (%)"),
        ):
            lines = [
                _line(results.where(**{other: value}), x, y, scheme, f"{other} {value}%")
                for value in shown[other]
            ]
            title = f"{name} (as Fig. {figure + offset})"
            yield Chart(f"fig{figure + offset}", title, labels[x], label, lines)
    sparse = results.where(density=2)
    lines = [_line(sparse, "saturation", f"{w}_gain", "multipath", _WAY_NAMES[w]) for w in WAYS]
    lines.append(Series("paper, at most", "multipath", [Point(50, Estimate(55))], "published"))
    title = f"{name}, 2% density: the protocol beside the paper's count"
    yield Chart("ways", title, labels["saturation"], "Gain in successful joins (%)", lines)
    points = [
        Point(row["density"], Estimate(row["paths"], row["paths_margin"]))
        for row in results.where(saturation=10)
    ]
    ends = [Point(2, Estimate(8.2)), Point(40, Estimate(2.2))]
    lines = [Series("ours", "multipath", points), Series("paper", "multipath", ends, "published")]
    yield Chart(
        "fig3", f"{name} (as Fig. 3)", labels["density"], "Shortest paths to the tree", lines
    )


def _gain_table(half: Results) -> ReportTable:
    rows = [
        [f"{density}%", share(half.mean("default", density=density))]
        + [claims.interval(_gain(half.where(density=density), way)) for way in WAYS]
        for density in half.distinct("density")
        if density in (2, 4, 10, 20, 40)
    ]
    columns = ["Density", "Default joins succeed", *(f"Gain: {w}" for w in _WAY_NAMES.values())]
    return ReportTable("At 50% saturation", columns, rows)


def _rule_table(results: Results) -> ReportTable:
    rows = [
        [
            f"{saturation}%",
            count(points.mean("trees")),
            ", ".join(map(str, points.where(rule_met=False).distinct("density"))) or "none",
        ]
        for (saturation,), points in results.split(["saturation"]).items()
    ]
    title = (
        f"The stopping rule was met at {len(results.where(rule_met=True))} of {len(results)}"
        f" points; the others stopped at our bound of {count(results.mean('most_trees'))} trees"
    )
    return ReportTable(
        title, ["Saturation", "Mean trees", "Densities (%) that hit the bound"], rows
    )


EXPERIMENT = Experiment(
    "magoni",
    "Magoni: joins over several shortest paths",
    "D. Magoni and P. Lorenz, Multicast State Distribution by Joins Using Multiple Shortest Paths,"
    " Journal of Interconnection Networks 6(2), 2005",
    [
        "Stand-in network: the paper's samples of an Internet map are not at hand. Ours is"
        f" {_STAND_IN}, or the one given with --map. Every figure here depends on the map.",
        "The paper counts a join as successful if any shortest path is free, but its protocol does"
        " not backtrack. Wherever the default path is blocked and another is free, we run the"
        " routers' own signalling code, with and without backtrack.",
        "Assumed: a new member is not yet on the tree, and its own router may be saturated. Gain"
        " is the additional successful joins over those of the default path.",
        "Assumed: the default path is any of the shortest ones. Routers are numbered at random, so"
        " that it does not favour hubs.",
        "As in the paper, each tree gets 500 new members, until every metric of Table III is"
        f" within 5% with 95% confidence. We draw {FEWEST_TREES} to {_MOST_TREES} trees.",
    ],
    cells,
    judge,
)
