"""Who is in each group: what users have configured, plus what routers report of their hosts.

The first is durable. The second is not, because each router says it again whenever it connects.
"""

from collections.abc import Iterable

from topologies.groups import Group, routers_in


class Membership:
    """Merges the configured groups with the routers' hosts into the groups to serve."""

    def __init__(self, configured: Iterable[Group]) -> None:
        self.configured = {group.address: group for group in configured}
        self._hosts: dict[int, tuple[int, int]] = {}
        """Address → the masks of routers with hosts that receive, and that send."""

    def group(self, address: int) -> Group | None:
        configured = self.configured.get(address)
        if address not in self._hosts:
            return configured
        receiving, sending = self._hosts[address]
        _, sources, members, rate = configured or Group(address, (), 0)
        return Group(
            address, tuple(sorted({*sources, *routers_in(sending)})), members | receiving, rate
        )

    def addresses(self) -> list[int]:
        return list({**self.configured, **self._hosts})

    def count(self) -> int:
        return len(self.configured) + sum(a not in self.configured for a in self._hosts)

    def configure(self, address: int, group: Group | None) -> None:
        if group is None:
            self.configured.pop(address, None)
        else:
            self.configured[address] = group

    def set_host(self, address: int, router: int, sending: bool, present: bool) -> None:
        masks = list(self._hosts.pop(address, (0, 0)))
        masks[sending] = masks[sending] & ~(1 << router) | present << router
        if any(masks):
            self._hosts[address] = masks[0], masks[1]

    def probe_rate(self, group: Group, source: int) -> float | None:
        """Only configured sources send probes; a host's traffic is its own."""
        configured = self.configured.get(group.address)
        return group.rate if configured and source in configured.sources else 0
