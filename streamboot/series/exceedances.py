"""What a quantile adds to a series: a sketch for each pane, and two thresholds.

Its moments are those of the *exceedances*: how many of the thresholds each value is above.
The thresholds change only at fixed places: once a window length, and at a fold if they are stale.
A comparison has all this for each side: first the cohort, then the baseline.
"""

import math

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import (
    COUNT,
    IID_KERNEL,
    begin,
    extend,
    kernel_sums,
    moments_length,
    pair,
    sums_of,
)
from streamboot.bootstrap.shortfall import restore_means
from streamboot.bootstrap.sketch import (
    PANE_ROWS,
    PANE_WORDS,
    VALUE,
    WINDOW_ROWS,
    WINDOW_WORDS,
    load,
    merged,
    quantile_of,
    sketch_of,
    store,
    thinned,
)
from streamboot.jit import Floats, Ints, compiled
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, TREE, move
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import RING, Tail, unpack

QUANTILE, MEDIAN, TAKEN_FROM, THRESHOLD_WORDS = range(4)
"""A series' thresholds, and the size of the window that gave them."""


@compiled
def thin(plan: Plan, rows: Floats, size: float, most: int) -> Floats:
    fewer = thinned(rows, plan.quantile, size, most)
    if plan.keeps_means and len(fewer) < len(rows):
        restore_means(fewer, rows)
    return fewer


@compiled
def weighed(basis: Basis, tail: Tail) -> Tail:
    """A second input is each value's own weight, by which this multiplies the tail's weights."""
    values, weights, sizes = tail
    for t in range(len(values) if basis.inputs > basis.sides else 0):
        weights[t] *= values[t, 1]
    return values, weights, sizes


@compiled
def _weights_of(basis: Basis, tail: Tail, side: int) -> Floats:
    values, weights = tail[0], tail[1].copy()
    for t in range(len(values) * (basis.sides - 1)):
        weights[t] *= values[t, -1] != side
    return weights


@compiled
def tail_sketch(basis: Basis, tail: Tail, side: int) -> Floats:
    return sketch_of(tail[0][:, 0].copy(), _weights_of(basis, tail, side))


