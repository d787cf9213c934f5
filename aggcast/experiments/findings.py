"""What an experiment is, and what it finds."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from aggcast.experiments.claims import Claim
from aggcast.sweeps.cells import Cell
from aggcast.sweeps.charts import Chart
from aggcast.sweeps.results import Results


class Scope(NamedTuple):
    """How much of an experiment to run, and on which map."""

    quick: bool = False
    map: str | None = None
    """A network in place of Magoni's stand-in."""

    def seeds(self, count: int) -> range:
        return range(1 if self.quick else count)


class ReportTable(NamedTuple):
    """A table of figures in the HTML report."""

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]


class Findings(NamedTuple):
    """An experiment's verdicts, with the plots and tables that support them."""

    claims: Sequence[Claim]
    charts: Sequence[Chart]
    tables: Sequence[ReportTable] = ()


@dataclass(frozen=True)
class Experiment:
    """One paper's experiment: the cells to measure, and how to judge their results."""

    name: str
    title: str
    paper: str
    assumptions: Sequence[str]
    """Whatever we had to choose, or do otherwise than the paper."""
    cells: Callable[[Scope], list[Cell]]
    judge: Callable[[Results], Findings]
    """Must cope with any rows missing: a cell may fail, and a quick run has few."""
