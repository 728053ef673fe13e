"""What is expected of a key's next reading, for `change` and `width_ratio_above`.

There are three *sources*: a flat level, the daily cycle and the weekly one. Each is set on two
*bases*. LATELY moves it to the level of the last readings, and shows a sudden change. LONG_RUN
leaves a cycle as it is, and shows a drift. A source counts while its recent error is near the best
one's, and a reading misses only by as much as it lies beyond all that count. So a key gets the
cycles that it has, and a first weekend is not held against the next.

Readings are compared as *places* on the scale asinh(x / c). That is a logarithm where the level is
well measured. Within c of zero it is straight, so noisy keys, zeros and either sign have a place.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts import season
from streamboot.alerts.rule import Context
from streamboot.alerts.season import DAY, OPEN_SLOT, Season
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.state.pages import Pool

UP, DOWN = range(2)
LATELY, LONG_RUN = range(2)
FLAT = 0  # the first source; the others are the season's cycles
CENTRE = -1  # in place of a stretch: the forecast itself, with no allowance for being late

FORECAST = np.dtype(
    [
        ("steps", "<f8"),  # that it has learnt from, each by its weight
        ("awake", "<f8"),  # those since the last long gap
        ("scale", "<f8"),  # c
        ("levels", "<f8", 2),  # decaying means, by basis
        ("seasonal", "<f8"),  # the season's mean over the steps of the LATELY level, or NaN
        ("errors", "<f8", 3),  # each source's recent mean error
        ("slot", OPEN_SLOT),
    ]
)

_OUTLOOK = np.dtype(
    [
        ("places", "<f8", (2, 3, 4, 2)),  # by basis, source, stretch or CENTRE, and side
        ("counts", "u1", (2, 3)),  # by basis and source
        ("turns", "<i8", 3),  # that each source knows this time from
        ("cycle", "<i8"),  # the source of the better cycle, or FLAT if none is known
        ("seasonal", "<f8"),  # what that gives, as it is
    ]
)

_NEAR_BEST = 2.0  # times the best source's error, within which another counts too
_ERROR_MEMORY = 50.0  # steps
_FEWEST_STEPS = 200.0  # in the long run, which is otherwise a day
_STRAIGHT = 20.0  # usual errors in c, so that noise near zero is not magnified


class Forecaster(NamedTuple):
    """A rule's settings and the cells of its keys, with room to work in."""

    season: Season
    memory: float  # steps of the LATELY level
    widths: Ints  # the slots that each stretch spans
    cells: Pool
    outlook: Structs
    votes: Floats
    profile: Floats


class Forecasts:
    """Declares the cells of a rule whose stretches last for so many nanoseconds."""

    def __init__(self, context: Context, memory: float, spans: list[int]) -> None:
        self._season = cycles = Season.of(context)
        self._memory, self._time_zone = memory, context.monitor.time_zone
        self._widths = np.array([cycles.slots_in(span) for span in spans])
        self.pages = context.declare_pages(cycles.name, cycles.pages)

    def prepare(self, states: Structs, slots: Ints, times: Ints) -> tuple[Forecaster, Ints]:
        """For some windows of the keys that have these FORECAST states. Also gives their slots."""
        cycles = self._season
        numbers = cycles.slots_at(times, self._time_zone)
        cells = self.pages.with_room(season.pages_for(cycles.pages, states["slot"], slots, numbers))
        profile = np.empty(2 * cycles.late + self._widths.max())
        room = np.zeros(1, _OUTLOOK), np.empty(max(cycles.turns)), profile
        return Forecaster(cycles, self._memory, self._widths, cells, *room), numbers


@compiled
def place(state: Struct, reading: float) -> float:
    return math.asinh(reading / state["scale"])


@compiled
def reading_at(state: Struct, place: float) -> float:
    return float(state["scale"] * math.sinh(min(max(place, -600.0), 600.0)))


@compiled
def observe(
    rule: Forecaster,
    key: int,
    state: Struct,
    number: int,
    reading: float,
    weight: float,
    zeros: bool,
) -> None:
    """Put a reading into the season, which takes all. With `zeros`, so were the steps before it."""
    if not state["steps"]:
        state["levels"][:], state["seasonal"] = reading, math.nan
        state["scale"] = max(abs(reading), 1e-30)
    if rule.season.length:
        season.note(rule.cells, key, state["slot"], number, reading, weight, zeros)


@compiled
def _envelope(rule: Forecaster, width: int) -> tuple[float, float]:
    """The highest and lowest mean of the profile over a stretch that is a little early or late."""
    highest = lowest = rule.profile[rule.season.late]
    for end in range(2 * rule.season.late + 1):
        total = count = 0.0
        for value in rule.profile[end : end + width]:
            if not math.isnan(value):
                total, count = total + value, count + 1.0
        if count:
            highest, lowest = max(highest, total / count), min(lowest, total / count)
    return highest, lowest


