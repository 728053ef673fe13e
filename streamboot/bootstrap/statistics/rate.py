"""A sum per unit of time: the mean of the values over the mean of the times that they span."""

from typing import Any

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.statistics.base import Statistic
from streamboot.jit import Floats


def ratio(m: Floats, r: Floats) -> Any:
    return (r[0] + m[0]) / (r[1] + m[1])


def ratio_gradient(m: Floats, r: Floats) -> Any:
    elapsed = r[1] + m[1]
    return 1.0 / elapsed, -ratio(m, r) / elapsed


RATE = Statistic(
    "rate", polynomial(2), ratio, ratio_gradient, per_time=True, averages=True, counts=True
)
