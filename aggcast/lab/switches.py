"""What a network must be like to run on Open vSwitch."""

from collections.abc import Mapping

from topologies.errors import InputError
from topologies.model import Topology


def check_scheme(bitstring_length: int) -> None:
    if bitstring_length:
        raise InputError(
            "bier cannot run on an OpenFlow switch, which has no action that replicates a packet "
            "by its bit string; `ingress` is the scheme without entries that can"
        )


def neighbours_of(topology: Topology) -> list[list[int]]:
    neighbours: list[list[int]] = [[] for _ in topology.routers]
    for link in topology.links:
        neighbours[link.a].append(link.b)
        neighbours[link.b].append(link.a)
    return neighbours


def check(
    kind: str,
    topology: Topology,
    bitstring_length: int,
    hosts: bool,
    interfaces: Mapping[str, str],
) -> None:
    """Refuse a lab that cannot run on switches, before anything starts."""
    raise InputError("a lab cannot run on switches; `aggcast export` writes their flows")