@compiled
def _pane_weight(basis: Basis, words: Floats, pane: int, side: int) -> float:
    sums = sums_of(words[pane + PANE_HEADER :], basis)
    first = sums[basis.size // 2 * (basis.sides - 1)]
    return float(max(sums[0] - first, 0.0) if side else first)


@compiled
def _sketch_place(plan: Plan, side: int) -> int:
    return PANE_HEADER + plan.moments + side * PANE_WORDS


@compiled
def pane_sketch(plan: Plan, basis: Basis, words: Floats, pane: int, side: int) -> Floats:
    return load(words[pane + _sketch_place(plan, side) :], _pane_weight(basis, words, pane, side))


@compiled
def side_size(basis: Basis, words: Floats, panes: Ints, tail: Tail, side: int) -> float:
    """(Σw)² / Σw² of a comparison's side, in the folded panes at some places and in a tail."""
    weights, half = _weights_of(basis, tail, side), basis.size // 2
    total, squares = weights.sum(), (weights * weights).sum()
    for pane in panes:
        moments = words[pane + PANE_HEADER :][: moments_length(basis)]
        sums = kernel_sums(moments, basis)[3][:, IID_KERNEL]
        cohort = sums[pair(half, half, basis.size)]
        total += _pane_weight(basis, words, pane, side)
        squares += sums[0] - cohort if side else cohort
    return float(total * total / squares) if squares > 0.0 else 0.0


@compiled
def folded_panes(plan: Plan, state: State, slot: int) -> Ints:
    """Their places, from the oldest on."""
    start, size = state.arena.extents[slot, FOLDED, START], state.arena.extents[slot, FOLDED, SIZE]
    return np.arange(start + plan.weight_words, start + size, plan.pane_words)


@compiled
def _size(state: State, slot: int) -> float:
    """A comparison's sides share it. They then renew their thresholds together, as they must if
    the load that they share is to cancel.
    """
    series = state.series[slot]
    return float(max(series["weight"] ** 2 / series["weight_squares"], 1.0))


@compiled
def _window_sketch(
    plan: Plan, basis: Basis, words: Floats, panes: Ints, side: int, rows: Floats, size: float
) -> Floats:
    """The folded panes at some places, together with the sketch of some values."""
    for pane in panes:
        if len(rows) > WINDOW_ROWS - PANE_ROWS:
            rows = thin(plan, rows, size, WINDOW_ROWS // 2)
        rows = merged(pane_sketch(plan, basis, words, pane, side), rows)
    return thin(plan, rows, size, WINDOW_ROWS)


@compiled
def _set_thresholds(plan: Plan, rows: Floats, size: float, thresholds: Floats) -> None:
    """Each stays below the largest value, so that a tie there still divides the values."""
    if len(rows):
        highest = np.nextafter(rows[-1, VALUE], -math.inf)
        thresholds[QUANTILE] = min(quantile_of(rows, plan.quantile, size), highest)
        thresholds[MEDIAN] = min(quantile_of(rows, 0.5, size), highest)
        thresholds[TAKEN_FROM] = size


@compiled
def _stale(state: State, slot: int, rows: Floats, size: float, thresholds: Floats) -> bool:
    """The window has twice the size that gave them, or has begun at another level altogether."""
    if size > 2.0 * thresholds[TAKEN_FROM]:
        return True
    if state.arena.extents[slot, FOLDED, SIZE] or not len(rows):
        return False
    return not rows[0, VALUE] <= thresholds[MEDIAN] < rows[-1, VALUE]


@compiled
def _measure_exceedances(
    plan: Plan, basis: Basis, tail: Tail, thresholds: Floats, block: Floats
) -> None:
    """Set `block` to the moments of the values' exceedances, which replace the values."""
    values, weights, sizes = tail
    for t in range(len(values)):
        value, own = values[t, 0], THRESHOLD_WORDS * (basis.sides > 1 and not values[t, -1])
        values[t, 0] = int(value > thresholds[own + QUANTILE]) + int(
            value > thresholds[own + MEDIAN]
        )
    begin(block, basis, np.ones(basis.inputs))
    extend(block, basis, values, weights, sizes, plan.beta)


@compiled
def measure_entry(
    plan: Plan, basis: Basis, state: State, slot: int, entry: int, count: int, block: Floats
) -> Floats:
    """Measure an entry that is about to be folded. Returns the sketch that its pane will store."""
    words, panes = state.arena.words, folded_panes(plan, state, slot)
    tail = weighed(basis, unpack(plan, basis, words, entry, 0, count))
    stored = np.zeros(basis.sides * PANE_WORDS)
    for side in range(basis.sides):
        rows, size = tail_sketch(basis, tail, side), _size(state, slot)
        thresholds = state.thresholds[slot, side * THRESHOLD_WORDS :]
        if _stale(state, slot, rows, size, thresholds):
            whole = _window_sketch(plan, basis, words, panes, side, rows, size)
            _set_thresholds(plan, whole, size, thresholds)
        if len(panes) and words[panes[-1] + RING] == words[entry + RING]:
            rows = merged(pane_sketch(plan, basis, words, panes[-1], side), rows)
        store(thin(plan, rows, size, PANE_ROWS), stored[side * PANE_WORDS :])
    _measure_exceedances(plan, basis, tail, state.thresholds[slot], block)
    return stored


@compiled
def keep_sketch(plan: Plan, state: State, slot: int, stored: Floats) -> None:
    """Give the newest pane its sketch."""
    extent = state.arena.extents[slot, FOLDED]
    move(stored, 0, state.arena.words, extent[START] + extent[SIZE] - len(stored), len(stored))


@compiled
def join_sketches(plan: Plan, basis: Basis, words: Floats, parts: Ints, node: int) -> None:
    """Give a node, which has its moments, the sketches of its parts together."""
    for side in range(basis.sides):
        size = max(words[node + PANE_HEADER + COUNT], 1.0)
        rows = _window_sketch(plan, basis, words, parts, side, np.empty((0, 4)), size)
        store(thin(plan, rows, size, PANE_ROWS), words[node + _sketch_place(plan, side) :])


@compiled
def measure_run(plan: Plan, basis: Basis, run: Tail, thresholds: Floats, node: Floats) -> None:
    """Give a node the sketches and moments of some values."""
    tail = weighed(basis, run)
    for side in range(basis.sides):
        rows = thin(plan, tail_sketch(basis, tail, side), float(len(run[0])), PANE_ROWS)
        store(rows, node[_sketch_place(plan, side) :])
    _measure_exceedances(plan, basis, tail, thresholds, node[PANE_HEADER:][: plan.moments])


@compiled
def measure_tail(
    plan: Plan,
    basis: Basis,
    state: State,
    slot: int,
    parts: tuple[Ints, Ints],
    occasion: tuple[bool, bool],
    block: Floats,
    sketch: Floats,
) -> float:
    """Measure the tail and store the whole window's sketch. Returns the window's estimate.

    `parts` are the places of the folded panes, and of any nodes that stand for the tail. With
    those, `block` already has their moments. `occasion` is whether the window is remembered, and
    whether it has closed. Only then does it give the next ones their thresholds.
    """
    words, count = state.arena.words, state.series[slot]["tail"]
    entry, raw = state.arena.extents[slot, TAIL, START], not len(parts[1])
    tail = weighed(basis, unpack(plan, basis, words, entry, 0, count * raw))
    thresholds, estimate, stale = state.thresholds[slot].copy(), math.nan, False
    places, (remembered, closed) = np.concatenate(parts), occasion
    for side in range(basis.sides):
        size, own = _size(state, slot), side * THRESHOLD_WORDS
        rows = _window_sketch(
            plan, basis, words, places, side, tail_sketch(basis, tail, side), size
        )
        outdated = _stale(state, slot, rows, size, thresholds[own:])
        if outdated:
            _set_thresholds(plan, rows, size, thresholds[own:])
        # A tail that has a tree is too long to be measured anew for every summary.
        if remembered or (closed and outdated and not raw):
            _set_thresholds(plan, rows, size, state.thresholds[slot, own:])
            if plan.has_trees:
                state.arena.extents[slot, TREE + TAIL, SIZE] = 0
        store(rows, sketch[side * WINDOW_WORDS :])
        estimate, stale = quantile_of(rows, plan.quantile, size), stale or outdated
    if stale and not raw:
        tail = weighed(basis, unpack(plan, basis, words, entry, 0, count))
    if stale or raw:
        _measure_exceedances(plan, basis, tail, thresholds, block)
    return estimate
