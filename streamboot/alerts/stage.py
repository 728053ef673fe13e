"""A monitor's rules, judged on its windows.

An incident that begins in history is *untold*. If it ends there, both its messages are historical.
If it is still going on when its partition has caught up, it fires once more, as news.
"""

from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from streamboot.alerts import incidents, stored
from streamboot.alerts.incidents import FIRING, INCIDENT, JUDGED
from streamboot.alerts.rule import BETWEEN, CLEAR, UNKNOWN, VERDICT, Context, Rule
from streamboot.alerts.rules import RuleId, find_rule, hand_down, rules_of
from streamboot.bootstrap.intervals import WARMING_UP
from streamboot.jit import Flags, Floats, Ints, Structs, compiled
from streamboot.series import Calendar, WindowResults
from streamboot.settings import MonitorSettings
from streamboot.settings.units import duration_ns
from streamboot.state.manifest import Manifest
from streamboot.state.pages import Pages
from streamboot.state.table import Column, Rows, Table

NO_WINDOW, TOO_FEW, MUTED, LEARNING, HEARD = range(5)
"""A window's *hearing* by a rule: why it was not judged, or that it was."""

_BLANK = np.zeros(1, VERDICT)
_BLANK[["value", "size", "sure_size", "usual", "from_level", "to_level"]] = np.nan


class Alerts(NamedTuple):
    """Messages in order, each about the window in one of `rows`."""

    rows: Ints
    rules: list[RuleId]
    changes: Ints  # FIRES and so on
    verdicts: Structs
    historical: Flags


class Judgement(NamedTuple):
    alerts: Alerts | None
    usual: dict[str, Floats]  # by rule, what it expected at each window
    hearings: Ints  # by window and rule


class _Removed(Rule):
    """Stands in for a rule that has left the settings, to resolve what it had raised."""

    def judge(self, windows: WindowResults, times: Ints, verdicts: Structs) -> None:
        verdicts["signal"] = CLEAR


class _Watch(NamedTuple):
    identity: RuleId
    rule: Rule
    incidents: Column
    muted: list[tuple[int, int]]


@compiled
def _fresh(judged: Structs, marks: Structs, found: Structs, times: Ints, always: bool) -> Flags:
    """Which windows have gained a value. One that is only draining has not."""
    fresh = np.empty(len(marks), np.bool_)
    for row in range(len(marks)):
        key = judged[marks[row]["slot"]]
        fresh[row], key["total"] = (
            always or key["total"] != marks[row]["total"],
            marks[row]["total"],
        )
        if fresh[row] and found[row]["status"] != WARMING_UP:
            key["read_at"] = times[row]
    return fresh


