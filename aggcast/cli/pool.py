"""`pool`."""

import sys
from contextlib import redirect_stdout
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option, Typer

import aggcast
from aggcast.cli.flags import Json
from aggcast.cli.output import counting, print_json, print_note, print_table

if TYPE_CHECKING:
    from aggcast import PoolPlan
    from aggcast.pools.flooding import MapFlooding

app = Typer()

_ROWS = {
    "flooding": "{0.flooding:.2f}",
    "flooding at the worst leaf": "{0.worst_leaf_flooding:.2f}",
    "worst leaf": "{0.worst_leaf}",
    "groups in use": "{0.groups:,}",
    "groups that a leaf joins, mean": "{0.mean_groups_joined:,.1f}",
    "groups that a leaf joins, most": "{0.max_groups_joined:,}",
}


@app.command()
def pool(
    segments: Annotated[
        Path,
        Argument(
            metavar="SEGMENTS",
            help="A table with the columns vni, leaves, rate and group, or a folder with each "
            "leaf's saved `show nve vni` or `ip -d -j link show type vxlan`.",
        ),
    ],
    addresses: Annotated[
        str, Option("--range", metavar="239.1.1.0/25", help="The pool: a prefix, or FIRST-LAST.")
    ],
    max_moves: Annotated[
        int | None, Option(metavar="N", help="Change the group of at most N segments.")
    ] = None,
    output: Annotated[Path | None, Option(metavar="FILE", help="Write the map as CSV.")] = None,
    config: Annotated[
        str | None, Option(metavar="nxos|iosxe|linux", help="Print each leaf's lines.")
    ] = None,
    config_dir: Annotated[
        Path | None, Option(metavar="DIR", help="Write the lines there, one file for each leaf.")
    ] = None,
    workload: Annotated[
        Path | None, Option(metavar="FILE", help="Write the underlay's groups as a workload.")
    ] = None,
    plot: Annotated[
        Path | None, Option(metavar="FILE", help="Draw flooding against the pool's size.")
    ] = None,
    leaves: Annotated[bool, Option("--leaves", help="Show the figures of each leaf too.")] = False,
    json: Json = False,
) -> None:
    """Map VXLAN segments onto a pool of underlay groups."""
    with counting() as show:
        plan = aggcast.pool(
            segments,
            addresses,
            max_moves=max_moves,
            output=output,
            config=config,
            config_dir=config_dir,
            workload=workload,
            plot=plot,
            progress=show,
        )
    if json:
        print_json(plan)
        return
    lines = plan.config if plan.config and not config_dir else {}
    # Where lines are printed, they alone go to standard output, so that they can be saved.
    with redirect_stdout(sys.stderr if lines else sys.stdout):
        _print_plan(plan, leaves)
        if config in ("nxos", "iosxe"):
            print_note("These lines have never been run on a switch. Try them on one leaf first.")
    print("\n".join(lines.values()), end="")


def _print_plan(plan: "PoolPlan", each_leaf: bool) -> None:
    maps = {"today": plan.current, "modulo": plan.modulo, "planned": plan.planned}
    shown = {name: figures for name, figures in maps.items() if figures}
    if each_leaf:
        _print_leaves(shown)
    title = f"Segments: {plan.segments:,}. Leaves: {plan.leaves:,}. Groups: {plan.pool_size:,}."
    rows = ([name, *map(form.format, shown.values())] for name, form in _ROWS.items())
    print_table(["", *shown], rows, title)
    print()
    print_note(
        "flooding: the leaves that receive a flooded packet over those that have its segment, "
        "weighted by rate. 1 is perfect.",
        indent="  ",
    )
    staying = plan.segments - plan.moves - plan.placed
    print_note(f"Segments that move: {plan.moves:,}. New: {plan.placed:,}. Unchanged: {staying:,}.")
    if plan.current and plan.placed:
        print_note("Today's figures leave out the new segments, which have no group yet.")


def _print_leaves(maps: dict[str, "MapFlooding"]) -> None:
    def row(leaf: str) -> list[object]:
        under = [figures.leaves.get(leaf) for figures in maps.values()]
        flooding = (at and f"{at.flooding:.2f}" for at in under)
        return [leaf, *flooding, *(at and len(at.groups) for at in under)]

    columns = [f"{figure}\n{name}" for figure in ("flooding", "groups") for name in maps]
    print_table(["leaf", *columns], map(row, maps["planned"].leaves))
    print()
