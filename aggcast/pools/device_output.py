"""Segments from a folder with one terminal log for each leaf.

A log holds `show nve vni` from NX-OS or IOS XE, or `ip -d -j link show type vxlan` from Linux.
A leaf that is misread would miss its change and lose its segments' floods, so a log that is cut
off or not understood is an error.
"""

import json
import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from aggcast.pools.fabric import (
    INGRESS_REPLICATION,
    MAX_LEAVES,
    Fabric,
    FabricBuilder,
    Presence,
    parse_vni,
    some_of,
)
from topologies.errors import InputError, quoted
from topologies.groups import parse_address
from topologies.readers.builder import one_line
from topologies.readers.source import Notify, SourceFile, read_source

MAX_LOG_BYTES = 64 << 20

_LOG_SUFFIXES = (".cfg", ".json", ".log", ".out", ".output", ".text", ".txt")
_NOT_A_LOG = re.compile(r"(?i)readme.*|thumbs\.db|desktop\.ini|.*(\.(csv|md|pdf|png|svg|xlsx)|~)")

_ESCAPES = re.compile(r"(?:\x1b|\^\[)(?:\[[0-?]*[ -/]*[@-~]|\][^\x07\x1b\n]*\x07?|[()]?[0-~])")
_PAGING = re.compile(r"(?i)<?-{2,4} ?\(?more(?: [0-9]+%)?\)? ?-{2,4}>?(?:\([0-9]+%\))?")
_ERASING = re.compile(r" ?(?:\x08|\^H)++(?: *+(?:\x08|\^H)++)*+|[\x00-\x07\x0b-\x1f]")

_COMMAND = re.compile(r"([\w.-]{1,64})(?:\([\w-]+\))?[#>] ?(?:do )?sho?w? +nve? +vni?(.*)")
_FILTER = re.compile(r"\s+[0-9]|.*\| *(?!no-m|mo)\w")
"""After the command: one VNI's number, or a pipe into anything but the pager."""
_PROMPT = re.compile(r"[\w.-]{1,64}(?:\([\w-]+\))?[#>]")
_HEADER = re.compile(r"Interface\s+VNI\s+Multicast-group\s+(VNI )?[Ss]tate")
_ROW_START = re.compile(r"(nve[0-9]+)\s+([0-9]+)(?:\s+|$)")
_ROW_REST = re.compile(
    r"(?P<group>\S+)\s+[A-Za-z][A-Za-z/ -]{1,40}?\s"
    r"(?:(?:CP|DP|UC|--)\s+L(?P<nxos>[23])\b|L(?P<iosxe>[23])[CD]P\b)"
)
_JSON_START = re.compile(r"\[\s*(?:\{|\](?=\s*$))", re.MULTILINE)


def read_device_output(folder: Path, notify: Notify) -> Fabric:
    fabric = FabricBuilder(str(folder), notify)
    for leaf, path in _logs(folder, notify).items():
        log = _without_paging(read_source(path, MAX_LOG_BYTES, notify, controls=True))
        with log.at(None):
            if '"ifindex"' not in log.text and _read_nve_table(log, leaf, fabric):
                continue
            _read_linux_links(log, leaf, fabric)
    return fabric.build()


def is_log(path: Path) -> bool:
    """Whether a file in the folder is taken for a leaf's."""
    return not (path.name.startswith(".") or path.is_dir() or _NOT_A_LOG.fullmatch(path.name))


def _logs(folder: Path, notify: Notify) -> dict[str, Path]:
    """Each leaf's file."""
    try:
        paths = sorted(path for path in folder.iterdir() if not path.name.startswith("."))
    except OSError as error:
        raise InputError(f"{folder}: cannot be read: {error.strerror}") from None
    others = [path for path in paths if not is_log(path)]
    if others:
        notify(f"{folder}: ignored {some_of([quoted(path.name) for path in others])}")
    logs: dict[str, tuple[str, Path]] = {}
    for path in sorted(set(paths) - set(others)):
        leaf = one_line(path.stem if path.suffix.lower() in _LOG_SUFFIXES else path.name)
        if (first := logs.setdefault(leaf.casefold(), (leaf, path))[1]) != path:
            both = f"{quoted(first.name)} and {quoted(path.name)}"
            raise InputError(f"{folder}: {both} are both for the leaf {quoted(leaf)}; keep one")
    if not logs:
        raise InputError(f"{folder}: holds no saved output; it needs one file for each leaf")
    if len(logs) > MAX_LEAVES:
        raise InputError(f"{folder}: has more than {MAX_LEAVES:,} leaves, which is the limit")
    return dict(logs.values())


def _without_paging(log: SourceFile) -> SourceFile:
    """The text without what a terminal and a pager add to it."""
    *pages, last = _PAGING.split(_ERASING.sub("", _ESCAPES.sub("", log.text)))
    if pages and not last.strip():
        raise log.cut_off("its last page")
    if pages and _PROMPT.match(last.strip()):
        log.notice("its last page is empty; if you quit the pager there, save the output again")
    return replace(log, text="".join([*pages, last]))


