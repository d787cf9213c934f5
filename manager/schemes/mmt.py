"""MPLS multicast trees (Boudani and Cousin, "Multicast Tree in MPLS Network", §III).

The paper's "Dijkstra's algorithm with constraints" is `--paths least-loaded` and
`--max-utilisation`. With no constraint, its tree is the shortest-path tree (§IV).
"""

from manager.routes import Routes
from manager.schemes.trees.index import ExactIndex
from manager.schemes.trees.scheme import TreeScheme
from manager.schemes.trees.shapes import Parents, children_of, shared_fork
from manager.state import Fork, Shape, Tree, TreeRequest


def branching(routes: Routes, root: int, leaves: int, parents: Parents) -> Shape:
    """§III-B: an entry only where a packet is copied. Unicast routes carry it in between."""
    children = children_of(root, parents)
    forks: dict[int, Fork] = {}
    stop: dict[int, int] = {}  # router → the first one from there on that copies or delivers
    for router in reversed(children):
        below, deliver = children[router], leaves >> router & 1 == 1
        stop[router] = stop[below[0]] if len(below) == 1 and not deliver else router
        if len(below) + deliver > 1:
            forks[router] = shared_fork(tuple(sorted([stop[child] for child in below])), deliver)
    return Shape(root, leaves, forks, links=len(parents), entrance=stop[root])


class Mmt(TreeScheme):
    """One source tree per group, with entries at its branching routers only."""

    build = staticmethod(branching)


class Mmt2(TreeScheme):
    """Entries at branching routers only, and identical trees share one label."""

    build = staticmethod(branching)
    index: ExactIndex
    index_type = ExactIndex
    why_new = "no tree has exactly the same branches"

    def candidates(self, request: TreeRequest) -> list[Tree]:
        """§III-D: groups with the same source and the same leaves use the same tree."""
        return self.index.identical(request)
