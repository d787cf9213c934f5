"""Cisco Modeling Labs exports. Every node is a router, whatever its definition."""

import re

from topologies.readers.attributes import Attributes
from topologies.readers.builder import Builder
from topologies.readers.yaml_tree import Node

_CONDITIONING = {
    "bandwidth": "bandwidth_kbps",
    "latency": "delay_ms",
    "jitter": "jitter_ms",
    "loss": "loss_%",
}
_CONFIGURED_COST = re.compile(r"(?m)^[ \t]*(?:[a-z0-9]+ ){0,2}(?:cost|metric) [0-9]")


def recognises(root: Node) -> bool:
    nodes = root.get("nodes")
    defined = nodes is not None and any(node.get("node_definition") for node in nodes.items()[:1])
    return defined or (root.get("lab") is not None and root.get("routers") is None)


def read_tree(root: Node, builder: Builder) -> None:
    source = builder.source
    nodes, links = root.get("nodes"), root.get("links")
    if nodes is None or links is None:
        raise source.error('a CML lab needs "nodes" and "links"; is it cut off?')
    builder.name = root.text_at("lab", "title") or builder.name
    attributes = Attributes(builder, strict=True)
    for node in nodes.items():
        if not node.text_at("id"):
            raise source.error('a node needs an "id"', node.line)
        attributes.add_node(node.text_at("id"), {"label": node.text_at("label")}, node.line)
    for link in links.items():
        a, b = link.text_at("n1"), link.text_at("n2")
        if not (a and b):
            raise source.error('a link needs "n1" and "n2"', link.line)
        values = {key: link.text_at("conditioning", field) for field, key in _CONDITIONING.items()}
        if any(values.values()) and link.text_at("conditioning", "enabled").lower() != "true":
            source.notice_once("off", "ignored link conditioning that is not enabled", link.line)
            values = {}
        attributes.add_edge(a, b, values, link.line, directed=False)
    attributes.finish()
    if any(map(_has_costs, nodes.items())):
        source.notice("did not read the costs in the nodes' configurations, so every link costs 1")


def _has_costs(node: Node) -> bool:
    """A configuration is a text, or a list of files."""
    configuration = node.get("configuration")
    files = configuration.items() if configuration else []
    return any(_CONFIGURED_COST.search(f.text_at() or f.text_at("content")) for f in files)
