"""`failures`."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from aggcast.cli.evaluate import need_groups
from aggcast.cli.flags import Json, takes_scenario
from aggcast.cli.output import (
    counting,
    figure,
    heading,
    print_json,
    print_meanings,
    print_note,
    print_table,
)
from aggcast.cli.reports import telling
from aggcast.lab.errors import LabError

if TYPE_CHECKING:
    from aggcast import Report, Scenario
    from aggcast.single_failures import Failure

app = Typer()

_FIGURES = (
    *("unserved_members", "rejected_joins", "max_entries", "degraded_groups", "traffic_overhead"),
    *("max_link_bits_per_second", "max_link_utilisation"),
)


@app.command()
@takes_scenario()
def failures(
    scenario: "Scenario",
    routers: Annotated[bool, Option("--routers", help="Take each router down too.")] = False,
    max_overhead: Annotated[
        str | None, Option(metavar="10%", help="A budget for extra traffic. Default: none.")
    ] = None,
    json: Json = False,
) -> None:
    """Cut each link in turn, and list the worst first. Exit with 1 if a budget is broken."""
    from aggcast.single_failures import survey

    need_groups(scenario)
    with counting() as show:

        def tell(done: int, total: int) -> None:
            show(f"{done:,} of {total:,} failures", done, total)

        intact, found = survey(scenario, routers, max_overhead, tell)
    print_json({"failures": found, "intact": intact}) if json else _print_failures(found, intact)
    if broken := [failure for failure in found if failure.broken_budgets]:
        raise LabError(
            f"a budget is broken in {len(broken):,} of {len(found):,} failures; without"
            f" {_name(broken[0])}, {' and '.join(broken[0].broken_budgets)}"
        )


def _name(failure: "Failure") -> str:
    return " – ".join(failure.link) if failure.link else f"router {failure.router}"


def _print_failures(found: Sequence["Failure"], intact: "Report") -> None:
    reports = [*found, intact]
    keys = telling(reports, _FIGURES)
    if not any(report.traffic_overhead for report in reports):
        keys.remove("traffic_overhead")
    names = [*(_name(f) + " *" * bool(f.broken_budgets) for f in found), "(nothing)"]
    rows = [
        [
            name,
            *(figure(key, getattr(report, key)) for key in keys),
            report.most_utilised_link or report.busiest_link,
        ]
        for name, report in zip(names, reports, strict=True)
    ]
    print_table(["down", *map(heading, keys), "worst link"], rows, text=["worst link"])
    print_meanings(keys)
    if any(failure.members_lost_with_router for failure in found):
        print_note("A failed router's own members and sources are left out: no design saves them.")
    broken = any(failure.broken_budgets for failure in found)
    print_note("*: this failure breaks a budget." if broken else "No failure breaks a budget.")
