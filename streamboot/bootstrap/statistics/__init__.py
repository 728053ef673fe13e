"""Statistics by name. A new one is a module that defines a `Statistic`, and an entry here."""

import os
import pkgutil
import sys
import warnings
from contextlib import suppress

from streamboot.bootstrap.statistics.base import MOST_FEATURES, Statistic
from streamboot.bootstrap.statistics.circular import CIRCULAR_MEAN
from streamboot.bootstrap.statistics.means import (
    LOG_MEAN_EXP,
    MEAN,
    PROPORTION,
    TIME_MEAN,
    WEIGHTED_MEAN,
    mean_of_component,
)
from streamboot.bootstrap.statistics.quantile import quantile, shortfall
from streamboot.bootstrap.statistics.rate import RATE, RATIO
from streamboot.bootstrap.statistics.regression import (
    CORRELATION,
    ROBUST_CORRELATION,
    ROBUST_SLOPE,
    SLOPE,
)
from streamboot.bootstrap.statistics.robust_volatility import ROBUST_VOLATILITY
from streamboot.bootstrap.statistics.sharpe import SHARPE
from streamboot.bootstrap.statistics.spread import STDDEV, VARIANCE
from streamboot.bootstrap.statistics.volatility import VOLATILITY
from streamboot.errors import SettingsError, suggestion

__all__ = [
    "MOST_FEATURES",
    "STATISTICS",
    "Statistic",
    "find_statistic",
    "mean_of_component",
    "register_statistic",
]

_RESERVED = (
    *(MEAN, PROPORTION, VARIANCE, STDDEV, SHARPE),
    *(LOG_MEAN_EXP, WEIGHTED_MEAN, SLOPE, CORRELATION),
)
# A program may have had statistics of its own by the later names, so it can still register them.
_LATER = (
    *(VOLATILITY, ROBUST_VOLATILITY, RATE, TIME_MEAN),
    *(ROBUST_SLOPE, ROBUST_CORRELATION, RATIO, CIRCULAR_MEAN),
)
BUILT_IN = {each.name: each for each in (*_RESERVED, *_LATER)}
_FAMILIES = (quantile, shortfall)  # whose names hold a number

STATISTICS = dict(BUILT_IN)


def _built_in(name: str) -> Statistic | None:
    return BUILT_IN.get(name) or next(filter(None, (family(name) for family in _FAMILIES)), None)


def register_statistic(statistic: Statistic) -> Statistic:
    """Let monitors and `OnlineBootstrap` refer to a statistic by its name."""
    name = statistic.name
    if any(name == known.name for known in _RESERVED):
        raise SettingsError(f"{name!r} is a built-in statistic; choose another name")
    with suppress(SettingsError):  # such as p100, which hides nothing
        if hidden := _built_in(name):
            spelling = "p50" if name == "median" else name + ("0" if "." in name else ".0")
            advice = f", or write {spelling} for the built-in one" if hidden.quantile else ""
            text = f"{name!r} now means your statistic and not the built-in one; rename it{advice}"
            warnings.warn(text, stacklevel=2)
    STATISTICS[name] = statistic
    return statistic


def _imported(name: str) -> Statistic:
    """`module:name`, of a module that is installed or in the working directory."""
    sys.path.append(here := os.getcwd())
    try:
        found = pkgutil.resolve_name(name)
    except Exception as error:  # the module's own code may raise anything
        raise SettingsError(f"statistic {name!r}: {type(error).__name__}: {error}") from error
    finally:
        del sys.path[-1 - sys.path[::-1].index(here)]
    if not isinstance(found, Statistic):
        kind = type(found).__name__
        raise SettingsError(f"statistic {name!r} is a {kind}; make one with `Statistic.of`")
    return found


def find_statistic(name: str) -> Statistic:
    found = STATISTICS.get(name) or (_imported(name) if ":" in name else _built_in(name))
    if found is None:
        known = [*STATISTICS, "median", "p95", "p99", "es2.5", "es99"]
        raise SettingsError(f"unknown statistic {name!r}; {suggestion(name, known)}")
    return found
