"""The slope of `value` on `other`, and their correlation.

Two assets' prices bounce and move at different times, so both statistics shrink towards zero as
returns get shorter, which is the Epps effect. Their robust forms add up returns until both prices
have moved, as in the refresh times of Barndorff-Nielsen, Hansen, Lunde and Shephard, "Multivariate
realised kernels". They then smooth them as `robust_volatility` does, which lets a move in one price
meet a later move in the other.

The plain statistics of returns compare themselves with a lightly smoothed one, and are doubted
while that differs much.
"""

import math
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.reasons import BOUNCE
from streamboot.bootstrap.statistics.base import Recursion, Statistic
from streamboot.bootstrap.statistics.robust_volatility import INFLATION, PERSISTENCE
from streamboot.bootstrap.statistics.spread import variance
from streamboot.jit import Floats, Ints, Octets, Struct, Structs, compiled

_SMOOTHING = [
    ("pending", "<f8", 2),  # by input: the return that has not been smoothed yet,
    ("once", "<f8", 2),  # Σ a^j r,
    ("twice", "<f8", 2),  # and Σ (j + 1) a^j r
]
_CHECK = [
    ("sizes", "<f8", 2),  # of the recent returns that are not zero
    ("plain", "<f8", 3),  # fading sums of xy, y² and x², for y on x
    ("light", "<f8", 3),  # the same, once smoothed
    ("chance", "<f8"),  # the fading sum of the squares of that xy
    ("doubted", "<i8"),
]
_LIGHT, _LIGHT_INFLATION = 0.5, 2.7  # the check's a, and what it adds to the variance of Σ xy
_LEAST_ERROR = 25.0  # sizes squared, as the first few returns cannot show their own error
_FADE = 1.0 - 1.0 / 2000
_SIZE_MEMORY, _LARGEST = 30.0, 5.0  # returns, and sizes: a bad print must not hide the rest
_LARGE_SHARE, _SURE = 0.15, 3.0  # of the smoothed statistic, and in standard errors


def _covariance(m: Floats) -> Any:
    return m[2] - m[0] * m[1]


def _correlation(m: Floats, r: Floats) -> Any:
    return _covariance(m) / (np.sqrt(variance(m, 0, 4)) * np.sqrt(variance(m, 1, 3)))


def _correlation_gradient(m: Floats, r: Floats) -> Any:
    first, second, half = variance(m, 0, 4), variance(m, 1, 3), -0.5 * _correlation(m, r)
    return _through_centring(
        m, 1.0 / (np.sqrt(first) * np.sqrt(second)), half / second, half / first
    )


def _through_centring(m: Floats, xy: Any, yy: Any, xx: Any) -> Any:
    """The gradient in the means of (x, y, xy, y², x²), from that in the centred second moments."""
    return -m[1] * xy - 2.0 * m[0] * xx, -m[0] * xy - 2.0 * m[1] * yy, xy, yy, xx


def _slope(m: Floats, r: Floats) -> Any:
    return _covariance(m) / variance(m, 1, 3)


def _slope_gradient(m: Floats, r: Floats) -> Any:
    spread = variance(m, 1, 3)
    return _through_centring(m, 1.0 / spread, -_slope(m, r) / spread, 0.0)[:4]


_PAIR = ("value", "other")
_BASIS = polynomial(2, [(0, 1), (1, 1)])
_SPREAD_OF_OTHER = Statistic(
    "variance",
    _BASIS,
    lambda m, r: variance(m, 1, 3),
    lambda m, r: (0.0, -2.0 * m[1], 0.0, 1.0),
    "log",
)
_SLOPE = Statistic("slope", _BASIS, _slope, _slope_gradient, inputs=_PAIR, divisor=_SPREAD_OF_OTHER)
_CORRELATION = Statistic(
    "correlation",
    polynomial(2, [(0, 1), (1, 1), (0, 0)]),
    _correlation,
    _correlation_gradient,
    "fisher",
    inputs=_PAIR,
)


