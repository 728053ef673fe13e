"""Driving the pipeline with files or topics, and telling what became of their records."""

import os
import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import click
import msgspec
from rich.console import Console
from rich.table import Table

from streamboot.alerts.rules import thresholds_of
from streamboot.cli.inputs import say
from streamboot.cli.replay.incidents import Scorer, read_incidents, score_table
from streamboot.cli.tables import (
    alert_table,
    group_table,
    print_json,
    summary_table,
    wants_json,
    write_json,
)
from streamboot.cli.verdict import explanation
from streamboot.errors import SettingsError, StreambootError, printable
from streamboot.ingest.batches import Reject
from streamboot.pipeline.advice.baselines import baseline_hints
from streamboot.pipeline.advice.hints import missing_reference, sparse_hints
from streamboot.pipeline.advice.unjudged import Unjudged
from streamboot.pipeline.advice.unreliable import Unreliable
from streamboot.pipeline.groups.replaying import ReplayedGroups
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.local import Input, LocalRun
from streamboot.pipeline.messages import Output
from streamboot.pipeline.summaries import Summaries
from streamboot.series import traits_of
from streamboot.settings import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.web.releases import Releases
from streamboot.web.report import Report

_MEMORY = 1 << 30
_TABLE_ROWS = 2000
_BY_CHANCE = 0.01  # of windows: so few flags call for no change


def _check_times(monitor: MonitorSettings) -> None:
    setting = "`against`" if monitor.against else traits_of(monitor).needs_time
    for alert in monitor.alerts:
        setting = setting or (alert.needs_time and f"alert's `{alert.needs_time}`")
    if (setting := "join" if monitor.join else setting) and not monitor.has_times:
        raise SettingsError(f"this {setting} needs event times: name their field with --time")


class _Account:
    """What to tell the user at the end."""

    def __init__(
        self, monitors: Sequence[MonitorSettings], *, tells_alerts: bool, stamped: bool
    ) -> None:
        self._monitors, self._tells_alerts, self._stamped = monitors, tells_alerts, stamped
        self._alerts = Counter[tuple[str, str]]()
        self._examples: dict[tuple[str, str], Reject] = {}
        self._unreliable = Unreliable()
        self._statuses = Counter[tuple[str, str]]()
        self._sparse: dict[str, str] = {}
        self.unjudged = {each.name: Unjudged(each) for each in monitors}

    def note(self, output: Output, *, at_end: bool) -> None:
        for monitor, reject in output.rejects:
            self._examples.setdefault((monitor, reject.reason), reject)
        self._alerts.update((a.monitor, a.state) for a in output.alerts if a.cause != "escalated")
        self._unreliable.note(output.summaries, final=True)
        for columns in output.summaries.columns() if self._tells_alerts else ():
            self.unjudged[columns.heading.settings.name].note(columns)
        self._statuses += output.summaries.final_statuses()
        # The end of the input cuts a window short, which says nothing of the key's pace.
        for monitor, text in () if at_end else sparse_hints(output.summaries):
            self._sparse.setdefault(monitor, text)
        self._sparse.update(baseline_hints(output.summaries))

    def tell(self, tallies: dict[str, Tally]) -> None:
        for monitor in self._monitors:
            name, tally = monitor.name, tallies[monitor.name]
            say(
                f"{name}: {tally.read} records read, {tally.used} used, {tally.filtered} filtered, "
                f"{tally.rejected.total()} rejected"
            )
            for reason, count in tally.rejected.most_common():
                example = self._examples[name, reason]
                line = "" if example.offset is None else self._place(example)
                say(f"  {reason}: {count}, first{line}: {example.detail}")
            if tally.passed_over:
                say(
                    f"  `sample` passed over {tally.passed_over} of those used, and kept the last "
                    "of each bucket; aggregate = 'sum' or 'mean' counts them all"
                )
            if tally.unpaired:
                say(f"  {tally.unpaired} had no value of {monitor.against!r}, or one too old")
            for hint in tally.hints.values():
                say(f"hint: {hint}")
            if tally.fast_keys:
                say(f"  warning: {tally.fast_clocks}")
            if tally.out_of_order:
                say(f"  warning: {tally.disorder}")
            if self._tells_alerts and thresholds_of(monitor):
                fired, resolved = self._alerts[name, "firing"], self._alerts[name, "resolved"]
                say(f"  alerts: {fired} fired, {resolved} resolved")
                for account in self.unjudged[name].accounts():
                    say(f"  {account}")
            if name in self._sparse:
                say(f"hint: {self._sparse[name]}")
            self._tell_unreliable(monitor)
        for monitor in self._monitors:
            if tallies[monitor.name].lacks_reference:
                raise StreambootError(missing_reference(monitor))
        for name, tally in tallies.items():
            if not tally.used:
                raise StreambootError(
                    f"no record was usable for {name}: {self._why_none(name, tally)}"
                )

    def _place(self, reject: Reject) -> str:
        if self._stamped:
            return f" at offset {reject.offset} of {reject.topic}[{reject.partition}]"
        return f" on line {reject.offset}" + (f" of {reject.topic}" if reject.topic else "")

    def _tell_unreliable(self, monitor: MonitorSettings) -> None:
        windows = sum(n for (name, _), n in self._statuses.items() if name == monitor.name)
        for _, flagged, hint in self._unreliable.hints(monitor):
            if flagged > _BY_CHANCE * windows:
                say(f"hint: {hint} ({flagged} of the monitor's {windows} windows)")

    def _why_none(self, name: str, tally: Tally) -> str:
        if tally.filtered > tally.rejected.total():
            return f"`where` matched none: {tally.unmatched}"
        if tally.rejected:
            return self._examples[name, tally.rejected.most_common(1)[0][0]].detail
        return "the input holds no events"


