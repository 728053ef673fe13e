"""The engine of a comparison, which also knows what bars a pass.

It follows each series' traffic value by value. A baseline value gets a weight: the cohort's recent
values for each of the baseline's. Both sides then stand for the same moments, however the cohort's
share moves while the load does.

It applies a batch in legs. A series' leg ends wherever its findings change, so every snapshot has
those of its own moment, and batching changes no result.
"""

from typing import Any, NamedTuple, cast

import numpy as np

from streamboot.bootstrap import reasons
from streamboot.bootstrap.intervals import DEGENERATE, OK, UNRELIABLE, Recipe
from streamboot.bootstrap.sides import BASELINE, COHORT
from streamboot.bootstrap.statistics import Statistic
from streamboot.bootstrap.verdicts import (
    ALONE,
    BAKING,
    REGRESSED,
    REJECTS,
    SILENT,
    STRETCH,
    fewest_in_stretch,
    findings_of,
    look,
    rejected_more,
)
from streamboot.jit import Flags, Floats, Ints, Struct, Structs, compiled
from streamboot.series.engine import Engine, Sink
from streamboot.series.misses import NO_MISSES
from streamboot.series.panes import Snapshots
from streamboot.series.state import FOREVER, NEVER, Plan
from streamboot.series.steps.base import Ordered, wake
from streamboot.series.windows import APPLY
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.table import Column, Table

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
_USUAL_PAUSE = 60 * SECOND
# Looks are at least this share of a comparison's values apart, so that a long one needs few.
_TIMED_GROWTH, _UNTIMED_GROWTH = 1 / 200, 1 / 20
_LOOKS_AT_SUSPECT = 3  # in as many values as a stretch needs for its first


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
def _follow(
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
def _fall_silent(all_traffic: Structs, all_series: Structs, batch: Ordered, out: Flags) -> None:
    """Find the series whose clocks have run on with no value at all, and wake the others then."""
    for group, slot in enumerate(batch.slots):
        traffic = all_traffic[slot]
        time = _idle_from(traffic, _SHORTEST_LULL)
        if traffic["finding"] < SILENT and time < FOREVER and _clock(traffic):
            if batch.clocks[group] >= time:
                traffic["finding"], out[group] = SILENT, True
            else:
                wake(all_series[slot], time)


class _StretchTable:
    """A table in which a second engine's columns have names of their own."""

    def __init__(self, table: Table) -> None:
        self._table = table

    def declare(self, name: str, *more: Any, **named: Any) -> Column:
        return self._table.declare(f"stretch {name}", *more, **named)

    def __getattr__(self, name: str) -> Any:
        return getattr(self._table, name)


def _read(engine: Engine, slots: Ints) -> tuple[Floats, Floats, Structs]:
    """The moments, sketches and notes of some open windows."""
    parts: list[tuple[Structs, ...]] = []
    engine.snapshot(
        slots, lambda w: parts.append((w.moments.copy(), w.sketches.copy(), w.notes.copy()))
    )
    moments, sketches, notes = map(np.concatenate, zip(*parts, strict=True))
    return moments, sketches, notes


def _legs_of(
    batch: Ordered, legs: Structs, inputs: Floats, misses: Structs
) -> tuple[Ordered, Structs]:
    """The values that the legs keep, with their side inputs, and some misses placed among them."""
    lengths = legs["end"] - legs["start"]
    bounds = np.concatenate([[0], np.cumsum(lengths)])
    shifts = legs["start"] - bounds[:-1]
    rows = np.arange(bounds[-1]) + shifts.repeat(lengths)
    kept = inputs[rows] > 0.0
    rows, places = rows[kept], np.concatenate([[0], np.cumsum(kept)])
    clocks = np.where(legs["end"] == batch.bounds[1:], batch.clocks, NEVER)
    columns = (column[rows] if len(column) else column for column in batch[3:])
    part = Ordered._make([batch.slots, places[bounds], clocks, *columns])
    part.values[:, -1] = inputs[rows]
    misses["place"] = places[misses["place"] - shifts[misses["group"]]]
    return part, misses


class Gate(Engine):
    """Where the window is `all`, a second engine holds each series' newest stretch."""

    def __init__(
        self,
        settings: MonitorSettings,
        plan: Plan,
        statistic: Statistic,
        inputs: int,
        table: Table,
        stretches: tuple[int, ...] = (),
    ) -> None:
        super().__init__(settings, plan, statistic, inputs, table, stretches)
        self._compare, self._recipe = settings.compare, Recipe.of(settings, statistic)
        self._traffic = table.declare("traffic", TRAFFIC)
        self._looks = table.declare("looks", STRETCH)
        self._by_time = plan.timed and plan.step > 0
        """Such a window forgets a release by itself, in a pause as long as it is."""
        pause = settings.patience if self._by_time or settings.stale_after else _USUAL_PAUSE
        warm_up, bake = duration_ns(self._compare.warm_up or "0"), duration_ns(self._compare.bake)
        self._limits = Limits(warm_up, bake, pause, settings.patience, bool(settings.histogram))
        self.stretch = None
        if not (plan.step or plan.half_life):
            bare = MonitorSettings(value="value", compare=settings.compare, grace="0")
            self.stretch = Engine(bare, plan, statistic, inputs, cast(Table, _StretchTable(table)))

    def add_findings(self, windows: Snapshots, found: Structs) -> None:
        """Complete the snapshots' rows of COMPARISON."""
        looks = self._looks.rows[windows.marks["slot"]]
        used = np.array([found["cohort_n"], found["baseline_n"]])
        lossy = rejected_more(used, _rejected(windows.notes))
        doubted = lossy & np.isin(found["status"], (OK, DEGENERATE))
        found["status"][doubted], found["doubt"][doubted] = UNRELIABLE, reasons.REJECTS
        traffic = self._traffic.rows["finding"][windows.marks["slot"]]
        found["finding"] = np.max([traffic, lossy * REJECTS, findings_of(looks, self._compare)], 0)
        found["stretch_estimate"] = looks["estimate"]

    def _advance(
        self, batch: Ordered, action: int, sink: Sink, misses: Structs = NO_MISSES
    ) -> None:
        if action != APPLY or not (len(batch.times) or len(misses)):
            super()._advance(batch, action, sink)
        else:
            self._apply_legs(batch, sink, misses)
        if action == APPLY and not self.plan.step:  # other windows go stale as they close
            silent = np.zeros(len(batch.slots), np.bool_)
            _fall_silent(self._traffic.rows, self.state.series, batch, silent)
            if silent.any():
                self.snapshot(batch.slots[silent], sink)

    def _apply_legs(self, batch: Ordered, sink: Sink, misses: Structs) -> None:
        self._adopt(batch.slots[self._traffic.rows["scale"][batch.slots] == 0.0])
        legs, inputs = np.zeros(len(batch.slots), LEG), np.zeros(len(batch.times))
        legs["end"] = batch.bounds[:-1]
        while len(misses) or (legs["end"] < batch.bounds[1:]).any():
            _follow(self._limits, self._traffic.rows, batch, legs, inputs)
            if self.rounds and self.rounds.quantile:  # whose buckets are kept beside the panes
                self.rounds.weigh(np.where(inputs > 1.0, inputs - 1.0, inputs))
            # A look comes straight after its value, and the other actions just before the next.
            passed = misses["place"] < (legs["end"] + (legs["action"] != LOOK))[misses["group"]]
            (part, missed), misses = _legs_of(batch, legs, inputs, misses[passed]), misses[~passed]
            super()._advance(part, APPLY, sink, missed)
            if self.stretch:
                self.stretch._advance(part, APPLY, sink, missed)
            ended, begun, due = (batch.slots[legs["action"] == each] for each in (END, BEGIN, LOOK))
            self._end(ended, sink)
            self._traffic.rows["finding"][batch.slots] = legs["finding"]
            self._start_afresh(begun)
            self._look(due)

    def _end(self, slots: Ints, sink: Sink) -> None:
        """Give the last result of comparisons that a pause has ended, which is not a pass."""
        traffic = self._traffic.rows
        slots = slots[traffic["count"][slots].all(axis=1)]
        if len(slots) and not self._by_time:
            traffic["finding"][slots] = np.maximum(traffic["finding"][slots], SILENT)
            self.snapshot(slots, sink, final=True)
            self._start_afresh(slots)
            self.snapshot(slots, sink)  # or gauges would show that result during the warm-up

    def _adopt(self, slots: Ints) -> None:
        """Of new series, and those stored before format 4, whose baseline values all have weight 1.

        The scale makes new weights agree with those. How old such a series is was not stored.
        """
        traffic, series = self._traffic.rows, self.state.series
        traffic["scale"][slots] = 1.0
        if not len(slots := slots[series["weight"][slots] > 0]):
            return
        sums = _read(self, slots)[0][:, 1 + self.basis.inputs :]
        cohort = sums[:, self.basis.size // 2]
        odds = np.maximum(sums[:, 0] - cohort, 1.0) / np.maximum(cohort, 1.0)
        traffic["stage"][slots], traffic["scale"][slots] = COMPARED, odds
        traffic["recent"][slots] = np.column_stack([np.ones_like(odds), odds])
        traffic["count"][slots], traffic["longest"][slots] = 1, FIRST_GAP
        traffic["began"][slots] = series["time"][slots]
        traffic["newest"][slots] = series["time"][slots, None]
        self._plan_looks(slots)
        if self.plan.quantile:  # its sides must renew them together from now on
            self.state.thresholds[slots] = 0.0

    def _start_afresh(self, slots: Ints) -> None:
        if not len(slots):
            return
        if not self._by_time:
            self.empty(slots)
        if self.stretch:
            self.stretch.empty(slots)
        self._looks.rows[slots] = 0
        self._plan_looks(slots)

    def _look(self, slots: Ints) -> None:
        if not (self.stretch and len(slots)):
            return
        recent, whole = _read(self.stretch, slots), _read(self, slots)
        looks = self._looks.rows[slots]
        moments, sketches = (np.concatenate([recent[at], whole[at]]) for at in range(2))
        windows = moments, sketches.reshape(len(moments), 2, -1).swapaxes(0, 1)
        failed, notes = findings_of(looks, self._compare) == REGRESSED, recent[2]
        ends = look(
            self._recipe, self._compare, looks, windows, notes["nonnegative"], _rejected(notes)
        )
        self._looks.rows[slots[~failed]] = looks[~failed]
        self.stretch.empty(slots[ends | failed])
        self._plan_looks(slots)

    def _plan_looks(self, slots: Ints) -> None:
        traffic, looks = self._traffic.rows, self._looks.rows[slots]
        counts = traffic["count"][slots]
        fewest = fewest_in_stretch(self._recipe, looks["usual"])
        fewest[looks["looks"] > 0] /= _LOOKS_AT_SUSPECT
        growth = np.where(traffic["newest"][slots, COHORT], _TIMED_GROWTH, _UNTIMED_GROWTH)
        wanted = counts + np.maximum(fewest[:, None], growth[:, None] * counts)
        traffic["wanted"][slots] = wanted if self.stretch else FOREVER


def _rejected(notes: Structs) -> Floats:
    """By side and window."""
    return np.asarray(notes["rejected"].T[::-1])
