"""Bounds for a count and for a share that hold far out in the tails, and at zero.

They are Garwood's and Clopper and Pearson's exact bounds, through the cube-root approximations of
Wilson and Hilferty and of Paulson. Those also take the fractional counts that dependence leaves.
"""

import math

from streamboot.jit import Struct, compiled


@compiled
def count_bounds(count: float, z: float) -> tuple[float, float]:
    """For the mean of a Poisson count, at the normal quantile z."""
    lower, more = 0.0, count + 1.0
    if count > 0.0:
        lower = count * max(1.0 - 1.0 / (9.0 * count) - z / (3.0 * math.sqrt(count)), 0.0) ** 3
    return lower, more * (1.0 - 1.0 / (9.0 * more) + z / (3.0 * math.sqrt(more))) ** 3


@compiled
def _lowest_share(hits: float, misses: float, z: float) -> float:
    if not hits > 0.0:
        return 0.0
    a, b = 1.0 / (9.0 * hits), 1.0 / (9.0 * (misses + 1.0))
    above = (1.0 - a) ** 2 - a * z * z
    if a >= 1.0 or above <= 0.0:
        return 0.0
    root = math.sqrt(a * (1.0 - b) ** 2 + b * above)
    odds = hits / (misses + 1.0) * (above / ((1.0 - a) * (1.0 - b) + z * root)) ** 3
    return float(odds / (1.0 + odds))


@compiled
def share_bounds(share: float, size: float, z: float) -> tuple[float, float]:
    """For a share of `size` independent trials, at the normal quantile z."""
    hits, misses = share * size, (1.0 - share) * size
    return _lowest_share(hits, misses, z), 1.0 - _lowest_share(misses, hits, z)


@compiled
def bound_unanimous(found: Struct, size: float, inflation: float, z: float) -> None:
    """Give a share of exactly 0 or 1 its one open side, for values of this much dependence."""
    effective = size / min(max(inflation, 1.0), size)
    reach = -math.expm1(math.log(0.5 * math.erfc(z / math.sqrt(2.0))) / effective)
    found["lower"], found["upper"] = (1.0 - reach, 1.0) if found["estimate"] else (0.0, reach)
    found["own_width"], found["effective_n"] = reach, effective
    found["std_error"] = 1.0 / effective  # what one more event would change
