"""One word on a release, from every monitor's part in it. Workers and `replay` share this."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence

import msgspec
import numpy as np

from streamboot.bootstrap.verdicts import FAIL, PASS, UNDECIDED, VERDICTS
from streamboot.jit import Structs
from streamboot.pipeline.summaries import Summaries
from streamboot.settings import MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.web.points import key_rows, points_of
from streamboot.web.shapes import KeyRow

WORST_FIRST = (FAIL, UNDECIDED, PASS)

_RANKS = {VERDICTS[verdict]: rank for rank, verdict in enumerate(WORST_FIRST)}
_DOUBTS = {
    "baking": "has not baked for long enough",
    "silent": "has stopped serving",
    "alone": "has had no baseline lately",
    "rejects": "has more rejects than its baseline",
    "worsening": "looks worse lately",
    "stale": "is stale, with no recent events",
}


class Judged(msgspec.Struct):
    """One monitor's part. `text` has its figures in a sentence."""

    monitor: str
    verdict: str
    summary: KeyRow
    text: str


class Verdict(msgspec.Struct):
    """`doubts` say why it is not `pass`, whatever the intervals say."""

    verdict: str
    comparisons: list[Judged]  # the worst first
    doubts: list[str]
    unknown_key: bool = False  # the app has other keys, and none by the name that was asked for


def _number(value: float | None) -> str:
    return "-" if value is None else f"{value:.4g}"


def judged(settings: MonitorSettings, row: KeyRow) -> Judged:
    """A stale comparison says nothing of now."""
    assert row.compare
    found, compare = row.compare, settings.compare
    bounds = f" [{_number(row.lower)}, {_number(row.upper)}]" * (row.lower != row.upper)
    parts = [
        f"{compare.measure} {_number(row.estimate)}{bounds}, with {compare.tolerance} allowed",
        f"{found.cohort_n:,} against {found.baseline_n:,} values",
    ]
    if row.reason:
        parts.append(f"{row.status} ({row.reason})")
    if found.finding in ("worsening", "regressed"):
        when = "lately" if found.finding == "worsening" else "it failed in a stretch"
        parts.insert(
            1, when + f" at {_number(found.stretch_estimate)}" * bool(found.stretch_estimate)
        )
    verdict = VERDICTS[UNDECIDED] if row.stale else found.verdict
    return Judged(settings.name, verdict, row, "; ".join(parts))


def overall(
    comparisons: Iterable[Judged], doubts: Sequence[str], most: int | None = None
) -> Verdict:
    """It fails if any comparison does, and passes only if all do and there is no doubt."""
    worst = sorted(comparisons, key=lambda c: (_RANKS[c.verdict], c.monitor, c.summary.key))[:most]
    monitors = defaultdict[tuple[str, str], list[str]](list)
    for each in worst:
        row = each.summary
        finding = "stale" if row.stale else row.compare and row.compare.finding
        if finding in _DOUBTS:
            monitors[row.key, _DOUBTS[finding]].append(each.monitor)
    found = [f"{key} {why} ({', '.join(names)})" for (key, why), names in monitors.items()]
    verdicts = [each.verdict for each in worst] + [VERDICTS[UNDECIDED]] * bool(doubts or not worst)
    return Verdict(min(verdicts, key=_RANKS.__getitem__), worst, [*doubts, *found])


def no_comparison(monitor: str) -> str:
    return f"monitor {monitor} has no such comparison: no events yet, or only rejects and warm-up"


class Releases:
    """The last result of each comparison in a replay."""

    def __init__(self, monitors: Sequence[MonitorSettings]) -> None:
        self._monitors = [each for each in monitors if each.measure]
        self._points: Mapping[str, dict[str, Structs]] = {m.name: {} for m in self._monitors}

    def note(self, summaries: Summaries, *, at_end: bool) -> None:
        """A window that the end of the input cuts short counts only where no whole one came."""
        for columns in summaries.columns() if self._monitors else ():
            settings, windowed = columns.heading.settings, columns.heading.calendar.window.step
            if (kept := self._points.get(settings.name)) is not None:
                finals = columns.select(columns.marks["final"] > 0)
                keep = kept.setdefault if at_end and windowed else kept.__setitem__
                for key, point in zip(finals.keys.tolist(), points_of(finals), strict=True):
                    keep(key, point)

    def verdicts(self) -> dict[str, Verdict]:
        """By comparison's key, the worst last."""
        parts = defaultdict[str, list[Judged]](list)
        for settings in (each for each in self._monitors if self._points[each.name]):
            kept = self._points[settings.name]
            points, unfired = np.array([*kept.values()]), np.zeros((len(kept), 0), np.bool_)
            stale = (points["time"].max() - points["time"]) * SECOND > settings.patience
            for row in key_rows(settings, list(kept), points, unfired, stale=stale.tolist()):
                parts[row.key].append(judged(settings, row))
        found = {
            key: overall(
                some, [no_comparison(m) for m, kept in self._points.items() if key not in kept]
            )
            for key, some in sorted(parts.items())
        }
        return dict(sorted(found.items(), key=lambda item: -_RANKS[item[1].verdict]))
