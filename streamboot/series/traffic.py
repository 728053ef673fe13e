"""Following a comparison's traffic value by value: weights, ages, silences, and when to look.

Each baseline value gets a weight: the cohort's recent values for each of the baseline's. Both sides
then stand for the same moments, however the cohort's share moves while the load does.
"""

from typing import NamedTuple

import numpy as np

from streamboot.bootstrap.sides import BASELINE, COHORT
from streamboot.bootstrap.verdicts import ALONE, BAKING, SILENT
from streamboot.jit import Flags, Floats, Struct, Structs, compiled
from streamboot.series.state import FOREVER
from streamboot.series.steps.base import Ordered, wake
from streamboot.settings.units import SECOND

TRAFFIC = np.dtype(
    [
        ("scale", "<f8"),  # of the weights
        ("longest", "<f8", 2),  # of each side's recent gaps, in the other's values; it fades
        ("missed", "<i8", 2),  # the other's values since its last
        ("newest", "<i8", 2),
        ("stage", "<i8"),
        ("born", "<i8"),  # the time of the cohort's first value
        ("began", "<i8"),  # the time of the first that was compared
        ("count", "<i8", 2),  # of values compared since
        ("recent", "<f8", 2),  # a count that fades whenever the cohort's turn comes
        ("looked", "<i8"),  # the time of the last look
        ("wanted", "<i8", 2),  # the counts at which the next is due
        ("finding", "<i8"),
    ]
)
"""Pairs are by side. Times are 0 where events have none."""

UNMET, WARMING, COMPARED = range(3)

GO_ON, LOOK, BEGIN, END = range(4)
LEG = np.dtype([(name, "i8") for name in ("start", "end", "action", "finding")])
"""A run of one series' values in a batch, what must be done after it, and what is found by then."""

_LOOK_EVERY = 30 * SECOND
_SHORTEST_SILENCE = 10 * SECOND  # a pause for garbage collection is no outage
_SHORTEST_LULL = 120 * SECOND  # of both sides, which a stalled producer explains for a while
_MATCH_MEMORY, _ROUNDS_MEMORY, _GAP_MEMORY = 16.0, 4.0, 32.0  # in turns from one side to the other
FIRST_GAP = 160.0  # assumed until a side has shown its own, so that at first 1,000 are a silence
_UNLIKE, _FEWEST_MISSED = 6.0, 20.0  # random gaps exceed this about once in a million
_IDLE_SPACINGS, _FEWEST_SPACINGS = 100, 30


class Limits(NamedTuple):
    """In nanoseconds of event time."""

    warm_up: int
    bake: int
    pause: int  # of one side, after which it is taken for another release
    idle: int  # the same, where both sides have paused
    rounds: bool  # the values are those of a histogram


@compiled
def _clock(traffic: Struct) -> int:
    return int(max(traffic["newest"][COHORT], traffic["newest"][BASELINE]))


@compiled
def _is_silent(traffic: Struct, side: int, time: int, least: int) -> bool:
    """Whether a side has been missing for so long, and for far more values than is usual."""
    unlike = traffic["missed"][side] > _UNLIKE * traffic["longest"][side] + _FEWEST_MISSED
    return bool(unlike and time - traffic["newest"][side] >= least)


