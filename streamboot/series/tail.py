"""A series' tail: the values that are not yet folded, kept as they are.

It has an entry for each pane with such values: a header, then `plan.width` words for each value.
Those are its inputs and, in a decay window, its weight and the window's size on its arrival.

A comparison's last input is 1 for a cohort's value. A baseline's lies as far from 1 as it weighs.
"""

import math

from streamboot.bootstrap.basis import Basis, features
from streamboot.bootstrap.moments import COUNT, begin, extend
from streamboot.jit import Floats, compiled, inlined
from streamboot.jit.borrowing import scratch, shaped
from streamboot.series.arena import move
from streamboot.series.state import Plan

RING, SAVED, VALUES, BEFORE, ENTRY_HEADER = range(5)
"""An entry's pane, modulo their number; whether it is stored as it is; how many values it has; and
how many the window had before them. A folded pane begins with RING and SAVED too.
"""

Tail = tuple[Floats, Floats, Floats]
"""Some of its values, each one's decay weight, and the window's size on its arrival."""

FAINTEST = 1e-90  # a smaller decay weight would underflow when cubed


@compiled
def entry_end(plan: Plan, words: Floats, entry: int) -> int:
    return entry + ENTRY_HEADER + int(words[entry + VALUES]) * plan.width


@compiled
def _unpack(plan: Plan, basis: Basis, words: Floats, entry: int, skipped: int, out: Tail) -> None:
    (values, weights, sizes), inputs, row = out, basis.inputs, 0
    weights[:] = 1.0
    while row < len(values):
        at = entry + ENTRY_HEADER + skipped * plan.width
        held = min(int(words[entry + VALUES]) - skipped, len(values) - row)
        if plan.half_life:
            for to in range(row, row + held):
                for i in range(inputs):
                    values[to, i] = words[at + i]
                weights[to], sizes[to] = words[at + inputs], words[at + inputs + 1]
                at += plan.width
        else:
            move(words, at, shaped(values, (values.size,)), row * inputs, held * inputs)
            before, some = words[entry + BEFORE] + skipped, sizes[row:]
            for nth in range(held):
                some[nth] = before + nth + 1
        entry, row, skipped = entry_end(plan, words, entry), row + held, 0
    for t in range(len(values) * (basis.sides - 1)):
        if values[t, -1] != 1.0:
            weights[t] *= abs(values[t, -1] - 1.0)
            values[t, -1] = 0.0


@inlined
def unpack(plan: Plan, basis: Basis, words: Floats, entry: int, skipped: int, count: int) -> Tail:
    """The `count` values that follow the first `skipped` of an entry, as scratch."""
    tail = scratch((count, basis.inputs)), scratch((count,)), scratch((count,))
    _unpack(plan, basis, words, entry, skipped, tail)
    return tail


@compiled
def _centre(basis: Basis, values: Floats, weights: Floats, centre: Floats) -> None:
    """Write the values' mean, or their log-mean-exp. Around it, every feature is small.

    It is measured from one of the values, so that it is exact when all are equal. Values that have
    faded to nothing are moved onto it, as their features could overflow.
    """
    pivot, heaviest, faded = 0, weights[0], False
    for t in range(len(values)):
        faded |= weights[t] == 0.0
        if basis.exponential and heaviest > 0.0:
            pivot = t if weights[t] > 0.0 and values[t, 0] > values[pivot, 0] else pivot
        elif weights[t] > heaviest:
            pivot, heaviest = t, weights[t]
    for i in range(basis.inputs):
        base, offset, total = values[pivot, i], 0.0, 0.0
        for t in range(len(values)):
            total += weights[t]
            if weights[t] > 0.0:
                step = values[t, i] - base
                offset += weights[t] * (math.exp(step) if basis.exponential else step)
        centre[i] = base + (math.log(offset / total) if basis.exponential else offset / total)
        for t in range(len(values) * faded):
            if weights[t] == 0.0:
                values[t, i] = centre[i]


@compiled
def measure(plan: Plan, basis: Basis, tail: Tail, moments: Floats) -> None:
    """Set `moments` to those of some values, as one block."""
    (values, weights, sizes), centre = tail, scratch((basis.inputs,))
    _centre(basis, values, weights, centre)
    begin(moments, basis, centre)
    extend(moments, basis, values, weights, sizes, plan.beta)


@compiled
def add_up(plan: Plan, basis: Basis, words: Floats, entry: int, count: int, totals: Floats) -> None:
    """`measure`, but only as far as an estimate needs: the count, reference point and Σ f."""
    values, weights, _ = unpack(plan, basis, words, entry, 0, count)
    found, totals[COUNT] = scratch((count, basis.size)), count
    _centre(basis, values, weights, totals[1:])
    features(basis, values, totals[1:], found)
    for i in range(basis.size):
        total = 0.0
        for t in range(count):
            total += found[t, i] * weights[t]
        totals[1 + basis.inputs + i] = total


@compiled
def fade_tail(plan: Plan, basis: Basis, words: Floats, entry: int, factor: float) -> None:
    """Multiply the decay weights of an entry."""
    first = entry + ENTRY_HEADER + basis.inputs
    for at in range(first, entry_end(plan, words, entry), plan.width):
        words[at] = words[at] * factor if words[at] * factor >= FAINTEST else 0.0
