"""How many standard errors a bound lies from its estimate.

That is Student's quantile, from a table: SciPy's takes microseconds each. For *sequential* bounds,
which hold at every look at a growing window at once, the normal quantile is replaced by the mixture
boundary of Waudby-Smith, Arbour, Sinha, Kennedy and Ramdas, "Time-uniform central limit theory and
asymptotic confidence sequences". For the level 1 − α and a window of n values, it is

    z(n) = √(2 (1 + 1 / (n r)) · log(√(n r + 1) / α))      r = (−2 log α + log(1 − 2 log α)) / n₀

which is lowest near n₀. Unlike theirs, it is then taken to Student's quantile of the same tail.
"""

import math
from functools import lru_cache

import numpy as np
from scipy.special import ndtri, stdtrit

from streamboot.jit import Floats, Ints, compiled

_STEPS = 256  # entries for each unit of 1 / √dof
_ENTRIES = 512  # down to 0.25 degrees of freedom; no window with an interval has fewer

_TIGHTEST_AT = 2000.0  # n₀
_MOST_ADDED = 4.0  # to z; the few looks that this concerns miss next to never
_TABLES, _HIGHEST = 32, 8.0  # for each unit of z, and the last z whose level is below 1


@lru_cache(maxsize=512)
def student_table(level: float) -> Floats:
    """The log of the two-sided quantile, at even steps of 1 / √dof. The first is the normal's."""
    tail = min((1.0 - level) / 2, 0.5 - 1e-9)
    quantiles = np.append(ndtri(tail), stdtrit((_STEPS / np.arange(1, _ENTRIES)) ** 2, tail))
    return np.asarray(np.log(np.maximum(-quantiles, 1e-16)))


@compiled
def student(table: Floats, dof: float) -> float:
    """The cubic through the four nearest entries."""
    place = _STEPS / np.sqrt(dof)
    if not place < _ENTRIES:
        return math.nan
    first = min(max(int(place) - 1, 0), _ENTRIES - 4)
    a = place - first
    b, c, d = a - 1.0, a - 2.0, a - 3.0
    outer = (table[first + 3] * a - table[first] * d) * b * c / 6.0
    return math.exp(outer + (table[first + 1] * c - table[first + 2] * b) * a * d / 2.0)


def normal_quantiles(level: float, sizes: Floats, *, sequential: bool) -> Floats:
    """How many standard errors the bounds of windows of these sizes lie from their estimates."""
    alpha = 1.0 - level
    fixed = -float(ndtri(alpha / 2))
    if not sequential:
        return np.full(len(sizes), fixed)
    rate = (math.log(1.0 - 2.0 * math.log(alpha)) - 2.0 * math.log(alpha)) / _TIGHTEST_AT
    grown = rate * np.fmax(sizes, 1.0)
    boundary = np.sqrt(2.0 * (1.0 + 1.0 / grown) * np.log(np.sqrt(grown + 1.0) / alpha))
    return np.asarray(np.minimum(boundary, fixed + _MOST_ADDED))


def student_tables(level: float, sizes: Floats, *, sequential: bool) -> tuple[Floats, Ints]:
    """Rows of `student_table`, and which of them each window takes."""
    if not sequential:
        return student_table(level)[None], np.zeros(len(sizes), np.int64)
    wanted = np.minimum(normal_quantiles(level, sizes, sequential=True), _HIGHEST)
    steps, which = np.unique(np.ceil(wanted * _TABLES), return_inverse=True)
    levels = (math.erf(step / _TABLES / math.sqrt(2.0)) for step in steps.tolist())
    return np.array([*map(student_table, levels)]), which
