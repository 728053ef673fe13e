"""Means of values: plain, of true and false, weighted, over time, and of their exponentials."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from streamboot.bootstrap.basis import exponential, polynomial
from streamboot.bootstrap.statistics.base import Statistic
from streamboot.jit import Floats


def mean_of_component(index: int, dimension: int) -> Statistic:
    """One coordinate of a vector's mean. All coordinates share a basis, and so their chains."""
    unit = tuple(float(i == index) for i in range(dimension))
    return Statistic(
        "mean",
        polynomial(dimension),
        lambda m, r: r[index] + m[index],
        lambda m, r: unit,
        averages=True,
        takes_vectors=True,
    )


def _weighted_offset(m: Floats, r: Floats) -> Any:
    return (m[2] + r[1] * m[0]) / (r[1] + m[1])


def _weighted_gradient(m: Floats, r: Floats) -> Any:
    weight = r[1] + m[1]
    return r[1] / weight, -_weighted_offset(m, r) / weight, 1.0 / weight


MEAN = mean_of_component(0, 1)
PROPORTION = Statistic(
    "proportion",
    MEAN.basis,
    MEAN.value,
    MEAN.gradient,
    "logit",
    domain=(0.0, 1.0),
    dominance=math.inf,  # no value can be far out
)
WEIGHTED_MEAN = Statistic(
    "weighted_mean",
    polynomial(2, [(0, 1)]),
    lambda m, r: r[0] + _weighted_offset(m, r),
    _weighted_gradient,
    inputs=("value", "weight"),
    averages=True,
)
# Of values that hold until the next: each is weighted by how long it held.
TIME_MEAN = replace(WEIGHTED_MEAN, name="time_mean", inputs=("value",), holds=True)
LOG_MEAN_EXP = Statistic(
    "log_mean_exp",
    exponential(),
    lambda m, r: r[0] + np.log1p(m[0]),
    lambda m, r: (1.0 / (1.0 + m[0]),),
)
