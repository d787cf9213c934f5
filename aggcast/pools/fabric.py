"""A fabric's leaves and segments, gathered from what each row or device says about them."""

import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

from topologies.errors import InputError, quoted
from topologies.groups import DEFAULT_RATE, format_address
from topologies.model import MAX_NAME_LENGTH
from topologies.readers.source import Notify

MAX_SEGMENTS = 32_000
MAX_LEAVES = 2_000
MAX_PRESENCES = 4_000_000
"""The sum of the segments' leaves."""
MAX_VNI = 2**24 - 1

INGRESS_REPLICATION = "on ingress replication"


class Presence(NamedTuple):
    """How one leaf carries one segment today. A table gives no more than the group."""

    group: int | None
    interface: str = ""
    """The NVE interface, or the Linux device."""
    underlay: str = ""
    """The interface on which a Linux device joins its group."""
    up: bool = True


@dataclass(frozen=True)
class VxlanSegment:
    """A layer 2 VNI that floods through the underlay's multicast."""

    vni: int
    rate: float
    presences: dict[str, Presence]
    """By the leaf's name."""

    @cached_property
    def groups(self) -> dict[int, list[str]]:
        """Today's groups with their leaves, the most common first. Two or more are an outage."""
        leaves = defaultdict(list)
        for leaf, presence in self.presences.items():
            if presence.group is not None:
                leaves[presence.group].append(leaf)
        return dict(sorted(leaves.items(), key=lambda item: (-len(item[1]), item[0])))

    @property
    def group(self) -> int | None:
        """Today's group, on most of its leaves."""
        return next(iter(self.groups), None)


@dataclass(frozen=True)
class Fabric:
    """The segments in order of VNI, and the leaves that have any in order of name."""

    leaves: Sequence[str]
    segments: Sequence[VxlanSegment]
    platforms: dict[str, str]
    """What each leaf runs, where its saved output tells."""
    reserved: frozenset[int]
    """The groups of routed VNIs, which carry tenants' multicast and must not be shared."""

    @cached_property
    def leaf_numbers(self) -> list[list[int]]:
        """The leaves of each segment, as places in `leaves`."""
        places = {leaf: place for place, leaf in enumerate(self.leaves)}
        return [sorted(places[leaf] for leaf in segment.presences) for segment in self.segments]


def parse_vni(text: str) -> int:
    if not re.fullmatch(r"-?[0-9]{1,30}(\.0)?", text):
        raise InputError(f"VNI {quoted(text)} is not a whole number such as 10010")
    if not 0 <= (vni := int(text.partition(".")[0])) <= MAX_VNI:
        raise InputError(f"VNI {vni} does not fit in 24 bits; it must be from 0 to {MAX_VNI}")
    return vni


def in_natural_order(names: Iterable[str]) -> list[str]:
    """leaf2 comes before leaf10."""
    return sorted(names, key=lambda name: (re.sub("[0-9]+", lambda n: n[0].zfill(20), name), name))


def some_of(items: Sequence[object], shown: int = 4) -> str:
    more = f" and {len(items) - shown:,} more" if len(items) > shown else ""
    return ", ".join(map(str, items[:shown])) + more


class FabricBuilder:
    """Collects what the input says, within the limits, and reports what it leaves out."""

    def __init__(self, name: str, notify: Notify) -> None:
        self.platforms: dict[str, str] = {}
        self.reserved: set[int] = set()
        self._name = name
        self._notify = notify
        self._segments: dict[int, dict[str, Presence]] = defaultdict(dict)
        self._rates: dict[int, float] = {}
        self._leaves: set[str] = set()
        self._presences = 0
        self._left_out: dict[str, dict[int, list[str]]] = defaultdict(lambda: defaultdict(list))

    def add(self, vni: int, leaves: Sequence[str], presence: Presence) -> None:
        known = self._segments[vni]
        for leaf in leaves:
            if known.setdefault(leaf, presence) != presence:
                raise InputError(f"VNI {vni} is listed twice for {quoted(leaf)}, and differently")
            if len(leaf) > MAX_NAME_LENGTH:
                raise InputError(f"{quoted(leaf)} is longer than {MAX_NAME_LENGTH} characters")
        self._leaves.update(leaves)
        self._presences += len(leaves)
        for count, limit, what in (
            (len(self._segments), MAX_SEGMENTS, "segments"),
            (len(self._leaves), MAX_LEAVES, "leaves"),
            (self._presences, MAX_PRESENCES, "pairs of a segment and a leaf"),
        ):
            if count > limit:
                raise InputError(f"there are more than {limit:,} {what}, which is the limit")

    def set_rate(self, vni: int, rate: float) -> None:
        if self._rates.setdefault(vni, rate) != rate:
            raise InputError(f"VNI {vni} has another rate in an earlier row; give it one rate")

    def leave_out(self, vni: int, leaves: Sequence[str], reason: str) -> None:
        self._left_out[reason][vni] += leaves

    def build(self) -> Fabric:
        self._report_left_out()
        if not self._segments:
            raise InputError(f"{self._name}: has no layer 2 segment that floods by multicast")
        if self._rates and (unrated := sorted(self._segments.keys() - self._rates.keys())):
            self._notify(f"these VNIs have no rate, and count as 1 Mbps: {some_of(unrated)}")
        segments = [
            VxlanSegment(vni, self._rates.get(vni, DEFAULT_RATE), presences)
            for vni, presences in sorted(self._segments.items())
        ]
        for segment in segments:
            self._report_disagreement(segment)
        leaves = in_natural_order(self._leaves)
        return Fabric(leaves, segments, self.platforms, frozenset(self.reserved))

    def _report_left_out(self) -> None:
        for reason, vnis in self._left_out.items():
            if wholly := sorted(vnis.keys() - self._segments.keys()):
                self._notify(f"left out these VNIs, which are {reason}: {some_of(wholly)}")
            for vni in sorted(vnis.keys() & self._segments.keys()):
                leaves = some_of(in_natural_order(vnis[vni]))
                self._notify(f"VNI {vni} is {reason} on {leaves} only; it is left alone there")

    def _report_disagreement(self, segment: VxlanSegment) -> None:
        sides = [
            f"{format_address(group)} on {some_of(in_natural_order(leaves))}"
            for group, leaves in segment.groups.items()
        ]
        if sides and (bare := [leaf for leaf, at in segment.presences.items() if not at.group]):
            sides.append(f"no group on {some_of(in_natural_order(bare))}")
        if len(sides) > 1:
            outage = f"VNI {segment.vni} has an outage, because its leaves disagree on its group"
            self._notify(f"{outage}: {'; '.join(sides)}")
