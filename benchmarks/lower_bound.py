"""The least extra traffic that any tables of a given size can have on a leaf-spine fabric.

It holds for every scheme whose packets carry only a label, and shares no code with ours. A native
tree crosses one uplink, and one link to each receiver. A label at a spine stands for a set of
leaves, to all of which it sends, except perhaps the one that the packet came from. So:

1. A flow with two receivers or more crosses an extra link, unless some entry is its set exactly.
2. It crosses a second one, unless some entry is its set and one leaf more, or two copies serve it
   without a leak. Then one of the two reaches more than half of its receivers, or both do half.

Each such extra link is a row, which some sets of leaves can save. Choosing the sets that save most
rows is a maximum coverage problem, and Lagrangian relaxation bounds it from above.
"""

from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csr_array

from topologies.groups import Group, routers_in

MOST_LEAVES = 64
SECOND_LINK = range(5, 10)
"""Rule 2 is used for flows with so many receivers. Larger ones have too many subsets to list."""
STEPS = 150

Masks = NDArray[np.uint64]


def least_extra_traffic(groups: Sequence[Group], leaves: int, entries: int) -> float:
    """The groups have one source and the same rate, and the leaves are the first routers."""
    if leaves > MOST_LEAVES:
        raise ValueError(f"a set of leaves must fit in {MOST_LEAVES} bits")
    flows: defaultdict[int, list[list[int]]] = defaultdict(list)
    for _, (source,), members, _ in groups:
        receivers = routers_in(members & ~(1 << source))
        flows[len(receivers)].append([1 << leaf for leaf in (source, *receivers)])
    native = sum((size + 1) * len(some) for size, some in flows.items())
    parts = [part for some in flows.values() for part in _rows(np.array(some, np.uint64), leaves)]
    savers = _as_matrix(parts)
    return (savers.shape[0] - _most_covered(savers, entries)) / native


def _rows(flows: Masks, leaves: int) -> Iterator[tuple[Masks, NDArray[np.float32]]]:
    """For flows of one size: the sets that save each row, and how much of it each column saves."""
    source, receivers = flows[:, :1], flows[:, 1:]
    size, whole = receivers.shape[1], receivers.sum(axis=1, keepdims=True)
    if size > 1:
        yield np.hstack([whole, whole | source]), np.ones(2, np.float32)
    if size in SECOND_LINK:
        picks = np.arange(1 << size)[:, None] >> np.arange(size) & 1
        picks = picks[2 * picks.sum(axis=1) >= size]
        leaky = whole | np.uint64(1) << np.arange(leaves, dtype=np.uint64)
        sets = np.hstack([receivers @ picks.T.astype(np.uint64), leaky])
        shares = np.r_[np.where(2 * picks.sum(axis=1) > size, 1, 0.5), np.ones(leaves)]
        yield np.hstack([sets, sets | source]), np.tile(shares, 2).astype(np.float32)


def _as_matrix(parts: list[tuple[Masks, NDArray[np.float32]]]) -> csr_array:
    """A column for each distinct set."""
    for_each_row = [np.full(len(sets), sets.shape[1]) for sets, _ in parts]
    starts = np.r_[0, np.cumsum(np.concatenate(for_each_row))]
    shares = np.concatenate([np.tile(shares, len(sets)) for sets, shares in parts])
    _, columns = np.unique(np.concatenate([sets.ravel() for sets, _ in parts]), return_inverse=True)
    matrix = csr_array((shares, columns, starts), dtype=np.float64)
    matrix.sum_duplicates()
    np.minimum(matrix.data, 1, out=matrix.data)
    return matrix


def _most_covered(savers: csr_array, entries: int) -> float:
    """Any prices from 0 to 1 on the rows give a true bound. Subgradient steps find good ones."""
    by_set, prices, best = savers.T.tocsr(), np.full(savers.shape[0], 0.5), np.inf
    for step in range(STEPS):
        worth = by_set @ prices
        chosen = np.argpartition(-worth, min(entries, len(worth) - 1))[:entries]
        best = min(best, (1 - prices).sum() + worth[chosen].sum())
        covered = by_set[chosen].sum(axis=0)
        prices = np.clip(prices + np.clip(1 - covered, -3, 1) * 0.5 / (step + 2) ** 0.7, 0, 1)
    return float(best)
