"""`export`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from aggcast.cli.flags import Json
from aggcast.cli.network import takes_scenario_or_lab
from aggcast.cli.output import print_json, progress

if TYPE_CHECKING:
    from aggcast import Lab, Scenario

app = Typer()


@app.command()
@takes_scenario_or_lab
def export(
    network: "Scenario | Lab",
    output: Annotated[Path, Option(metavar="DIR", help="The folder to write; made if missing.")],
    json: Json = False,
) -> None:
    """Write each router's tables as OpenFlow groups and flows."""
    from aggcast import exporting

    with progress() as show:
        show("exporting the tables")
        summary = exporting.export(network, output)
    if json:
        print_json(summary)
        return
    entries = [router["entries"] for router in summary["routers"].values()]
    fullest = "1 label entry" if max(entries) == 1 else f"{max(entries):,} label entries"
    print(
        f"Wrote the groups and flows of {len(entries):,} routers to {output}. "
        f"The fullest has {fullest}.\n"
        f"{output / 'ports.json'} names each router's files and ports."
    )
