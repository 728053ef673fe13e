"""Statistics: smooth functions φ of the means of a few features, and quantiles."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamboot.bootstrap import per_time
from streamboot.bootstrap.basis import Basis, exponential, polynomial
from streamboot.bootstrap.scales import SCALES
from streamboot.errors import SettingsError, suggestion
from streamboot.jit import Floats

MOST_FEATURES = 32

Formula = Callable[[Floats, Floats], Any]
"""Of the feature means `m` and the reference point `r`, each with the feature as first index."""


@dataclass(frozen=True)
class Statistic:
    """A statistic. For one of your own, see `Statistic.of`.

    `gradient` is of φ in the feature means; where it is None, central differences stand in.
    `inputs` names the monitor settings that feed it, and `features` maps them to the basis' inputs.
    `quantile` is the share of values below a quantile, and 0 for any other statistic.
    """

    name: str
    basis: Basis
    value: Formula
    gradient: Formula | None = None
    scale: str = "linear"
    inputs: tuple[str, ...] = ("value",)
    features: Callable[[Floats], Floats] | None = None
    per_time: bool = False  # the time that each value spans is one more input of its basis
    quantile: float = 0.0
    averages: bool = False  # it cannot be negative unless an input is

    @classmethod
    def of(
        cls,
        name: str,
        features: Callable[..., Sequence[Any]],
        function: Callable[..., Any],
        *,
        inputs: Sequence[str] = ("value",),
        scale: str = "linear",
    ) -> "Statistic":
        """A statistic from your own features and a smooth function of their means.

        `features` takes one array for each of `inputs` ("value", then "weight" or "other") and
        returns arrays; `function` takes their means, as arrays too. `scale` keeps bounds in range:
        "log" for a positive statistic, "logit" within (0, 1), "fisher" within (−1, 1).

        >>> rms = Statistic.of("rms", lambda x: [x * x], np.sqrt, scale="log")
        """
        if scale not in SCALES:
            raise SettingsError(f"unknown scale {scale!r}; {suggestion(scale, SCALES)}")
        if tuple(inputs) not in {("value",), ("value", "weight"), ("value", "other")}:
            raise SettingsError("inputs must be 'value', alone or followed by 'weight' or 'other'")

        def columns(values: Floats) -> Floats:
            with np.errstate(all="ignore"):
                return np.column_stack(tuple(features(*values.T))).astype(np.float64)

        count = columns(np.ones((1, len(inputs)))).shape[1]
        if count > MOST_FEATURES:
            raise SettingsError(f"{name} has {count} features; the most is {MOST_FEATURES}")
        return cls(
            name,
            polynomial(count),
            lambda m, r: function(*(m + r)),
            scale=scale,
            inputs=tuple(inputs),
            features=columns,
        )


def mean_of_component(index: int, dimension: int) -> Statistic:
    """One coordinate of a vector's mean. All coordinates share a basis, and so their chains."""
    unit = tuple(float(i == index) for i in range(dimension))
    return Statistic(
        "mean",
        polynomial(dimension),
        lambda m, r: r[index] + m[index],
        lambda m, r: unit,
        averages=True,
    )


def _variance(m: Floats, first: int = 0, square: int = 1) -> Any:
    return np.maximum(m[square] - m[first] ** 2, 0.0)


def _covariance(m: Floats) -> Any:
    return m[2] - m[0] * m[1]


def _correlation(m: Floats, r: Floats) -> Any:
    return _covariance(m) / (np.sqrt(_variance(m, 0, 4)) * np.sqrt(_variance(m, 1, 3)))


def _correlation_gradient(m: Floats, r: Floats) -> Any:
    first, second, half = _variance(m, 0, 4), _variance(m, 1, 3), -0.5 * _correlation(m, r)
    return _through_centring(
        m, 1.0 / (np.sqrt(first) * np.sqrt(second)), half / second, half / first
    )


def _through_centring(m: Floats, xy: Any, yy: Any, xx: Any) -> Any:
    """The gradient in the means of (x, y, xy, y², x²), from that in the centred second moments."""
    return -m[1] * xy - 2.0 * m[0] * xx, -m[0] * xy - 2.0 * m[1] * yy, xy, yy, xx


def _slope(m: Floats, r: Floats) -> Any:
    return _covariance(m) / _variance(m, 1, 3)


