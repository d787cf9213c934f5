"""Node-link JSON, as networkx, D3, NetJSON and TopoHub write it."""

import json
import re
from typing import Any

from topologies.readers.attributes import Attributes
from topologies.readers.builder import Builder
from topologies.readers.coordinates import geographic
from topologies.readers.source import MAX_NESTING, MAX_VALUES, SourceFile

_STRING = re.compile(r'"(?:[^"\\]++|\\.)*+"?', re.DOTALL)
_END_KEYS = (("source", "target"), ("from", "to"), ("src", "dst"))


def parse_json(source: SourceFile) -> Any:
    """Numbers stay text, as in the other formats."""
    bare = _STRING.sub("", source.text)
    if sum(map(bare.count, ",[{")) > MAX_VALUES:
        raise source.too_many_values()
    depth = 0
    for bracket in re.sub(r"[^\[\]{}]+", "", bare):
        depth += 1 if bracket in "[{" else -1
        if depth > MAX_NESTING:
            raise source.too_deep()
    try:
        return json.loads(source.text, parse_int=str, parse_float=str, parse_constant=str)
    except json.JSONDecodeError as error:
        hint = "; is it cut off?" if depth > 0 else ""
        raise source.error(f"not valid JSON: {error.msg}{hint}", error.lineno) from None


def read_tree(root: dict[str, Any], builder: Builder) -> None:
    source = builder.source
    listed = [key for key in ("links", "edges") if root.get(key)]
    if len(listed) > 1 and root["links"] != root["edges"]:
        raise source.error('has both "links" and "edges"; keep one')
    if "links" not in root and "edges" not in root:
        raise source.error('has "nodes" but neither "links" nor "edges"')
    attributes = Attributes(builder)
    attributes.describe_graph(_scalars(root.get("graph")))
    nodes = _list(root, "nodes", source)
    builder.check_size(len(nodes), 0, None)
    keys = _add_nodes(nodes, attributes)
    # D3 refers to nodes without ids by their position.
    positions = {str(i): key for i, key in enumerate(keys) if "id" not in _scalars(nodes[i])}
    for number, link in enumerate(_list(root, listed[0], source) if listed else [], 1):
        ends = [_key(end) for end in _ends(link)]
        if len(ends) != 2 or not all(ends):
            raise source.error(f'link {number} needs a "source" and a "target"')
        a, b = (end if end in builder else positions.get(end, end) for end in ends)
        attributes.add_edge(a, b, _scalars(link), None, root.get("directed") is True)
    attributes.finish()


def _add_nodes(nodes: list[Any], attributes: Attributes) -> list[str]:
    keys = [_key(node) or str(position) for position, node in enumerate(nodes)]
    places = geographic([_position(node) for node in nodes])
    for key, node, place in zip(keys, nodes, places, strict=True):
        attributes.add_node(key, place | _scalars(node), None)
    return keys


def _list(root: dict[str, Any], key: str, source: SourceFile) -> list[Any]:
    if not isinstance(items := root[key], list):
        raise source.error(f'"{key}" must be a list')
    return items


def _ends(link: Any) -> list[Any]:
    if isinstance(link, dict):
        return next(([link[a], link[b]] for a, b in _END_KEYS if a in link and b in link), [])
    return link if isinstance(link, list) else []


def _key(node: Any) -> str:
    if isinstance(node, dict):
        return _key(node.get("id", node.get("name")))
    if isinstance(node, list):  # networkx writes a tuple as a list
        return "-".join(map(_key, node))
    return "" if node is None else str(node).strip()


def _position(node: Any) -> tuple[str, str]:
    match node:
        case {"pos": [str(x), str(y)]}:
            return x, y
    return "", ""


def _scalars(item: Any) -> dict[str, str]:
    pairs = item.items() if isinstance(item, dict) else ()
    return {key: value for key, value in pairs if isinstance(value, str)}
