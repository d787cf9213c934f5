"""The values that pass between a router's control side and its packet path."""

from typing import NamedTuple

from routerd.addresses import GroupAddress
from routerd.tables import Short

Address = tuple[str, int]
"""An IPv4 address and a UDP port."""


class LinkSettings(NamedTuple):
    """One link, as the router at its near end sees it."""

    neighbour: Short
    name: str
    """The neighbour's name."""
    host: str = ""
    """Empty until the neighbour has reported to the manager."""
    control_port: Short = 0
    data_port: Short = 0
    cut: bool = False
    """A cut link carries nothing, hellos included; routers find that out for themselves."""
    delay: float = 0.0
    jitter: float = 0.0
    loss: float = 0.0
    bandwidth: float | None = None
    queue: int = 1000


class Stream(NamedTuple):
    """Probe traffic that sources send and sinks count, apart from that of other streams."""

    id: Short
    """1 to 65,535."""
    rate: float
    """Bits per second, for each ingress entry that has no rate of its own."""
    packet_size: Short
    """Payload bytes."""
    duration: float | None = None
    """Seconds after which sources stop by themselves."""
    group: GroupAddress | None = None
    """A ping: this group alone, at `rate` whatever its own. None follows the ingress table."""
    count: int | None = None  # type: ignore[assignment]  # hides tuple.count
    """Packets per group after which sources stop by themselves."""


class SequenceRange(NamedTuple):
    """What a sink saw of one source during one unbroken membership of a group."""

    group: int
    source: int
    first: int
    """The lowest sequence number seen. A source counts from 0, per stream and group."""
    last: int
    received: int
    """Distinct packets."""
    duplicates: int


class StreamReport(NamedTuple):
    """One router's counts for one stream."""

    sent: tuple[tuple[int, int], ...] = ()
    """`(group, packets)` for each group that this router is or was a source of."""
    ranges: tuple[SequenceRange, ...] = ()
    delivered_bytes: int = 0
    """Payload that arrived before the stream stopped."""
    delays: tuple[tuple[float, int], ...] = ()
    """A fine histogram of one-way delay: `(seconds, packets)` for each bucket that is not empty."""
    sending: bool = False
    behind: int = 0
    """Packets that sources skipped because the machine could not keep up."""
    hops: int = 0
    """Data packets that this router has put on links since the stream was opened."""
    drops: tuple[tuple[str, int], ...] = ()
    """`(reason, packets)` since the stream was opened. `overload` is the machine's fault."""
