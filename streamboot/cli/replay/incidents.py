"""`--incidents`: how each rule fares against incidents whose times are known."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from statistics import median
from typing import NamedTuple

import msgspec
from rich import box
from rich.table import Table
from rich.text import Text

from streamboot.alerts.rules import rules_of
from streamboot.cli.inputs import read_file
from streamboot.errors import SettingsError, printable
from streamboot.ingest.extract import Extractor
from streamboot.ingest.files.reading import FileFormat
from streamboot.ingest.keys import labels
from streamboot.pipeline.messages import Output
from streamboot.settings import MonitorSettings
from streamboot.settings.units import SECOND, parse_window
from streamboot.web.points import seconds

_EVERY_KEY = ("", "*")


class Incident(NamedTuple):
    key: str
    start: float  # seconds since the epoch
    end: float


class Score(msgspec.Struct):
    monitor: str
    name: str | None
    rule: str
    incidents: int
    caught: int
    delays: list[float | None]  # seconds, for each incident in the file's order
    other_alerts: int


def read_incidents(path: str, time_zone: str | None) -> list[Incident]:
    """Times are read as those of events are."""
    # Only a key of several parts may have an empty one.
    readers = [
        Extractor(MonitorSettings(key=("key?", "key?"), value="0", time=name, time_zone=time_zone))
        for name in ("start", "end")
    ]
    found = []
    for batch in read_file(path, FileFormat(), ("key", "start", "end")):
        starts, ends = (reader.extract(batch) for reader in readers)
        for reject in (*starts.rejects, *ends.rejects):
            raise SettingsError(
                f"--incidents: line {reject.offset}: {reject.detail}; the file needs the columns "
                "key, start and end"
            )
        keys = (labels(("key", "again"), key)["key"] for key in starts.events.keys)
        times = (each.events.times / SECOND for each in (starts, ends))
        found += [Incident(*row) for row in zip(keys, *(t.tolist() for t in times), strict=True)]
    for number, incident in enumerate(found, 1):
        if incident.end < incident.start:
            raise SettingsError(f"--incidents: incident {number} ends before it starts")
    if not found:
        raise SettingsError(f"--incidents: {path} holds no incident")
    return found


class Scorer:
    """An alert catches an incident if it fires or escalates between its start and its end. A window
    is judged as it closes, so the end is put off by one step.
    """

    def __init__(self, incidents: Sequence[Incident], monitors: Sequence[MonitorSettings]) -> None:
        self._incidents, self._monitors = incidents, monitors
        self._fired = defaultdict[tuple[str, str | None, str], list[tuple[float, str, bool]]](list)

    def note(self, output: Output) -> None:
        for alert in output.alerts:
            if alert.state == "firing" and alert.time:
                fired = seconds(alert.time), alert.key, alert.cause != "escalated"
                self._fired[alert.monitor, alert.name, alert.rule].append(fired)

    def scores(self) -> Iterator[Score]:
        known, by_key = self._incidents, defaultdict[str, list[int]](list)
        for at, incident in enumerate(known):
            by_key["*" if incident.key in _EVERY_KEY else incident.key].append(at)
        for monitor in self._monitors:
            window = parse_window(monitor.window)
            slack = window.step * window.timed / SECOND
            for rule, _, table in rules_of(monitor):
                delays: list[float | None] = [None] * len(known)
                others = 0
                for time, key, new in sorted(self._fired[monitor.name, table.name, rule]):
                    own = (*by_key.get(key, ()), *by_key.get("*", ()))
                    during = [at for at in own if known[at].start < time <= known[at].end + slack]
                    first = [at for at in during if delays[at] is None]
                    for at in first:
                        delays[at] = time - known[at].start
                    # One that names every key is caught once, and each further key is no mistake.
                    others += new and not first and all(known[at].key == key for at in during)
                caught = len(delays) - delays.count(None)
                yield Score(monitor.name, table.name, rule, len(delays), caught, delays, others)


def score_table(scores: Sequence[Score]) -> Table:
    table = Table("monitor", "rule", box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for title in ("caught", "median delay", "longest delay", "other alerts"):
        table.add_column(title, justify="right")
    for score in scores:
        delays = [delay for delay in score.delays if delay is not None]
        shown = (f"{pick(delays) / 60:.1f} min" if delays else "-" for pick in (median, max))
        names = score.monitor, f"{score.name}: {score.rule}" if score.name else score.rule
        cells = *names, f"{score.caught} of {score.incidents}", *shown, str(score.other_alerts)
        table.add_row(*(Text(printable(cell)) for cell in cells))
    return table
