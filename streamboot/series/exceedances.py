"""What a quantile adds to a series: a sketch for each pane, and two thresholds.

Its moments are those of the *exceedances*: how many of the thresholds each value is above.
The thresholds change only at fixed places: once a window length, and at a fold if they are stale.
"""

import math

import numpy as np

from streamboot.bootstrap.basis import Basis
from streamboot.bootstrap.moments import begin, extend, sums_of
from streamboot.bootstrap.shortfall import restore_means
from streamboot.bootstrap.sketch import (
    PANE_ROWS,
    VALUE,
    WINDOW_ROWS,
    load,
    merged,
    quantile_of,
    sketch_of,
    store,
    thinned,
)
from streamboot.jit import Floats, compiled
from streamboot.series.arena import FOLDED, SIZE, START, TAIL
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import RING, unpack

QUANTILE, MEDIAN, TAKEN_FROM, THRESHOLD_WORDS = range(4)
"""A series' thresholds, and the size of the window that gave them."""


@compiled
def _size(state: State, slot: int) -> float:
    series = state.series[slot]
    return float(max(series["weight"] ** 2 / series["weight_squares"], 1.0))


@compiled
def thin(plan: Plan, rows: Floats, size: float, most: int) -> Floats:
    fewer = thinned(rows, plan.quantile, size, most)
    if plan.keeps_means and len(fewer) < len(rows):
        restore_means(fewer, rows)
    return fewer


@compiled
def tail_sketch(basis: Basis, tail: tuple[Floats, Floats, Floats]) -> Floats:
    """A second input is each value's own weight, by which this multiplies the tail's weights."""
    values, weights, _ = tail
    for t in range(len(values) if basis.inputs > 1 else 0):
        weights[t] *= values[t, 1]
    return sketch_of(values[:, 0].copy(), weights)


@compiled
def pane_sketch(plan: Plan, basis: Basis, words: Floats, pane: int) -> Floats:
    sketch = pane + PANE_HEADER + plan.moments
    return load(words[sketch:], sums_of(words[pane + PANE_HEADER : sketch], basis)[0])


@compiled
def _window_sketch(plan: Plan, basis: Basis, state: State, slot: int, rows: Floats) -> Floats:
    """The folded panes together with the sketch of some values."""
    extent, size = state.arena.extents[slot, FOLDED], _size(state, slot)
    first, end = extent[START] + plan.weight_words, extent[START] + extent[SIZE]
    for pane in range(first, end, plan.pane_words):
        if len(rows) > WINDOW_ROWS - PANE_ROWS:
            rows = thin(plan, rows, size, WINDOW_ROWS // 2)
        rows = merged(pane_sketch(plan, basis, state.arena.words, pane), rows)
    return thin(plan, rows, size, WINDOW_ROWS)


@compiled
def _set_thresholds(plan: Plan, rows: Floats, size: float, thresholds: Floats) -> None:
    """Each stays below the largest value, so that a tie there still divides the values."""
    highest = np.nextafter(rows[-1, VALUE], -math.inf)
    thresholds[QUANTILE] = min(quantile_of(rows, plan.quantile, size), highest)
    thresholds[MEDIAN] = min(quantile_of(rows, 0.5, size), highest)
    thresholds[TAKEN_FROM] = size


@compiled
def _stale(state: State, slot: int, rows: Floats, thresholds: Floats) -> bool:
    """The window has twice the size that gave them, or has begun at another level altogether."""
    if _size(state, slot) > 2.0 * thresholds[TAKEN_FROM]:
        return True
    if state.arena.extents[slot, FOLDED, SIZE]:
        return False
    return not rows[0, VALUE] <= thresholds[MEDIAN] < rows[-1, VALUE]


@compiled
def _measure_exceedances(
    plan: Plan, basis: Basis, tail: tuple[Floats, Floats, Floats], thresholds: Floats, block: Floats
) -> None:
    """Set `block` to the moments of the values' exceedances, which replace the values."""
    values, weights, sizes = tail
    for t in range(len(values)):
        value = values[t, 0]
        values[t, 0] = int(value > thresholds[QUANTILE]) + int(value > thresholds[MEDIAN])
    begin(block, basis, np.ones(basis.inputs))
    extend(block, basis, values, weights, sizes, plan.beta)


@compiled
def measure_entry(
    plan: Plan, basis: Basis, state: State, slot: int, entry: int, count: int, block: Floats
) -> Floats:
    """Measure an entry that is about to be folded. Returns the sketch that its pane will have."""
    words, extent = state.arena.words, state.arena.extents[slot, FOLDED]
    tail, thresholds = unpack(plan, basis, words, entry, count), state.thresholds[slot]
    rows, size = tail_sketch(basis, tail), _size(state, slot)
    if _stale(state, slot, rows, thresholds):
        _set_thresholds(plan, _window_sketch(plan, basis, state, slot, rows), size, thresholds)
    _measure_exceedances(plan, basis, tail, thresholds, block)
    last = extent[START] + extent[SIZE] - plan.pane_words
    if extent[SIZE] > plan.weight_words and words[last + RING] == words[entry + RING]:
        rows = merged(pane_sketch(plan, basis, words, last), rows)
    return thin(plan, rows, size, PANE_ROWS)


@compiled
def keep_sketch(plan: Plan, state: State, slot: int, rows: Floats) -> None:
    """Give the newest pane its sketch."""
    extent = state.arena.extents[slot, FOLDED]
    end = extent[START] + extent[SIZE]
    words = state.arena.words[end - plan.pane_words + PANE_HEADER + plan.moments : end]
    words[:] = 0.0
    store(rows, words)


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
    tail, size = unpack(plan, basis, state.arena.words, entry, count), _size(state, slot)
    rows = _window_sketch(plan, basis, state, slot, tail_sketch(basis, tail))
    thresholds = state.thresholds[slot].copy()
    if _stale(state, slot, rows, thresholds):
        _set_thresholds(plan, rows, size, thresholds)
    _measure_exceedances(plan, basis, tail, thresholds, block)
    if remembered:
        _set_thresholds(plan, rows, size, state.thresholds[slot])
    store(rows, sketch)
    return quantile_of(rows, plan.quantile, size)
