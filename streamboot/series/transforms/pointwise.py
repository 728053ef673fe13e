"""Transforms of each value by itself."""

from collections.abc import Callable
from functools import partial

import numpy as np

from streamboot.jit import Floats, compiled
from streamboot.series.steps.base import Context, Ordered, Step
from streamboot.series.transforms.base import POSITIVE, Transform, transformed_inputs


def _applying(function: Callable[[Floats], Floats], context: Context) -> Step:
    inputs = transformed_inputs(context)

    def apply(batch: Ordered) -> Ordered:
        values = batch.values[:, :inputs]
        values[:] = function(values.ravel()).reshape(values.shape)
        return batch

    return apply


@compiled
def _log(values: Floats) -> Floats:
    """A kernel, as the last digit of NumPy's depends on the processor."""
    return np.log(values)


LOG = Transform(partial(_applying, _log), domain=POSITIVE)
ABS = Transform(partial(_applying, np.abs))
SQUARE = Transform(partial(_applying, np.square))
