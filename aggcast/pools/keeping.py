"""Keeping segments on today's groups, since changing a live segment's group is a risk."""

import numpy as np
from scipy.sparse import csr_array, eye_array, hstack
from scipy.sparse.csgraph import min_weight_full_bipartite_matching

from aggcast.pools.assignment import NO_GROUP, Assignment, Footprints, Indexes
from aggcast.pools.moving import MoveBudget, anneal, count_moves, descend, place_new
from aggcast.pools.search import cooling

_TEMPERATURE, _SWEEPS = 10, 300


def nearest_to_today(
    footprints: Footprints, found: Indexes, today: Indexes, usable: int
) -> Indexes:
    """A map that floods no more than `found` or than today's, with few moves."""
    repaired = Assignment(footprints, np.where(today < usable, today, NO_GROUP), usable)
    place_new(repaired)
    descend(repaired)
    maps = [_with_free_moves_undone(footprints, m, today, usable) for m in (repaired.groups, found)]
    return min(maps, key=lambda each: (each.cost, count_moves(each.groups, today))).groups


def within_moves(
    footprints: Footprints, ideal: Indexes | None, today: Indexes, usable: int, max_moves: int
) -> Indexes:
    """The best map found that moves at most `max_moves` segments.

    Segments outside the pool come into it first, if the limit lets all of them do so.
    """
    outside = today >= usable
    if (forced := int(outside.sum())) <= max_moves:
        today, max_moves = np.where(outside, NO_GROUP, today), max_moves - forced

    def budget_of(assignment: Assignment) -> MoveBudget:
        left = max_moves - count_moves(assignment.groups, today)
        return MoveBudget(today, left, price=footprints.weights.mean() * footprints.sizes.mean())

    greedy = Assignment(footprints, today, usable)
    place_new(greedy)
    descend(greedy, budget_of(greedy))
    starts = [greedy.groups]
    if ideal is not None and today.max() < usable:
        starts.append(_cut_back(Assignment(footprints, ideal, usable), today, max_moves))
    maps = [greedy]
    for start in starts:
        trial = Assignment(footprints, start, usable)
        temperatures = cooling(trial, _TEMPERATURE, _SWEEPS)
        anneal(trial, temperatures, np.random.default_rng(0), budget_of(trial))
        descend(trial, budget_of(trial))
        maps.append(trial)
    for each in maps:
        _undo_free_moves(each, today)
    return min(maps, key=lambda each: (each.cost, count_moves(each.groups, today))).groups


def _cut_back(assignment: Assignment, today: Indexes, max_moves: int) -> Indexes:
    """Undo the moves that are worth the least, until `max_moves` are left."""
    while len(moved := _moved(assignment, today)) > max_moves:
        losses = [assignment.change(segment, today[segment]) for segment in moved]
        undone = max(1, (len(moved) - max_moves) // 8)
        for segment in moved[np.argsort(losses, kind="stable")[:undone]]:
            assignment.move(segment, today[segment])
    return assignment.groups


def _with_free_moves_undone(
    footprints: Footprints, groups: Indexes, today: Indexes, usable: int
) -> Assignment:
    while True:
        assignment = Assignment(footprints, _renumbered(groups, today, usable), usable)
        groups = assignment.groups
        if not _undo_free_moves(assignment, today):
            return assignment


def _undo_free_moves(assignment: Assignment, today: Indexes) -> int:
    """Send back each segment that floods no more on today's group, and count them."""
    undone, before = 0, -1
    while undone > before:
        before = undone
        for segment in _moved(assignment, today):
            if assignment.change(segment, today[segment]) <= 0:
                assignment.move(segment, today[segment])
                undone += 1
    return undone


def _moved(assignment: Assignment, today: Indexes) -> Indexes:
    """The segments that have left a group to which they could return."""
    in_pool = (today != NO_GROUP) & (today < assignment.usable)
    return np.flatnonzero(in_pool & (assignment.groups != today))


def _renumbered(groups: Indexes, today: Indexes, usable: int) -> Indexes:
    """The same groups, on the addresses that leave the most segments where they are."""
    groups = np.unique(groups, return_inverse=True)[1]
    count = int(groups.max()) + 1
    in_pool = (today != NO_GROUP) & (today < usable)
    staying = csr_array(
        (np.ones(in_pool.sum()), (groups[in_pool], today[in_pool])), (count, usable)
    )
    staying.data += 1  # a column of its own, worth 1, lets a group go without a match
    choices = csr_array(hstack([staying, eye_array(count)]))
    choices.indices, choices.indptr = choices.indices.astype("i4"), choices.indptr.astype("i4")
    numbers = min_weight_full_bipartite_matching(choices, maximize=True)[1].astype(np.intp)
    unmatched = numbers >= usable
    free = np.setdiff1d(np.arange(usable), numbers)
    unused_first = free[np.argsort(np.isin(free, today), kind="stable")]
    numbers[unmatched] = unused_first[: unmatched.sum()]
    return np.take(numbers, groups)
