"""The library: one series, on the same engine that the worker runs for many."""

from streamboot.library.bootstrap import OnlineBootstrap
from streamboot.library.comparing import Comparison, compare
from streamboot.library.estimates import Estimate
from streamboot.library.rolling import rolling_intervals

__all__ = ["Comparison", "Estimate", "OnlineBootstrap", "compare", "rolling_intervals"]
