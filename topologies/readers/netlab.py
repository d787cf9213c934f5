"""netlab topologies. Every node is a router, whatever its device.

A LAN of three or more nodes becomes a core router with a link to each, as in OSPF's own graph.
"""

from collections.abc import Iterator
from dataclasses import replace
from itertools import product

from topologies.errors import InputError, did_you_mean, quoted
from topologies.model import Impairment, Router
from topologies.readers.builder import Builder, LinkRecord
from topologies.readers.source import SourceFile
from topologies.readers.yaml_tree import Node
from topologies.units import (
    has_unit,
    missing_rate_unit,
    parse_count,
    parse_duration,
    parse_fraction,
    parse_number,
    read_rate,
)

_PLUGINS_THAT_ADD_NODES = ("node.clone",)
_COST_KEYS = (("ospf", "cost"), ("isis", "metric"), ("isis", "cost"))
_MOST_DOTS = 3
_VIRTUAL_TYPES = ("tunnel", "loopback")
_LINK_KEYS = (
    "interfaces",
    *("bandwidth", "bridge", "disable", "shutdown", "name", "linkid", "prefix", "ra", "role"),
    *("pool", "tc", "type", "unnumbered", "mtu", "vlan_name", "ipv4", "ipv6", "group", "members"),
    *("bfd", "bgp", "dhcp", "eigrp", "evpn", "gateway", "isis", "lag", "mpls", "ospf", "ripv2"),
    *("routing", "sr", "srv6", "stp", "vlan", "vrf", "vxlan", "clab", "libvirt", "graph", "d2"),
)

Keys = dict[str, Node]


def recognises(root: Node) -> bool:
    """Whether it declares nodes as netlab does, and has none of the keys of our own format."""
    keys = {key.partition(".")[0] for key in root.mapping()}
    ours = "routers" in keys or any(link.get("between") for link in _below(root, "links").items())
    return not ours and not keys.isdisjoint(("nodes", "groups", "fabric"))


def read_tree(root: Node, builder: Builder) -> None:
    source = builder.source
    root = _undotted(root, source)
    _refuse_unexpanded(root, source)
    builder.name = root.text_at("name") or builder.name
    leaves, spines = (_fabric_nodes(root, kind, builder) for kind in ("leaf", "spine"))
    for name, line in (*((name, None) for name in leaves + spines), *_nodes(root, source)):
        builder.mention(name, line)
    links = _Links(builder)
    shared = _below(root, "fabric", "link")
    for pair in product(leaves, spines):
        links.add(
            Node(shared.mapping() | {end: Node({}, shared.line) for end in pair}, shared.line)
        )
    owners = [
        root,
        *(item for key in ("vlans", "vrfs") for item in _below(root, key).mapping().values()),
    ]
    for owner in owners:
        for link in _listed(_below(owner, "links")):
            links.add(link)
    links.finish()


def _undotted(node: Node, source: SourceFile) -> Node:
    """netlab reads the key `ospf.cost` as `cost` within `ospf`."""
    if isinstance(node.value, list):
        return replace(node, value=[_undotted(item, source) for item in node.value])
    if isinstance(node.value, str):
        return node
    keys: Keys = {}
    for dotted, value in node.value.items():
        key, *inner = dotted.split(".", _MOST_DOTS)
        value = _undotted(value, source)
        for part in reversed(inner):
            value = Node({part: value}, value.line)
        if key == "_include":
            raise _unexpanded("_include", value.line, source)
        keys[key] = _merged(keys[key], value) if key in keys else value
    return replace(node, value=keys)


def _merged(under: Node, over: Node) -> Node:
    if not (isinstance(under.value, dict) and isinstance(over.value, dict)):
        return over
    both = {
        key: _merged(under.value[key], v) for key, v in over.value.items() if key in under.value
    }
    return replace(over, value=under.value | over.value | both)


def _below(node: Node, *keys: str) -> Node:
    """The node at the end of a path of keys, or a null."""
    for key in keys:
        node = node.get(key) or Node("", node.line, plain=True)
    return node


