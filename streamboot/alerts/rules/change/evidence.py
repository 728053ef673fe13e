"""Whether a key's newest panes are far enough, and surely enough, beyond what is expected."""

import math

from streamboot.alerts.rules.change.usual import (
    AROUND,
    DOWN,
    JUMP,
    MIDDLE,
    UP,
    Settings,
    blur,
    cautious,
    scaled,
    unscaled,
    youth,
)
from streamboot.alerts.season import FEW_SEASONS
from streamboot.jit import Struct, Structs, compiled, inlined
from streamboot.series import SURE

_SURE_SHARE = 0.3  # of `change`, by which a bound must clear the expected at the least
_EDGE_SHARE = 0.75  # of `change`, by which an estimate must pass the edge of what is usual
_SMALL_SHARE = 0.4  # of `change`, within which a level is back
# A pane with under _FEW_VALUES is also judged by earlier panes' scatter, at _GROSS times z.
_FEW_VALUES, _GROSS = 10, 2.5
_KNOWN_TO = 0.4  # the least margin, in usual standard errors; it matters near zero
_RARE = 8.0  # widens a new key's margin, since its rare bursts have not been seen yet
_DAWN = 10.0  # steps in which today's level becomes known


@compiled
def changes(rule: Settings, usual: Struct, place: float, expected: float, side: int) -> float:
    """How many times `change` a place lies on one side of another, counted in ratios."""
    level, old = unscaled(usual, place), unscaled(usual, expected)
    gap = level - old if side == UP else old - level
    if not gap > 0.0:
        return 0.0
    return math.log1p(gap / max(min(abs(level), abs(old)), 1e-300)) / math.log1p(rule.change)


@compiled
def is_small(rule: Settings, usual: Struct, place: float, expected: float, side: int) -> bool:
    return changes(rule, usual, place, expected, side) < _SMALL_SHARE


@compiled
def score(
    rule: Settings,
    usual: Struct,
    stretch: Struct,
    at: int,
    side: int,
    test: tuple[float, float, float],
) -> float:
    """How far a stretch is beyond a place, over how far chance could carry it.

    `test` is that place, the variance of the key's wander around it, and z.
    """
    place, wander, z = test
    gap = (stretch["estimate"] - place) * (1 - 2 * side)
    reach = abs(stretch["estimate"] - (stretch["lower"] if side == UP else stretch["upper"]))
    ordinary = blur(place) * math.sqrt(rule.lengths[rule.base] / rule.lengths[at])
    if side == DOWN and blur(place) < 0.125:  # a low estimate tends to understate its own error
        reach = max(reach, SURE * ordinary)
    # A bound may lie across a gap between two modes, so its distance is not scaled up whole.
    reach = min(reach * z / SURE, reach + max(z - SURE, 0.0) * ordinary)
    least = _SURE_SHARE * math.log1p(rule.change)
    chance = reach * reach + z * z * wander
    found = gap / math.sqrt(chance + least * least + (_KNOWN_TO * blur(place)) ** 2)
    found /= 1.0 + _RARE * youth(usual["steps"]) / rule.lengths[at]
    if not at and 0 < stretch["n"] < _FEW_VALUES and usual["scatter"]:
        scatter = cautious(rule, usual["scatter"], usual["steps"], place) * max(
            usual["count"] / stretch["n"], 1.0
        )
        found = max(found, gap / (_GROSS * z * math.sqrt(scatter + wander + blur(place) ** 2)))
    return float(found)


@compiled
def step_wander(rule: Settings, usual: Struct, outlook: Struct, at: int) -> float:
    dawn = usual["season_wander"] * math.exp(-usual["today"] / _DAWN) if outlook["seasons"] else 0.0
    return float(
        cautious(rule, usual["wander"][AROUND, at], usual["steps"], outlook["centre"]) + dawn
    )


@inlined
def _step_score(
    rule: Settings, usual: Struct, outlook: Struct, stretch: Struct, at: int, side: int, z: float
) -> float:
    """A key that wanders far does so slowly, so a sudden step need not pass all of its wander."""
    place = outlook["step"][at, side]
    found = score(rule, usual, stretch, at, side, (place, step_wander(rule, usual, outlook, at), z))
    before = scaled(usual, usual["before"][rule.lengths[at] - 1])
    if found <= 1.0 and not math.isnan(before):
        wander = cautious(rule, usual["wander"][JUMP, at], usual["steps"], outlook["centre"])
        jump = score(rule, usual, stretch, at, side, (before, wander, z))
        found = max(found, min(jump, score(rule, usual, stretch, at, side, (place, 0.0, z))))
    return found


@compiled
def _is_unusual(
    rule: Settings,
    usual: Struct,
    outlook: Struct,
    stretch: Struct,
    at: int,
    side: int,
    place: float,
) -> bool:
    """Whether a stretch is more than a little beyond a place."""
    estimate, near = stretch["estimate"], stretch["lower"] if side == UP else stretch["upper"]
    if is_small(rule, usual, estimate, place, side):
        return False
    if outlook["seasons"] <= FEW_SEASONS:
        return True
    # A return from a quiet spell to what is typical is no change.
    unsure = (
        math.isfinite(near)
        and (near - scaled(usual, outlook["mean"][MIDDLE])) * (1 - 2 * side) <= 0.0
    )
    return not (unsure or is_small(rule, usual, estimate, outlook["typical"][at, side], side))


@compiled
def _is_large(
    rule: Settings, usual: Struct, placed: Structs, at: int, side: int, places: tuple[float, float]
) -> bool:
    """Whether a stretch has changed by enough, and the newest pane still shows it.

    `places` are the expected, and the most that is expected so near this time of the season.
    """
    (centre, place), estimate = places, placed[at]["estimate"]
    large = changes(rule, usual, estimate, centre, side) >= 1.0
    large &= changes(rule, usual, estimate, place, side) >= _EDGE_SHARE
    return large and not is_small(rule, usual, placed[0]["estimate"], place, side)


@compiled
def breach(
    rule: Settings, usual: Struct, outlook: Struct, placed: Structs, side: int, z: float
) -> tuple[int, bool, bool]:
    """The shortest stretch that shows a change, or −1; whether it is a drift, which only the season
    shows; and whether a change may be beginning.
    """
    doubt = False
    for at in range(len(placed)):
        place = outlook["step"][at, side]
        if _is_unusual(rule, usual, outlook, placed[at], at, side, place):
            found = _step_score(rule, usual, outlook, placed[at], at, side, z)
            if found > 1.0 and _is_large(rule, usual, placed, at, side, (outlook["centre"], place)):
                return at, False, True
            doubt |= found > 0.5
    at = len(placed) - 1
    place = outlook["drift"][at, side]
    if outlook["seasons"] > FEW_SEASONS and _is_unusual(
        rule, usual, outlook, placed[at], at, side, place
    ):
        wander = cautious(rule, usual["season_wander"], usual["season_steps"], place)
        sure = score(rule, usual, placed[at], at, side, (place, wander, z)) > 1.0
        if sure and _is_large(rule, usual, placed, at, side, (place, place)):
            return at, True, doubt
    return -1, False, doubt
