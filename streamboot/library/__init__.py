"""The library: one series, on the same engine that the worker runs for many."""

from streamboot.library.bootstrap import OnlineBootstrap
from streamboot.library.estimates import Estimate
from streamboot.library.rolling import rolling_intervals

__all__ = ["Estimate", "OnlineBootstrap", "rolling_intervals"]
