"""What a quantile adds to a series: a sketch for each pane, and two thresholds.

Its moments are those of the *exceedances*: how many of the thresholds each value is above.
The thresholds change only at fixed places: once a window length, and at a fold if they are stale.
A comparison has all this for each side: first the cohort, then the baseline.
"""

import math

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import begin, extend, sums_of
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
from streamboot.jit import Floats, compiled
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, move
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import RING, unpack

QUANTILE, MEDIAN, TAKEN_FROM, THRESHOLD_WORDS = range(4)
"""A series' thresholds, and the size of the window that gave them."""

Tail = tuple[Floats, Floats, Floats]
"""As `unpack` gives it."""


@compiled
def thin(plan: Plan, rows: Floats, size: float, most: int) -> Floats:
    fewer = thinned(rows, plan.quantile, size, most)
    if plan.keeps_means and len(fewer) < len(rows):
        restore_means(fewer, rows)
    return fewer


@compiled
def weighed_tail(plan: Plan, basis: Basis, words: Floats, entry: int, count: int) -> Tail:
    """A second input is each value's own weight, by which this multiplies the tail's weights."""
    values, weights, sizes = unpack(plan, basis, words, entry, count)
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
def _pane_weights(basis: Basis, words: Floats, pane: int, side: int) -> tuple[float, float]:
    """Of one side, and of all."""
    sums = sums_of(words[pane + PANE_HEADER :], basis)
    first = sums[basis.size // 2 * (basis.sides - 1)]
    return max(sums[0] - first, 0.0) if side else first, sums[0]


@compiled
def pane_sketch(plan: Plan, basis: Basis, words: Floats, pane: int, side: int) -> Floats:
    sketch = pane + PANE_HEADER + plan.moments + side * PANE_WORDS
    return load(words[sketch:], _pane_weights(basis, words, pane, side)[0])


@compiled
def share_of(
    plan: Plan, basis: Basis, words: Floats, panes: tuple[int, int], tail: Tail, side: int
) -> float:
    """One side's share of the weight of the folded panes between two places, and of a tail."""
    if basis.sides == 1:
        return 1.0
    own, total = _weights_of(basis, tail, side).sum(), tail[1].sum()
    for pane in range(panes[0], panes[1], plan.pane_words):
        weights = _pane_weights(basis, words, pane, side)
        own, total = own + weights[0], total + weights[1]
    return float(own / total) if total else 0.0


@compiled
def _folded(plan: Plan, state: State, slot: int) -> tuple[int, int]:
    extent = state.arena.extents[slot, FOLDED]
    return extent[START] + plan.weight_words, extent[START] + extent[SIZE]


@compiled
def _size(plan: Plan, basis: Basis, state: State, slot: int, tail: Tail, side: int) -> float:
    series, panes = state.series[slot], _folded(plan, state, slot)
    share = share_of(plan, basis, state.arena.words, panes, tail, side)
    return float(max(share * series["weight"] ** 2 / series["weight_squares"], 1.0))


@compiled
def _window_sketch(
    plan: Plan, basis: Basis, state: State, slot: int, side: int, rows: Floats, size: float
) -> Floats:
    """The folded panes together with the sketch of some values."""
    first, end = _folded(plan, state, slot)
    for pane in range(first, end, plan.pane_words):
        if len(rows) > WINDOW_ROWS - PANE_ROWS:
            rows = thin(plan, rows, size, WINDOW_ROWS // 2)
        rows = merged(pane_sketch(plan, basis, state.arena.words, pane, side), rows)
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
    words, (first, end) = state.arena.words, _folded(plan, state, slot)
    tail, stored = (
        weighed_tail(plan, basis, words, entry, count),
        np.zeros(basis.sides * PANE_WORDS),
    )
    for side in range(basis.sides):
        rows, size = tail_sketch(basis, tail, side), _size(plan, basis, state, slot, tail, side)
        thresholds = state.thresholds[slot, side * THRESHOLD_WORDS :]
        if _stale(state, slot, rows, size, thresholds):
            whole = _window_sketch(plan, basis, state, slot, side, rows, size)
            _set_thresholds(plan, whole, size, thresholds)
        if end > first and words[end - plan.pane_words + RING] == words[entry + RING]:
            rows = merged(pane_sketch(plan, basis, words, end - plan.pane_words, side), rows)
        store(thin(plan, rows, size, PANE_ROWS), stored[side * PANE_WORDS :])
    _measure_exceedances(plan, basis, tail, state.thresholds[slot], block)
    return stored


@compiled
def keep_sketch(plan: Plan, state: State, slot: int, stored: Floats) -> None:
    """Give the newest pane its sketch."""
    move(stored, 0, state.arena.words, _folded(plan, state, slot)[1] - len(stored), len(stored))


@compiled
def measure_tail(
    plan: Plan,
    basis: Basis,
    state: State,
    slot: int,
    remembered: bool,
    block: Floats,
    sketch: Floats,
) -> float:
    """Measure the tail and store the whole window's sketch. Returns the window's estimate.

    Only a `remembered` window changes the series: it gives the next ones their thresholds.
    """
    entry, count = state.arena.extents[slot, TAIL, START], state.series[slot]["tail"]
    tail = weighed_tail(plan, basis, state.arena.words, entry, count)
    thresholds, estimate = state.thresholds[slot].copy(), math.nan
    for side in range(basis.sides):
        size, own = _size(plan, basis, state, slot, tail, side), side * THRESHOLD_WORDS
        rows = _window_sketch(plan, basis, state, slot, side, tail_sketch(basis, tail, side), size)
        if _stale(state, slot, rows, size, thresholds[own:]):
            _set_thresholds(plan, rows, size, thresholds[own:])
        if remembered:
            _set_thresholds(plan, rows, size, state.thresholds[slot, own:])
        store(rows, sketch[side * WINDOW_WORDS :])
        estimate = quantile_of(rows, plan.quantile, size)
    _measure_exceedances(plan, basis, tail, thresholds, block)
    return estimate
