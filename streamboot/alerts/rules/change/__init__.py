"""`change`: the level has moved by at least a given share from what is usual for its key.

A change must be large, by its estimate, and sure: the newest 1, 2, 5 or 10 panes together must be
beyond the expected by z standard errors. That error joins their sampling error with how far the key
wanders by itself, and `false_alarm_every` sets z.
"""

import math

import numpy as np

from streamboot.alerts import season
from streamboot.alerts.rule import ACCEPTED, CLEAR, HOLDS, Context, Rule, register_rule
from streamboot.alerts.rules.change import shifts
from streamboot.alerts.rules.change.outlook import OUTLOOK, expect, look_back, note
from streamboot.alerts.rules.change.shifts import NONE, SHIFT, TOLD
from streamboot.alerts.rules.change.usual import (
    DOWN,
    LEARNS_FOR,
    MIDDLE,
    STRETCHES,
    UP,
    USUAL,
    Settings,
    cross_gap,
    learn_level,
    learn_wander,
    scaled,
    unscaled,
)
from streamboot.alerts.season import FEW_SEASONS, Cells, Season
from streamboot.jit import Ints, Struct, Structs, compiled, inlined
from streamboot.series import RECENT, WindowResults
from streamboot.settings.units import duration_ns

STATE = np.dtype(
    [
        ("usual", USUAL),
        ("shift", SHIFT),
        ("pane", "<i8"),  # the last that was judged
        ("time", "<i8"),
        ("spacing", "<f8"),  # mean time between steps
    ]
)

_PACE_MEMORY = 10_000.0  # steps, enough to span nights and weekends


@inlined
def _gather(lengths: Ints, recent: Structs, panes: Structs, stretches: Structs) -> None:
    """Fill in every stretch. One that is longer than the window is the mean of the last `panes`."""
    for at in range(len(panes) - 1, -1, -1):
        panes[at] = panes[at - 1] if at else recent[0]
    for at in range(len(recent)):
        stretches[at] = recent[at]
    for at in range(len(recent), len(stretches)):
        count = total = below = above = values = 0.0
        for pane in panes[: lengths[at]]:
            if (pane["n"] or pane["upper"]) and not math.isnan(pane["estimate"]):
                count, total, values = count + 1.0, total + pane["estimate"], values + pane["n"]
                below += (pane["estimate"] - pane["lower"]) ** 2
                above += (pane["upper"] - pane["estimate"]) ** 2
        out, estimate = stretches[at], total / count if count else math.nan
        out["n"], out["estimate"] = values, estimate
        out["lower"] = estimate - math.sqrt(below) / max(count, 1.0)
        out["upper"] = estimate + math.sqrt(above) / max(count, 1.0)


@inlined
def _forget(panes: Structs) -> None:
    for pane in panes:
        pane["n"] = pane["upper"] = 0.0


@inlined
def _z(rule: Settings, state: Struct, seasons: int, time: int) -> float:
    """The normal quantile that keeps to the budget, at the pace at which the key's steps come."""
    if state["usual"]["steps"]:
        elapsed = max(float(time) - float(state["time"]), 0.0)
        state["spacing"] += (elapsed - state["spacing"]) / min(
            state["usual"]["steps"], _PACE_MEMORY
        )
    state["time"] = time
    # A stretch is looked at twice on each side that is watched, and the errors are only estimates.
    # A season's own margin stops most of those looks.
    looks = (
        (0.5 if seasons > FEW_SEASONS else 3.5)
        * len(rule.lengths)
        * (int(rule.sides[UP]) + int(rule.sides[DOWN]))
    )
    rarity = 2.0 * math.log(max(looks * rule.budget / max(rule.step, state["spacing"], 1e3), 10.0))
    return math.sqrt(rarity - math.log(2.0 * math.pi * (rarity - 2.0)))


@inlined
def _place(usual: Struct, stretches: Structs, placed: Structs) -> None:
    """Put the stretches on the scale on which the key is judged."""
    for at in range(len(placed)):
        placed[at]["n"] = stretches[at]["n"]
        placed[at]["estimate"] = scaled(usual, stretches[at]["estimate"])
        placed[at]["lower"] = scaled(usual, stretches[at]["lower"])
        placed[at]["upper"] = scaled(usual, stretches[at]["upper"])


@inlined
def _come_back(rule: Settings, usual: Struct, outlook: Struct, placed: Structs) -> None:
    """With a season, today's level is the one at which an incident has ended."""
    away = placed[rule.window]["estimate"] - outlook["centre"]
    usual["level"] = unscaled(usual, scaled(usual, usual["level"]) + away)
    usual["today"] = min(usual["today"], LEARNS_FOR)


@inlined
def _remember(usual: Struct, estimate: float) -> None:
    for at in range(STRETCHES[-1] - 1, -1, -1):
        usual["before"][at] = usual["before"][at - 1] if at else estimate


@inlined
def _conclude(verdict: Struct, state: Struct, signal: int, level: float) -> None:
    usual = state["usual"]
    verdict["signal"], verdict["learnt"] = signal, min(usual["steps"], LEARNS_FOR)
    verdict["usual"] = verdict["from_level"] = level
    verdict["direction"] = 1 - 2 * state["shift"]["side"]
    has_share = abs(level) > 0.01 * usual["scale"]
    verdict["value"] = (verdict["to_level"] - level) / abs(level) if has_share else math.nan


