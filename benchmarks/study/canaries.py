"""Comparisons of a canary with its baseline, beside the tests that take requests as independent."""

import json
import math
import time
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy import stats

from benchmarks.study.bursty import spells
from benchmarks.study.measure import Effort, generator
from benchmarks.study.processes import Shape, Source, normal, unit_ar
from benchmarks.study.report import Tables, table
from streamboot.bootstrap.intervals import OK
from streamboot.bootstrap.student import normal_quantiles
from streamboot.ingest.batches import Blobs, Messages
from streamboot.jit import Flags, Floats, Structs
from streamboot.pipeline.pipeline import Pipeline
from streamboot.series import KeyedSeries, WindowResults
from streamboot.settings import MonitorSettings
from streamboot.settings.fields import build
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from streamboot.state.table import Table

Stream = Callable[[Generator, Flags], Any]
"""The values of identical cohorts, by run and request, given which requests are the canary's."""

RUNS, REQUESTS, LOOKS, SHARE = 200, 20_000, 100, 0.1
CELLS = ((30, 0.01), (30, 0.1), (30, 0.5), (150, 0.05), (300, 0.01), (300, 0.5), (2000, 0.1))
"""A canary's number of requests, and its share of all."""

_BURN_IN, _VALUES_AT_ONCE = 3000, 2_000_000


def _steady(source: Source, random: Generator, shape: Shape) -> Floats:
    return source(random, (shape[0], _BURN_IN + shape[1]))[:, _BURN_IN:]


def _shared(source: Source) -> Stream:
    return lambda random, canary: _steady(source, random, (len(canary), canary.shape[1]))


def _own(source: Source) -> Stream:
    """Each cohort has a process of its own, which goes on whoever gets the requests."""
    return lambda random, canary: np.where(canary, *(_shared(source)(random, canary) for _ in "ab"))


def _own_by_request(source: Source) -> Stream:
    """Or one that takes a step with each of its own requests."""

    def draw(random: Generator, canary: Flags) -> Floats:
        steps = (np.maximum(side.cumsum(axis=1) - 1, 0) for side in (canary, ~canary))
        each = [np.take_along_axis(_shared(source)(random, canary), at, axis=1) for at in steps]
        return np.where(canary, *each)

    return draw


def _latencies(*parts: Stream) -> Stream:
    """Lognormal: 0.4 of noise, and 0.3 of each part."""

    def draw(random: Generator, canary: Flags) -> Floats:
        noise = 0.4 * normal(random, (len(canary), canary.shape[1]))
        return np.exp(sum((0.3 * part(random, canary) for part in parts), noise))

    return draw


def _errors(bursts: Stream) -> Stream:
    return lambda r, canary: (
        1.0 * (r.random(canary.shape) < np.where(bursts(r, canary), 0.5, 0.002))
    )


def _slow(stream: Stream) -> Stream:
    return lambda random, canary: 1.0 * (stream(random, canary) > 2.3)  # 5% to 8% of requests


def _timeouts(random: Generator, canary: Flags) -> Floats:
    return np.where(random.random(canary.shape) < 0.01, 100.0, _latencies()(random, canary))


_LOAD, _DRIFT, _BURSTS = _shared(unit_ar(0.99)), _own(unit_ar(0.95)), spells(0.02, 50)
LATENCIES = {
    "Shared": _latencies(_LOAD),
    "Own": _latencies(_DRIFT),
    "Both": _latencies(_LOAD, _DRIFT),
}
ERRORS = {
    "Shared bursts": _errors(_shared(_BURSTS)),
    "Own bursts": _errors(_own(_BURSTS)),
    "Own bursts, by request": _errors(_own_by_request(_BURSTS)),
    "0.2% errors": _errors(lambda random, canary: np.zeros(canary.shape)),
}
HARD = {"1% timeouts": _timeouts, "Own, by request": _latencies(_own_by_request(unit_ar(0.95)))}


