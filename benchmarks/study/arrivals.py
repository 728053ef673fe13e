"""Coverage of the statistics that depend on when events arrive: volatility, rates and beta."""

import math
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from benchmarks.study.measure import LEVEL, Effort, Score, generator, window_of
from benchmarks.study.report import Tables, cell, table
from streamboot.ingest.batches import Blobs, Events, Keys, Messages
from streamboot.jit import Floats
from streamboot.pipeline.pipeline import Pipeline
from streamboot.routing.stage import Flow
from streamboot.settings import MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

SIZE = 1000
_AT_ONCE = 250
_BETA = 1.5

Arrivals = Callable[[Generator, int], Floats]
"""So many gaps, of a second on average."""


def poisson(random: Generator, count: int) -> Floats:
    return random.exponential(size=count)


def bursts(random: Generator, count: int) -> Floats:
    """Bursts of five events on average, in which the gaps are a fiftieth of those between them."""
    return np.where(random.random(count) < 0.2, 50.0, 1.0) * poisson(random, count) / 10.8


def spells(random: Generator, count: int) -> Floats:
    """Busy and quiet spells of twenty events on average, the one five times as fast."""
    quiet = (np.cumsum(random.random(count) < 0.05) + random.integers(2)) % 2
    return np.where(quiet, 5.0, 1.0) * poisson(random, count) / 3.0


def _walk(random: Generator, gaps: Floats) -> Floats:
    return np.cumsum(np.sqrt(gaps) * random.standard_normal(len(gaps)))


def _volumes(random: Generator, gaps: Floats) -> Floats:
    return random.lognormal(-0.5, 1.0, len(gaps))


def _counter(random: Generator, gaps: Floats) -> Floats:
    """It counts ten a second, and is reset just after one reading in 200."""
    steps = random.poisson(10.0 * gaps)
    counts = np.cumsum(steps)
    resets = np.where(random.random(len(gaps)) < 0.005, counts - steps, 0)
    return np.asarray(counts - np.maximum.accumulate(resets), np.float64)


class Case(NamedTuple):
    name: str
    settings: dict[str, Any]
    values: Callable[[Generator, Floats], Floats]
    truth: float


CASES = (
    Case("`volatility`", {"statistic": "volatility", "transform": "diff"}, _walk, 1.0),
    Case("`rate` of events", {"statistic": "rate"}, lambda _, gaps: np.ones_like(gaps), 1.0),
    Case("`rate` of volume", {"statistic": "rate"}, _volumes, 1.0),
    Case("`rate` of a counter", {"statistic": "rate", "transform": "increase"}, _counter, 10.0),
    Case(
        "`slope` against an index",
        {"statistic": "slope", "transform": "diff", "against": "index"},
        _walk,
        _BETA,
    ),
)
ARRIVALS: dict[str, Arrivals] = {"Poisson": poisson, "Bursts": bursts, "Spells": spells}
WINDOWS = {
    f"{kind}, {'time' if timed else 'count'}": (kind, timed)
    for timed in (True, False)
    for kind in ("tumbling", "sliding", "decay")
}


def _window(kind: str, *, timed: bool) -> tuple[str, int]:
    """A window of about SIZE values, and the seconds or values after which it is read."""
    window, length = window_of(kind, SIZE)
    if not timed:
        return window, length
    # The second tumbling window, since a rate's first is cut short at its first event.
    return window.replace("/", "s/") + "s", max(length, 2 * SIZE)


def _events(
    case: Case, arrivals: Arrivals, random: Generator, series: int, span: float, most: int
) -> Events:
    """Each series has the first `most` of its events that come within `span` seconds."""
    columns = []
    for _ in range(series):
        gaps = arrivals(random, most)
        times, values = np.cumsum(gaps), case.values(random, gaps)
        columns.append(((times[times < span] * SECOND).astype(np.int64), values[times < span]))
    codes = np.arange(series).repeat([len(times) for times, _ in columns])
    times, values = map(np.concatenate, zip(*columns, strict=True))
    names = list(map(str, range(series)))
    if "against" in case.settings:  # one index, which ticks whenever any series does
        ticks, rows = np.unique(times, return_inverse=True)
        index = _walk(random, np.diff(ticks, prepend=0) / SECOND)
        values, times = np.append(values + _BETA * index[rows], index), np.append(times, ticks)
        codes, names = np.append(codes, np.full(len(ticks), series)), [*names, "index"]
    return Events(
        Keys(names, codes), times.astype(np.int64), values[:, None], np.arange(len(times))
    )


def score(case: Case, arrivals: Arrivals, kind: str, timed: bool, series: int) -> Score:
    """Of each series' last whole window, or its open one if it decays, in a real monitor."""
    random = generator(case.name, arrivals.__name__, kind, timed)
    (window, length), found = _window(kind, timed=timed), []
    settings = MonitorSettings(value="v", window=window, level=LEVEL, **case.settings)
    span, most = (length + SIZE / 20, 2 * length) if timed else (math.inf, length + 1)
    at_once = _AT_ONCE // 10 if "against" in case.settings else _AT_ONCE
    for done in range(0, series, at_once):
        pipeline = Pipeline([settings], MemoryStore(), Budget(1 << 30))
        events = _events(case, arrivals, random, min(at_once, series - done), span, most)
        nulls = Blobs(b"", events.rows, np.full(len(events.rows), -1))  # for any that is rejected
        pipeline.chains[0].take([Flow(events, Messages(nulls, events.rows), 0)])
        for some in (each for output in pipeline.finish() for each in output.summaries.columns()):
            read = (some.marks["pane"] + 1) * some.heading.calendar.window.step
            wanted = (read == length * SECOND if timed else read == length) | (kind == "decay")
            found.append(some.intervals[wanted])
    return Score.of(np.concatenate(found), case.truth)


def coverage(effort: Effort) -> Tables:
    series = effort.series(2000)
    rows = [
        [case.name, name, *(cell(score(case, arrivals, *w, series)) for w in WINDOWS.values())]
        for case in CASES
        for name, arrivals in ARRIVALS.items()
    ]
    return {"arrivals": table(["Statistic", "Arrivals", *map(str.capitalize, WINDOWS)], rows)}
