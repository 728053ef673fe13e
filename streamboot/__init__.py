"""Honest error bars on live data, by the online AR bootstrap of Palm and Nagler."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamboot.bootstrap.statistics import Statistic, register_statistic
    from streamboot.bootstrap.weights import ARWeights
    from streamboot.errors import SettingsError, StreambootError
    from streamboot.library import Comparison, Estimate, OnlineBootstrap, compare
    from streamboot.library.rolling import rolling_alerts, rolling_intervals

__all__ = [
    "ARWeights",
    "Comparison",
    "Estimate",
    "OnlineBootstrap",
    "SettingsError",
    "Statistic",
    "StreambootError",
    "compare",
    "register_statistic",
    "rolling_alerts",
    "rolling_intervals",
]

# Searched on first use, the lightest first, so that `streamboot --help` does not wait for numba.
_MODULES = ("errors", "bootstrap.weights", "bootstrap.statistics", "library", "library.rolling")


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'streamboot' has no attribute {name!r}")
    modules = (import_module(f"streamboot.{each}") for each in _MODULES)
    return next(getattr(module, name) for module in modules if hasattr(module, name))
