"""The change rule: a rank CUSUM on the estimates of closed panes, which never overlap.

Each pane is ranked among the reference, up to 256 earlier panes, and its rank becomes a normal
score z. Two sums gather the evidence of a rise and of a fall, as in Page's CUSUM:

    S = min(H, max(0, S + w (±z − 1)))        H = ½ ln(w N)

N is the budget, in panes for each false alarm. Independent scores reach H once in about 2.5 N
panes, whatever the panes' distribution. Scores with a lag-one autocorrelation r say less, and
w = (1 − r) / (1 + r) discounts them. Long memory swings further than r tells, so a level that does
not stand out from the reference's slow swings must take S to a higher H.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts.reference import (
    GUARD,
    MOST_PANES,
    discount,
    drop_oldest,
    extend_reference,
    is_far,
    long_memory,
    median,
    normal_score,
    stands_out,
)
from streamboot.alerts.rules import FIRING, PENDING, QUIET
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import duration_ns, parse_window

LEARNING_PANES = 60
_USUAL_AFTER = 120  # panes at a new level
_RECALL = 1000  # panes for which a return to the former level is a recovery, and no new change
_LARGEST = float(np.finfo(np.float32).max)
_UP, _DOWN = range(2)

CHANGE = np.dtype(
    [
        ("panes", "<f4", MOST_PANES),  # oldest first: the reference, then the rest
        ("count", "<i4"),
        ("reference", "<i4"),
        ("phase", "<i4"),
        ("side", "<i4"),
        ("runs", "<i4", 2),  # by side: panes since its sum left zero
        ("sums", "<f8", 2),
        ("since", "<i8"),  # event time at which the sum reached its limit
        ("usual", "<f8"),  # the level that the last change left
        ("level", "<f8"),  # and the one that it reached
        ("recall", "<i8"),  # panes left of _RECALL
        ("score", "<f8"),  # of the reference's newest pane
        ("products", "<f8"),  # decaying sums over the reference's scores, for r
        ("squares", "<f8"),
        ("scored", "<f8"),
        ("drift", "<f8"),
        ("slow", "<f8"),
        ("slow_squares", "<f8"),
        ("judged_at", "<i8"),
        ("spacing", "<f8"),  # mean time between panes, where those count values
    ]
)


class ChangeRule(NamedTuple):
    least: float  # relative change
    budget: float  # nanoseconds for each false alarm
    step: int  # of a time window, else 0
    hold: int

    @classmethod
    def of(cls, settings: MonitorSettings) -> "ChangeRule":
        alert, window = settings.alert, parse_window(settings.window)
        return cls(
            float(alert.change or math.nan),
            float(duration_ns(alert.false_alarm_every)),
            window.step if window.timed else 0,
            duration_ns(alert.for_),
        )


@compiled
def _exceeds(level: float, usual: float, side: int, least: float) -> bool:
    """Whether a level is on that side of the usual one, with the larger `least` over the other."""
    gap = level - usual if side == _UP else usual - level
    return gap > 0 and gap >= least * min(abs(level), abs(usual))


@compiled
def _limit(rule: ChangeRule, state: Struct, time: int) -> float:
    """H. Panes that count values have no fixed length, so theirs is measured."""
    if state["count"] and not rule.step:
        elapsed = max(float(time) - float(state["judged_at"]), 0.0)
        state["spacing"] += (elapsed - state["spacing"]) / state["count"]
    state["judged_at"] = time
    panes = rule.budget / max(float(rule.step), state["spacing"], 1e3)
    return max(0.5 * math.log(panes * discount(state)), 1.0)


@compiled
def _calm(state: Struct) -> None:
    state["phase"] = QUIET
    for side in range(2):
        state["sums"][side], state["runs"][side] = 0.0, 0


@compiled
def _recover(state: Struct, usual: float, run: int) -> None:
    """Take the reference back to the former level, so that nothing need be learnt again."""
    panes, former = state["panes"], state["usual"]
    for at in range(state["count"] - run):
        panes[at] = panes[at] * former / usual if former * usual > 0 else panes[at] + former - usual
    state["recall"] = 0
    _calm(state)


@compiled
def _watch(rule: ChangeRule, state: Struct, limit: float, time: int) -> int:
    """Weigh the newest pane of a series that is not firing. Returns 1 if it fires."""
    panes, count, sums, runs = state["panes"], state["count"], state["sums"], state["runs"]
    reference, value = panes[: state["reference"]], panes[count - 1]
    score = normal_score(reference, value)
    weight = 1.0 if abs(score) > 2 and is_far(reference, value) else discount(state)
    highest = limit * long_memory(state)
    for side in range(2):
        sums[side] = min(max(sums[side] + weight * ((1 - 2 * side) * score - 1), 0.0), highest)
        runs[side] = runs[side] + 1 if sums[side] > 0 else 0
    side = _UP if score > 0 else _DOWN
    if state["phase"] == PENDING:
        side = state["side"]
    elif sums[side] < limit:
        return 0
    run = min(runs[side], count - len(reference))
    usual, level = median(reference), median(panes[count - min(max(run, 1), GUARD) : count])
    if not (run and _exceeds(level, usual, side, rule.least)):
        state["phase"] = QUIET
        return 0
    if state["phase"] == QUIET and sums[side] < highest and not stands_out(state, level, usual):
        return 0
    returning = state["recall"] > 0 and side != state["side"]
    if returning and not _exceeds(level, state["usual"], side, rule.least):
        if not _exceeds(level, state["usual"], 1 - side, rule.least):
            _recover(state, usual, run)
        return 0
    if state["phase"] == QUIET:
        state["phase"], state["since"], state["side"], state["recall"] = PENDING, time, side, 0
    if time - state["since"] < rule.hold and run < _USUAL_AFTER:
        return 0
    state["phase"], state["usual"], state["level"] = FIRING, usual, level
    sums[side], runs[side] = limit, run
    return 1


@compiled
def _follow(rule: ChangeRule, state: Struct, limit: float) -> int:
    """Weigh the newest pane of a firing series. Returns -1 if it resolves."""
    panes, count, side = state["panes"], state["count"], state["side"]
    value, run = panes[count - 1], state["runs"][side] + 1
    score = (1 - 2 * side) * normal_score(panes[: state["reference"]], value)
    if not _exceeds(value, state["usual"], side, rule.least / 2):
        score = min(score, 0.0)
    state["sums"][side], state["runs"][side] = min(state["sums"][side] + score - 1, limit), run
    if state["sums"][side] <= 0:  # back: forget the incident, or it would hide the next one
        state["level"] = median(panes[count - min(run, 3) : count])
        state["count"] -= run
    else:
        state["level"] = median(panes[count - min(run, GUARD) : count])
        if run < _USUAL_AFTER:
            return 0
        drop_oldest(state, count - run)
        state["recall"] = _RECALL
    _calm(state)
    return -1


@compiled
def judge_changes(
    rule: ChangeRule, states: Structs, slots: Ints, estimates: Floats, times: Ints
) -> tuple[Ints, Floats]:
    """Step the rule through closed panes, in order. One without an estimate is passed over.

    Returns each one's change (1 fires, -1 resolves), and for those the levels from and to, and 1
    for a fall.
    """
    changes, levels = np.zeros(len(slots), np.int64), np.empty((len(slots), 3))
    for row in range(len(slots)):
        state = states[slots[row]]
        if math.isnan(estimates[row]):
            continue
        limit = _limit(rule, state, times[row])
        if state["count"] == MOST_PANES:
            drop_oldest(state, 1)
        state["panes"][state["count"]] = min(max(estimates[row], -_LARGEST), _LARGEST)
        state["count"] += 1
        state["recall"] = max(state["recall"] - 1, 0)
        if state["phase"] == FIRING:
            changes[row] = _follow(rule, state, limit)
        elif state["count"] > LEARNING_PANES or state["phase"] == PENDING:
            changes[row] = _watch(rule, state, limit, times[row])
        if state["phase"] == QUIET:
            extend_reference(state)
        levels[row, 0], levels[row, 1], levels[row, 2] = (
            state["usual"],
            state["level"],
            state["side"],
        )
    return changes, levels
