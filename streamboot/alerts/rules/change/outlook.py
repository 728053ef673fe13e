"""What the change rule expects of a key's next step.

With a season there are two expectations. One is the season's shape at today's level, from which a
step stands out. The other is the season alone, from which a slow drift stands out.
"""

import math

import numpy as np

from streamboot.alerts import season
from streamboot.alerts.rules.change.usual import (
    AROUND,
    DOWN,
    MIDDLE,
    STRETCHES,
    UP,
    Settings,
    blur,
    scaled,
)
from streamboot.alerts.season import FEW_SEASONS, HIGH, LOW, MEAN, Cells
from streamboot.jit import Floats, Struct, Structs, compiled, inlined

_BY_STRETCH_AND_SIDE = (len(STRETCHES), 2)

OUTLOOK = np.dtype(
    [
        ("seasons", "<i8"),  # how many past seasons have a reading near this time
        ("mean", "<f8", 3),  # the second highest, second lowest and median of their levels now
        ("edge", "<f8", _BY_STRETCH_AND_SIDE),  # the second most extreme of their extremes nearby
        ("typical", "<f8", _BY_STRETCH_AND_SIDE),  # their median; this and the rest are scaled
        ("step", "<f8", _BY_STRETCH_AND_SIDE),  # the most that is expected at today's level
        ("drift", "<f8", _BY_STRETCH_AND_SIDE),  # the most that the season alone expects
        ("steep", "<i8"),  # whether the season moves by `change` within a few slots
        ("centre", "<f8"),  # the level that is expected
        ("likeliest", "<f8"),  # `centre`, or the quiet or busy days' level if today is like them
    ]
)

_NOISE = 1.5  # standard deviations of an edge that are chance, which the test allows for anyway


@inlined
def look_back(
    rule: Settings, cells: Cells, slot: Struct, before: float, outlook: Struct, found: Floats
) -> None:
    """Read the past seasons, whose median was `before` of late. `found` is room to work in."""
    for at in range(len(rule.lengths)):
        for side in range(2):
            kind = HIGH if side == UP else LOW
            count = season.recall(rule.season, cells, slot, kind, (rule.reaches[at], 1), found)
            outlook["edge"][at, side] = season.extreme(found, count, side == UP)
            outlook["typical"][at, side] = season.middle(found, count)
            outlook["seasons"] = min(outlook["seasons"], count) if at else count
    count = season.recall(rule.season, cells, slot, MEAN, (1, 1), found)
    # If the two middle seasons differ, take the one nearer `before`. The other may be an incident.
    lower, upper = (found[(count - 1) // 2], found[count // 2]) if count else (math.nan, math.nan)
    nearer = upper if abs(upper - before) < abs(lower - before) else lower
    apart = count > FEW_SEASONS and upper - lower > rule.change / 2.0 * abs(lower)
    outlook["mean"][MIDDLE] = nearer if apart else (lower + upper) / 2.0
    for side in range(2):
        outlook["mean"][side] = season.extreme(found, count, side == UP)


@inlined
def note(slot: Struct, stretches: Structs) -> None:
    """A season remembers the last of these stretches, and any shorter one that surely differs."""
    level, high, low = stretches[-1]["estimate"], math.nan, math.nan
    for stretch in stretches:
        high = np.fmax(high, stretch["estimate"]) if stretch["lower"] > level else high
        low = np.fmin(low, stretch["estimate"]) if stretch["upper"] < level else low
    if not math.isnan(level):
        season.note(slot, level, high, low)


@compiled
def _farther(side: int, first: float, second: float) -> float:
    return max(first, second) if side == UP else min(first, second)


@inlined
def expect(rule: Settings, usual: Struct, outlook: Struct, seen: float) -> None:
    """Fill in the places. `seen` is that of the stretch which levels are learnt from."""
    level = outlook["centre"] = outlook["likeliest"] = scaled(usual, usual["level"])
    if not outlook["seasons"]:
        outlook["step"][:], outlook["steep"] = level, False
        return
    for side in range(3):
        if math.isnan(usual["seasonal"][side]):
            usual["seasonal"][side] = outlook["mean"][side]
    shared = level - scaled(usual, usual["seasonal"][MIDDLE])
    median = scaled(usual, outlook["mean"][MIDDLE])
    centre = max(median + shared, 0.0) if min(level, median) >= 0.0 else median + shared
    outlook["centre"] = outlook["likeliest"] = centre
    noise = _NOISE * math.sqrt(usual["wander"][AROUND, rule.base] + blur(centre) ** 2)
    for side in range(2):
        own, mean = (
            level - scaled(usual, usual["seasonal"][side]),
            scaled(usual, outlook["mean"][side]),
        )
        if abs(seen - centre) > max(math.log1p(rule.change), 2.0 * abs(seen - mean - own)):
            outlook["likeliest"] = mean + own
        inwards = noise if side == DOWN else -noise
        for at in range(len(rule.lengths)):
            edge = _farther(side, scaled(usual, outlook["edge"][at, side]) + inwards, mean)
            typical = outlook["typical"][at, side] = scaled(usual, outlook["typical"][at, side])
            step = _farther(side, edge + own, _farther(side, typical + inwards, median) + shared)
            if outlook["seasons"] <= FEW_SEASONS:  # too few to outvote a past incident
                step = _farther(side, step, _farther(side, level, edge))
            outlook["step"][at, side], outlook["drift"][at, side] = step, edge
    spread = outlook["typical"][0, UP] - outlook["typical"][0, DOWN]
    outlook["steep"] = spread > math.log1p(rule.change)
