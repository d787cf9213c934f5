"""Scalable tree aggregation (Guitton and Moulierac), as Rana's thesis describes it in §2.5."""

from math import floor

from pydantic import Field

from manager.schemes.trees.cores import CoreOptions
from manager.schemes.trees.index import CostIndex
from manager.schemes.trees.manager import Match
from manager.schemes.trees.scheme import SLACK, TreeScheme
from manager.state import Tree, TreeRequest


class StaOptions(CoreOptions):
    bth: float = Field(
        default=0.2, ge=0, le=1e6, description="The most extra links, over the native tree"
    )


class Sta(TreeScheme):
    """The cheapest tree that covers a group, among those whose cost is within a threshold."""

    options: StaOptions
    options_type = StaOptions
    index: CostIndex
    index_type = CostIndex
    tree_kinds = ("shared", "source", "bidir")
    why_new = "no tree within bth covers its members"

    def most_links(self, request: TreeRequest) -> int:
        """A tree may cost (1 + bth) times as much as the native tree."""
        native = self.model.native_links(request)
        return native + floor(native * self.options.bth + SLACK)

    def candidates(self, request: TreeRequest) -> list[Tree]:
        """§2.5: trees are filed by cost, and searched from the cheapest up to the threshold."""
        costs = range(request.leaves.bit_count() - 1, self.most_links(request) + 1)
        return self.index.cheapest_covering(request, costs)

    def accepts(self, request: TreeRequest, tree: Tree) -> bool:
        """The tree must reach every member. It may reach other routers too."""
        return not request.leaves & ~tree.shape.leaves

    def may_stay(self, request: TreeRequest, tree: Tree, requests: object) -> bool:
        return self.accepts(request, tree) and tree.shape.links <= self.most_links(request)

    def score(self, request: TreeRequest, tree: Tree) -> tuple[float, ...]:
        return (tree.shape.links,)

    def explain(self, request: TreeRequest, tree: Tree) -> Match:
        why = (
            f"the cheapest tree that covers it has {tree.shape.links} links against "
            f"{self.model.native_links(request)} of its own, within bth = {self.options.bth:g}"
        )
        return Match(tree, why)
