"""Boudani and Cousin §IV-B: the time that routers spend on a packet, modelled and measured."""

from collections.abc import Iterator

from aggcast.experiments import claims, pairs
from aggcast.experiments.boudani import PAPER
from aggcast.experiments.claims import Claim
from aggcast.experiments.findings import Experiment, Findings, Scope
from aggcast.scenario import Scenario
from aggcast.sweeps.cells import Cell, Row, combinations
from aggcast.sweeps.charts import Chart, series
from aggcast.sweeps.results import Results

_SCHEMES = ("pim", "mmt")
_GROUPS = 100


def measure(scheme: str, receivers: int, duration: float, seed: int) -> Iterator[Row]:
    figures = pairs.run_live(
        Scenario(
            "mci",
            scheme=scheme,
            attach_edges=True,
            groups=_GROUPS,
            size=receivers + 1,
            seed=seed,
            rate="24kbps",
            duration=duration,
        )
    )
    yield {**figures, "multicast_lookups": figures["core_entries"] / _GROUPS}


def cells(scope: Scope) -> list[Cell]:
    receivers, duration = ([9], [1]) if scope.quick else ([2, 9, 16], [2])
    grid = combinations(
        receivers=receivers, duration=duration, seed=scope.seeds(2), scheme=_SCHEMES
    )
    return [Cell(measure, settings, live=True) for settings in grid]


def judge(results: Results) -> Findings:
    lookups = {
        scheme: results.where(scheme=scheme).estimate("multicast_lookups")
        for scheme in _SCHEMES[::-1]
    }
    saved = pairs.paired_saving(results, "delay_p50_seconds", "mmt", "pim", ["receivers", "seed"])
    found = [
        claims.foregone(
            claims.ascending("Lookups in the core's multicast tables, per packet (§IV-B)", lookups),
            "A tree's branching routers are always among its routers.",
        ),
        claims.improvement("Measured delay that MMT saves over PIM-MPLS (§IV-B)", (0, 1), saved),
        Claim(
            "MPLS forwards a packet faster than PIM-SM (Fig. 5)",
            "25%",
            "not measured",
            "none",
            "not judged",
            "The 25% is a vendor's figure that the paper puts into its simulation, not a result.",
        ),
    ]
    plots = (
        ("lookups", "multicast_lookups", "Multicast lookups in the core, per packet", 1),
        ("delay", "delay_p50_seconds", "Median delay (ms)", 1e3),
    )
    charts = [
        Chart(
            name,
            "mci, 100 groups, real packets",
            "Receivers",
            label,
            [series(results.where(scheme=s), "receivers", y, s, s, scale) for s in _SCHEMES],
        )
        for name, y, label, scale in plots
    ]
    return Findings(found, charts, [pairs.runs_table(results, ["scheme", "receivers", "seed"])])


EXPERIMENT = Experiment(
    "boudani-delay",
    "Boudani: processing delay",
    PAPER,
    [
        "The paper argues from a model: MMT trades lookups in the multicast table for lookups in"
        " the unicast one, which it takes to be faster. We count the first kind, and measure the"
        " delay.",
        "Stand-in network: MCI with 19 routers and an edge router on each. Links have no delay, so"
        " all that is measured is time in routers and in this machine's kernel.",
        "Assumed: 100 groups that each send two packets of 1,500 bytes a second.",
        pairs.METHOD,
    ],
    cells,
    judge,
)
