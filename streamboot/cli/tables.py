"""Summaries and alerts for the eye or for a pipe."""

import json
import math
import sys
from collections import deque
from collections.abc import Iterable, Sequence

from rich import box
from rich.console import Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamboot.errors import printable
from streamboot.pipeline.messages import Alert, encode
from streamboot.pipeline.messages import Group as AlertGroup
from streamboot.pipeline.summaries import Summary

_STATUS_STYLES = {"ok": "green", "unreliable": "yellow", "pass": "green", "fail": "bold red"}
_LONGEST_NAME = 32
_MOST_LIVE_KEYS = 10_000
_RECENT_ALERTS = 4


def wants_json(flag: bool) -> bool:
    return flag or not sys.stdout.isatty()


def print_json(messages: Iterable[Summary | Alert | AlertGroup]) -> None:
    write_json(b"".join(encode(message) + b"\n" for message in messages))


def write_json(lines: bytes | memoryview) -> None:
    """On a terminal, all that could drive it or reorder its text is escaped."""
    if sys.stdout.isatty():
        text = str(lines, "utf-8")
        lines = "".join(
            c if c.isprintable() or c == "\n" else json.dumps(c)[1:-1] for c in text
        ).encode()
    sys.stdout.buffer.write(lines)
    sys.stdout.buffer.flush()


def _name(text: str) -> Text:
    shown = printable(text)
    return Text(shown if len(shown) <= _LONGEST_NAME else f"{shown[: _LONGEST_NAME - 1]}…")


def _numbers(values: Sequence[float | None], width: float | None, digits: int = 4) -> list[str]:
    """With enough digits to tell the bounds apart, as for a price of 61800.3 ± 0.2."""
    if width and values[0]:
        digits = min(max(3, 2 + math.ceil(math.log10(abs(values[0])) - math.log10(width))), 15)
    return ["-" if value is None else f"{value:.{digits}g}" for value in values]


def _time_column(title: str, times: Sequence[str | None]) -> tuple[str, list[Text]]:
    """A date that all rows share goes into the heading, so that a table fits 80 columns."""
    cells = [(time or "-").replace("T", " ").removesuffix("Z") for time in times]
    if len(dates := {time[:10] for time in times if time}) == 1:
        title, cells = f"{title}\n{printable(dates.pop())}", [cell[11:] or "-" for cell in cells]
    return title, [_name(cell) for cell in cells]


def _table() -> Table:
    return Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)


def alert_table(alerts: Sequence[Alert]) -> Table:
    """Where the input has no times, an alert is placed by its key's count of values."""
    table, timed = _table(), any(alert.time for alert in alerts)
    when, times = _time_column("time", [alert.time and alert.time[:19] for alert in alerts])
    for title in (when if timed else "at value", "monitor", "key", "rule", "state"):
        table.add_column(Text(title), overflow="fold", no_wrap=title in ("rule", "state"))
    for title in ("value", "limit"):
        table.add_column(title, justify="right", no_wrap=True)
    for alert, time in zip(alerts, times, strict=True):
        width = alert.summary.width if alert.rule in ("above", "below") else None
        table.add_row(
            time if timed else str(alert.summary.total_n),
            *map(_name, (alert.monitor, alert.key, alert.title)),
            Text(alert.event, "bold red" if alert.state == "firing" else "green"),
            "expired" if alert.cause == "expired" else _numbers([alert.value], width, 3)[0],
            "-" if alert.threshold is None else f"{alert.threshold:.12g}",
        )
    return table


def group_table(groups: Sequence[AlertGroup]) -> Table:
    table = _table()
    when, times = _time_column("time", [group.time[:19] for group in groups])
    for title in (when, "monitor", "state", "incident"):
        table.add_column(Text(title), overflow="fold", no_wrap=title in (when, "state"))
    for group, time in zip(groups, times, strict=True):
        state = Text(group.state, "bold red" if group.state == "firing" else "green")
        table.add_row(time, _name(group.monitor), state, Text(group.text))
    return table


def summary_table(summaries: Sequence[Summary], firing: Iterable[tuple[str, str]] = ()) -> Table:
    """`firing` holds the monitor and key of each series with an alert."""
    alerting, timed = set(firing), any(summary.window_end for summary in summaries)
    table = _table()
    when, ends = _time_column("window end", [summary.window_end for summary in summaries])
    for title in ("monitor", "key", *[when] * timed):
        table.add_column(Text(title), overflow="fold")
    for title in ("n", "estimate", "lower", "upper"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("status", no_wrap=True)
    for summary, end in zip(summaries, ends, strict=True):
        status = Text(printable(summary.status), _STATUS_STYLES.get(summary.status, "dim"))
        if summary.compare and (summary.status == "ok" or summary.compare.verdict != "undecided"):
            verdict = summary.compare.verdict
            status = Text(printable(verdict), _STATUS_STYLES.get(verdict, "dim"))
        if (summary.monitor, summary.key) in alerting:
            status = Text("ALERT", "bold red")
        table.add_row(
            _name(summary.monitor),
            _name(summary.key),
            *[end] * timed,
            str(summary.n),
            *_numbers([summary.estimate, summary.lower, summary.upper], summary.width),
            status,
        )
    return table


class LiveTable(Live):
    """The latest summary of each series, and the latest alerts, redrawn in place."""

    def __init__(self, heading: str) -> None:
        super().__init__(auto_refresh=False)
        self._heading = heading
        self._latest: dict[tuple[str, str], Summary] = {}
        self._firing: set[tuple[str, str, str]] = set()
        self._recent: deque[Alert] = deque(maxlen=_RECENT_ALERTS)

    def show(self, messages: Iterable[Summary | Alert]) -> None:
        for message in messages:
            series = message.monitor, message.key
            if isinstance(message, Alert):
                change = self._firing.add if message.state == "firing" else self._firing.discard
                if not message.historical:
                    change((*series, message.title))
                    self._recent.append(message)
            elif series in self._latest or len(self._latest) < _MOST_LIVE_KEYS:
                self._latest[series] = message
        firing = {(monitor, key) for monitor, key, _ in self._firing}
        alerts = [alert_table(list(self._recent))] if self._recent else []
        room = max(self.console.height - 7 - (len(self._recent) + 3) * len(alerts), 3)
        order = sorted(self._latest, key=lambda series: (series not in firing, series))
        rows = [self._latest[series] for series in sorted(order[:room])]
        footer = f"and {len(order) - room} more" if len(order) > room else ""
        body = summary_table(rows, firing) if rows else Text("waiting for summaries", "dim")
        screen = Group(Text(self._heading), body, Text(footer, "dim"), *alerts)
        self.update(screen, refresh=True)