@compiled
def _judge(
    rule: Settings,
    columns: tuple[Structs, Structs, Structs, Cells],
    windows: tuple[Structs, Structs, Ints, Ints],
    room: tuple[Structs, Structs, Structs],
    out: Structs,
) -> None:
    (states, all_panes, open_slots, all_cells), (marks, recent, times, numbers) = columns, windows
    stretches, placed, outlook, found = room[0], room[1], room[2][0], np.empty(rule.season.kept + 1)
    for row in range(len(out)):
        key, verdict, time = marks[row]["slot"], out[row], times[row]
        state, panes = states[key], all_panes[key]
        usual, shift = state["usual"], state["shift"]

        # Take in the newest pane.
        skipped = max(marks[row]["pane"] - state["pane"] - 1, 0) if state["pane"] else 0
        if skipped or not usual["steps"]:
            _forget(panes)
            usual["before"][:] = math.nan
        _gather(rule.lengths, recent[row], panes, stretches)
        if math.isnan(stretches[rule.base]["estimate"]):
            continue
        state["pane"], shift["recall"] = marks[row]["pane"], max(shift["recall"] - 1, 0)

        # Work out what was to be expected of it.
        if rule.season.length:
            cells, slot = all_cells[key], open_slots[key]
            season.move_to(cells, slot, numbers[row], rule.counts_silence and skipped > 0)
            look_back(rule, cells, slot, usual["seasonal"][MIDDLE], outlook, found)
            note(slot, stretches[: rule.base + 1])
        if shift["kind"] == NONE and usual["steps"]:
            cross_gap(rule, usual, outlook, skipped)
        z, signal, doubt, turned = _z(rule, state, outlook["seasons"], time), CLEAR, False, False
        judges = usual["steps"] >= LEARNS_FOR or shift["kind"] != NONE
        if usual["steps"]:
            _place(usual, stretches, placed)
            expect(rule, usual, outlook, placed[rule.base]["estimate"])
        if judges:
            doubt, turned = shifts.watch(rule, shift, usual, outlook, placed, z)
        expected = outlook["likeliest"] if shift["kind"] == NONE else outlook["centre"]
        level = unscaled(usual, expected) if judges else math.nan

        # Learn from it if all is as usual, and otherwise follow the shift.
        if shift["kind"] == NONE:
            if usual["steps"]:
                learn_wander(rule, usual, outlook, placed)
            learn_level(rule, usual, outlook, stretches[rule.base], doubt)
        else:
            if shift["since_slot"] < 0:
                shift["since"], shift["since_slot"] = time, numbers[row]
            signal = shifts.follow(rule, shift, usual, outlook, placed, z, verdict)
            shifts.measure(rule, shift, usual, outlook, placed)
            if signal == HOLDS and not turned and shifts.has_lasted(rule, shift, time):
                if shifts.accept(rule, shift, usual, outlook):
                    old, new = shift["seasonal"], shift["level"]
                    season.rescale(all_cells[key], open_slots[key], shift["since_slot"], old, new)
                signal = ACCEPTED
            over, told = turned or signal in (CLEAR, ACCEPTED), shift["kind"] == TOLD
            if signal == CLEAR and outlook["seasons"]:
                _come_back(rule, usual, outlook, placed)
            if over:
                shift["kind"], verdict["to_level"] = NONE, stretches[rule.window]["estimate"]
                _forget(panes)
            signal = signal if told and not turned else CLEAR
        _remember(usual, stretches[rule.window]["estimate"])
        _conclude(verdict, state, signal, level)


@register_rule
class Change(Rule):
    name, needs_recent, learns_for = "change", True, LEARNS_FOR

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        alert, calendar, cycle = context.alert, context.calendar, Season.of(context)
        own, step = calendar.stretches, calendar.window.step * calendar.window.timed
        pooled = [k for k in STRETCHES[len(own) :] if k >= 2 * own[-1]]
        lengths, slot = np.array([*own, *pooled]), cycle.slot_length or 2**62
        self._settings = Settings(
            change=context.threshold,
            sides=(alert.direction != "down", alert.direction != "up"),
            lengths=lengths,
            reaches=np.maximum(-(-lengths * step // slot), 1),
            base=max(sum(panes * step <= slot for panes in own) - 1, 0),
            window=len(own) - 1,
            season=cycle,
            budget=float(duration_ns(alert.false_alarm_every)),
            step=step,
            accept_after=duration_ns(alert.accept_after or alert.season or "0"),
            counts_silence=context.counts_silence,
        )
        self._state = context.declare("state", STATE)
        kept = STRETCHES[-1] * bool(pooled)
        self._panes = context.declare("panes", RECENT, (kept,), "head" if kept else "memory")
        self._season = season.Columns(context, cycle, kinds=3)

    def judge(self, windows: WindowResults, times: Ints, verdicts: Structs) -> None:
        columns = self._state.rows, self._panes.rows, *self._season.rows
        seen = windows.marks, windows.recent, times, self._season.slots_at(times)
        stretches, outlook = np.empty(len(self._settings.lengths), RECENT), np.zeros(1, OUTLOOK)
        outlook["mean"] = math.nan
        _judge(self._settings, columns, seen, (stretches, stretches.copy(), outlook), verdicts)
