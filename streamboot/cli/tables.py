"""Summaries for the eye or for a pipe."""

import math
import sys
from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from typing import Self

from rich import box
from rich.console import Console, Group
from rich.live import Live
from rich.table import Table
from rich.text import Text

from streamboot.errors import printable
from streamboot.pipeline.messages import Alert, Summary, encode

_STATUS_STYLES = {"ok": "green", "unreliable": "yellow"}
_LONGEST_NAME = 32
_MOST_LIVE_KEYS = 10_000


def wants_json(flag: bool) -> bool:
    return flag or not sys.stdout.isatty()


def print_json(messages: Iterable[Summary | Alert]) -> None:
    sys.stdout.buffer.write(b"".join(encode(message) + b"\n" for message in messages))
    sys.stdout.buffer.flush()


def _name(text: str) -> Text:
    shown = printable(text)
    return Text(shown if len(shown) <= _LONGEST_NAME else f"{shown[: _LONGEST_NAME - 1]}…")


def _numbers(summary: Summary) -> list[str]:
    """With enough digits to tell the bounds apart, as for a price of 61800.3 ± 0.2."""
    digits = 4
    if summary.width and summary.estimate:
        digits = min(max(3, 2 + math.ceil(math.log10(abs(summary.estimate) / summary.width))), 15)
    values = (summary.estimate, summary.lower, summary.upper)
    return ["-" if value is None else f"{value:.{digits}g}" for value in values]


def summary_table(summaries: Sequence[Summary], firing: Iterable[tuple[str, str]] = ()) -> Table:
    """`firing` holds the monitor and key of each series with an alert."""
    alerting, timed = set(firing), any(summary.window_end for summary in summaries)
    table = Table(box=box.SIMPLE_HEAD, pad_edge=False, show_edge=False, collapse_padding=True)
    for title in ("monitor", "key", *["window end"] * timed):
        table.add_column(title, overflow="fold")
    for title in ("n", "estimate", "lower", "upper"):
        table.add_column(title, justify="right", no_wrap=True)
    table.add_column("status", no_wrap=True)
    for summary in summaries:
        status = Text(printable(summary.status), _STATUS_STYLES.get(summary.status, "dim"))
        if (summary.monitor, summary.key) in alerting:
            status = Text("ALERT", "bold red")
        end = [_name((summary.window_end or "-").replace("T", " ").removesuffix("Z"))] * timed
        table.add_row(
            _name(summary.monitor),
            _name(summary.key),
            *end,
            str(summary.n),
            *_numbers(summary),
            status,
        )
    return table


class LiveTable:
    """The latest summary of each series, redrawn in place."""

    def __init__(self, heading: str) -> None:
        self._heading, self._console = heading, Console()
        self._latest: dict[tuple[str, str], Summary] = {}
        self._firing: set[tuple[str, str, str]] = set()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        self._live = self._stack.enter_context(Live(console=self._console, auto_refresh=False))
        self.show([])
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()

    def show(self, messages: Iterable[Summary | Alert]) -> None:
        for message in messages:
            series = message.monitor, message.key
            if isinstance(message, Alert):
                change = self._firing.add if message.state == "firing" else self._firing.discard
                change((*series, message.rule))
            elif series in self._latest or len(self._latest) < _MOST_LIVE_KEYS:
                self._latest[series] = message
        firing = {(monitor, key) for monitor, key, _ in self._firing}
        room = max(self._console.height - 6, 3)
        order = sorted(self._latest, key=lambda series: (series not in firing, series))
        rows = [self._latest[series] for series in sorted(order[:room])]
        footer = f"and {len(order) - room} more" if len(order) > room else ""
        body = summary_table(rows, firing) if rows else Text("waiting for summaries", "dim")
        self._live.update(Group(Text(self._heading), body, Text(footer, "dim")), refresh=True)