class Alerter:
    """`is_history` says which keys' newest windows are too old to be news."""

    def __init__(
        self,
        settings: MonitorSettings,
        table: Table,
        is_history: Callable[[Ints], Flags],
        *,
        counts_silence: bool,
        manifest: Manifest,
    ) -> None:
        self._table, self._is_history, self._counts_silence = table, is_history, counts_silence
        self._calendar, self.rules = Calendar.of(settings), rules_of(settings)
        removed = hand_down(manifest, self.rules)
        self._watches = [self._watch(each, settings) for each in (*self.rules, *removed)]
        self._judged = table.declare("alerts", JUDGED)
        if self._watches:
            identities = [watch.identity for watch in self._watches]
            table.upgrades.append(partial(stored.upgrade_incidents, identities))
            table.after_loading += [
                partial(stored.upgrade_rule, *each[:3]) for each in self._watches
            ]

    def _watch(self, identity: RuleId, settings: MonitorSettings) -> _Watch:
        def declare(name: str, *arguments: Any, **options: Any) -> Column:
            return self._table.declare(identity.state_name(name), *arguments, **options)

        def declare_pages(name: str, count: int) -> Pages:
            return Pages(self._table, identity.state_name(name), count)

        kind = _Removed if identity.threshold is None else find_rule(identity.rule)
        given = identity.threshold or 0.0, identity.alert, settings, self._counts_silence
        rule = kind(Context(*given, declare, declare_pages))
        muted = identity.alert.muted(settings.time_zone)
        return _Watch(identity, rule, self._table.declare(identity.stored_name, INCIDENT), muted)

    def _verdicts(self, watch: _Watch, windows: WindowResults, times: Ints) -> tuple[Structs, Ints]:
        """And each window's hearing."""
        verdicts, window = _BLANK.repeat(len(times)), self._calendar.window
        starts = times - min(watch.rule.looks_back, window.panes) * window.step * window.timed
        heard = np.ones(len(times), np.bool_)
        for start, end in watch.muted:
            heard &= (times <= start) | (starts >= end)
        if heard.any():
            some, own = windows if heard.all() else windows.select(heard), verdicts[heard]
            watch.rule.judge(some, times[heard], own)
            verdicts[heard] = own
        signal, sparse = verdicts["signal"], windows.intervals["status"] == WARMING_UP
        hearings = np.where(
            np.isnan(verdicts["usual"]) & bool(watch.rule.learns_for), LEARNING, HEARD
        )
        hearings[
            (signal == UNKNOWN) | ((signal == BETWEEN) & sparse & np.isnan(verdicts["size"]))
        ] = TOO_FEW
        return verdicts, np.where(heard, hearings, MUTED)

    def judge(self, windows: WindowResults, whole: Flags) -> Judgement:
        """Only the windows that are `whole` are judged."""
        slots, shape = windows.slots, (len(windows.slots), len(self._watches))
        hearings, usual = np.full(shape, NO_WINDOW), dict[str, Floats]()
        # A rule that has left the settings is needed only until its incidents have been resolved.
        watches = [
            (at, watch)
            for at, watch in enumerate(self._watches)
            if at < len(self.rules) or watch.incidents.rows["phase"][slots].any()
        ]
        if not watches:
            return Judgement(None, usual, hearings[:, :0])
        judged = windows.select(rows := self._judged_rows(windows, whole))
        times = self._calendar.ends(judged.marks)
        changes = np.full((len(rows), len(self._watches)), incidents.NOTHING)
        verdicts = np.empty(changes.shape, VERDICT)
        for at, watch in watches:
            identity, rule, column, _ = watch
            own, hearings[rows, at] = self._verdicts(watch, judged, times)
            hold, phases = duration_ns(identity.alert.for_), column.rows["phase"][slots]
            changes[:, at], expected = incidents.step(
                column.rows, slots, rows, own, times, hold, rule.settles_in
            )
            verdicts[:, at] = own
            usual.setdefault(identity.rule, expected)
            self._table.must_save(slots[column.rows["phase"][slots] != phases])
        told, which = said = np.nonzero(changes != incidents.NOTHING)
        alerts = self._alerts(slots, rows[told], which, changes[said], verdicts[said])
        return Judgement(alerts, usual, hearings[:, : len(self.rules)])

    def _judged_rows(self, windows: WindowResults, whole: Flags) -> Ints:
        """Only closed windows, where there are any: those are the same in every run and replay."""
        window, marks = self._calendar.window, windows.marks
        judged = whole & ((marks["final"] > 0) | (window.step == 0))
        if window.step and window.panes == 1 and not window.timed:
            judged &= marks["total"] % window.step == 0  # not one cut short by the key's end
        rows = np.flatnonzero(judged)
        marks, found = marks.take(rows), windows.intervals.take(rows)
        times = self._calendar.ends(marks)
        return rows[_fresh(self._judged.rows, marks, found, times, self._counts_silence)]

    def _alerts(
        self,
        slots: Ints,
        rows: Ints,
        which: Ints,
        changes: Ints,
        verdicts: Structs,
        *,
        news: bool = False,
    ) -> Alerts | None:
        """Mark changes as historical or live. An incident that fired live also resolves live."""
        if not len(rows):
            return None
        self._table.must_save(slots := slots[rows])
        watches = [self._watches[each] for each in which.tolist()]
        historical = self._is_history(slots) & (not news)
        for row, (slot, watch) in enumerate(zip(slots.tolist(), watches, strict=True)):
            untold = watch.incidents.rows["untold"]
            if changes[row] == incidents.FIRES:
                untold[slot] = historical[row]
            elif changes[row] == incidents.ESCALATES:
                historical[row] |= bool(untold[slot])
            else:
                historical[row], untold[slot] = untold[slot], 0
        return Alerts(rows, [watch.identity for watch in watches], changes, verdicts, historical)

    def _field(self, rows: Rows, name: str) -> Ints:
        """By key and watch."""
        if not self._watches:
            return np.empty((len(rows(self._judged)), 0), np.int64)
        return np.column_stack([rows(watch.incidents)[name] for watch in self._watches])

    def firing(self, rows: Rows) -> Flags:
        """By key and rule, leaving out incidents that have only a historical message."""
        found = (self._field(rows, "phase") == FIRING) & (self._field(rows, "untold") == 0)
        return np.asarray(found[:, : len(self.rules)])

    def learning(self, rows: Rows) -> Ints | int:
        """How many more steps each key must close before all its rules judge it."""
        left: Ints | int = 0
        for _, rule, column, _ in (watch for watch in self._watches if watch.rule.learns_for):
            left = np.maximum(left, rule.learning(rows, rows(column)["verdict"]))
        return left

    def usual(self, slots: Ints) -> dict[str, Floats]:
        """By rule, what it last expected of some keys."""
        found = {}
        for identity, _, column, _ in reversed(self._watches):
            verdicts = column.rows["verdict"][slots]
            found[identity.rule] = np.where(verdicts["signal"] > 0, verdicts["usual"], np.nan)
        return found

    def untold(self, rows: Rows) -> Flags:
        """Which keys have a firing incident with only a historical message."""
        return np.asarray(self._field(rows, "untold").any(axis=1))

    def read_at(self, rows: Rows) -> Ints:
        """The event time at which each key last had an interval."""
        return np.asarray(rows(self._judged)["read_at"])

    def announce(self, slots: Ints) -> Alerts | None:
        """Publish a live message for these keys' incidents that have only a historical one."""
        rows, which = np.nonzero(self._field(self._table.rows(slots), "untold"))
        verdicts = self._field(self._table.rows(slots), "verdict")[rows, which]
        changes = np.full(len(rows), incidents.FIRES)
        return self._alerts(slots, rows, which, changes, verdicts, news=True)

    def expire(self, slots: Ints) -> Alerts | None:
        """Resolve all that fires for keys that are about to be forgotten."""
        rows, which = np.nonzero(self._field(self._table.rows(slots), "phase") == FIRING)
        changes = np.full(len(rows), incidents.EXPIRES)
        return self._alerts(slots, rows, which, changes, _BLANK.repeat(len(rows)))
