"""Realized volatility: the root of the rate of squared returns."""

from typing import Any

import numpy as np

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.statistics.base import Statistic
from streamboot.bootstrap.statistics.rate import ratio, ratio_gradient
from streamboot.bootstrap.statistics.spread import ROOT_DOMINANCE
from streamboot.jit import Floats


def _root(m: Floats, r: Floats) -> Any:
    return np.sqrt(np.maximum(ratio(m, r), 0.0))


def _root_gradient(m: Floats, r: Floats) -> Any:
    twice = 2.0 * _root(m, r)
    return tuple(partial / twice for partial in ratio_gradient(m, r))


def _squared(values: Floats) -> Floats:
    return np.column_stack([values[:, 0] ** 2, values[:, 1]])


VOLATILITY = Statistic(
    "volatility",
    polynomial(2),
    _root,
    _root_gradient,
    "log",
    features=_squared,
    per_time=True,
    dominance=ROOT_DOMINANCE,
)
