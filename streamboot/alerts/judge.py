"""From a monitor's summaries to its alert messages, each marked as news or as history.

An incident that begins in history is *untold*. If it ends there, both its messages are historical.
If it is still going on when its partition has caught up, it fires once more, as news.
"""

import math
from collections.abc import Callable, Mapping
from typing import Literal

import numpy as np

from streamboot.alerts.change import CHANGE, ChangeRule, judge_changes
from streamboot.alerts.rules import (
    ALERT,
    CHANGE_RULE,
    FIRING,
    RULES,
    Rules,
    baseline_widths,
    firing,
    judge,
    readings_of,
    untold_rules,
)
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.pipeline.backlog import BACKLOG, written_at
from streamboot.pipeline.messages import Alert, Output
from streamboot.pipeline.summaries import MESSAGE_VERSION, SummaryColumns
from streamboot.series.engine import Engine
from streamboot.series.silence import Silence
from streamboot.series.state import FOREVER
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.sections import Section


def _finite(value: float) -> float | None:
    return float(value) if math.isfinite(value) else None


class Judge:
    """It adds the arrays `alert` and `backlog` to the engine's, and `change` for that rule."""

    def __init__(
        self,
        settings: MonitorSettings,
        engine: Engine,
        output: Output,
        must_save: Callable[[Ints], None],
    ) -> None:
        self._plan, self._arrays, self._output = engine.plan, engine.arrays, output
        self._pane_starts = engine.pane_starts
        self._must_save, self._stale = must_save, Silence.of(settings, engine.plan).stale
        self._rules = Rules.of(settings)._replace(counts_silence=engine.plan.linger > 0)
        self._change = None if settings.alert.change is None else ChangeRule.of(settings)
        self.active, self.catching_up = self._rules.active, False
        self._arrays.add("alert", ALERT, section=Section.ALERT)
        self._arrays.add("backlog", BACKLOG, section=Section.BACKLOG)
        if self._change is not None:
            self._arrays.add("change", CHANGE, section=Section.CHANGE)

    def __call__(self, summaries: SummaryColumns, pane_estimates: Floats) -> None:
        """Publish the alerts that these summaries raise or resolve, and fill in their baselines."""
        alerts, marks, slots = self._arrays["alert"], summaries.marks, summaries.marks["slot"]
        phases = alerts["phase"][slots]
        if not (self.active or phases.any() or alerts["changed"][slots].any()):
            return
        rows = self._judged_rows(marks)
        judged, found = marks.take(rows), summaries.intervals.take(rows)
        times = self._times(judged)
        summaries.baselines[:] = baseline_widths(alerts.take(slots))
        changes, readings, summaries.baselines[rows] = judge(
            self._rules, alerts, judged, found, times
        )
        changes[:, CHANGE_RULE], levels = self._changes(slots[rows], pane_estimates[rows], times)
        self._must_save(slots[(alerts["phase"][slots] != phases).any(axis=1)])
        at, rules = np.nonzero(changes)
        if not len(at):
            return
        fires, changed = changes[at, rules] > 0, summaries.select(rows[at])
        historical = self._note_history(changed.marks["slot"], rules, fires)
        self._publish(changed, rules, fires, historical, readings[at, rules], levels[at])

    def _times(self, marks: Structs) -> Ints:
        """When each summary stands: its window's end, or else its newest event."""
        plan = self._plan
        times = marks["time"]
        if plan.timed and plan.step:
            times = self._pane_starts(marks["pane"] + 1)
        return np.ascontiguousarray(times)

    def _judged_rows(self, marks: Structs) -> Ints:
        """Only closed windows, where there are any: those are the same in every run and replay."""
        plan = self._plan
        judged = (marks["final"] > 0) | (plan.step == 0)
        if plan.step and plan.panes == 1 and not plan.timed:
            judged &= marks["total"] % plan.step == 0  # not one cut short by the key's end
        judged &= self._arrays["cut"][marks["slot"]] != FOREVER  # nor by its move
        return np.flatnonzero(judged)

    def _changes(self, slots: Ints, estimates: Floats, times: Ints) -> tuple[Ints, Floats]:
        alerts = self._arrays["alert"]
        if self._change is None:  # a series' first summary resolves what the removed rule left
            changes = np.zeros(len(slots), np.int64)
            distinct, first = np.unique(slots, return_index=True)
            changes[first] = -alerts["changed"][distinct]
            alerts["changed"][slots] = alerts["learnt"][slots] = 0
            return changes, np.full((len(slots), 3), np.nan)
        states = self._arrays["change"]
        found = judge_changes(self._change, states, slots, estimates, times)
        alerts["changed"][slots] = states["phase"][slots] == FIRING
        alerts["learnt"][slots] = states["count"][slots]
        return found

    def _note_history(self, slots: Ints, rules: Ints, fires: Flags) -> Flags:
        """Which of some changes, in order, are history. The end of what was news is news too."""
        untold, seen_at = self._arrays["alert"]["untold"], self._arrays["series"]["seen_at"][slots]
        dead = seen_at - written_at(seen_at, self._arrays["backlog"][slots]) > self._stale
        historical = dead | self.catching_up
        for row, (slot, rule) in enumerate(zip(slots.tolist(), rules.tolist(), strict=True)):
            if not fires[row]:
                historical[row] = untold[slot] >> rule & 1
            untold[slot] = untold[slot] & ~(1 << rule) | int(fires[row] & historical[row]) << rule
        return np.asarray(historical)

    def ongoing(self, rows: Mapping[str, Structs], now: int) -> Flags:
        """Which series have an untold incident, and are alive. One that has come back from a
        silence must first be judged on its new values.
        """
        series, alerts, plan = rows["series"], rows["alert"], self._plan
        alive = now - written_at(series["seen_at"], rows["backlog"]) <= self._stale
        if plan.timed or not plan.step:
            alive &= series["newest"] - alerts["read_at"] <= self._stale + plan.step + plan.grace
        return np.asarray(alive & (alerts["untold"] != 0))

    def announce(self, shown: SummaryColumns) -> None:
        """Fire the untold incidents of some series as news."""
        alerts, slots = self._arrays["alert"], shown.marks["slot"]
        rows, rules = np.nonzero(untold_rules(alerts[slots]))
        readings, levels = np.full((len(slots), len(RULES)), np.nan), np.empty((len(slots), 3))
        readings[:, :CHANGE_RULE], levels[:] = readings_of(shown.intervals, shown.baselines), np.nan
        if self._change is not None:
            for column, name in enumerate(("usual", "level", "side")):
                levels[:, column] = self._arrays["change"][name][slots]
        alerts["untold"][slots], fires = 0, np.ones(len(rows), np.bool_)
        self._publish(shown.select(rows), rules, fires, ~fires, readings[rows, rules], levels[rows])

    def expire(self, shown: SummaryColumns) -> None:
        """Resolve all that fires for some series."""
        rows, rules = np.nonzero(firing(self._arrays["alert"][shown.marks["slot"]], untold=True))
        ended, fires = shown.select(rows), np.zeros(len(rows), np.bool_)
        historical = self._note_history(ended.marks["slot"], rules, fires)
        nothing = np.full((len(rows), 3), np.nan)
        self._publish(ended, rules, fires, historical, nothing[:, 0], nothing, "expired")

    def _publish(
        self,
        summaries: SummaryColumns,
        rules: Ints,
        fires: Flags,
        historical: Flags,
        readings: Floats,
        levels: Floats,
        cause: Literal["threshold", "expired"] = "threshold",
    ) -> None:
        self._must_save(summaries.marks["slot"])
        for row, summary in enumerate(summaries.decoded()):
            alert = Alert(
                MESSAGE_VERSION,
                summary.monitor,
                summary.key,
                RULES[rules[row]],
                "firing" if fires[row] else "resolved",
                cause,
                _finite(self._rules.thresholds[rules[row]]),
                _finite(readings[row]),
                summary.window_end or summary.time,
                summary,
                bool(historical[row]),
            )
            usual, level, falls = levels[row].tolist()
            if rules[row] == CHANGE_RULE and math.isfinite(usual + level):
                alert.direction = "down" if falls else "up"
                alert.from_level, alert.to_level = (float(f"{x:.7g}") for x in (usual, level))
                alert.value = _finite((level - usual) / abs(usual)) if usual else None
            self._output.alerts.append(alert)
