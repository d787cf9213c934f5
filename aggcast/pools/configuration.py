"""Each leaf's configuration lines. A leaf gets lines only for the segments that change on it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from itertools import groupby
from pathlib import Path
from shlex import quote
from typing import NamedTuple
from urllib.parse import quote as percent_encoded

from aggcast.pools.fabric import Fabric, Presence
from topologies.errors import InputError, did_you_mean, quoted
from topologies.groups import format_address
from topologies.saving import save_text

_DEFAULT_MEMBERSHIPS = 20
_MEMBERSHIPS = "/proc/sys/net/ipv4/igmp_max_memberships"
_SET_GROUP = r"""# set_group VNI GROUP. A device that has no underlay interface yet gets $UNDERLAY.
set_group() {
    link=$(ip -d -o link show type vxlan | grep " vxlan id $1 ") ||
        { echo "no VXLAN device has VNI $1" >&2; return 1; }
    device=$(printf '%s\n' "$link" | sed 's/^[0-9]*: \([^:@]*\).*/\1/')
    underlay=$(printf '%s\n' "$link" | sed -n 's/.* vxlan id .* dev \([^ ]*\) .*/\1/p')
    ip link set dev "$device" down
    ip link set dev "$device" type vxlan group "$2" dev "${underlay:-$UNDERLAY}"
    changed=$?
    case $link in *,UP[,\>]*) ip link set dev "$device" up || return ;; esac
    return $changed
}"""
"""For devices whose names we do not know, since a table has none."""


class _GroupChange(NamedTuple):
    vni: int
    today: Presence
    group: str


def _nxos(changes: Sequence[_GroupChange]) -> Iterator[str]:
    for interface, members in _by_nve(changes):
        yield f"interface {interface}"
        for vni, today, group in members:
            yield f"  member vni {vni}"
            if today.group:
                yield "    no mcast-group"
            yield f"    mcast-group {group}"


def _iosxe(changes: Sequence[_GroupChange]) -> Iterator[str]:
    for interface, members in _by_nve(changes):
        yield f"interface {interface}"
        for vni, today, group in members:
            if today.group:
                yield f" no member vni {vni} mcast-group {format_address(today.group)}"
            yield f" member vni {vni} mcast-group {group}"


def _by_nve(changes: Sequence[_GroupChange]) -> Iterator[tuple[str, Iterator[_GroupChange]]]:
    def nve(change: _GroupChange) -> str:
        name = change.today.interface
        return name if name.startswith("nve") and name[3:].isdecimal() else "nve1"

    return groupby(sorted(changes, key=nve), key=nve)


def _linux(changes: Sequence[_GroupChange]) -> Iterator[str]:
    """Older kernels join a device's group only as it comes up, so it goes down first.

    A change that fails sets the exit status but ends nothing, or its device would stay down.
    """
    if not changes:
        return
    yield "failed="
    if not all(change.today.underlay for change in changes):
        yield _SET_GROUP
    for vni, today, group in changes:
        if not today.underlay:
            yield f"set_group {vni} {group} || failed=1"
            continue
        link_set = f"ip link set dev {quote(today.interface)}"
        change = f"{link_set} type vxlan group {group} dev {quote(today.underlay)}"
        steps = (f"{link_set} down", change, f"{link_set} up") if today.up else (change,)
        yield from (f"{step} || failed=1" for step in steps)
    yield '[ -z "$failed" ]'


class _Platform(NamedTuple):
    lines: Callable[[Sequence[_GroupChange]], Iterator[str]]
    comment: str
    suffix: str


PLATFORMS = {
    "nxos": _Platform(_nxos, "!", ".cfg"),
    "iosxe": _Platform(_iosxe, "!", ".cfg"),
    "linux": _Platform(_linux, "#", ".sh"),
}


def check_platform(platform: str) -> None:
    if platform not in PLATFORMS:
        hint = did_you_mean(platform, PLATFORMS)
        raise InputError(f"--config {quoted(platform)} is not one of {', '.join(PLATFORMS)}{hint}")


def configurations(fabric: Fabric, groups: Sequence[int], platform: str) -> dict[str, str]:
    """The lines that take each leaf from today's groups to `groups`."""
    changes: dict[str, list[_GroupChange]] = {leaf: [] for leaf in fabric.leaves}
    joined: dict[str, set[int | None]] = {leaf: {None} for leaf in fabric.leaves}
    for segment, group in zip(fabric.segments, groups, strict=True):
        address = format_address(group)
        for leaf, today in segment.presences.items():
            joined[leaf] |= {today.group, group}
            if today.group != group:
                changes[leaf].append(_GroupChange(segment.vni, today, address))
    write, comment, _ = PLATFORMS[platform]
    texts = {}
    for leaf, own in changes.items():
        count = f"{len(own):,} segments change" if own[1:] else "1 segment changes"
        # Even in a comment, a switch's command line acts on "?", and NX-OS's may split at ";".
        name = leaf.replace("?", "%3F").replace(";", "%3B")
        lines = [f"{comment} leaf {name}: {count if own else 'nothing changes'}"]
        # On the way, a leaf may be in its old groups and its new ones, all on one socket.
        if platform == "linux" and own and (most := len(joined[leaf]) - 1) > _DEFAULT_MEMBERSHIPS:
            lines.append(f'[ "$(cat {_MEMBERSHIPS})" -ge {most} ] || echo {most} >{_MEMBERSHIPS}')
        texts[leaf] = "\n".join([*lines, *write(own), ""])
    return texts


def save_configurations(texts: Mapping[str, str], platform: str, folder: Path) -> None:
    """Every leaf gets a file, so that none keeps the lines of an earlier plan."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"{folder}: cannot be made: {error.strerror}") from None
    for leaf, text in texts.items():
        name = "".join(c if c.isalnum() else percent_encoded(c, safe="") for c in leaf)
        if name.startswith((".", "-", "~")):
            name = f"%{ord(name[0]):02X}{name[1:]}"
        save_text(folder / (name + PLATFORMS[platform].suffix), text)
