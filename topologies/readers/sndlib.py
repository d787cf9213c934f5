"""SNDlib networks, native and XML. Demands, paths and modules yet to be bought are left out."""

import re
from collections.abc import Iterator

from topologies.errors import quoted
from topologies.readers.attributes import Attributes
from topologies.readers.builder import Builder
from topologies.readers.coordinates import geographic
from topologies.readers.source import SourceFile
from topologies.readers.xml_tree import Element

_SECTION = re.compile(r"(\w+)\s*\(")
_NODE = re.compile(r"([^\s()]+)(?:\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\))?")
_LINK = re.compile(r"[^\s()]+\s*\(\s*([^\s()]+)\s+([^\s()]+)\s*\)([^(]*)(?:\([^)]*\))?")


def read(builder: Builder) -> None:
    source = builder.source
    attributes = Attributes(builder)
    nodes: list[tuple[str, str, str, int]] = []
    for section, line, text in _section_lines(source):
        if section == "NODES":
            if not (node := _NODE.fullmatch(text)):
                raise source.error(f"expected NAME ( X Y ), found {quoted(text)}", line)
            builder.check_size(len(nodes) + 1, 0, line)
            nodes.append((node[1], node[2] or "", node[3] or "", line))
        elif section == "LINKS":
            if not (link := _LINK.fullmatch(text)):
                raise source.error(f"expected NAME ( A B ) ..., found {quoted(text)}", line)
            capacity, _, cost = [*link[3].split(), "", "", ""][:3]
            attributes.add_edge(link[1], link[2], _link_values(capacity, cost), line, False)
    _add_nodes(nodes, attributes)
    attributes.finish()


def read_tree(root: Element, builder: Builder) -> None:
    source = builder.source
    attributes = Attributes(builder)
    for structure in root.all("networkStructure"):
        for listing in structure.all("nodes"):
            drawn = listing.attributes.get("coordinatesType") == "pixel"
            nodes = [
                (
                    node.required("id", source),
                    "" if drawn else node.text_at("coordinates", "x"),
                    "" if drawn else node.text_at("coordinates", "y"),
                    node.line,
                )
                for node in listing.all("node")
            ]
            _add_nodes(nodes, attributes)
        for link in structure.below("link"):
            capacity = link.text_at("preInstalledModule", "capacity")
            values = _link_values(capacity, link.text_at("routingCost"))
            a, b = link.text_at("source"), link.text_at("target")
            attributes.add_edge(a, b, values, link.line, False)
    attributes.finish()


def _section_lines(source: SourceFile) -> Iterator[tuple[str, int, str]]:
    section, depth = "", 0
    for line, whole in source.lines(comments=("#", "?")):
        text = whole.partition("#")[0].strip()
        if not depth:
            if not (opening := _SECTION.fullmatch(text.removesuffix(")").rstrip())):
                raise source.error(
                    f'expected a section such as "NODES (", not {quoted(text)}', line
                )
            section = opening[1].upper()
        elif text != ")":
            yield section, line, text
        depth = max(0, depth + text.count("(") - text.count(")"))
    if depth:
        raise source.cut_off(f'the ")" of {section}')


def _add_nodes(nodes: list[tuple[str, str, str, int]], attributes: Attributes) -> None:
    places = geographic([(x, y) for _, x, y, _ in nodes])
    for (name, _, _, line), place in zip(nodes, places, strict=True):
        attributes.add_node(name, place, line)


def _link_values(capacity: str, cost: str) -> dict[str, str]:
    """SNDlib writes 0 for a cost that is not given, and gives capacities no unit."""
    return {"capacity": capacity, "cost": cost if cost.strip("0.") else ""}
