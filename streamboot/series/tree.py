"""A long window's older parts, joined ahead of time, so that a summary joins only four.

The folded panes have one tree, and the tail has another. A leaf is a run of panes or of values, at
a fixed place in the series. The window's leaf with the roundest number is the *pivot*. Each leaf
has a node, in the layout of a folded pane, that joins all the leaves from it to the pivot. A window
is then a ragged start, the nodes of its first and last whole leaves, and a ragged end. The pivot
moves about once in a window's length, and the nodes are then built anew.

A node depends only on what it covers and on a quantile's thresholds. So the trees are not stored,
and a restart changes no result.
"""

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.chains import pack
from streamboot.jit import Floats, Ints, compiled
from streamboot.jit.borrowing import scratch
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, TREE, reserve
from streamboot.series.exceedances import folded_panes, join_sketches, measure_run
from streamboot.series.panes import chain_sums_of, join, moments_of
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import measure, unpack

_LEAF_PANES, _FEWEST_LEAVES = 4, 6
_RAGGED = 2  # a tree's buffer has the window's start and end first, and then a ring of nodes
_LEAF, _PIVOT = range(PANE_HEADER)  # a node's first words are these numbers


@compiled
def _node_words(plan: Plan, kind: int) -> int:
    """The tail has no chains yet: a summary carries them across all of it with one draw."""
    return plan.pane_words if kind == FOLDED or plan.quantile else PANE_HEADER + plan.moments


@compiled
def _span(plan: Plan, state: State, slot: int, kind: int) -> tuple[int, int, int]:
    """The numbers of the first pane or value and of the next to come, and how many make a leaf."""
    series = state.series[slot]
    if kind == TAIL:  # so many that the tree takes about as much memory as the values
        leaf = _node_words(plan, kind) // plan.width
        return series["total"] - series["tail"], series["total"], leaf
    count = state.arena.extents[slot, FOLDED, SIZE] // plan.pane_words
    return series["dropped"], series["dropped"] + count, _LEAF_PANES


@compiled
def _make_room(plan: Plan, state: State, slot: int, kind: int, leaves: int) -> None:
    """A tree that grows is built anew, so it grows with some to spare."""
    tree, each = state.arena.extents[slot, TREE + kind], _node_words(plan, kind)
    if tree[SIZE] < (_RAGGED + leaves) * each:
        tree[SIZE], size = 0, (_RAGGED + 5 * leaves // 4) * each
        start = reserve(state.arena, slot, TREE + kind, size)
        tree[SIZE] = size
        for node in range(start, start + size, each):
            state.arena.words[node + _PIVOT] = 0.0


@compiled
def _join_into(
    plan: Plan,
    basis: Basis,
    words: Floats,
    thresholds: Floats | None,
    parts: Ints,
    kind: int,
    node: int,
) -> None:
    sums = scratch((basis.size, plan.chains * (kind == FOLDED)))
    moments = moments_of(plan, words, node)
    join(plan, basis, words, parts, moments[:0], sums, moments, sums)
    if kind == FOLDED:
        pack(chain_sums_of(plan, basis, words, node), sums, moments, basis)
    if thresholds is not None:
        join_sketches(plan, basis, words, parts, node)


@compiled
def _fill(
    plan: Plan,
    basis: Basis,
    state: State,
    thresholds: Floats | None,
    slot: int,
    kind: int,
    run: tuple[int, int],
    node: int,
) -> None:
    """Make a node of a run of panes or values: how many come before it, and how many it has."""
    words, begins, (skipped, count) = state.arena.words, state.arena.extents[slot, kind, START], run
    if kind == FOLDED:
        first = begins + plan.weight_words + skipped * plan.pane_words
        parts = np.arange(first, first + count * plan.pane_words, plan.pane_words)
        _join_into(plan, basis, words, thresholds, parts, kind, node)
        return
    values = unpack(plan, basis, words, begins, skipped, count)
    if thresholds is None:
        measure(plan, basis, values, moments_of(plan, words, node))
    else:
        measure_run(plan, basis, values, thresholds[slot], words[node:])


@compiled
def _node(
    plan: Plan,
    basis: Basis,
    state: State,
    thresholds: Floats | None,
    slot: int,
    kind: int,
    pivot: int,
    wanted: int,
) -> int:
    """The place of a leaf's node. It is built if need be, from the pivot outwards."""
    words, tree = state.arena.words, state.arena.extents[slot, TREE + kind]
    (start, _, leaf), each = _span(plan, state, slot, kind), _node_words(plan, kind)
    ring, nodes = tree[START] + _RAGGED * each, tree[SIZE] // each - _RAGGED
    step, nearest = (1, pivot) if wanted >= pivot else (-1, pivot - 1)
    built, node = wanted, ring + wanted % nodes * each
    while built != nearest - step and (words[node + _LEAF], words[node + _PIVOT]) != (built, pivot):
        built -= step
        node = ring + built % nodes * each
    for at in range(built + step, wanted + step, step):
        inner, node = node, ring + at % nodes * each
        own = node if at == nearest else tree[START]
        _fill(plan, basis, state, thresholds, slot, kind, (at * leaf - start, leaf), own)
        if at != nearest:
            parts = np.array((inner, own) if step > 0 else (own, inner))
            _join_into(plan, basis, words, thresholds, parts, kind, node)
        words[node + _LEAF], words[node + _PIVOT] = at, pivot
    return int(node)


@compiled
def cover(
    plan: Plan, basis: Basis, state: State, thresholds: Floats | None, slot: int, kind: int
) -> Ints:
    """The places of the nodes that make up all of FOLDED or TAIL, in order.

    Where that is short, they are the folded panes themselves, or none for the tail.
    """
    start, end, leaf = _span(plan, state, slot, kind)
    first, last = start // leaf + 1, (end - 1) // leaf - 1  # the newest pane may still grow
    if not plan.has_trees or last + 1 - first < _FEWEST_LEAVES:
        return folded_panes(plan, state, slot) if kind == FOLDED else np.empty(0, np.int64)
    _make_room(plan, state, slot, kind, last + 1 - first)
    pivot, head = last, state.arena.extents[slot, TREE + kind, START]
    while pivot & (pivot - 1) > first:
        pivot &= pivot - 1
    older = _node(plan, basis, state, thresholds, slot, kind, pivot, first)
    newer = _node(plan, basis, state, thresholds, slot, kind, pivot, last)
    foot, whole = head + _node_words(plan, kind), (last + 1) * leaf
    _fill(plan, basis, state, thresholds, slot, kind, (0, first * leaf - start), head)
    _fill(plan, basis, state, thresholds, slot, kind, (whole - start, end - whole), foot)
    return np.array((head, older, newer, foot))
