"""Events in memory through the pipeline that `replay` and `run` use."""

from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any
from uuid import uuid4

import msgspec
import numpy as np

from streamboot.bootstrap.intervals import INTERVAL
from streamboot.bootstrap.statistics import STATISTICS, Statistic
from streamboot.ingest.batches import Batch, Events
from streamboot.jit import Ints, Structs
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.messages import Alert, Output
from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.stage import Flow
from streamboot.series import FOREVER, MARK, NEVER, Calendar
from streamboot.settings.fields import build
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.units import Window, parse_window
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

_MEMORY = 1 << 40  # so that no key leaves its slot
_MOST_TIMED_PANES = 100_000  # each of them is a window to close after a key's last value


class _Unstored(MonitorSettings, frozen=True, kw_only=True):
    @property
    def most_panes(self) -> int:
        return _MOST_TIMED_PANES if parse_window(self.window).timed else FOREVER


@contextmanager
def monitor_of(statistic: str | Statistic, given: dict[str, Any]) -> Iterator[MonitorSettings]:
    """A monitor knows its statistic by name, so an object is lent one that no other has."""
    name = statistic if isinstance(statistic, str) else uuid4().hex
    try:
        if isinstance(statistic, Statistic):
            STATISTICS[name] = statistic
        yield build(_Unstored, given | {"statistic": name})
    finally:
        if isinstance(statistic, Statistic):
            del STATISTICS[name]


class _NoRecords(Batch):
    """Rejects are only counted, so all events may have this one row."""

    offsets = np.zeros(1, np.int64)

    def raw(self, row: int) -> None:
        return None


@dataclass
class Results:
    """Windows, by series and then in order. A mark's slot is its key's code in the events."""

    marks: Structs
    intervals: Structs
    alerts: list[Alert]
    tally: Tally

    def select(self, rows: Ints) -> None:
        self.marks, self.intervals = self.marks.take(rows), self.intervals.take(rows)


def run(
    settings: MonitorSettings,
    names: list[str],
    lots: Iterable[Events],
    pace: Window,
    totals: Ints | None = None,
) -> Results:
    """`pace` is for a window that never closes. Each key may start with one of `totals`."""
    pipeline = Pipeline([settings], MemoryStore(), Budget(_MEMORY))
    (chain,) = pipeline.chains
    monitor = chain.monitor
    monitor.series.report_every(pace.step, timed=pace.timed)
    (slots,) = monitor.cache.assign_slots(names)
    codes = np.argsort(slots)
    if totals is not None:
        monitor.series.count_from(slots, totals)
    marks, found, alerts = bytearray(), bytearray(), list[Alert]()

    def keep(output: Output) -> None:
        alerts.extend(output.alerts)
        for part in output.summaries.columns():
            part.marks["slot"] = codes[part.marks["slot"]]
            marks.extend(part.marks.data)
            found.extend(part.intervals.data)

    for events in lots:
        some = events._replace(keys=events.keys.select(slice(None)))  # with only its own names
        chain.take([Flow(some, _NoRecords(), 0, None)])
        keep(pipeline.output.take())
    for output in pipeline.finish():
        keep(output)
    tally = chain.take_tally()
    results = Results(np.frombuffer(marks, MARK), np.frombuffer(found, INTERVAL), alerts, tally)
    if (np.diff(results.marks["slot"]) < 0).any():
        results.select(np.argsort(results.marks["slot"], kind="stable"))
    return results


def fit_to_the_end(
    settings: MonitorSettings, names: list[str], lots: Iterable[Events], results: Results
) -> None:
    """Make the last window of each series one that ends with its last value, and is whole.

    A monitor's windows go on after that value and only lose values, if they are of time. If they
    are counted, the last lacks what its newest step lacks. Tumbling windows that are laid out from
    the end then give the whole one, with as much of a past as the others have.
    """
    calendar, marks = Calendar.of(settings), results.marks
    window, count = calendar.window, len(names)
    if calendar.has_edges:
        newest = np.full(count, NEVER)
        for events in lots:
            np.maximum.at(newest, events.keys.codes, events.times)
        results.select(np.flatnonzero(marks["pane"] <= calendar.panes_at(newest)[marks["slot"]]))
    elif window.panes > 1:
        short = (marks["total"] % window.step > 0) & (marks["total"] > window.length)
        if short.any():
            totals = np.zeros(count, np.int64)
            totals[marks["slot"][short]] = -marks["total"][short] % window.length
            tumbling = msgspec.structs.replace(settings, window=f"tumbling:{window.length}")
            again = run(tumbling, names, lots, Window(), totals)
            lasts = again.marks["slot"].searchsorted(marks["slot"][short], "right") - 1
            results.intervals[short] = again.intervals[lasts]