def _is_true(node: Node, *keys: str) -> bool:
    return node.text_at(*keys).lower() in ("true", "yes", "on")


def _refuse_unexpanded(root: Node, source: SourceFile) -> None:
    if components := root.get("components"):
        raise _unexpanded("components", components.line, source)
    for plugin in _below(root, "plugin").items():
        if plugin.text_at() in _PLUGINS_THAT_ADD_NODES:
            raise _unexpanded(f"the plugin {plugin.text_at()}", plugin.line, source)


def _unexpanded(feature: str, line: int, source: SourceFile) -> InputError:
    advice = "run `netlab create -p clab` and give the clab.yml that it writes"
    return source.error(f"uses {feature}, which only netlab can expand; {advice}", line)


def _fabric_nodes(root: Node, kind: str, builder: Builder) -> list[str]:
    """The leaves or the spines that the `fabric` plugin adds."""
    fabric = root.get("fabric")
    if fabric is None:
        return []
    template = fabric.text_at(kind, "name") or f"{kind[0].upper()}{{count}}"
    with builder.source.at(fabric.line):
        count = parse_count(fabric.text_at(f"{kind}s"), f"fabric.{kind}s")
    builder.check_size(count, 0, fabric.line)
    if "{" in template.replace("{count}", "") or "{count}" not in template:
        raise _unexpanded(f"the name {quoted(template)}", fabric.line, builder.source)
    return [template.replace("{count}", str(number + 1)) for number in range(count)]


def _nodes(root: Node, source: SourceFile) -> Iterator[tuple[str, int]]:
    nodes, groups = _below(root, "nodes"), _below(root, "groups")
    yield from ((name, node.line) for name, node in nodes.mapping().items())
    for node in [] if isinstance(nodes.value, dict) else nodes.items():
        if not (name := node.text_at() or node.text_at("name")):
            raise source.error('a node needs a "name"', node.line)
        yield name, node.line
    everywhere = _is_true(groups, "_auto_create") or _is_true(
        root, "defaults", "groups", "_auto_create"
    )
    for title, group in groups.mapping().items():
        creates = everywhere or _is_true(group, "_auto_create")
        if creates and not title.startswith("_") and group.text_at("type") in ("", "node"):
            members = group if isinstance(group.value, list) else _below(group, "members")
            for member in members.items():
                if member.text_at() not in groups.mapping():
                    yield member.text_at(), member.line


def _listed(links: Node) -> Iterator[Node]:
    """Links are a list, or lists under any depth of titles."""
    if isinstance(links.value, dict):
        for below in links.value.values():
            yield from _listed(below)
    else:
        yield from links.items()


