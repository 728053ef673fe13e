"""A series' folded panes: folding its tail into them, joining them, and letting them go.

Their buffer holds each chain's weight U, then the panes from the oldest on. A pane is RING, SAVED,
its moments, and each chain's sums or a quantile's sketch. Weights and sums are float32, two to a
word.
"""

from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.basis import Basis, shift_matrix
from streamboot.bootstrap.chains import add_packed, add_sums, cross, pack
from streamboot.bootstrap.compose import append, pull_centre
from streamboot.bootstrap.moments import COUNT, begin, reference_of, sums_of
from streamboot.bootstrap.normals import normals
from streamboot.jit import Flags, Floats, Ints, Singles, Structs, compiled, inlined
from streamboot.jit.borrowing import scratch, shaped
from streamboot.series.arena import FOLDED, SIZE, START, TAIL, move, remove, reserve
from streamboot.series.exceedances import keep_sketch, measure_entry
from streamboot.series.state import PANE_HEADER, Plan, State
from streamboot.series.tail import ENTRY_HEADER, RING, SAVED, VALUES, entry_end, measure, unpack

NOTE = np.dtype(
    [
        ("rejected", "<f8", (2,)),  # events; in a comparison, the baseline's and the cohort's
        ("hidden", "?"),  # the window is only remembered
        ("remembered", "?"),
        ("nonnegative", "?"),  # its series has never been below 0
        ("doubt", "u1"),
    ],
    align=True,
)


class Snapshots(NamedTuple):
    """Whole windows. Each has a mark and `totals`: the count, reference point and Σ f.

    Only those that are `measured`, having `min_n` values, also have a row of `moments` and of
    their chains' sums or a quantile's sketch. A final one may have, for each of `stretches`, a
    row of `recent`: the moments of so many newest panes, or their count and sketch.
    """

    marks: Structs
    totals: Floats
    measured: Flags
    moments: Floats
    chains: Floats
    recent: Floats
    sketches: Floats
    notes: Structs
    stretches: Ints

    def first(self, count: int, whole: int) -> "Snapshots":
        marks, totals, measured, moments, chains, recent, sketches, notes, stretches = self
        if count == len(marks) and whole == len(moments):
            return self
        return Snapshots(
            marks[:count],
            totals[:count],
            measured[:count],
            moments[:whole],
            chains[:whole],
            recent[:count],
            sketches[:whole],
            notes[:count],
            stretches,
        )


@compiled
def moments_of(plan: Plan, words: Floats, pane: int) -> Floats:
    return words[pane + PANE_HEADER : pane + PANE_HEADER + plan.moments]


@compiled
def chain_sums_of(plan: Plan, basis: Basis, words: Floats, pane: int) -> Singles:
    singles = words[pane + PANE_HEADER + plan.moments : pane + plan.pane_words].view(np.float32)
    return shaped(singles, (basis.size, plan.chains))


@compiled
def cross_tail(
    plan: Plan, basis: Basis, state: State, slot: int, block: Floats, crossed: Floats
) -> None:
    """Write the chains' passage through the block that begins the tail.

    With no folded pane, nothing in the window depends on the weights before it. They are then
    drawn afresh, as the standard normals that they are.
    """
    series, extent = state.series[slot], state.arena.extents[slot, FOLDED]
    position = series["total"] - series["tail"]
    if extent[SIZE]:
        stored = state.arena.words[extent[START] : extent[START] + plan.weight_words]
        before = stored.view(np.float32)
        for chain in range(plan.chains):
            crossed[0, chain] = before[chain]
    else:
        normals(series["stream"], -1 - position, crossed[0])
    cross(block, basis, series["stream"], position, crossed)


@compiled
def join(
    plan: Plan,
    basis: Basis,
    words: Floats,
    panes: Ints,
    block: Floats,
    crossed: Floats,
    moments: Floats,
    sums: Floats,
) -> None:
    """Join the folded panes at some places, and then any block, around their mean."""
    centre, shift = scratch((basis.inputs,)), scratch((basis.size, basis.size))
    centre[:] = weight = 0.0
    for pane in panes:
        weight = pull_centre(centre, weight, moments_of(plan, words, pane), basis)
    if len(block):
        pull_centre(centre, weight, block, basis)
    begin(moments, basis, centre)
    sums[:] = 0.0
    for pane in panes:
        part = moments_of(plan, words, pane)
        if sums_of(part, basis)[0]:
            shift_matrix(basis, reference_of(part, basis), centre, shift)
            append(moments, part, shift, basis)
            add_packed(sums, chain_sums_of(plan, basis, words, pane), shift, part, basis)
        else:
            moments[COUNT] += part[COUNT]  # decayed to nothing
    if len(block):
        shift_matrix(basis, reference_of(block, basis), centre, shift)
        append(moments, block, shift, basis)
        add_sums(sums, crossed[1:], shift)


