"""The median and the percentiles. They are read from a window's sketch."""

import re

from streamboot.bootstrap.statistics.base import Statistic
from streamboot.bootstrap.statistics.spread import SQUARES
from streamboot.errors import SettingsError


def percent_in(name: str, prefix: str) -> float | None:
    """The share that a name such as `p99.9` gives, or None if it is of another form."""
    percent = re.fullmatch(rf"{prefix}([0-9]+(?:\.[0-9]+)?)", name)
    if percent is None:
        return None
    if not 0.0 < (share := float(f"{percent[1]}e-2")) < 1.0:
        raise SettingsError(
            f"statistic {name!r}: a percentile lies between {prefix}0 and {prefix}100, such as "
            f"{prefix}5 or {prefix}99.9"
        )
    return share


def quantile(name: str) -> Statistic | None:
    """Its estimate arrives as the reference point."""
    share = 0.5 if name == "median" else percent_in(name, "p")
    if share is None:
        return None
    return Statistic(name, SQUARES, lambda m, r: r[0], quantile=share)
