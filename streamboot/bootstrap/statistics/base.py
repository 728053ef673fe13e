"""What a statistic is: a smooth function φ of the means of a few features, or a quantile."""

import pickle
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, SupportsIndex

import cloudpickle
import numpy as np

from streamboot.bootstrap.basis import Basis, polynomial
from streamboot.bootstrap.scales import SCALES
from streamboot.errors import SettingsError, suggestion
from streamboot.jit import Floats

MOST_FEATURES = 32

Formula = Callable[[Floats, Floats], Any]
"""Of the feature means `m` and the reference point `r`, each with the feature as first index."""


class Recursion(NamedTuple):
    """Features that depend on a series' earlier values, through `states` that it keeps.

    A comparison stores a state for each side in a row, so a released one cannot grow: add another.
    `apply(*states, slots, bounds, values, doubts)` replaces the values with their features. Those
    of `slots[i]` lie from `bounds[i]` to `bounds[i + 1]`. It may give a value one of `REASONS` as a
    doubt, which makes a window that ends with that value unreliable.
    """

    states: tuple[np.dtype[Any], ...]
    apply: Callable[..., None]


@dataclass(frozen=True, kw_only=True)
class Inputs:
    """How events become the inputs of a statistic's basis."""

    inputs: tuple[str, ...] = ("value",)  # the monitor settings that feed it
    features: Callable[[Floats], Floats] | None = None  # maps them to those of the basis
    recursion: Recursion | None = None
    domain: tuple[float, float] | None = None  # of its values
    takes_vectors: bool = False


@dataclass(frozen=True, kw_only=True)
class Timing:
    """What the time between events means to a statistic."""

    per_time: bool = False  # the time that each value spans is one more input of its basis
    counts: bool = False  # with no value it counts events, and silence lowers it
    holds: bool = False  # each value is followed by the time until the next one
    needs_even_steps: bool = False  # of returns, it grows with the time between events


@dataclass(frozen=True, kw_only=True)
class Tail:
    """What is read from a window's sketch, in place of a formula."""

    quantile: float = 0.0  # the share of values below it; 0 for any other statistic
    beyond: bool = False  # the mean of the tail beyond that quantile


@dataclass(frozen=True, kw_only=True)
class Limits:
    """Where a statistic's bounds may lie, and when they are not to be trusted."""

    averages: bool = False  # it cannot be negative unless an input is
    period: float = 0.0  # after which its values repeat, as angles do
    dominance: float = 0.5  # the share of the estimate that a few values may make
    least_inflation: float = 0.0  # of its variance, by the dependence that its features make
    divisor: "Statistic | None" = None  # what it divides by, on the same basis


@dataclass(frozen=True, kw_only=True)
class Variants:
    """What a statistic becomes under other settings."""

    annualised: "Statistic | None" = None  # when `per` is set
    weighted: "Statistic | None" = None  # when it is given a weight
    of_returns: "Statistic | None" = None  # when its values are steps of prices


@dataclass(frozen=True)
class Statistic(Inputs, Timing, Tail, Limits, Variants):
    """A statistic. For one of your own, see `Statistic.of`.

    `gradient` is of φ in the feature means; where it is None, central differences stand in.
    """

    name: str
    basis: Basis
    value: Formula
    gradient: Formula | None = None
    scale: str = "linear"
    own_functions: Mapping[str, Any] | None = field(default=None, compare=False)  # from `of`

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
            own_functions={"features": features, "function": function},
        )

    def arguments(self) -> dict[str, Any] | None:
        """Those of `Statistic.of`, if that made it, in a form that can be pickled."""
        if not (functions := self.own_functions):
            return None
        found = {"name": self.name, "inputs": self.inputs, "scale": self.scale, **functions}
        # Code by value opens only in the same version of Python, so a name is better.
        nameless = any("<" in getattr(each, "__qualname__", "") for each in functions.values())
        return _ByValue(found) if nameless else found

    def __reduce_ex__(self, protocol: SupportsIndex) -> str | tuple[Any, ...]:
        arguments = self.arguments()
        return (from_arguments, (arguments,)) if arguments else super().__reduce_ex__(protocol)


def from_arguments(arguments: dict[str, Any]) -> Statistic:
    """Pickles name this function."""
    return Statistic.of(**arguments)


class _ByValue(dict[str, Any]):
    """Holds functions that have no name to import them by. It is a plain dict once loaded."""

    def __reduce__(self) -> tuple[Any, ...]:
        return pickle.loads, (cloudpickle.dumps(dict(self)),)

    def __deepcopy__(self, memo: Any) -> "_ByValue":
        return self
