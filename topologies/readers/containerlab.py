"""containerlab topologies. Every node is a router, whatever its kind."""

from topologies.model import Router
from topologies.readers.builder import Builder, LinkRecord
from topologies.readers.source import SourceFile
from topologies.readers.yaml_tree import Node

_OUTSIDE = ("host", "macvlan", "mgmt-net")
"""Endpoints that are not nodes."""


def read_tree(root: Node, builder: Builder) -> None:
    source = builder.source
    topology = root.get("topology") or root
    name, nodes, links = root.get("name"), topology.get("nodes"), topology.get("links")
    if nodes is None or not isinstance(nodes.value, dict):
        raise source.error('"topology" has no "nodes"; is it cut off?', topology.line)
    if name and isinstance(name.value, str):
        builder.name = name.value
    for key, node in nodes.value.items():
        builder.add_router(key, Router(key), node.line)
    outside = 0
    for link in links.value if links and isinstance(links.value, list) else []:
        ends = [] if link.get("endpoint") else _ends(link, source)
        if ends and all(end in builder or end not in _OUTSIDE for end in ends):
            builder.add_link(LinkRecord(ends[0], ends[1], link.line))
        else:
            outside += 1
    if outside:
        source.notice(f"left out the links that lead out of the lab ({outside})")


def _ends(link: Node, source: SourceFile) -> list[str]:
    """From `node:interface`, or from a mapping with a `node`."""
    endpoints = link.get("endpoints")
    items = endpoints.value if endpoints and isinstance(endpoints.value, list) else []
    texts = [(item.get("node") or item).value for item in items]
    ends = [text.partition(":")[0].strip() for text in texts if isinstance(text, str)]
    if len(ends) != 2:
        raise source.error('a link needs two "endpoints"', link.line)
    return ends
