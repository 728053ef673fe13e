"""The variance and the standard deviation, dividing by n."""

from typing import Any

import numpy as np

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.statistics.base import Statistic
from streamboot.jit import Floats

SQUARES = polynomial(1, [(0, 0)])
ROOT_DOMINANCE = Statistic.dominance / 2  # a square root moves half as much as what is under it


def variance(m: Floats, first: int = 0, square: int = 1) -> Any:
    return np.maximum(m[square] - m[first] ** 2, 0.0)


def _stddev_gradient(m: Floats, r: Floats) -> Any:
    stddev = np.sqrt(variance(m))
    return -m[0] / stddev, 0.5 / stddev


VARIANCE = Statistic(
    "variance", SQUARES, lambda m, r: variance(m), lambda m, r: (-2.0 * m[0], 1.0), "log"
)
STDDEV = Statistic(
    "stddev",
    SQUARES,
    lambda m, r: np.sqrt(variance(m)),
    _stddev_gradient,
    "log",
    dominance=ROOT_DOMINANCE,
    needs_even_steps=True,
)