class _Links:
    """Adds netlab's links, in any of their forms, to a builder that has all the nodes."""

    def __init__(self, builder: Builder) -> None:
        self._builder = builder
        self._source = builder.source
        self._lans = 0
        self._costed = self._uncosted = 0

    def add(self, link: Node, inherited: Node | None = None) -> None:
        ends, settings = self._parts(link)
        settings = _merged(inherited, settings) if inherited else settings
        members = settings.get("members") or _below(settings, "lag").get("members")
        if _is_true(settings, "disable") or _is_true(settings, "shutdown"):
            self._source.notice_once(
                "down", "left out links that are disabled or shut down", link.line
            )
        elif members and not ends:
            shared = {k: v for k, v in settings.mapping().items() if k not in ("members", "lag")}
            for member in members.items():
                self.add(member, Node(shared, link.line))
        elif settings.text_at("type") in _VIRTUAL_TYPES or settings.get("tunnel"):
            self._source.notice_once("virtual", "left out tunnels and loopbacks", link.line)
        elif len(ends) > 1:
            with self._source.at(link.line):
                self._connect(
                    {name: _merged(settings, own) for name, own in ends.items()}, link.line
                )
        elif ends:
            self._source.notice_once("stub", "left out stub links, which have one node", link.line)
        else:
            raise self._source.error("this link names none of the nodes", link.line)

    def finish(self) -> None:
        if self._costed and self._uncosted:
            self._source.notice(f"interfaces without a cost ({self._uncosted}) were given cost 1")

    def _parts(self, link: Node) -> tuple[Keys, Node]:
        """The settings of each node's interface, and those of the link itself."""
        empty = Node({}, link.line)
        if isinstance(link.value, str):
            return {self._node(name.strip(), link): empty for name in link.value.split("-")}, empty
        interfaces = link if isinstance(link.value, list) else link.get("interfaces")
        ends = {key: node for key, node in link.mapping().items() if key in self._builder}
        for item in interfaces.items() if interfaces else ():
            ends[self._node(item.text_at() or item.text_at("node"), item)] = item
        others = {key: node for key, node in link.mapping().items() if key not in ends}
        for key, node in others.items():
            if key in _LINK_KEYS:
                continue
            alike = len(ends) < 2 and did_you_mean(key, self._builder.keys(), cutoff=0.5)
            if node.is_null or alike:  # a misspelt node, and no attribute of the user's own
                self._node(key, node)
            self._source.notice_once("key", f"ignored the link attribute {quoted(key)}", node.line)
        return {key: node if node.mapping() else empty for key, node in ends.items()}, Node(
            others, link.line
        )

    def _node(self, name: str, place: Node) -> str:
        if name not in self._builder:
            hint = did_you_mean(name, self._builder.keys())
            raise self._source.error(
                f"a link names {quoted(name)}, which is no node{hint}", place.line
            )
        return name

    def _connect(self, ends: Keys, line: int) -> None:
        costs = {name: self._cost(interface) for name, interface in ends.items()}
        for interface in ends.values():
            if (rate := interface.text_at("tc", "rate")) and (notice := missing_rate_unit(rate)):
                self._source.notice_once("rate unit", f"tc.rate {notice}", line)
        if len(ends) == 2:
            (a, near), (b, far) = ends.items()
            for record in (
                LinkRecord(a, b, line, costs[a], None, _impairment(near), directed=True),
                LinkRecord(b, a, line, costs[b], None, _impairment(far), directed=True),
            ):
                self._builder.add_link(record)
            return
        self._lans += 1
        key = f"\nLAN {self._lans}"  # no node has this name
        self._builder.add_router(key, Router(f"lan{self._lans}", "core"), line)
        notice = f'made a core router of each LAN of three or more nodes, such as "lan{self._lans}"'
        self._source.notice_once("lan", notice, line)
        for name, interface in ends.items():
            # Crossing the LAN costs what the sender's interface does, and takes its delay once.
            leaving, impairment = min(costs.values()) / 2, _impairment(interface)
            half = replace(
                impairment,
                delay=impairment.delay / 2,
                jitter=impairment.jitter / 2,
                loss=1 - (1 - impairment.loss) ** 0.5,
            )
            cost = costs[name] - leaving
            back = None if cost == leaving else leaving
            self._builder.add_link(LinkRecord(name, key, line, cost, back, half))

    def _cost(self, interface: Node) -> float:
        text = next(filter(None, (interface.text_at(*keys) for keys in _COST_KEYS)), "")
        self._costed += bool(text)
        self._uncosted += not text
        return parse_number(text, "cost") if text else 1.0


def _impairment(interface: Node) -> Impairment:
    """`bandwidth` is in kbps, and `tc.rate` in bit/s. Times are in ms, and loss in percent."""

    def seconds(key: str) -> float:
        text = interface.text_at("tc", key) or "0"
        return parse_duration(text if has_unit(text) else f"{text}ms")

    limit, stated = interface.text_at("tc", "rate"), interface.text_at("bandwidth")
    rate = limit or (stated if has_unit(stated) or not stated else f"{stated}kbps")
    return Impairment(
        delay=seconds("delay"),
        jitter=seconds("jitter"),
        loss=parse_fraction(f"{interface.text_at('tc', 'loss') or 0}%"),
        bandwidth=read_rate(rate) if rate else None,
    )
