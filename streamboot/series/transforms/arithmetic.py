"""Transforms of each value by itself, or with the one before."""

import math
from collections.abc import Callable

import numpy as np

from streamboot.jit import Floats, Ints, compiled
from streamboot.series.state import PREVIOUS
from streamboot.series.steps.base import Context, Ordered, Step


def applying(function: Callable[[Floats], Floats], context: Context) -> Step:
    def apply(batch: Ordered) -> Ordered:
        values = batch.values[:, : context.transformed]
        values[:] = function(values.ravel()).reshape(values.shape)
        return batch

    return apply


@compiled
def log(values: Floats) -> Floats:
    """A kernel, as the last digit of NumPy's depends on the processor."""
    return np.log(values)


@compiled
def _lagged(carried: Floats, slots: Ints, bounds: Ints, values: Floats, inputs: int) -> Floats:
    before = np.empty((len(values), inputs))
    for group, slot in enumerate(slots):
        for i in range(inputs):
            previous = carried[slot, PREVIOUS, i]
            for at in range(bounds[group], bounds[group + 1]):
                before[at, i], previous = previous, values[at, i]
            carried[slot, PREVIOUS, i] = previous
    return before


def comparing(function: Callable[[Floats, Floats], Floats], context: Context) -> Step:
    inputs = context.transformed

    @np.errstate(all="ignore")
    def compare(batch: Ordered) -> Ordered:
        before = _lagged(context.carried.rows, batch.slots, batch.bounds, batch.values, inputs)
        values = batch.values[:, :inputs]
        values[:] = function(values.ravel(), before.ravel()).reshape(values.shape)
        return batch

    return compare


def relative(values: Floats, before: Floats) -> Floats:
    return (values - before) / before


@compiled
def log_return(values: Floats, before: Floats) -> Floats:
    found = np.empty(len(values))
    for at, value in enumerate(values):
        change = (value - before[at]) / before[at]
        found[at] = math.log1p(change) if change > -0.5 else math.log(value) - math.log(before[at])
    return found
