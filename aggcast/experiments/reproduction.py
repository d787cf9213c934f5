"""Experiments with their results, and the files that are written about them."""

import platform
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import psutil

from aggcast.experiments.findings import Experiment, Findings
from aggcast.sweeps.cells import Cell, Row
from aggcast.sweeps.results import Results, rectangular, save_csv
from aggcast.sweeps.runner import Run, overloaded

FORMAT_VERSION = 1


class Judged(NamedTuple):
    """An experiment that has run, with its findings and its rows."""

    experiment: Experiment
    findings: Findings
    rows: Sequence[Row]
    errors: Sequence[str]

    @property
    def overloaded_runs(self) -> int:
        return sum(map(overloaded, self.rows))


def judge_all(plans: Sequence[tuple[Experiment, Sequence[Cell]]], run: Run) -> Iterator[Judged]:
    """`run` is of all the plans' cells, in their order."""
    end = 0
    for experiment, cells in plans:
        start, end = end, end + len(cells)
        own = replace(run, cells=cells, outcomes=run.outcomes[start:end])
        rows = own.rows()
        findings = experiment.judge(Results(rows))
        charts = [replace(c, name=f"{experiment.name}-{c.name}") for c in findings.charts]
        yield Judged(experiment, findings._replace(charts=charts), rectangular(rows), own.errors)


def summary(parts: Sequence[Judged], versions: Row, quick: bool) -> dict[str, Any]:
    return {
        "version": FORMAT_VERSION,
        "versions": versions,
        "machine": f"{platform.system()} {platform.machine()}, {psutil.cpu_count()} processors",
        "quick": quick,
        "experiments": [
            {
                "name": part.experiment.name,
                "paper": part.experiment.paper,
                "assumptions": part.experiment.assumptions,
                "claims": [claim._asdict() for claim in part.findings.claims],
                "failed_cells": len(part.errors),
                "overloaded_runs": part.overloaded_runs,
            }
            for part in parts
        ],
    }


def save_rows(parts: Sequence[Judged], folder: Path, versions: Row) -> None:
    for part in parts:
        save_csv(folder / f"{part.experiment.name}.csv", part.rows, versions)
