"""The live page's charts for a whole file, as one page that stands alone."""

from collections import defaultdict
from collections.abc import Sequence

from streamboot.alerts.rules import find_rule, thresholds_of
from streamboot.ingest.keys import label_names, labels
from streamboot.pipeline.messages import Output, encode
from streamboot.pipeline.summaries import Summary
from streamboot.settings import MonitorSettings
from streamboot.web.document import document
from streamboot.web.history import History, Trace
from streamboot.web.shapes import KeyRow, MonitorInfo, Series

MOST_KEYS = 200


class Report:
    def __init__(self, title: str, monitors: Sequence[MonitorSettings]) -> None:
        self._title, self._monitors = title, monitors
        self._history = History(monitors, MOST_KEYS, whole=True)
        self._parts = {each.name: label_names(each.key) for each in monitors}
        self._keys: dict[str, set[str]] = defaultdict(set)
        self._firing: dict[tuple[str, str], set[str]] = defaultdict(set)

    def record(self, output: Output) -> None:
        self._history.record(output)
        for columns in output.summaries.columns():
            self._keys[columns.heading.settings.name].update(columns.keys.tolist())
        for alert in output.alerts:
            rules = self._firing[alert.monitor, alert.key]
            (rules.add if alert.state == "firing" else rules.discard)(alert.rule)

    def _series(self, settings: MonitorSettings, last: Summary, trace: Trace) -> Series:
        current = KeyRow(
            last.key,
            last.status,
            False,
            sorted(self._firing.get((last.monitor, last.key), ())),
            last.estimate,
            last.lower,
            last.upper,
            last.width,
            last.n,
            last.effective_n,
            last.time,
            labels(self._parts[last.monitor], last.key),
            max([0, *(find_rule(r).learns_for - trace.added for r in thresholds_of(settings))]),
        )
        return Series(current, trace.columns(), list(trace.alerts))

    def html(self) -> str:
        monitors, series, thinned = [], [], False
        for settings in self._monitors:
            traces, count = self._history.of(settings.name).values(), len(self._keys[settings.name])
            shown = [
                self._series(settings, trace.latest, trace) for trace in traces if trace.latest
            ]
            firing = sum(
                name == settings.name and bool(on) for (name, _), on in self._firing.items()
            )
            monitors.append(
                MonitorInfo.of(settings, keys=count, firing=firing, left_out=count - len(shown))
            )
            series.append(shown)
            thinned |= any(trace.stride > 1 for trace in traces)
        data = {"title": self._title, "monitors": monitors, "series": series, "thinned": thinned}
        return document(encode(data)).html
