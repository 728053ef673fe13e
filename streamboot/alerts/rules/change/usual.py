"""What the change rule learns of a key: its level, and how far it wanders by itself.

Levels are compared on the scale asinh(x / c), where c is the key's usual standard error. That is a
logarithm for a level that is well measured, and it has room for zero and for either sign.
"""

import math

import numpy as np

from streamboot.jit import Floats, Struct, Structs, compiled
from streamboot.series import SURE

STRETCHES = (1, 2, 5, 10)
UP, DOWN, MIDDLE = range(3)

USUAL = np.dtype(
    [
        ("steps", "<f8"),  # learnt from, ever
        ("today", "<f8"),  # those of them since `level` began afresh
        ("scale", "<f8"),  # c
        ("level", "<f8"),  # of late
        ("seasonal", "<f8", 3),  # UP, DOWN and MIDDLE: what the season gave in those steps, or NaN
        ("wander", "<f8", len(STRETCHES)),  # variance around the expected, beyond sampling error
        ("season_wander", "<f8"),  # the same, around the season alone
        ("season_steps", "<f8"),
        ("scatter", "<f8"),  # one pane's whole variance around the expected
        ("count", "<f8"),  # values in a pane
    ]
)

LEVEL_MEMORY = 100.0  # steps
_WANDER_MEMORY = 1000.0
_FARTHEST = 3.0  # standard deviations: a step counts as no farther out than this
_YOUTH = 8.0  # few steps understate the wander, and the more so the slower it is


@compiled
def scaled(usual: Struct, level: float) -> float:
    return math.asinh(level / usual["scale"])


@compiled
def unscaled(usual: Struct, place: float) -> float:
    return float(usual["scale"] * math.sinh(min(max(place, -700.0), 700.0)))


@compiled
def sampling_error(usual: Struct, stretch: Struct, side: int) -> float:
    """One standard error of a stretch that lies on this side of what was expected."""
    bound = stretch["lower"] if side == UP else stretch["upper"]
    return abs(scaled(usual, stretch["estimate"]) - scaled(usual, bound)) / SURE


@compiled
def cautious(variance: float, steps: float) -> float:
    """A variance that was learnt in so many steps, at the most."""
    youth = max(1.0 / math.sqrt(max(steps, 1.0)) - 1.0 / math.sqrt(_WANDER_MEMORY), 0.0)
    return variance * (1.0 + _YOUTH * youth) ** 2


@compiled
def _wandered(wander: float, residual: float, error: float, gain: float, least: float) -> float:
    """One step towards the variance that sampling error leaves unexplained.

    A noisy step has little say, and an outlier no more than one at `_FARTHEST`.
    """
    if not error < math.inf:
        return wander
    total = wander + error * error + least
    excess = min(residual * residual, _FARTHEST**2 * total) - wander - error * error
    return max(wander + gain * excess * (wander + least) / total, 0.0)


@compiled
def learn_wander(usual: Struct, stretches: Structs, expected: float, least: float) -> None:
    """`least` is a variance too small to matter."""
    gain = 1.0 / min(usual["steps"], _WANDER_MEMORY)
    for at in range(len(stretches)):
        residual = scaled(usual, stretches[at]["estimate"]) - expected
        if not math.isnan(residual):
            error = sampling_error(usual, stretches[at], UP if residual > 0.0 else DOWN)
            usual["wander"][at] = _wandered(usual["wander"][at], residual, error, gain, least)
            if not at:
                usual["scatter"] = _wandered(usual["scatter"], residual, 0.0, gain, least)
                usual["count"] += gain * (stretches[at]["n"] - usual["count"])


@compiled
def learn_season(usual: Struct, stretch: Struct, mean: float, memory: float, least: float) -> None:
    """Learn how far the key strays from the mean of its past seasons."""
    usual["season_steps"] += 1.0
    residual = scaled(usual, stretch["estimate"]) - scaled(usual, mean)
    error = sampling_error(usual, stretch, UP if residual > 0.0 else DOWN)
    gain = 1.0 / min(usual["season_steps"], memory)
    usual["season_wander"] = _wandered(usual["season_wander"], residual, error, gain, least)


@compiled
def learn_level(
    usual: Struct, stretch: Struct, expected: float, reach: float, seasonal: Floats
) -> None:
    """Take in a stretch, as if it were no farther than `reach` from the expected."""
    usual["steps"] += 1.0
    usual["today"] += 1.0
    estimate, gain = stretch["estimate"], 1.0 / min(usual["today"], LEVEL_MEMORY)
    errors = stretch["upper"] - estimate, estimate - stretch["lower"]
    error = max(errors) if max(errors) < math.inf else min(errors)
    if error < math.inf:
        usual["scale"] += (error / SURE - usual["scale"]) / min(usual["steps"], LEVEL_MEMORY)
    usual["scale"] = max(usual["scale"], 1e-9 * abs(usual["level"] or estimate), 1e-30)
    if reach < math.inf:
        lowest, highest = unscaled(usual, expected - reach), unscaled(usual, expected + reach)
        estimate = min(max(estimate, lowest), highest)
    usual["level"] += gain * (estimate - usual["level"])
    for side in range(len(seasonal)):
        known = usual["seasonal"][side]
        usual["seasonal"][side] = known + gain * (seasonal[side] - known)
