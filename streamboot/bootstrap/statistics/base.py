"""What a statistic is: a smooth function φ of the means of a few features, or a quantile."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from streamboot.bootstrap.basis import Basis, polynomial
from streamboot.bootstrap.scales import SCALES
from streamboot.errors import SettingsError, suggestion
from streamboot.jit import Floats, Ints, Octets, Structs

MOST_FEATURES = 32

Formula = Callable[[Floats, Floats], Any]
"""Of the feature means `m` and the reference point `r`, each with the feature as first index."""


class Recursion(NamedTuple):
    """Features that depend on a series' earlier values, through a `state` that it keeps.

    `apply(states, slots, bounds, values, doubts)` replaces the values with their features. Those of
    `slots[i]` lie from `bounds[i]` to `bounds[i + 1]`. It may give a value one of `REASONS` as its
    doubt, which makes a window that ends with that value unreliable.
    """

    state: np.dtype[Any]
    apply: Callable[[Structs, Ints, Ints, Floats, Octets], None]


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
    domain: tuple[float, float] | None = None  # of its values
    counts: bool = False  # with no value it counts events, and silence lowers it
    holds: bool = False  # each value is followed by the time until the next one
    beyond: bool = False  # the mean of the tail beyond its quantile, in place of the quantile
    takes_vectors: bool = False
    dominance: float = 0.5  # the share of the estimate that a few values may make
    least_inflation: float = 0.0  # of its variance, by the dependence that its features make
    divisor: "Statistic | None" = None  # a variance that it divides by, on the same basis
    recursion: Recursion | None = None
    annualised: "Statistic | None" = None  # what it becomes when `per` is set
    weighted: "Statistic | None" = None  # what it becomes when it is given a weight
    needs_even_steps: bool = False  # of returns, it grows with the time between events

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
