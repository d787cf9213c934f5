"""`ping` and `traffic ...`."""

from typing import TYPE_CHECKING, Annotated

from typer import Option, Typer

from aggcast.cli.flags import GroupAddress, Json, PacketSize, takes_lab
from aggcast.cli.output import figure, print_json, print_table
from aggcast.cli.reports import print_report
from aggcast.lab.errors import LabError

if TYPE_CHECKING:
    from aggcast import Lab

traffic = Typer(name="traffic", help="Send probe traffic from every group's sources.")
app = Typer()
app.add_typer(traffic)


@app.command()
@takes_lab
def ping(
    lab: "Lab",
    address: GroupAddress,
    count: Annotated[int, Option(metavar="N", help="Probes from each source.")] = 5,
    packet_size: PacketSize = "64",
    json: Json = False,
) -> None:
    """Send probes to a group's members. It fails unless each arrives exactly once."""
    from aggcast.scenario import notify

    result = lab.ping(address, count, packet_size=packet_size)
    summary = f"{result.delivered} of {result.expected} delivered, {result.duplicates} duplicates"
    if json:
        print_json(result)
    else:
        rows = (
            (m.router, m.delivered, m.duplicates, figure("delay", m.delay_p50_seconds))
            for m in result.members
        )
        print_table(("member", "delivered", "duplicates", "median delay"), rows, summary)
    if not result.members:
        notify(f"{address} has no members, so this ping has tested nothing")
    if result.delivered != result.expected or result.duplicates:
        raise LabError(summary)


@traffic.command()
@takes_lab
def start(
    lab: "Lab",
    rate: Annotated[
        str, Option(metavar="1Mbps", help="For groups that have no rate of their own.")
    ] = "1Mbps",
    packet_size: PacketSize = "1500",
    duration: Annotated[str | None, Option(metavar="TIME", help="Default: until stopped.")] = None,
    json: Json = False,
) -> None:
    """Start the traffic. Groups that are added later send too."""
    lab.start_traffic(rate, packet_size=packet_size, duration=duration)
    print_json(lab.status().traffic) if json else print("Traffic is running.")


@traffic.command()
@takes_lab
def stop(lab: "Lab", json: Json = False) -> None:
    """Stop the traffic, and report on it."""
    delivery = lab.stop_traffic()
    print_json(delivery) if json else print_report(delivery)