def _monitor(statistic: str, measure: str | None = "ratio", **more: Any) -> MonitorSettings:
    compare = {"by": "release", "baseline": "stable", "measure": measure} if measure else {}
    usual = {"value": "v", "statistic": statistic, "compare": compare, "interval": "calibrated"}
    return build(MonitorSettings, usual | more)


def looks(settings: MonitorSettings, values: Floats, canary: Flags, count: int = 1) -> Structs:
    """The product's results on a growing window, by run and look."""
    (runs, length), found = values.shape, list[WindowResults]()
    keys, slots = Table(runs), np.arange(runs)
    series = KeyedSeries(settings, keys, MemoryStore(), found.append)
    keys.keys.rows[:] = "canary"
    series.start(slots)
    for some in np.array_split(np.arange(length), count):
        inputs: Floats = np.column_stack([values[:, some].ravel(), canary[:, some].ravel()])
        series.update(slots.repeat(len(some)), np.zeros(len(inputs), np.int64), inputs)
        series.report()
    return np.concatenate([each.intervals for each in found]).reshape(count, runs).T


def draws(
    name: str, stream: Stream, runs: int, size: int, share: float
) -> Iterator[tuple[Floats, Flags]]:
    """Some runs at a time. Exactly `size` requests are the canary's, at random places."""
    random, length = generator("canary", name, size, share), round(size / share)
    step = max(_VALUES_AT_ONCE // (length + _BURN_IN), 1)
    for done in range(0, runs, step):
        order = np.tile(np.arange(length), (min(step, runs - done), 1))
        canary = random.permuted(order, axis=1) < size
        yield stream(random, canary), canary


def differs(found: Structs, neutral: float = 1.0) -> Flags:
    outside = (found["lower"] > neutral) | (found["upper"] < neutral)
    return np.asarray((found["status"] == OK) & outside)


def _percent(flags: list[Flags]) -> str:
    return f"{100 * np.concatenate(flags).mean():.0f}"


def _wrong(name: str, stream: Stream, statistic: str, runs: int, size: int, share: float) -> str:
    """For a proportion, the worse of the two measures."""
    drawn, shares = list(draws(name, stream, runs, size, share)), []
    for measure in ("ratio", "difference")[: 1 + (statistic == "proportion")]:
        found = np.concatenate([looks(_monitor(statistic, measure), *each) for each in drawn])
        shares.append((differs(found, measure == "ratio").mean(), (found["status"] == OK).mean()))
    return "{:.1f} ({:.0f})".format(*(100 * share for share in max(shares)))


def _small_cohorts(runs: int) -> str:
    rows = [(name, stream, each) for each in ("mean", "p95") for name, stream in LATENCIES.items()]
    rows += [(name, _slow(stream), "proportion") for name, stream in LATENCIES.items()]
    rows += [(name, stream, "proportion") for name, stream in ERRORS.items()]
    rows += [(name, stream, "mean") for name, stream in HARD.items()]
    return table(
        ["Statistic", "Stream", *(f"{size:,} at {share:.0%}" for size, share in CELLS)],
        ([f"`{row[2]}`", row[0], *(_wrong(*row, runs, *cell) for cell in CELLS)] for row in rows),
    )


def _welch_scores(values: Floats, canary: Flags) -> tuple[Floats, Floats]:
    """By run and look, with the canary's size."""
    means, variances, sizes = [], [], []
    for side in (canary, ~canary):
        n, total, squares = (
            (side * values**power).reshape(len(values), LOOKS, -1).sum(axis=2).cumsum(axis=1)
            for power in range(3)
        )
        means.append(total / n)
        variances.append((squares / n - means[-1] ** 2) / (n - 1))
        sizes.append(n)
    return np.abs(means[0] - means[1]) / np.sqrt(sum(variances)), sizes[0]


def _calls(values: Floats, canary: Flags) -> Iterator[Any]:
    """Which runs each method calls different: at the end, and then at any look."""
    scores, sizes = _welch_scores(values, canary)
    sides = (values[side].reshape(len(values), -1) for side in (canary, ~canary))
    boundary = normal_quantiles(0.95, sizes.ravel(), sequential=True).reshape(sizes.shape)
    yield scores[:, -1] > 1.96
    yield stats.mannwhitneyu(*sides, axis=1).pvalue < 0.05
    for statistic in ("mean", "p95"):
        yield differs(looks(_monitor(statistic), values, canary))[:, 0]
    yield ((scores > 1.96) & (sizes >= 30)).any(axis=1)
    yield ((scores > boundary) & (sizes >= 30)).any(axis=1)
    for statistic in ("mean", "p95"):
        found = looks(_monitor(statistic, interval="sequential"), values, canary, LOOKS)
        yield differs(found).any(axis=1)


def _against_peers(runs: int) -> str:
    rows = []
    for ratio in (1.0, 1.1):
        for name, stream in LATENCIES.items():
            drawn = draws(name, stream, runs, round(REQUESTS * SHARE), SHARE)
            calls = [list(_calls(x * np.where(own, ratio, 1.0), own)) for x, own in drawn]
            rows.append([name, f"{ratio:g}", *map(_percent, map(list, zip(*calls, strict=True)))])
    once = "Welch", "Mann-Whitney", "`mean`", "`p95`"
    often = "Welch", "sequential for independent data", "sequential `mean`", "sequential `p95`"
    return table(["Stream", "True ratio", *once, *(f"{LOOKS} looks: {n}" for n in often)], rows)


def _cpu_seconds(settings: MonitorSettings, batches: list[Messages]) -> float:
    pipeline, began = Pipeline([settings], MemoryStore(), Budget(1 << 28)), time.thread_time()
    for second, batch in enumerate(batches):
        pipeline.apply(batch, 2 * 10**18)
        pipeline.tick(second * 10**9, None)
        pipeline.save()
        list(pipeline.output.take().summary_records())
    return time.thread_time() - began


def _requests(keys: int, seconds: int, rate: int = 10_000) -> list[Messages]:
    random, batches = generator("requests", keys), []
    for second in range(seconds):
        columns = random.integers(keys, size=rate), random.random(rate), random.lognormal(size=rate)
        lines = [
            {"k": f"s{key}", "t": 1.7e9 + second + at / rate, "v": round(value, 3)}
            | {"release": "canary" if draw < SHARE else "stable"}
            for at, (key, draw, value) in enumerate(
                zip(*(c.tolist() for c in columns), strict=True)
            )
        ]
        blobs = Blobs.of([json.dumps(line).encode() for line in lines])
        batches.append(Messages(blobs, second * rate + np.arange(rate)))
    return batches


def _costs(seconds: int) -> str:
    rows = []
    for keys in (10, 300):
        batches = _requests(keys, seconds)
        for statistic in ("mean", "p95"):
            monitor = partial(_monitor, statistic, key="k", time="t", window="sliding:30s/5s")
            both = monitor(None), monitor(), monitor(compare={"by": "release"})
            costs = np.min(
                [[_cpu_seconds(each, batches) for each in both] for _ in range(3)], axis=0
            )
            rows.append([f"`{statistic}`", keys, *(f"{each:.1f}" for each in costs[1:] / costs[0])])
    return table(["Statistic", "Keys", "Named baseline", "Each against the other"], rows)


def small_cohorts(effort: Effort) -> Tables:
    return {"small-cohorts": _small_cohorts(effort.series(RUNS))}


def against_peers(effort: Effort) -> Tables:
    return {"canaries": _against_peers(effort.series(RUNS))}


def costs(effort: Effort) -> Tables:
    return {"compare-cost": _costs(math.ceil(20 * min(effort.fraction, 1.0)))}
