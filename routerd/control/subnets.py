"""Which router serves which subnet of hosts. Routers tell each other through the manager."""

from collections.abc import Callable, Iterable
from contextlib import suppress
from ipaddress import ip_network

from routerd.addresses import is_ipv6
from routerd.control.messages import Subnet, Subnets

MAX_SUBNETS = 256
"""Of one router."""


class SubnetTable:
    """The subnets of the other routers' interfaces. It outlives any one manager."""

    def __init__(self, send: Callable[[Subnets], None]) -> None:
        self.wake: Callable[[], None] = lambda: None
        """Is called when there is something to tell the manager."""
        self._send = send
        self._own: tuple[Subnet, ...] | None = None
        self._rows: dict[int, tuple[Subnet, ...]] = {}
        self._index: list[tuple[bool, int, dict[int, dict[int, bool]]]] | None = None
        """For each IP version and number of host bits, fewest first: prefix → its routers."""

    def announce(self, subnets: Iterable[Subnet]) -> None:
        """State our own. Only a router that has done so is told of the others'."""
        own = tuple(sorted(set(subnets)))[:MAX_SUBNETS]
        if own != self._own:
            self._own = own
            self.restate()
            self.wake()

    def restate(self) -> None:
        if self._own is not None:
            self._send(Subnets(((0, self._own),)))

    def learn(self, message: Subnets) -> None:
        self._rows.update(message.rows)
        self._index = None

    def lookup(self, address: int) -> tuple[int, dict[int, bool]]:
        """The host bits of the longest matching prefix, and its routers.

        Each router comes with whether it forwards unicast. With no match there are none.
        """
        if self._index is None:
            self._index = self._indexed()
        for ipv6, host_bits, prefixes in self._index:
            if ipv6 == is_ipv6(address) and (routers := prefixes.get(address >> host_bits)):
                return host_bits, routers
        return 128, {}

    def prefixes(self) -> list[str]:
        """Those to which unicast is forwarded."""
        return sorted({s.prefix for row in self._rows.values() for s in row if s.unicast})

    def _indexed(self) -> list[tuple[bool, int, dict[int, dict[int, bool]]]]:
        index: dict[tuple[bool, int], dict[int, dict[int, bool]]] = {}
        for router, subnets in sorted(self._rows.items()):
            for prefix, unicast in subnets:
                with suppress(ValueError):
                    network = ip_network(prefix)
                    host_bits = network.max_prefixlen - network.prefixlen
                    prefixes = index.setdefault((network.version == 6, host_bits), {})
                    key = int(network.network_address) >> host_bits
                    prefixes.setdefault(key, {})[router] = unicast
        return [(*key, index[key]) for key in sorted(index)]
