"""`change`: the level has moved by at least a given share from what is usual for its key.

A change must be large, by its estimate, and sure: the newest 1, 2, 5 or 10 panes together must be
beyond the expected by z standard errors. That error joins their sampling error with how far the key
wanders by itself, and `false_alarm_every` sets z.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts import season
from streamboot.alerts.rule import ACCEPTED, CLEAR, HOLDS, Context, Rule, register_rule
from streamboot.alerts.rules.change import evidence, shifts
from streamboot.alerts.rules.change import usual as learning
from streamboot.alerts.rules.change.evidence import SEASONS, Test
from streamboot.alerts.rules.change.shifts import NONE, RETURN, SHIFT, SILENT, TOLD
from streamboot.alerts.rules.change.usual import (
    DOWN,
    LEVEL_MEMORY,
    MIDDLE,
    STRETCHES,
    UP,
    USUAL,
    scaled,
    unscaled,
)
from streamboot.alerts.season import Cells, Season
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.series import RECENT, WindowResults
from streamboot.settings.units import duration_ns

STATE = np.dtype(
    [
        ("usual", USUAL),
        ("shift", SHIFT),
        ("pane", "<i8"),  # the last that was judged
        ("time", "<i8"),
        ("spacing", "<f8"),  # mean time between steps, where those count values
    ]
)

_LEARNS_FOR = 20
_ACCEPTED_AFTER, _RETURN_TAKES, _RECALL = 120, 10, 1000  # steps
_SEASON_MEMORY = 7  # seasons


class _Settings(NamedTuple):
    test: Test
    window: int  # the longest stretch that lies within the window
    sides: tuple[bool, bool]
    budget: float  # nanoseconds for each false alarm
    step: int  # of a time window, else 0
    accept_after: int  # 0 for _ACCEPTED_AFTER steps
    counts_silence: bool


@compiled
def _pooled(panes: Floats, out: Struct) -> None:
    """Panes that have left the window, taken together: the mean of their estimates."""
    count = total = below = above = values = 0.0
    for pane in panes:
        if pane[0]:
            count, total, values = count + 1.0, total + pane[2], values + pane[1]
            below, above = below + (pane[2] - pane[3]) ** 2, above + (pane[4] - pane[2]) ** 2
    out["n"], out["estimate"] = values, total / count if count else math.nan
    out["lower"] = out["estimate"] - math.sqrt(below) / max(count, 1.0)
    out["upper"] = out["estimate"] + math.sqrt(above) / max(count, 1.0)


@compiled
def _gather(lengths: Ints, recent: Structs, panes: Floats, stretches: Structs) -> None:
    """Fill in every stretch. `panes` keeps the last few for a window that is too short."""
    for at in range(len(panes) - 1, 0, -1):
        for field in range(panes.shape[1]):
            panes[at, field] = panes[at - 1, field]
    if len(panes):
        pane, newest = panes[0], recent[0]
        pane[0], pane[1], pane[2] = (
            not math.isnan(newest["estimate"]),
            newest["n"],
            newest["estimate"],
        )
        pane[3], pane[4] = newest["lower"], newest["upper"]
    for at in range(len(stretches)):
        if at < len(recent):
            stretches[at] = recent[at]
        else:
            _pooled(panes[: lengths[at]], stretches[at])


@compiled
def _advance(rule: _Settings, state: Struct, past: Struct, pane: int, time: int) -> float:
    """Move a key on to a step, across any gap. Returns z."""
    usual = state["usual"]
    skipped = pane - state["pane"] - 1 if usual["steps"] else 0
    if not rule.step and usual["steps"]:
        elapsed = max(float(time) - float(state["time"]), 0.0)
        state["spacing"] += (elapsed - state["spacing"]) / min(usual["steps"], LEVEL_MEMORY)
    state["pane"], state["time"] = pane, time
    if rule.counts_silence and skipped > 0 and state["shift"]["kind"] == NONE:
        usual["level"] *= (
            (usual["today"] / (usual["today"] + skipped))
            if usual["today"] < LEVEL_MEMORY
            else math.exp(-skipped / LEVEL_MEMORY)
        )
        usual["steps"] += min(skipped, LEVEL_MEMORY)
        usual["today"] += min(skipped, LEVEL_MEMORY)
    dawn = past["count"] > 0 and skipped >= LEVEL_MEMORY and state["shift"]["kind"] == NONE
    if dawn:
        usual["level"], usual["today"] = past["mean"][MIDDLE], 1.0
    for side in range(3):
        if dawn or not usual["steps"] or math.isnan(usual["seasonal"][side]):
            usual["seasonal"][side] = past["mean"][MIDDLE if dawn else side]
    # Each stretch is a look on each side that is watched, and the errors are only estimates.
    looks = 1.5 * len(rule.test.lengths) * (int(rule.sides[UP]) + int(rule.sides[DOWN]))
    rarity = 2.0 * math.log(max(looks * rule.budget / max(rule.step, state["spacing"], 1e3), 10.0))
    return math.sqrt(rarity - math.log(2.0 * math.pi * (rarity - 2.0)))


@compiled
def _learn(rule: _Settings, usual: Struct, past: Struct, stretches: Structs, place: float) -> None:
    test, base = rule.test, stretches[rule.test.base]
    if math.isnan(base["estimate"]):
        return
    size, reach = math.log1p(test.change), math.inf
    least = max(0.1 * size, 0.003) ** 2
    steep = (
        past["count"] > 0
        and scaled(usual, past["typical"][0, UP]) - scaled(usual, past["typical"][0, DOWN]) > size
    )
    if usual["steps"] and not steep:
        learning.learn_wander(usual, stretches, place, least)
    if past["count"] and usual["steps"]:
        memory = _SEASON_MEMORY * test.season.length / max(rule.step, 6e10)
        nearest = past["mean"][MIDDLE]
        if past["count"] > season.FEW_SEASONS:  # a weekend is no surprise
            nearest = min(max(base["estimate"], past["mean"][DOWN]), past["mean"][UP])
        learning.learn_season(usual, base, nearest, memory, least)
    if usual["steps"] >= _LEARNS_FOR:
        error = min(
            learning.sampling_error(usual, base, UP), learning.sampling_error(usual, base, DOWN)
        )
        reach = (
            size
            + 3.0 * math.sqrt(usual["wander"][test.base] + error * error)
            + 1.0 / math.cosh(min(abs(place), 700.0))
        )
    learning.learn_level(usual, base, place, reach, past["mean"])


@compiled
def _kind(rule: _Settings, state: Struct, side: int, estimate: float, place: float) -> int:
    """Of a shift that has reached this estimate."""
    shift, usual = state["shift"], state["usual"]
    if shift["recall"] > 0 and shift["accepted"] * (1 - 2 * side) < 0.0:
        former = unscaled(usual, place - shift["accepted"])
        if not evidence.exceeds(estimate, former, side, rule.test.change):
            return RETURN
    return TOLD if rule.sides[side] else SILENT


@compiled
def _watch(
    rule: _Settings, state: Struct, past: Struct, stretches: Structs, z: float, place: float
) -> bool:
    """Open a shift if the stretches show one. Returns whether a shift that was told is over."""
    test, usual, shift = rule.test, state["usual"], state["shift"]
    for side in range(2):
        if shift["kind"] != NONE and side == shift["side"]:
            continue
        at, drifted = evidence.breach(test, usual, past, stretches, side, z)
        if at < 0:
            continue
        estimate, level = stretches[at]["estimate"], unscaled(usual, place)
        if shift["kind"] == TOLD:  # a moment on the other side does not end it
            return evidence.exceeds(stretches[rule.window]["estimate"], level, side, test.change)
        if drifted:  # today's level has been following it
            usual["level"] = usual["seasonal"][MIDDLE]
        shift["kind"], shift["side"] = _kind(rule, state, side, estimate, place), side
        shift["age"], shift["calm"], shift["since"] = test.lengths[at], 0.0, state["time"]
        shift["reached"] = abs(scaled(usual, estimate) - evidence.reference(usual, past, at, side))
        shift["level"], shift["away"], shift["since_slot"] = (
            estimate,
            scaled(usual, estimate) - place,
            -1,
        )
        shift["seasonal"] = past["mean"][MIDDLE] if past["count"] else level
        break
    return False


@compiled
def _is_lasting(rule: _Settings, state: Struct) -> bool:
    shift = state["shift"]
    if shift["kind"] == RETURN:
        return bool(shift["age"] >= _RETURN_TAKES + rule.test.lengths[rule.window])
    if rule.accept_after:
        return bool(state["time"] - shift["since"] >= rule.accept_after)
    return bool(shift["age"] >= _ACCEPTED_AFTER)


@compiled
def _accept(rule: _Settings, state: Struct) -> None:
    usual, shift = state["usual"], state["shift"]
    returned = shift["kind"] == RETURN
    shift["accepted"] = shift["away"] + (shift["accepted"] if returned else 0.0)
    spent = returned and abs(shift["accepted"]) < math.log1p(rule.test.change)
    seasons = _SEASON_MEMORY * rule.test.season.length // max(rule.step, int(state["spacing"]), 1)
    shift["recall"] = 0 if spent else max(_RECALL, seasons)
    usual["level"], usual["today"] = shift["level"], 20.0
    usual["seasonal"][:] = math.nan


@compiled
def _judge(
    rule: _Settings,
    columns: tuple[Structs, Floats, Structs, Cells],
    windows: tuple[Structs, Structs, Ints, Ints],
    room: tuple[Structs, Structs],
    out: Structs,
) -> None:
    (states, all_panes, open_slots, all_cells), (marks, recent, times, numbers) = columns, windows
    test, stretches, past, found = rule.test, room[0], room[1][0], np.empty(rule.test.season.kept)
    for row in range(len(out)):
        key, verdict = marks[row]["slot"], out[row]
        state, panes = states[key], all_panes[key]
        usual, shift = state["usual"], state["shift"]
        if marks[row]["pane"] != state["pane"] + 1:
            panes[:] = 0.0
        _gather(test.lengths, recent[row], panes, stretches)
        base = stretches[test.base]
        if math.isnan(stretches[rule.window]["estimate"]):
            continue
        if test.season.length:
            silence = rule.counts_silence and marks[row]["pane"] > state["pane"] + 1
            season.move_to(all_cells[key], open_slots[key], numbers[row], silence)
            evidence.look_back(test, all_cells[key], open_slots[key], past, found)
            _note(open_slots[key], stretches[: test.base + 1])
        z = _advance(rule, state, past, marks[row]["pane"], times[row])
        place, signal = math.nan, CLEAR
        if usual["steps"]:
            place = evidence.likeliest(test, usual, past, base)
        shift["recall"] = max(shift["recall"] - 1, 0)
        judges = usual["steps"] >= _LEARNS_FOR or shift["kind"] != NONE
        if judges and _watch(rule, state, past, stretches, z, place):
            shift["kind"] = NONE
        elif shift["kind"] == NONE:
            _learn(rule, usual, past, stretches, place)
        else:
            place = evidence.expected(usual, past, MIDDLE, past["mean"][MIDDLE])
            shift["since_slot"] = numbers[row] if shift["since_slot"] < 0 else shift["since_slot"]
            signal = shifts.follow(test, shift, usual, past, stretches, rule.window, z, verdict)
            shifts.measure(test, shift, usual, past, stretches, place)
            if shift["kind"] == RETURN:
                shift["kind"] = _kind(rule, state, shift["side"], shift["level"], place)
            if signal == HOLDS and _is_lasting(rule, state):
                if test.season.length:
                    old, new = shift["seasonal"], shift["level"]
                    season.rescale(all_cells[key], open_slots[key], shift["since_slot"], old, new)
                _accept(rule, state)
                signal = ACCEPTED
            over, told = signal in (CLEAR, ACCEPTED), shift["kind"] == TOLD
            if over:
                shift["kind"], panes[:] = NONE, 0.0
                verdict["to_level"] = stretches[rule.window]["estimate"]
            signal = signal if told else CLEAR
        verdict["signal"], verdict["learnt"] = signal, min(usual["steps"], _LEARNS_FOR)
        level = unscaled(usual, place) if judges else math.nan
        verdict["usual"] = verdict["from_level"] = level
        verdict["direction"] = 1 - 2 * shift["side"]
        verdict["value"] = (verdict["to_level"] - level) / abs(level) if level else math.nan


@compiled
def _note(slot: Struct, stretches: Structs) -> None:
    """A season remembers the last of these stretches, and any shorter one that surely differs."""
    level, high, low = stretches[-1]["estimate"], math.nan, math.nan
    for stretch in stretches:
        high = np.fmax(high, stretch["estimate"]) if stretch["lower"] > level else high
        low = np.fmin(low, stretch["estimate"]) if stretch["upper"] < level else low
    if not math.isnan(level):
        season.note(slot, level, high, low)


@register_rule
class Change(Rule):
    name, needs_recent, learns_for = "change", True, _LEARNS_FOR

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        alert, calendar, cycle = context.alert, context.calendar, Season.of(context)
        own, step = calendar.stretches, calendar.window.step * calendar.window.timed
        pooled = [k for k in STRETCHES[len(own) :] if k >= 2 * own[-1]]
        lengths = np.array([*own, *pooled])
        slot = cycle.slot_length or 2**62
        reaches = np.maximum(-(-lengths * step // slot), 1)
        base = max(int(np.count_nonzero(np.array(own) * step <= slot)) - 1, 0)
        self._settings = _Settings(
            Test(context.threshold, lengths, reaches, base, cycle),
            len(own) - 1,
            (alert.direction != "down", alert.direction != "up"),
            float(duration_ns(alert.false_alarm_every)),
            step,
            duration_ns(alert.accept_after or alert.season or "0"),
            context.counts_silence,
        )
        self._state = context.declare("state", STATE)
        kept = STRETCHES[-1] * bool(pooled)
        self._panes = context.declare("panes", np.float64, (kept, 5), "head" if kept else "memory")
        self._season = season.Columns(context, cycle, kinds=3)

    def judge(self, windows: WindowResults, times: Ints, verdicts: Structs) -> None:
        columns = self._state.rows, self._panes.rows, *self._season.rows
        seen = windows.marks, windows.recent, times, self._season.slots_at(times)
        room = np.empty(len(self._settings.test.lengths), RECENT), np.zeros(1, SEASONS)
        room[1]["mean"] = math.nan
        _judge(self._settings, columns, seen, room, verdicts)