def _read_nve_table(log: SourceFile, leaf: str, fabric: FabricBuilder) -> bool:
    """Return whether the log has such a table. Where it has several, the later rows win."""
    has_command = _check_commands(log)
    rows: dict[str, tuple[int, str, re.Match[str]]] = {}
    in_table = False
    for line, text in log.lines(comments=()):
        if header := _HEADER.search(text):
            fabric.platforms[leaf], in_table = "iosxe" if header[1] else "nxos", True
        elif start := _ROW_START.search(text):
            if rest := _ROW_REST.match(text, start.end()):
                fabric.platforms[leaf] = "nxos" if rest["nxos"] else "iosxe"
                rows[start[2]] = line, start[1], rest
            elif in_table:
                raise log.error(f"the row {quoted(text)} is cut off or not understood", line)
        elif in_table and re.fullmatch(r"nve[0-9]*", text):
            raise log.cut_off("the end of its last row")
        elif text.startswith("Interface") or _PROMPT.search(text):
            in_table = False
    for vni, (line, interface, rest) in rows.items():
        with log.at(line):
            _add_nve_row(parse_vni(vni), leaf, interface, rest, fabric)
    if leaf in fabric.platforms:
        return True
    # A switch with no VNIs may print nothing between the command and the next prompt.
    lines = [text for _, text in log.lines(comments=())]
    return has_command and len(lines) > 1 and all(map(_PROMPT.search, lines))


def _check_commands(log: SourceFile) -> bool:
    """Return whether the log shows `show nve vni` being typed."""
    commands = _COMMAND.findall(log.text)
    if len(hosts := sorted({host for host, _ in commands})) > 1:
        raise log.error(f"holds the output of {some_of(hosts)}; save one file for each leaf")
    if commands and all(_FILTER.match(rest) for _, rest in commands):
        typed = quoted(f"show nve vni {commands[-1][1].strip()}")
        log.notice(f"{typed} may list only some of the leaf's VNIs; save plain `show nve vni`")
    return bool(commands)


def _add_nve_row(
    vni: int, leaf: str, interface: str, row: re.Match[str], fabric: FabricBuilder
) -> None:
    group = row["group"].lower()
    if "3" in (row["nxos"], row["iosxe"]):
        if group[0].isdigit() and group != "0.0.0.0":
            fabric.reserved.add(parse_address(group))
    elif group.startswith("unicast") or (row["iosxe"] and group == "n/a"):
        fabric.leave_out(vni, [leaf], INGRESS_REPLICATION)
    elif ":" in group:
        fabric.leave_out(vni, [leaf], "on an IPv6 group")
    elif group in ("n/a", "unconfigured", "0.0.0.0"):
        fabric.add(vni, [leaf], Presence(None, interface))
    else:
        fabric.add(vni, [leaf], Presence(parse_address(group), interface))


def _read_linux_links(log: SourceFile, leaf: str, fabric: FabricBuilder) -> None:
    links = _json_links(log)
    fabric.platforms[leaf] = "linux"
    if links and not any("linkinfo" in link for link in links):
        raise log.error("has no details of its links; save `ip -d -j link show type vxlan`")
    try:
        for link in links:
            if link.get("linkinfo", {}).get("info_kind") == "vxlan":
                _add_linux_device(link, leaf, fabric, log)
    except (AttributeError, KeyError, TypeError):
        raise log.error("is JSON, but not that of `ip -d -j link show type vxlan`") from None


def _json_links(log: SourceFile) -> list[dict[str, Any]]:
    """The links of every list in the log; of a link that is listed twice, the later."""
    links: dict[str, dict[str, Any]] = {}
    text, end, found = log.text, 0, False
    while start := _JSON_START.search(text, end):
        # A terminal may have wrapped the list anywhere, even inside a name.
        text = text[start.start() :].replace("\n", "")
        try:
            listed, end = json.JSONDecoder().raw_decode(text)
        except (ValueError, RecursionError):
            raise log.error("holds JSON that is cut off or damaged; save it again") from None
        links |= {str(link.get("ifname")): link for link in listed if link and type(link) is dict}
        found = True
    if not found:
        raise log.error(
            "holds the output of neither `show nve vni` nor `ip -d -j link show type vxlan`; "
            "save it again, or take the file out of the folder if it is not a leaf's"
        )
    return list(links.values())


def _add_linux_device(
    link: dict[str, Any], leaf: str, fabric: FabricBuilder, log: SourceFile
) -> None:
    vxlan, device = link["linkinfo"]["info_data"], str(link["ifname"])
    if vxlan.get("external") or vxlan.get("collect_metadata"):
        log.notice(f"left out {quoted(device)}, whose VNIs `ip link` does not list (external)")
        return
    vni = parse_vni(str(vxlan["id"]))
    if "group" in vxlan:
        underlay, up = str(vxlan.get("link", "")), "UP" in link.get("flags", ["UP"])
        fabric.add(vni, [leaf], Presence(parse_address(vxlan["group"]), device, underlay, up))
    elif "group6" in vxlan:
        fabric.leave_out(vni, [leaf], "on an IPv6 group")
    else:
        fabric.leave_out(vni, [leaf], f"{INGRESS_REPLICATION} or routed")