@compiled
def look_ahead(rule: Forecaster, key: int, state: Struct, before: int) -> None:
    """Fill in the outlook, from the cycles `before` a given slot."""
    outlook, errors = rule.outlook[0], state["errors"]
    places, turns, otherwise = outlook["places"], outlook["turns"], state["levels"][LONG_RUN]
    best = FLAT
    for source in (1, 2):
        turns[source] = rule.season.periods[source - 1] and season.recall(
            rule.season, source - 1, rule.cells, key, state["slot"], before, otherwise,
            rule.votes, rule.profile,
        )  # fmt: skip
        if turns[source]:
            otherwise = rule.profile[rule.season.late]
            places[LONG_RUN, source, CENTRE] = place(state, otherwise)
            for stretch, width in enumerate(rule.widths):
                for side, level in enumerate(_envelope(rule, width)):
                    places[LONG_RUN, source, stretch, side] = place(state, level)
            if best == FLAT or errors[source] < errors[best]:
                best, outlook["seasonal"] = source, otherwise
    if best != FLAT and math.isnan(state["seasonal"]):
        state["seasonal"] = outlook["seasonal"]
    outlook["cycle"], lately = best, place(state, state["levels"][LATELY])
    places[LATELY, FLAT], places[LONG_RUN, FLAT] = lately, place(state, state["levels"][LONG_RUN])
    today = lately - place(state, state["seasonal"])
    for source in (1, 2):
        outlook["counts"][:, source] = turns[source] and errors[source] <= _NEAR_BEST * errors[best]
        for stretch in range(places.shape[2]):
            for side in (UP, DOWN):
                places[LATELY, source, stretch, side] = (
                    places[LONG_RUN, source, stretch, side] + today
                )
    alone = max(turns[1], turns[2]) <= 1  # one turn may have been an incident
    outlook["counts"][LONG_RUN, FLAT] = alone
    outlook["counts"][LATELY, FLAT] = alone or errors[FLAT] <= _NEAR_BEST * errors[best]


@compiled
def farthest(outlook: Struct, basis: int, stretch: int, side: int) -> float:
    """The most that any source which counts expects on one side."""
    sign, found = 1 - 2 * side, -math.inf
    for source in range(3):
        if outlook["counts"][basis, source]:
            found = max(found, sign * outlook["places"][basis, source, stretch, side])
    return float(sign * found)


@compiled
def nearest(outlook: Struct, basis: int, seen: float) -> float:
    """Of the forecasts that count, the one that a place is closest to."""
    found = math.inf
    for source in range(3):
        centre = outlook["places"][basis, source, CENTRE, UP]
        if outlook["counts"][basis, source] and abs(seen - centre) < abs(seen - found):
            found = centre
    return found


@compiled
def usual(state: Struct, outlook: Struct, basis: int) -> float:
    """The one forecast to show: that of the source which has done best of late."""
    source = outlook["cycle"]
    if outlook["counts"][basis, FLAT] and state["errors"][FLAT] < state["errors"][source]:
        source = FLAT
    found = reading_at(state, outlook["places"][basis, source, CENTRE, UP])
    return max(found, 0.0) if min(state["levels"][basis], outlook["seasonal"]) >= 0.0 else found


@compiled
def learn(
    rule: Forecaster,
    state: Struct,
    reading: float,
    weight: float,
    pace: float,
    bounds: tuple[float, float],
) -> None:
    """From an ordinary reading, of which one comes in `pace` nanoseconds.

    `bounds` are the farthest from the forecast that it is believed to be, so that an outlier moves
    the level little; and for a count its standard error, which then stands for c.
    """
    outlook, errors, levels = rule.outlook[0], state["errors"], state["levels"]
    seen, (limit, count_error) = place(state, reading), bounds
    for source in range(3):
        if source == FLAT or outlook["turns"][source]:
            error = abs(seen - outlook["places"][LATELY, source, CENTRE, UP])
            errors[source] += weight / _ERROR_MEMORY * (error - errors[source])
        else:  # it will start level with the simpler one
            errors[source] = errors[source - 1]
    expected = nearest(outlook, LATELY, seen)
    if abs(seen - expected) > limit:
        reading = reading_at(state, expected + math.copysign(limit, seen - expected))
    state["steps"] += weight
    state["awake"] += weight
    gain = weight / min(state["awake"], rule.memory)
    seasonal = reading if outlook["cycle"] == FLAT else outlook["seasonal"]
    levels[LATELY] += gain * (reading - levels[LATELY])
    state["seasonal"] += gain * (seasonal - state["seasonal"])
    levels[LONG_RUN] += weight / min(state["steps"], _long_run(pace)) * (reading - levels[LONG_RUN])
    scale = count_error or _STRAIGHT * abs(reading - reading_at(state, expected))
    state["scale"] += weight / min(state["steps"], a_week(pace)) * (scale - state["scale"])
    state["scale"] = max(state["scale"], 1e-9 * abs(levels[LONG_RUN]), 1e-30)


@compiled
def _long_run(pace: float) -> float:
    return max(DAY / pace, _FEWEST_STEPS)


@compiled
def a_week(pace: float) -> float:
    """In steps: the memory of what changes slowest."""
    return max(7 * DAY / pace, 1.5 * _FEWEST_STEPS)


@compiled
def learn_zeros(rule: Forecaster, state: Struct, count: int, pace: float) -> None:
    """So many steps gave no window, because nothing happened in them."""
    state["steps"] += count
    state["awake"] += count
    state["levels"][LATELY] *= math.exp(-count / min(state["awake"], rule.memory))
    state["levels"][LONG_RUN] *= math.exp(-count / min(state["steps"], _long_run(pace)))


@compiled
def dismiss(rule: Forecaster, key: int, state: Struct, since: int) -> None:
    """Keep an incident that began at some slot out of the season, if it would outvote the rest."""
    period, turns = rule.season.periods[0], rule.outlook[0]["turns"][1]
    lasted = (state["slot"]["number"] - since) // period if period else 0
    if lasted and lasted >= min(turns, rule.season.turns[0] // 2):
        season.erase(rule.cells, key, state["slot"], since)


@compiled
def accept(rule: Forecaster, key: int, state: Struct, since: int, old: float, new: float) -> None:
    """Make usual a level that has been `new`, where the long run gave `old`, since some slot."""
    by, levels = place(state, new) - place(state, old), state["levels"]
    if rule.season.length:
        season.shift(rule.cells, key, state["slot"], since, state["scale"], by)
    levels[LONG_RUN] = reading_at(state, place(state, levels[LONG_RUN]) + by)
    levels[LATELY], state["seasonal"] = new, math.nan
