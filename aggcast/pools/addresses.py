"""The range of addresses that a pool may use."""

import re
from ipaddress import IPv4Address, IPv4Network

from topologies.errors import InputError, quoted

_MULTICAST = IPv4Network("224.0.0.0/4")
_LINK_LOCAL = IPv4Network("224.0.0.0/24")


def parse_range(text: str) -> range:
    """Read `239.1.1.0/25` or `239.1.1.1-239.1.1.100`. Both ends belong to the pool."""
    name = f"the range {quoted(text)}"
    if not text.strip():
        raise InputError(f"{name} is empty; write it like 239.1.1.0/25")
    first, last = _ends(text.strip(), name)
    if last < first:
        raise InputError(f"{name} is empty, because it ends before it starts")
    if first not in _MULTICAST or last not in _MULTICAST:
        raise InputError(f"{name} is not multicast; it must lie in 224.0.1.0 to 239.255.255.255")
    if first in _LINK_LOCAL:
        raise InputError(f"{name} overlaps 224.0.0.0/24, which routers never forward")
    return range(int(first), int(last) + 1)


def _ends(text: str, name: str) -> tuple[IPv4Address, IPv4Address]:
    try:
        if len(ends := re.split(r"\s*[-–]\s*", text)) == 2:
            return IPv4Address(ends[0]), IPv4Address(ends[1])
        network = IPv4Network(text, strict=False)
    except ValueError:
        forms = "239.1.1.0/25 or 239.1.1.1-239.1.1.100"
        raise InputError(f"{name} is not a range of IPv4 addresses such as {forms}") from None
    if network[0] != IPv4Address(text.partition("/")[0]) and network[0] in _MULTICAST:
        raise InputError(f"{name} starts inside a prefix; write {network}, or FIRST-LAST")
    return network[0], network[-1]
