"""Schemes written for release 3659326, as a user's package. This file never changes.

Together they use all that docs/extending.md of that release offers, and every public member of its
`Scheme`. Their assertions are what a scheme of that release may rely on.
"""

from collections import Counter

from aggcast import Fork, Group, Options, Placement, Scheme, Shape, routers_in

calls = Counter()
"""How often each optional method did something."""


class HubOptions(Options):
    hub: str = "Denver"


class Hub(Scheme):
    """The example in the docs: `place` alone."""

    options_type = HubOptions

    def place(self, group: Group) -> Placement:
        hub = self.routes.topology.index(self.context.options.hub)
        others = tuple(member for member in routers_in(group.members) if member != hub)
        fork = Fork(others, deliver=hub in routers_in(group.members))
        tree = self.state.add_tree(Shape(root=hub, leaves=group.members, forks={hub: fork}))
        ingress = {source: (tree.branch(hub),) for source in group.sources}
        return Placement(ingress, trees=(tree,), why="the hub copies to every member")


class SharingOptions(Options):
    leaks: int = 1
    """How many routers a shared tree may reach that are not members."""


class Sharing(Scheme):
    """Shares trees through an index, moves groups in the background, and adopts old entries."""

    options_type = SharingOptions
    tree_kinds = ("source", "shared")

    def __init__(self, context):
        super().__init__(context)
        self.index = {}
        self.tunnelled = []
        # A scheme object lives only as long as its routes, so it may keep what it reads from them.
        routers = range(len(self.routes.topology.names))
        self.paths = {(a, b): self.routes.path(a, b) for a in routers for b in routers}

    def place(self, group):
        assert self.context.groups[group.address] == group
        assert self.index.keys() == self.state.trees.keys()
        roots = {source: self.root(group, source) for source in group.sources}
        trees = {root: self.find(root, group.members) for root in roots.values()}
        shapes = [self.shape(root, group.members) for root, tree in trees.items() if not tree]
        if not self.context.refuse and not self.fit(shapes):
            self.tunnelled.append(group.address)
            members = routers_in(group.members)
            ingress = {s: tuple((m, 0) for m in members if m != s) for s in group.sources}
            return Placement(ingress, (), "tunnels", "no room", degraded=True)
        trees.update({shape.root: self.state.add_tree(shape) for shape in shapes})
        ingress = {source: (trees[root].branch(root),) for source, root in roots.items()}
        return Placement(ingress, tuple(trees.values()), why="along shortest paths")

    def root(self, group, source):
        if self.context.tree == "source":
            return source
        members = routers_in(group.members)
        return min(members, key=lambda a: sum(self.routes.distance(a, b) for b in members))

    def find(self, root, members):
        fitting = [
            tree
            for tree in self.index.values()
            if tree.shape.root == root
            and not members & ~tree.shape.leaves
            and (tree.shape.leaves & ~members).bit_count() <= self.context.options.leaks
        ]
        return self.context.rng.choice(fitting) if fitting else None

    def fit(self, shapes):
        wanted = Counter(router for shape in shapes for router in shape.forks)
        return all(self.state.room(router) >= count for router, count in wanted.items())

    def shape(self, root, leaves):
        assert not leaves & ~self.routes.reachable[root]
        parents = self.routes.tree(root, leaves)
        for router, parent in parents.items():
            assert self.paths[root, router][-2] == parent
            assert self.paths[root, router][1] in self.routes.next_hops(root, router)
        forks = {
            router: Fork(
                tuple(sorted(child for child in parents if parents[child] == router)),
                bool(leaves >> router & 1),
            )
            for router in (root, *parents.values())
        }
        return Shape(root, leaves, forks, links=len(parents))

    def tree_changed(self, tree, exists):
        calls["tree appeared" if exists else "tree went"] += 1
        assert (tree.label in self.index) != exists
        if exists:
            self.index[tree.label] = tree
        else:
            del self.index[tree.label]

    def improve(self):
        """Gives each tunnelled group one more try."""
        if not self.tunnelled:
            return False
        waiting, group = self.tunnelled[1:], self.context.groups.get(self.tunnelled[0])
        if group and not (placement := self.place(group)).degraded:
            calls["improved"] += 1
            self.state.assign(group.address, placement)
        self.tunnelled = waiting
        return True

    def adopt(self, group, ingress, held):
        calls["offered"] += 1
        if len(group.sources) > 1 or len(ingress.get(group.sources[0], ())) != 1:
            return False
        [(root, label)] = ingress[group.sources[0]]
        if label not in held[root] or root != self.root(group, group.sources[0]):
            return False
        shape = self.shape(root, group.members)
        entries = {router: table[label] for router, table in enumerate(held) if label in table}
        forks = {r: (tuple(to for to, _ in e.branches), e.deliver) for r, e in entries.items()}
        if forks != shape.forks:
            return False
        tree = self.state.trees.get(label) or self.state.add_tree(shape, label)
        if tree.shape != shape:
            return False
        kept = {group.sources[0]: (tree.branch(root),)}
        self.state.assign(group.address, Placement(kept, (tree,), why="kept"))
        calls["adopted"] += 1
        return True


class Ledger(Hub):
    """Overrides the methods that have defaults, to keep its own list of the groups."""

    def __init__(self, context):
        super().__init__(context)
        self.listed = {}

    def add(self, group, may_refuse):
        super().add(group, may_refuse)
        self.listed[group.address] = group

    def change(self, old, new, may_refuse):
        assert self.listed[old.address] == old
        super().change(old, new, may_refuse)
        assert self.listed[new.address] == new, "`change` goes through `add`"
        self.replacements += 1

    def remove(self, group):
        assert self.listed.pop(group.address) == group
        super().remove(group)

    def rebuilt(self):
        calls["rebuilt"] += 1
        assert self.listed == dict(self.context.groups)

    def tree_count(self):
        return len({group.members for group in self.listed.values()})


class Bits(Scheme):
    """Needs no entries, and sets the two class attributes."""

    bitstring_length = 64
    offline_only = "it is only an example"

    def place(self, group):
        members = routers_in(group.members)
        return Placement({s: tuple((m, 0) for m in members if m != s) for s in group.sources})
