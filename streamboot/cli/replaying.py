"""Driving the pipeline with a file, and telling what became of its records."""

import time
from collections.abc import Iterable, Iterator, Sequence

import click
from rich.console import Console

from streamboot.cli.inputs import file_batches
from streamboot.cli.tables import print_json, summary_table, wants_json
from streamboot.errors import SettingsError, StreambootError, printable
from streamboot.ingest.batches import Batch, Reject
from streamboot.pipeline.hints import unreliable_hint
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.messages import Output, Summary
from streamboot.pipeline.pipeline import Pipeline
from streamboot.pipeline.store import MemoryStore
from streamboot.settings import MonitorSettings
from streamboot.settings.units import duration_ns

_MEMORY = 1 << 30
_TABLE_ROWS = 2000


def _say(text: str) -> None:
    click.echo(printable(text), err=True)


def _outputs(pipeline: Pipeline, batches: Iterable[Batch]) -> Iterator[Output]:
    for batch in batches:
        pipeline.apply(batch, time.time_ns())
        yield pipeline.output.take()
    yield from pipeline.finish()


def _check_times(monitor: MonitorSettings) -> None:
    setting = monitor.needs_time or ("alert's `for`" if duration_ns(monitor.alert.for_) else None)
    if setting and not monitor.time:
        raise SettingsError(f"this {setting} needs event times: name their field with --time")


class _Account:
    """What to tell the user at the end."""

    def __init__(self, monitors: Sequence[MonitorSettings]) -> None:
        self._monitors = monitors
        self._examples: dict[tuple[str, str], Reject] = {}
        self._unreliable: dict[str, str] = {}

    def note(self, output: Output) -> None:
        for monitor, reject in output.rejects:
            self._examples.setdefault((monitor, reject.reason), reject)
        for summary in output.summaries:
            if summary.final and summary.status == "unreliable":
                self._unreliable.setdefault(summary.monitor, summary.key)

    def tell(self, tallies: dict[str, Tally]) -> None:
        for monitor in self._monitors:
            name, tally = monitor.name, tallies[monitor.name]
            _say(
                f"{name}: {tally.read} records read, {tally.used} used, {tally.filtered} filtered, "
                f"{tally.rejected.total()} rejected"
            )
            for reason, count in tally.rejected.most_common():
                example = self._examples[name, reason]
                line = "" if example.offset is None else f" on line {example.offset}"
                _say(f"  {reason}: {count}, first{line}: {example.detail}")
            if name in self._unreliable:
                _say(f"hint: {unreliable_hint(monitor, self._unreliable[name])}")
        for name, tally in tallies.items():
            if not tally.used:
                raise StreambootError(
                    f"no record was usable for {name}: {self._why_none(name, tally)}"
                )

    def _why_none(self, name: str, tally: Tally) -> str:
        if tally.rejected:
            return self._examples[name, tally.rejected.most_common(1)[0][0]].detail
        return "`where` matched none" if tally.filtered else "the input holds no events"


def replay_file(
    path: str, monitors: Sequence[MonitorSettings], *, alerts: bool, as_json: bool
) -> None:
    for monitor in monitors:
        _check_times(monitor)
    pipeline = Pipeline(monitors, MemoryStore(), _MEMORY, stamped=False, trace=alerts)
    account, rows = _Account(monitors), list[Summary]()
    for output in _outputs(pipeline, file_batches(path, monitors)):
        account.note(output)
        finals = [summary for summary in output.summaries if summary.final]
        if alerts or wants_json(as_json):
            print_json(output.alerts if alerts else finals)
        elif len(rows := rows + finals) >= _TABLE_ROWS:
            Console().print(summary_table(rows))
            rows = []
    if rows:
        Console().print(summary_table(rows))
    account.tell(pipeline.take_tallies())