@compiled
def _idle_from(traffic: Struct, least: int) -> int:
    """When a silence of both sides is that long, and unlike their traffic."""
    count, newest = traffic["count"][COHORT] + traffic["count"][BASELINE], _clock(traffic)
    if count < _FEWEST_SPACINGS:
        return FOREVER
    return int(newest + max(least, (newest - traffic["began"]) // count * _IDLE_SPACINGS))


@compiled
def _comes_back(traffic: Struct, limits: Limits, side: int, time: int) -> bool:
    return time > _idle_from(traffic, limits.idle) or _is_silent(traffic, side, time, limits.pause)


@compiled
def _note(traffic: Struct, side: int, time: int) -> None:
    longest, missed = traffic["longest"], traffic["missed"]
    if missed[side]:
        longest[side] = max(longest[side] * (1.0 - 1.0 / _GAP_MEMORY), float(missed[side]))
    missed[side], traffic["newest"][side] = 0, time
    missed[1 - side] += 1


@compiled
def _side_input(traffic: Struct, side: int, size: float) -> float:
    """Count a value, and return its last input: 1 for the cohort's, and else 1 plus its weight.

    A histogram's value is a round of `size` observations, which are its side's traffic.
    """
    recent, memory = traffic["recent"], _ROUNDS_MEMORY if size else _MATCH_MEMORY
    if side == COHORT and traffic["missed"][COHORT]:
        for each in range(2):
            recent[each] *= 1.0 - 1.0 / memory
    if side == COHORT and not traffic["count"][BASELINE]:  # until it shows, one for one
        recent[BASELINE] = recent[COHORT]
    recent[side] += size or 1.0
    traffic["count"][side] += 1
    return 1.0 if side == COHORT else 1.0 + traffic["scale"] * recent[COHORT] / recent[BASELINE]


@compiled
def _finding(traffic: Struct, limits: Limits, time: int) -> int:
    least = _SHORTEST_SILENCE if time else 0
    if _is_silent(traffic, COHORT, time, least):
        return SILENT
    if _is_silent(traffic, BASELINE, time, least):
        return ALONE
    return BAKING if time and time - traffic["began"] < limits.bake else 0


@compiled
def _look_is_due(traffic: Struct, time: int) -> bool:
    count, wanted = traffic["count"], traffic["wanted"]
    enough = count[COHORT] >= wanted[COHORT] and count[BASELINE] >= wanted[BASELINE]
    return bool(enough and (not time or time // _LOOK_EVERY > traffic["looked"] // _LOOK_EVERY))


@compiled
def _next_stage(traffic: Struct, limits: Limits, side: int, time: int) -> int:
    """Move on to the stage that a value belongs to. Returns the action that this needs."""
    if traffic["stage"] != UNMET and _comes_back(traffic, limits, side, time):
        traffic["stage"] = UNMET
        return END
    if traffic["stage"] == UNMET and side == COHORT:
        traffic["stage"], traffic["born"] = WARMING, time
        for each in range(2):
            traffic["longest"][each], traffic["newest"][each] = FIRST_GAP, time
            traffic["missed"][each] = traffic["count"][each] = 0
            traffic["recent"][each] = 0.0
    if traffic["stage"] == WARMING and side == COHORT and time - traffic["born"] >= limits.warm_up:
        traffic["stage"], traffic["began"], traffic["looked"] = COMPARED, time, time
        return BEGIN
    return GO_ON


@compiled
def follow(
    limits: Limits, all_traffic: Structs, batch: Ordered, legs: Structs, out: Floats
) -> None:
    """Move each series' LEG on, until the series needs an action or its finding changes.

    `out` gets each value's side input, and stays 0 for one that is left out.
    """
    for group, slot in enumerate(batch.slots):
        traffic, leg = all_traffic[slot], legs[group]
        leg["start"], leg["action"], leg["finding"] = leg["end"], GO_ON, traffic["finding"]
        for at in range(leg["start"], batch.bounds[group + 1]):
            side, time = COHORT if batch.values[at, -1] else BASELINE, batch.times[at]
            if traffic["stage"] != UNMET:
                time = max(time, _clock(traffic))
            leg["action"] = _next_stage(traffic, limits, side, time)
            if leg["action"] != GO_ON:
                leg["finding"] = BAKING if time and limits.bake else 0
                break
            leg["end"] = at + 1
            if traffic["stage"] == COMPARED:
                out[at] = _side_input(traffic, side, batch.values[at, 1] if limits.rounds else 0.0)
            if traffic["stage"] != UNMET:
                _note(traffic, side, time)
            if traffic["stage"] == COMPARED:
                leg["finding"] = _finding(traffic, limits, time)
                if _look_is_due(traffic, time):
                    leg["action"], traffic["looked"] = LOOK, time
            if leg["action"] != GO_ON or leg["finding"] != traffic["finding"]:
                break


@compiled
def fall_silent(all_traffic: Structs, all_series: Structs, batch: Ordered, out: Flags) -> None:
    """Find the series whose clocks have run on with no value at all, and wake the others then."""
    for group, slot in enumerate(batch.slots):
        traffic = all_traffic[slot]
        time = _idle_from(traffic, _SHORTEST_LULL)
        if traffic["finding"] < SILENT and time < FOREVER and _clock(traffic):
            if batch.clocks[group] >= time:
                traffic["finding"], out[group] = SILENT, True
            else:
                wake(all_series[slot], time)
