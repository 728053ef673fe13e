"""A long window's older parts, joined ahead of time, so that a summary joins only four.

The folded panes have one tree, and the tail has another. A leaf is a run of panes or of values, at
a fixed place in the series. The window's leaf with the roundest number is the *pivot*. Each leaf
has a node, in the layout of a folded pane, that joins all the leaves from it to the pivot. A window
is then a ragged start, the nodes of its first and last whole leaves, and a ragged end. The pivot
moves about once in a window's length, and the nodes are then built anew.

A node depends only on what it covers and on a quantile's thresholds. So the trees are not stored,
and a restart changes no result.
"""

from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.chains import pack
from streamboot.jit import Floats, Ints, compiled
from streamboot.jit.borrowing import scratch
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, TREE, Arena, move, reserve
from streamboot.series.exceedances import folded_panes, join_sketches, measure_run
from streamboot.series.panes import chain_sums_of, join, moments_of
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import ENTRY_HEADER, VALUES, entry_end, measure, unpack

_LEAF_PANES, _FEWEST_LEAVES = 4, 6
_RAGGED = 2  # a tree's buffer has the window's start and end first, and then a ring of nodes
_LEAF, _PIVOT = range(PANE_HEADER)  # a node's first words are these numbers


class _Tree(NamedTuple):
    words: Floats
    slot: int
    kind: int  # FOLDED or TAIL
    start: int  # of its buffer
    leaves: int  # that its ring has room for
    each: int  # words of a node
    leaf: int  # panes or values of a leaf
    cursor: Ints  # the place of a pane or entry, and the number of it or of its first value


@compiled
def _make_room(arena: Arena, slot: int, kind: int, leaves: int, each: int) -> tuple[int, int]:
    """Returns `start` and `leaves`. A tree that grows is built anew, so it takes some to spare."""
    extent = arena.extents[slot, TREE + kind]
    if extent[SIZE] < (_RAGGED + leaves) * each:
        extent[SIZE], size = 0, (_RAGGED + 5 * leaves // 4) * each
        start = reserve(arena, slot, TREE + kind, size)
        extent[SIZE] = size
        for node in range(start, start + size, each):
            arena.words[node + _PIVOT] = 0.0
    return extent[START], extent[SIZE] // each - _RAGGED


@compiled
def _join_into(
    plan: Plan, basis: Basis, thresholds: Floats | None, tree: _Tree, parts: Ints, node: int
) -> None:
    words, sums = tree.words, scratch((basis.size, plan.chains * (tree.kind == FOLDED)))
    moments = moments_of(plan, words, node)
    join(plan, basis, words, parts, moments[:0], sums, moments, sums)
    if tree.kind == FOLDED:
        pack(chain_sums_of(plan, basis, words, node), sums, moments, basis)
    if thresholds is not None:
        join_sketches(plan, basis, words, parts, node)


@compiled
def _seek(plan: Plan, words: Floats, cursor: Ints, number: int) -> None:
    """Move a cursor on to the tail's entry that has a value."""
    entry, first = cursor
    while number - first >= words[entry + VALUES]:
        entry, first = entry_end(plan, words, entry), first + int(words[entry + VALUES])
        if plan.step and not plan.timed:  # the entries between the first and the last are full
            whole = (number - first) // plan.step
            entry += whole * (ENTRY_HEADER + plan.step * plan.width)
            first += whole * plan.step
    cursor[0], cursor[1] = entry, first


@compiled
def _fill(
    plan: Plan,
    basis: Basis,
    thresholds: Floats | None,
    tree: _Tree,
    run: tuple[int, int],
    node: int,
) -> None:
    """Make a node of the panes or values between two numbers. Runs must come in rising order."""
    words, cursor, (first, end) = tree.words, tree.cursor, run
    if tree.kind == FOLDED:
        begins = cursor[0] + plan.weight_words + (first - cursor[1]) * plan.pane_words
        parts = np.arange(begins, begins + (end - first) * plan.pane_words, plan.pane_words)
        _join_into(plan, basis, thresholds, tree, parts, node)
        return
    _seek(plan, words, cursor, first)
    values = unpack(plan, basis, words, cursor[0], first - cursor[1], end - first)
    if thresholds is None:
        measure(plan, basis, values, moments_of(plan, words, node))
    else:
        measure_run(plan, basis, values, thresholds[tree.slot], words[node:])


@compiled
def _place(tree: _Tree, leaf: int) -> int:
    return tree.start + (_RAGGED + leaf % tree.leaves) * tree.each


@compiled
def _node(
    plan: Plan, basis: Basis, thresholds: Floats | None, tree: _Tree, pivot: int, wanted: int
) -> int:
    """The place of a leaf's node. It is built if need be, from the pivot outwards."""
    words, built, spare = tree.words, wanted, tree.start + tree.each
    step, nearest = (1, pivot) if wanted >= pivot else (-1, pivot - 1)
    while built != nearest - step:
        node = _place(tree, built)
        if words[node + _LEAF] == built and words[node + _PIVOT] == pivot:
            break
        built -= step
    for at in range(built + 1, wanted + 1) if step > 0 else range(wanted, built):
        run = at * tree.leaf, (at + 1) * tree.leaf
        _fill(plan, basis, thresholds, tree, run, _place(tree, at))
    for at in range(built + step, wanted + step, step):
        inner, node = _place(tree, at - step), _place(tree, at)
        if at != nearest:
            parts = scratch((2,)).view(np.int64)
            parts[0], parts[1] = (inner, node) if step > 0 else (node, inner)
            _join_into(plan, basis, thresholds, tree, parts, spare)
            move(words, spare, words, node, tree.each)
        words[node + _LEAF], words[node + _PIVOT] = at, pivot
    return _place(tree, wanted)


@compiled
def cover(
    plan: Plan, basis: Basis, state: State, thresholds: Floats | None, slot: int, kind: int
) -> Ints:
    """The places of the nodes that make up all of FOLDED or TAIL, in order.

    Where that is short, they are the folded panes themselves, or none for the tail.
    """
    series, words, extents = state.series[slot], state.arena.words, state.arena.extents[slot]
    each, leaf, start = plan.pane_words, _LEAF_PANES, series["dropped"]
    end = start + extents[FOLDED, SIZE] // plan.pane_words
    if kind == TAIL:  # it has no chains yet: a summary carries them across it with one draw
        each = plan.pane_words if plan.quantile else PANE_HEADER + plan.moments
        # A summary measures about a leaf of values anew. Small nodes can be twice as many.
        leaf = each // plan.width // (1 if plan.quantile else 2)
        start, end = series["total"] - series["tail"], series["total"]
    first, last = start // leaf + 1, (end - 1) // leaf - 1  # the newest pane may still grow
    if not plan.has_trees or last + 1 - first < _FEWEST_LEAVES:
        return folded_panes(plan, state, slot) if kind == FOLDED else np.empty(0, np.int64)
    head, leaves = _make_room(state.arena, slot, kind, last + 1 - first, each)
    cursor, pivot = scratch((2,)).view(np.int64), last
    cursor[0], cursor[1] = extents[kind, START], start
    tree = _Tree(words, slot, kind, head, leaves, each, leaf, cursor)
    while pivot & (pivot - 1) > first:
        pivot &= pivot - 1
    _fill(plan, basis, thresholds, tree, (start, first * leaf), head)
    older = _node(plan, basis, thresholds, tree, pivot, first)
    newer = _node(plan, basis, thresholds, tree, pivot, last)
    _fill(plan, basis, thresholds, tree, ((last + 1) * leaf, end), head + each)
    return np.array((head, older, newer, head + each))