@compiled
def _refresh(state: Struct, y: float, x: float, persistence: float) -> bool:
    """Take in a pair of returns. True if both prices have now moved, and `twice` is new."""
    pending, once, twice = state["pending"], state["once"], state["twice"]
    pending[0], pending[1] = pending[0] + y, pending[1] + x
    if not (pending[0] and pending[1]):
        return False
    for i in range(2):
        once[i], pending[i] = persistence * once[i] + pending[i], 0.0
        twice[i] = persistence * twice[i] + once[i]
    return True


@compiled
def _smooth(states: Structs, slots: Ints, bounds: Ints, values: Floats, _: Octets) -> None:
    for group, slot in enumerate(slots):
        state = states[slot]
        for at in range(bounds[group], bounds[group + 1]):
            is_new = _refresh(state, values[at, 0], values[at, 1], PERSISTENCE)
            for i in range(2):
                values[at, i] = state["twice"][i] if is_new else 0.0


@compiled
def _clipped(sizes: Floats, i: int, step: float) -> float:
    if not step:
        return 0.0
    size = min(abs(step), _LARGEST * sizes[i] or np.inf)
    sizes[i] += (size - sizes[i]) / (_SIZE_MEMORY if sizes[i] else 1.0)
    return math.copysign(size, step)


@compiled
def _add_products(sums: Floats, y: float, x: float) -> None:
    sums[0], sums[1], sums[2] = sums[0] + x * y, sums[1] + y * y, sums[2] + x * x


@compiled
def _compare(state: Struct, is_slope: bool) -> None:
    """Take in the newly smoothed pair. The statistics are compared in the units of its Σ xy."""
    plain, light, (y, x) = state["plain"], state["light"], state["twice"]
    _add_products(light, y, x)
    residual = y - x * light[0] / light[2]
    state["chance"] = _FADE * _FADE * (state["chance"] + (residual * x) ** 2)
    for i in range(3):
        plain[i], light[i] = _FADE * plain[i], _FADE * light[i]
    of_y, of_x = light[1] / plain[1], light[2] / plain[2]
    missed = light[0] - plain[0] * (of_x if is_slope else np.sqrt(of_x * of_y))
    error = np.sqrt(
        _LIGHT_INFLATION * state["chance"] + (_LEAST_ERROR * state["sizes"].prod()) ** 2
    )
    chance = error if state["doubted"] else _SURE * error
    state["doubted"] = abs(missed) > max(_LARGE_SHARE * abs(light[0]), chance)


@compiled
def _check(
    is_slope: bool, states: Structs, slots: Ints, bounds: Ints, values: Floats, doubts: Octets
) -> None:
    for group, slot in enumerate(slots):
        state = states[slot]
        for at in range(bounds[group], bounds[group + 1]):
            y = _clipped(state["sizes"], 0, values[at, 0])
            x = _clipped(state["sizes"], 1, values[at, 1])
            _add_products(state["plain"], y, x)
            if _refresh(state, y, x, _LIGHT):
                _compare(state, is_slope)
            if state["doubted"]:
                doubts[at] = BOUNCE


def _forms(plain: Statistic) -> tuple[Statistic, Statistic]:
    """The plain statistic, which checks itself when it is given returns, and the robust one."""
    check = Recursion((np.dtype(_SMOOTHING + _CHECK),), partial(_check, plain.name == "slope"))
    robust = replace(
        plain,
        name=f"robust_{plain.name}",
        recursion=Recursion((np.dtype(_SMOOTHING),), _smooth),
        least_inflation=INFLATION,
    )
    return replace(plain, of_returns=replace(plain, recursion=check)), robust


SLOPE, ROBUST_SLOPE = _forms(_SLOPE)
CORRELATION, ROBUST_CORRELATION = _forms(_CORRELATION)
