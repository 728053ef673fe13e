"""The Sharpe ratio: per value, or times the root of the number of values in each `per`."""

from typing import Any

import numpy as np

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.statistics.base import Statistic
from streamboot.bootstrap.statistics.spread import ROOT_DOMINANCE, SQUARES, variance
from streamboot.jit import Floats


def _sharpe(m: Floats, r: Floats) -> Any:
    return (r[0] + m[0]) / np.sqrt(variance(m))


def _gradient(m: Floats, r: Floats) -> Any:
    spread = variance(m)
    by_variance = -0.5 * _sharpe(m, r) / spread
    return spread**-0.5 - 2.0 * m[0] * by_variance, by_variance


def _annualised(m: Floats, r: Floats) -> Any:
    """Of the means of (x, elapsed, x²)."""
    return _sharpe(m[::2], r) / np.sqrt(r[1] + m[1])


def _annualised_gradient(m: Floats, r: Floats) -> Any:
    elapsed = r[1] + m[1]
    by_value, by_square = (partial / np.sqrt(elapsed) for partial in _gradient(m[::2], r))
    return by_value, -0.5 * _annualised(m, r) / elapsed, by_square


_ANNUALISED = Statistic(
    "sharpe",
    polynomial(2, [(0, 0)]),
    _annualised,
    _annualised_gradient,
    per_time=True,
    dominance=ROOT_DOMINANCE,
)
SHARPE = Statistic(
    "sharpe", SQUARES, _sharpe, _gradient, dominance=ROOT_DOMINANCE, annualised=_ANNUALISED
)