def _slope_gradient(m: Floats, r: Floats) -> Any:
    variance = _variance(m, 1, 3)
    return _through_centring(m, 1.0 / variance, -_slope(m, r) / variance, 0.0)[:4]


def _stddev_gradient(m: Floats, r: Floats) -> Any:
    stddev = np.sqrt(_variance(m))
    return -m[0] / stddev, 0.5 / stddev


def _sharpe(m: Floats, r: Floats) -> Any:
    return (r[0] + m[0]) / np.sqrt(_variance(m))


def _sharpe_gradient(m: Floats, r: Floats) -> Any:
    variance = _variance(m)
    by_variance = -0.5 * _sharpe(m, r) / variance
    return variance**-0.5 - 2.0 * m[0] * by_variance, by_variance


def _weighted_offset(m: Floats, r: Floats) -> Any:
    return (m[2] + r[1] * m[0]) / (r[1] + m[1])


def _weighted_gradient(m: Floats, r: Floats) -> Any:
    weight = r[1] + m[1]
    return r[1] / weight, -_weighted_offset(m, r) / weight, 1.0 / weight


_SQUARES = polynomial(1, [(0, 0)])
_BUILT_IN = (
    mean_of_component(0, 1),
    Statistic("proportion", polynomial(1), lambda m, r: r[0] + m[0], lambda m, r: (1.0,), "logit"),
    Statistic(
        "variance", _SQUARES, lambda m, r: _variance(m), lambda m, r: (-2.0 * m[0], 1.0), "log"
    ),
    Statistic("stddev", _SQUARES, lambda m, r: np.sqrt(_variance(m)), _stddev_gradient, "log"),
    Statistic("sharpe", _SQUARES, _sharpe, _sharpe_gradient),
    Statistic(
        "log_mean_exp",
        exponential(),
        lambda m, r: r[0] + np.log1p(m[0]),
        lambda m, r: (1.0 / (1.0 + m[0]),),
    ),
    Statistic(
        "weighted_mean",
        polynomial(2, [(0, 1)]),
        lambda m, r: r[0] + _weighted_offset(m, r),
        _weighted_gradient,
        inputs=("value", "weight"),
        averages=True,
    ),
    Statistic(
        "slope",  # of `value` on `other`
        polynomial(2, [(0, 1), (1, 1)]),
        _slope,
        _slope_gradient,
        inputs=("value", "other"),
    ),
    Statistic(
        "correlation",
        polynomial(2, [(0, 1), (1, 1), (0, 0)]),
        _correlation,
        _correlation_gradient,
        "fisher",
        inputs=("value", "other"),
    ),
)

# A program may have had statistics of its own by these names, so it can still register them.
_PER_TIME = (
    Statistic(
        "volatility",
        polynomial(2),
        per_time.root_of_ratio,
        per_time.root_of_ratio_gradient,
        "log",
        features=per_time.squared_and_elapsed,
        per_time=True,
    ),
    Statistic(
        "rate", polynomial(2), per_time.ratio, per_time.ratio_gradient, per_time=True, averages=True
    ),
)

STATISTICS = {statistic.name: statistic for statistic in (*_BUILT_IN, *_PER_TIME)}


def _quantile(name: str) -> Statistic | None:
    """`median`, or a percentile such as `p99.9`. Its estimate arrives as the reference point."""
    percent = re.fullmatch(r"p([0-9]+(?:\.[0-9]+)?)", "p50" if name == "median" else name)
    if percent is None:
        return None
    share = float(f"{percent[1]}e-2")
    if not 0.0 < share < 1.0:
        raise SettingsError(
            f"statistic {name!r}: a percentile lies between p0 and p100, such as p5 or p99.9"
        )
    return Statistic(name, _SQUARES, lambda m, r: r[0], quantile=share)


def register_statistic(statistic: Statistic) -> Statistic:
    """Let monitors and `OnlineBootstrap` refer to a statistic by its name."""
    if any(statistic.name == known.name for known in _BUILT_IN):
        raise SettingsError(f"{statistic.name!r} is a built-in statistic; choose another name")
    STATISTICS[statistic.name] = statistic
    return statistic


def find_statistic(name: str) -> Statistic:
    found = STATISTICS.get(name) or _quantile(name)
    if found is None:
        known = [*STATISTICS, "median", "p95", "p99"]
        raise SettingsError(f"unknown statistic {name!r}; {suggestion(name, known)}")
    return found