@inlined
def join_moments(
    plan: Plan, basis: Basis, words: Floats, panes: Ints, block: Floats, moments: Floats
) -> None:
    """`join`, without the chains."""
    none = scratch((1 + basis.size, 0))
    join(plan, basis, words, panes, block, none, moments, none[1:])


@compiled
def fold_block(
    plan: Plan, basis: Basis, state: State, slot: int, ring: float, block: Floats
) -> None:
    """Carry the chains across the block that begins the tail, and merge it into its pane."""
    arena, crossed = state.arena, scratch((1 + basis.size, plan.chains))
    cross_tail(plan, basis, state, slot, block, crossed)
    words, extent = arena.words, arena.extents[slot, FOLDED]
    last = extent[START] + extent[SIZE] - plan.pane_words
    continues = extent[SIZE] > plan.weight_words and words[last + RING] == ring
    more = 0 if continues else plan.pane_words + max(plan.weight_words - extent[SIZE], 0)
    end = reserve(arena, slot, FOLDED, more) + more
    extent[SIZE] += more
    pane = end - plan.pane_words
    moments, sums = scratch((plan.moments,)), scratch((basis.size, plan.chains))
    join(plan, basis, words, np.full(int(continues), pane), block, crossed, moments, sums)
    words[end - 1] = 0.0  # an odd number of float32 leaves half a word over
    words[pane + RING], words[pane + SAVED] = ring, 0.0
    move(moments, 0, words, pane + PANE_HEADER, plan.moments)
    pack(chain_sums_of(plan, basis, words, pane), sums, moments, basis)
    weights = words[extent[START] : extent[START] + plan.weight_words].view(np.float32)
    for chain in range(len(weights)):
        weights[chain] = crossed[0, chain] if chain < plan.chains else 0.0
    state.series[slot]["tail"] -= int(block[COUNT])


@compiled
def fold(
    plan: Plan, basis: Basis, state: State, thresholds: Floats | None, slot: int, entries: int
) -> None:
    """Fold each of the tail's entries into its pane.

    numba drops the branches that the type of `thresholds` rules out.
    """
    arena, block = state.arena, scratch((plan.moments,))
    reserve(arena, slot, FOLDED, plan.weight_words + entries * plan.pane_words)
    words, entry = arena.words, arena.extents[slot, TAIL, START]
    for _ in range(entries):
        ring, count = words[entry + RING], int(words[entry + VALUES])
        if thresholds is None:
            measure(plan, basis, unpack(plan, basis, words, entry, 0, count), block)
        else:
            sketch = measure_entry(plan, basis, state, slot, entry, count, block)
        fold_block(plan, basis, state, slot, ring, block)
        if thresholds is not None:
            keep_sketch(plan, state, slot, sketch)
        entry = entry_end(plan, words, entry)
    arena.extents[slot, TAIL, SIZE] = state.series[slot]["open"] = 0


@compiled
def rotate(plan: Plan, state: State, slot: int) -> None:
    """Open the next pane in place of the oldest. Nothing is subtracted, so nothing lingers."""
    series, arena = state.series[slot], state.arena
    series["pane"] += 1
    series["open"] = 0
    words, extents, ring = arena.words, arena.extents, series["pane"] % plan.panes
    pane, entry = extents[slot, FOLDED, START] + plan.weight_words, extents[slot, TAIL, START]
    if extents[slot, FOLDED, SIZE] and words[pane + RING] == ring:
        series["weight"] -= words[pane + PANE_HEADER + COUNT]
        series["dropped"] += 1
        remove(arena, slot, FOLDED, plan.weight_words, plan.pane_words)
        if extents[slot, FOLDED, SIZE] == plan.weight_words:
            extents[slot, FOLDED, SIZE] = 0
    if series["tail"] and words[entry + RING] == ring:
        count = int(words[entry + VALUES])
        series["weight"] -= count
        series["tail"] -= count
        remove(arena, slot, TAIL, 0, ENTRY_HEADER + count * plan.width)
    series["weight_squares"] = series["weight"]
