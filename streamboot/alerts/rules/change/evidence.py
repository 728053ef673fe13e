"""Whether a key's newest panes are surely beyond what is expected of them.

With a season there are two expectations. One is the season's shape at today's level, from which a
step stands out. The other is the season alone, from which a slow drift stands out.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts import season
from streamboot.alerts.rules.change.usual import (
    DOWN,
    MIDDLE,
    UP,
    cautious,
    sampling_error,
    scaled,
    unscaled,
)
from streamboot.alerts.season import FEW_SEASONS, HIGH, LOW, MEAN, Cells, Season
from streamboot.jit import Floats, Ints, Struct, Structs, compiled

SEASONS = np.dtype(
    [
        ("count", "<i8"),  # of those that have a reading near this time
        ("mean", "<f8", 3),  # UP, DOWN and MIDDLE among their means
        ("edge", "<f8", (4, 2)),  # by stretch and side: the second most extreme of their extremes
        ("typical", "<f8", (4, 2)),  # and the median of them
    ]
)
"""What past seasons say of the present."""

_SURE_SHARE = 0.3  # of `change`, by which a bound must clear the expected at the least
_SMALL_SHARE = 0.4  # of `change`, within which a level is back
_FEW_VALUES, _GROSS = 10, 2.5  # so small a pane is also judged by earlier ones, at so many times z
_DAWN = 10.0  # steps in which today's level becomes known


class Test(NamedTuple):
    change: float
    lengths: Ints  # of the stretches, in panes
    reaches: Ints  # slots of the season that each looks back over
    base: int  # the stretch that levels are learnt from
    season: Season


@compiled
def look_back(test: Test, cells: Cells, slot: Struct, past: Struct, found: Floats) -> None:
    """Fill in SEASONS. `found` is room to work in."""
    for at in range(len(test.lengths)):
        for side in range(2):
            reach = (test.reaches[at], 1)
            count = season.recall(test.season, cells, slot, (HIGH, LOW)[side], reach, found)
            past["edge"][at, side] = season.extreme(found, count, side == UP)
            past["typical"][at, side] = season.middle(found, count)
        past["count"] = min(past["count"], count) if at else count
    count = season.recall(test.season, cells, slot, MEAN, (0, 0), found)
    count = count or season.recall(test.season, cells, slot, MEAN, (1, 1), found)
    past["mean"][MIDDLE] = season.middle(found, count)
    for side in range(2):
        past["mean"][side] = season.extreme(found, count, side == UP)


@compiled
def expected(usual: Struct, past: Struct, side: int, seasonal: float) -> float:
    """A seasonal reading, moved to today's level; or without a season, the level of late."""
    level = scaled(usual, usual["level"])
    if not past["count"]:
        return level
    return scaled(usual, seasonal) + level - scaled(usual, usual["seasonal"][side])


@compiled
def exceeds(level: float, usual: float, side: int, least: float) -> bool:
    """Whether a level is on that side of the usual one, with the larger `least` over the other."""
    gap = level - usual if side == UP else usual - level
    return gap > 0.0 and gap >= least * min(abs(level), abs(usual))


@compiled
def is_small(test: Test, level: float, usual: float, side: int) -> bool:
    return not exceeds(level, usual, side, (1.0 + test.change) ** _SMALL_SHARE - 1.0)


@compiled
def reference(usual: Struct, past: Struct, at: int, side: int) -> float:
    """The most that a stretch is expected to reach on one side, at today's level."""
    place = expected(usual, past, side, past["edge"][at, side])
    if 0 < past["count"] <= FEW_SEASONS:
        others = scaled(usual, usual["level"]), scaled(usual, past["edge"][at, side])
        return max(place, max(others)) if side == UP else min(place, min(others))
    return place


@compiled
def score(
    test: Test, usual: Struct, stretch: Struct, side: int, place: float, wander: float, z: float
) -> float:
    """How far a stretch is beyond a place, over how far chance could carry it."""
    gap = (scaled(usual, stretch["estimate"]) - place) * (1 - 2 * side)
    least = _SURE_SHARE * math.log1p(test.change)
    unknown = 1.0 / math.cosh(min(abs(place), 700.0))  # a level near zero is known only to ±c
    chance = z * z * (sampling_error(usual, stretch, side) ** 2 + wander)
    return gap / math.sqrt(chance + least * least + unknown * unknown)


@compiled
def step_score(
    test: Test, usual: Struct, past: Struct, stretch: Struct, at: int, side: int, z: float
) -> float:
    place, wander = reference(usual, past, at, side), cautious(usual["wander"][at], usual["steps"])
    if past["count"]:
        wander += usual["season_wander"] * math.exp(-usual["today"] / _DAWN)
    found = score(test, usual, stretch, side, place, wander, z)
    if not at and 0 < stretch["n"] < _FEW_VALUES and usual["scatter"]:
        scatter = cautious(usual["scatter"], usual["steps"]) * max(usual["count"] / stretch["n"], 1)
        gap = (scaled(usual, stretch["estimate"]) - place) * (1 - 2 * side)
        found = max(found, gap / (_GROSS * z * math.sqrt(scatter)))
    return found


@compiled
def _is_change(
    test: Test, usual: Struct, stretches: Structs, at: int, side: int, place: float
) -> bool:
    """Whether the change is large enough, and is still there in the newest pane."""
    level = unscaled(usual, place)
    large = exceeds(stretches[at]["estimate"], level, side, test.change)
    return large and not is_small(test, stretches[0]["estimate"], level, side)


@compiled
def breach(
    test: Test, usual: Struct, past: Struct, stretches: Structs, side: int, z: float
) -> tuple[int, bool]:
    """The shortest stretch that shows a change, or −1; and whether only the season shows it."""
    drifted = -1
    for at in range(len(stretches)):
        stretch, seasoned = stretches[at], past["count"] > FEW_SEASONS
        # A return from a quiet spell to what is typical is no change.
        if seasoned and is_small(test, stretch["estimate"], past["typical"][at, side], side):
            continue
        place = reference(usual, past, at, side)
        large = _is_change(test, usual, stretches, at, side, place)
        if large and step_score(test, usual, past, stretch, at, side, z) > 1.0:
            return at, False
        if seasoned and drifted < 0:
            place = scaled(usual, past["edge"][at, side])
            wander = max(usual["wander"][at] - usual["wander"][test.base], 0.0)
            wander += cautious(usual["season_wander"], usual["season_steps"])
            if _is_change(test, usual, stretches, at, side, place):
                drifted = at if score(test, usual, stretch, side, place, wander, z) > 1.0 else -1
    return drifted, drifted >= 0


@compiled
def likeliest(test: Test, usual: Struct, past: Struct, stretch: Struct) -> float:
    """The level that is expected now. A weekend may be like the quietest days, not the median."""
    place, seen = (
        expected(usual, past, MIDDLE, past["mean"][MIDDLE]),
        scaled(usual, stretch["estimate"]),
    )
    if past["count"] and abs(seen - place) > math.log1p(test.change):
        for side in (UP, DOWN):
            other = expected(usual, past, side, past["mean"][side])
            place = other if abs(seen - other) < abs(seen - place) / 2.0 else place
    return place
