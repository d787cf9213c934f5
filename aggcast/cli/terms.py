"""What tables call each JSON key, and what our own terms mean. `docs/concepts.md` has more."""

HEADINGS = {
    "max_entries": "fullest table",
    "native_core_entries": "core entries, native",
    "max_fanout": "largest fan-out",
    "mean_fanout": "mean fan-out",
    "traffic_overhead": "extra traffic",
    "max_link_bits_per_second": "busiest link's load",
    "native_max_link_bits_per_second": "busiest link's load, native",
    "max_link_utilisation": "highest utilisation",
    "native_max_link_utilisation": "highest utilisation, native",
    "overloaded_links": "links over bandwidth",
    "overloaded_link_names": "the worst of them",
    "delay_p50_seconds": "median delay",
    "delay_p99_seconds": "p99 delay",
    "overloaded": "machine overloaded",
    "skipped": "not sent for lack of time",
    "losses": "lost packets, by reason",
    "unexplained_losses": "lost packets, no reason known",
    "discards": "harmless discards",
}

MEANINGS = {
    "capacity": "the label entries that each router must be able to hold.",
    "core_entries": "the label entries on all routers but attached edge routers.",
    "max_entries": "the most label entries on one router, which --capacity limits.",
    "transit_entries": "the entries on routers where the tree has no source and no member.",
    "edge_entries": "one for each source and member of each group. No scheme saves these.",
    "max_fanout": "the most trees and tunnels that a source sends one packet into.",
    "header_bytes": "a bit string in each packet, which every router must be able to read.",
    "traffic_overhead": "how much more the links carry than with a shortest-path tree for each"
    " source and unbounded tables. It is negative if the scheme's trees have fewer links.",
    "wasted_traffic": "the same, but one group's saving does not offset another's waste.",
    "degraded_groups": "still served in full, but in a costlier way, for lack of room.",
}

LOSS_MEANINGS = {
    "lost": "one for each packet and each member that missed it. The rows of lost packets count a"
    " packet once, however many members missed it.",
    "unexplained_losses": "no router counted these. That happens, for example, to packets that"
    " were sent to a router that had just stopped.",
}

DROP_REASONS = {
    "leak": "a shared tree delivered the packet to a router outside the group.",
    "echo": "a shared tree led the packet back to its source.",
    "cut": "the packet was sent on a cut link before the routers noticed.",
    "unreachable": "no path led to the member when the packet was sent.",
    "loss": "the link's configured loss dropped the packet.",
    "queue": "the link was over its bandwidth, and its queue was full.",
    "overload": "this machine could not keep up.",
    "no_route": "a router had no next hop, as while a failure is being repaired.",
}
"""The usual ones. `docs/packets.md` has them all."""
