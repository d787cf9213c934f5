"""What tables call each JSON key, and what our own terms mean. `docs/concepts.md` has more."""

HEADINGS = {
    "max_entries": "fullest table",
    "native_core_entries": "core entries, native",
    "max_fanout": "most copies at a source",
    "mean_fanout": "mean copies at a source",
    "traffic_overhead": "extra traffic",
    "max_link_bits_per_second": "busiest link's load",
    "native_max_link_bits_per_second": "busiest link's load, native",
    "max_link_utilisation": "highest utilisation",
    "native_max_link_utilisation": "highest utilisation, native",
    "overloaded_links": "links over bandwidth",
    "overloaded_link_names": "the worst of them",
    "delay_p50_seconds": "median delay",
    "delay_p99_seconds": "99th percentile delay",
    "overloaded": "machine overloaded",
    "losses": "packets lost, by reason",
    "discards": "harmless discards",
    "unexplained_losses": "packets lost, no reason known",
}

MEANINGS = {
    "capacity": "the label entries that each router must be able to hold.",
    "core_entries": "the label entries on all routers but attached edge routers.",
    "transit_entries": "the entries on routers where the tree has no source and no member.",
    "edge_entries": "one for each source and member of each group. No scheme saves these.",
    "header_bytes": "a bit string in each packet, which every router must be able to read.",
    "traffic_overhead": "how much more the links carry than with native multicast, which is one"
    " shortest-path tree for each source. A tree with fewer links counts as a saving, so this can"
    " be negative.",
    "wasted_traffic": "the same, but one group's saving does not offset another's waste.",
    "degraded_groups": "still served in full, but in a costlier way, for lack of room.",
}
