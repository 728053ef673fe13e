"""The median, percentiles and expected shortfall. They are read from a window's sketch."""

import re
from dataclasses import replace

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.statistics.base import Statistic
from streamboot.bootstrap.statistics.spread import SQUARES
from streamboot.errors import SettingsError


def _percent_in(name: str, prefix: str) -> float | None:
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


def _from_sketch(name: str, share: float, *, beyond: bool) -> Statistic:
    """Its estimate arrives as the reference point. A weight is kept as a second input."""
    plain = Statistic(name, SQUARES, lambda m, r: r[0], quantile=share, beyond=beyond)
    weighted = replace(plain, basis=polynomial(2, [(0, 0)]), inputs=("value", "weight"))
    return replace(plain, weighted=weighted)


def quantile(name: str) -> Statistic | None:
    share = 0.5 if name == "median" else _percent_in(name, "p")
    return None if share is None else _from_sketch(name, share, beyond=False)


def shortfall(name: str) -> Statistic | None:
    share = _percent_in(name, "es")
    return None if share is None else _from_sketch(name, share, beyond=True)
