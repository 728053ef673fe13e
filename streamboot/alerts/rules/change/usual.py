"""What the change rule learns of a key: its level, and how far it wanders by itself.

Levels are compared as *places* on the scale asinh(x / c), where c is the key's usual standard
error. That is a logarithm for a level that is well measured, with room for zero and either sign.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts.season import FEW_SEASONS, Season
from streamboot.jit import Ints, Struct, Structs, compiled, inlined
from streamboot.series import SURE

UP, DOWN, MIDDLE = range(3)
AROUND, JUMP = range(2)
STRETCHES = (1, 2, 5, 10)
LEARNS_FOR = 30  # steps

USUAL = np.dtype(
    [
        ("steps", "<f8"),  # steps learnt from in all
        ("today", "<f8"),  # steps learnt from since `level` was last reset
        ("doubted", "<f8"),  # steps in a row that may be the beginning of a change
        ("scale", "<f8"),  # c, the key's usual standard error
        ("level", "<f8"),  # a decaying mean of recent estimates
        ("seasonal", "<f8", 3),  # UP, DOWN and MIDDLE: what the season gave in those steps, or NaN
        # Variances beyond sampling error, by stretch: AROUND the expected, and of a JUMP from the
        # panes just before. The first is as it was before the steps in doubt.
        ("wander", "<f8", (2, len(STRETCHES))),
        ("newest_wander", "<f8", (2, len(STRETCHES))),
        ("before", "<f8", STRETCHES[-1]),  # the levels of the last steps, newest first; or NaN
        ("season_wander", "<f8"),  # around the season alone
        ("season_steps", "<f8"),
        ("scatter", "<f8"),  # one pane's whole variance around the expected
        ("count", "<f8"),  # values in a pane
    ]
)

LEVEL_MEMORY = 64.0  # steps
_WANDER_MEMORY, _SEASON_MEMORY, _MOST_DOUBTED = 1000.0, 10_000.0, 30
_FARTHEST = 3.0  # standard deviations: a step counts as no farther out than this
_YOUTH, _UNSEEN = 35.0, 14.0  # set by simulation


class Settings(NamedTuple):
    change: float
    sides: tuple[bool, bool]  # whether UP and DOWN fire
    lengths: Ints  # of the stretches, in panes
    reaches: Ints  # slots of the season that each looks back over
    base: int  # the stretch that levels are learnt from
    window: int  # the longest stretch that lies within the window
    season: Season
    budget: float  # nanoseconds for each false alarm
    step: int  # of a time window, else 0
    accept_after: int  # 0 for a number of steps
    counts_silence: bool


@compiled
def scaled(usual: Struct, level: float) -> float:
    return math.asinh(level / usual["scale"])


@compiled
def unscaled(usual: Struct, place: float) -> float:
    return float(usual["scale"] * math.sinh(min(max(place, -700.0), 700.0)))


@compiled
def blur(place: float) -> float:
    """The distance on the scale that c makes: 1 at zero, and next to nothing far from it."""
    return 1.0 / math.cosh(min(abs(place), 700.0))


@compiled
def youth(steps: float) -> float:
    """About the relative error of what was learnt in so many steps. It falls to 0."""
    return max(1.0 / math.sqrt(max(steps, 1.0)) - 1.0 / math.sqrt(_WANDER_MEMORY), 0.0)


@compiled
def cautious(rule: Settings, wander: float, steps: float, place: float) -> float:
    """The most that a wander may be, which was learnt in so many steps around a place.

    Few steps understate one that stands out from the sampling error, and a large sampling error can
    hide one altogether.
    """
    error = min(blur(place), 0.15)
    real = (wander / (wander + blur(place) ** 2 + 1e-300)) ** 2
    unseen = _UNSEEN * youth(steps) * error * min(2.5 * error / math.log1p(rule.change), 1.0)
    return wander * (1.0 + _YOUTH * youth(steps) * real) ** 2 + unseen * unseen


@compiled
def _wandered(wander: float, placed: Struct, place: float, gain: float, least: float) -> float:
    """One step towards the variance around a place that sampling error leaves unexplained.

    A noisy step has little say, and an outlier no more than one at `_FARTHEST`. `least` is a
    variance too small to matter.
    """
    residual = placed["estimate"] - place
    error = (placed["estimate"] - (placed["lower"] if residual > 0.0 else placed["upper"])) / SURE
    total = wander + error * error + least
    excess = min(residual * residual, _FARTHEST**2 * total) - wander - error * error
    return (
        max(wander + gain * excess * (wander + least) / total, 0.0)
        if math.isfinite(residual + total)
        else wander
    )


@inlined
def learn_wander(rule: Settings, usual: Struct, outlook: Struct, placed: Structs) -> None:
    """`placed` has the stretches as places."""
    size, place = math.log1p(rule.change), outlook["likeliest"]
    least, gain = max(0.1 * size, 0.003) ** 2, 1.0 / min(usual["steps"], _WANDER_MEMORY)
    if outlook["seasons"]:
        usual["season_steps"] += 1.0
        mean, slow = outlook["mean"][MIDDLE], 1.0 / min(usual["season_steps"], _SEASON_MEMORY)
        if outlook["seasons"] > FEW_SEASONS:  # any level within the usual days' range is expected
            estimate = unscaled(usual, placed[rule.base]["estimate"])
            mean = min(max(estimate, outlook["mean"][DOWN]), outlook["mean"][UP])
        usual["season_wander"] = _wandered(
            usual["season_wander"], placed[rule.base], scaled(usual, mean), slow, least
        )
        if outlook["steep"]:
            return  # on a steep part of the season, a small delay would look like wander
    wander = usual["newest_wander"]
    for at in range(len(placed)):
        wander[AROUND, at] = _wandered(wander[AROUND, at], placed[at], place, gain, least)
        before = scaled(usual, usual["before"][rule.lengths[at] - 1])
        wander[JUMP, at] = _wandered(wander[JUMP, at], placed[at], before, gain, least)
    residual = placed[0]["estimate"] - place
    if not math.isnan(residual):
        square = min(residual * residual, _FARTHEST**2 * (usual["scatter"] + least))
        usual["scatter"] += gain * (square - usual["scatter"])
        usual["count"] += gain * (placed[0]["n"] - usual["count"])


@inlined
def learn_level(rule: Settings, usual: Struct, outlook: Struct, base: Struct, doubt: bool) -> None:
    """With `doubt` it waits a little, so that the level does not follow a change out of sight."""
    usual["doubted"] = usual["doubted"] + 1.0 if doubt else 0.0
    if 0 < usual["doubted"] <= _MOST_DOUBTED:
        return
    for at in range(len(STRETCHES)):
        for kind in (AROUND, JUMP):
            usual["wander"][kind, at] = usual["newest_wander"][kind, at]
    estimate = base["estimate"]
    errors = base["upper"] - estimate, estimate - base["lower"]
    error = (max(errors) if max(errors) < math.inf else min(errors)) / SURE
    if usual["steps"] >= LEARNS_FOR:  # clip the estimate, so that one outlier moves it little
        place = outlook["likeliest"]
        reach = math.log1p(rule.change) + _FARTHEST * (math.sqrt(usual["scatter"]) + blur(place))
        estimate = min(
            max(estimate, unscaled(usual, place - reach)), unscaled(usual, place + reach)
        )
        error = (
            min(error, _FARTHEST * usual["scale"] + 0.1 * abs(estimate))
            if error < math.inf
            else error
        )
    usual["steps"] += 1.0
    usual["today"] += 1.0
    gain = 1.0 / min(usual["today"], LEVEL_MEMORY)
    usual["level"] += gain * (estimate - usual["level"])
    for side in range(3):
        usual["seasonal"][side] += gain * (outlook["mean"][side] - usual["seasonal"][side])
    if error < math.inf:
        usual["scale"] += (error - usual["scale"]) / min(usual["steps"], LEVEL_MEMORY)
    usual["scale"] = max(usual["scale"], 1e-9 * abs(usual["level"]), 1e-30)


@inlined
def cross_gap(rule: Settings, usual: Struct, outlook: Struct, skipped: int) -> None:
    """Allow for steps that gave no window. For a rate they were zeros."""
    if rule.counts_silence and skipped:
        zeros = min(skipped, LEVEL_MEMORY)
        usual["level"] *= math.exp(-skipped / min(usual["today"], LEVEL_MEMORY))
        usual["steps"], usual["today"] = usual["steps"] + zeros, usual["today"] + zeros
    if outlook["seasons"] and skipped >= LEVEL_MEMORY:  # today's level is not known yet
        usual["level"], usual["today"] = outlook["mean"][MIDDLE], 1.0
        usual["seasonal"][:] = usual["level"]
