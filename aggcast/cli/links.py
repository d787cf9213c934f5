"""`links`."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

import aggcast
from aggcast.cli.evaluate import need_groups
from aggcast.cli.flags import Json, LabName, ManagerUrl, takes_scenario
from aggcast.cli.output import figure, print_json, print_note, print_table, progress
from topologies.errors import InputError

if TYPE_CHECKING:
    from aggcast import Scenario
    from manager.loads import LinkLoad

app = Typer()


@app.command()
@takes_scenario(without=["topology"])
def links(
    scenario: "Scenario",
    topology: Annotated[
        str | None,
        Argument(metavar="TOPOLOGY", help="As for `evaluate`. Default: the lab that is up."),
    ] = None,
    plot: Annotated[Path | None, Option(metavar="FILE", help="PNG, SVG or PDF.")] = None,
    lab_name: LabName = None,
    manager: ManagerUrl = None,
    json: Json = False,
) -> None:
    """List the load on every link: computed for a scenario, or measured in a lab."""
    from dataclasses import replace

    from aggcast import evaluation

    if plot:
        from aggcast.plots import check_plot_path, plot_links

        check_plot_path(plot)
    with progress() as show:
        if topology is None:
            if scenario != aggcast.Scenario(""):
                raise InputError("these flags describe a scenario, so name its TOPOLOGY too")
            show("measuring")
            loads, title = aggcast.Lab.connect(lab_name, url=manager).links(), "Measured in the lab"
        else:
            if lab_name or manager:
                raise InputError("give a TOPOLOGY to compute loads, or a lab to measure, not both")
            scenario = replace(scenario, topology=topology)
            need_groups(scenario)
            show("placing groups")
            loads, title = evaluation.links(scenario), f"{topology}, {scenario.scheme}"
    print_json({"links": loads}) if json else _print_links(loads)
    if plot:
        plot_links(loads, title, plot)


def _print_links(loads: Sequence["LinkLoad"]) -> None:
    limited = any(load.utilisation is not None for load in loads)
    rows = [
        [
            *(load.from_, load.to),
            *(figure("rate", bits) for bits in (load.bits_per_second, load.native_bits_per_second)),
            *[figure("utilisation", load.utilisation)] * limited,
        ]
        for load in loads
    ]
    print_table(["from", "to", "load", "native", *["utilisation"] * limited], rows, left=2)
    print()
    print_note("native: the load with one shortest-path tree for each source.", "  ")
    if over := sum((load.utilisation or 0) > 1 for load in loads):
        print_note(f"Over their bandwidth, and so losing packets: {over:,} of {len(loads):,}.")