class _Printer:
    """JSON Lines at once, or tables of many rows."""

    def __init__(self, *, as_json: bool, reports: bool) -> None:
        self._as_json, self._reports = wants_json(as_json), reports
        self._rows = defaultdict[Callable[[list[Any]], Table], list[Any]](list)

    def _write(self, write: Callable[[Any], None], what: Any) -> None:
        """A report is still wanted when the reader has had enough, as `head` soon has."""
        try:
            write(what)
        except BrokenPipeError:
            if not self._reports:
                raise
            os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())

    def add(self, table: Callable[[list[Any]], Table], messages: list[Any]) -> None:
        if self._as_json:
            self._write(print_json, messages)
            return
        self._rows[table] += messages
        if len(self._rows[table]) >= _TABLE_ROWS:
            self.flush()

    def add_finals(self, summaries: Summaries) -> None:
        for columns in summaries.columns():
            finals = columns.select(columns.marks["final"] > 0)
            if self._as_json:
                self._write(write_json, finals.encoded().data.data)
            else:
                self.add(summary_table, finals.decoded())

    def flush(self) -> None:
        for table, rows in self._rows.items():
            if sys.stderr.isatty():
                click.echo("\x1b[K", err=True, nl=False)  # the progress bar is on this line
            if rows:
                Console().print(table(rows))
        self._rows.clear()


def _write(path: Path, page: str) -> None:
    try:
        path.write_text(page, encoding="utf-8")
    except OSError as error:
        raise StreambootError(f"cannot write {path}: {error.strerror}") from None
    say(f"wrote {path}")


def replay_inputs(
    inputs: Sequence[Input],
    title: str,
    *,
    stamped: bool,
    alerts: bool,
    as_json: bool,
    groups: bool,
    report_path: Path | None,
    incidents_path: str | None,
) -> None:
    """`stamped` says that the records are Kafka's, and so have times of their own."""
    monitors = list({each.name: each for some in inputs for each, _ in some.readers}.values())
    for monitor in () if stamped else monitors:
        _check_times(monitor)
    timed = "--groups" if groups else incidents_path and "--incidents"
    if (flag := "--alerts" if alerts else timed) and not any(map(thresholds_of, monitors)):
        raise SettingsError(f"{flag} needs a rule, such as --alert-width-ratio-above 4")
    has_times = stamped or all(monitor.has_times for monitor in monitors)
    if timed and not has_times:
        raise SettingsError(f"{timed} needs event times: name their field with --time")
    known = read_incidents(incidents_path, monitors[0].time_zone) if incidents_path else None
    scorer = Scorer(known, monitors) if known else None
    report = Report(printable(title), monitors) if report_path else None
    grouping = ReplayedGroups(monitors) if has_times and (groups or report) else None
    trace = bool(alerts or groups or report or scorer)
    run = LocalRun(inputs, Budget(_MEMORY), stamped=stamped, trace=trace)
    account = _Account(monitors, tells_alerts=trace, stamped=stamped)
    printer, releases = _Printer(as_json=as_json, reports=bool(report)), Releases(monitors)
    for output, at_end in run.outputs():
        releases.note(output.summaries, at_end=at_end)
        account.note(output, at_end=at_end)
        for listener in (grouping, scorer, report):
            if listener:
                listener.note(output)
        if alerts:
            printer.add(alert_table, output.alerts)
        elif not (groups or scorer):
            printer.add_finals(output.summaries)
    grouped = list(grouping.messages()) if grouping else []
    if groups:
        printer.add(group_table, grouped)
    if scorer:
        printer.add(score_table, list(scorer.scores()))
    printer.flush()
    account.tell(tallies := run.tallies())
    verdicts = releases.verdicts()
    if report and report_path:
        _write(report_path, report.html(tallies, account.unjudged, grouped, verdicts))
    if not verdicts and any(each.measure for each in monitors):
        say("verdict: undecided, as no cohort had a value to compare")
    for key, each in verdicts.items():
        say(f"verdict on {key}: {each.verdict}")
        for line in explanation(msgspec.to_builtins(each)) if each.verdict != "pass" else ():
            say(f"  {line}")
