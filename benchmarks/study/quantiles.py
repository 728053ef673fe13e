"""Quantiles: how far their intervals can be trusted, beside two methods that keep every value."""

import numpy as np
from arch.bootstrap import StationaryBootstrap, optimal_block_length
from numpy.random import Generator
from scipy import stats

from benchmarks.study import bursty
from benchmarks.study.history import HISTORY, JUDGED, Trust, follow
from benchmarks.study.measure import CHAINS, LEVEL, Effort, batches, generator
from benchmarks.study.processes import Process, garch, mapped, normal, unit_ar
from benchmarks.study.report import Tables, table
from streamboot.bootstrap.intervals import INTERVAL, OK
from streamboot.bootstrap.statistics import find_statistic
from streamboot.jit import Floats, Structs

LOGNORMAL = Process("Lognormal, iid", mapped(np.exp, normal))
LOGNORMAL_7 = Process("Lognormal AR(1) 0.7", mapped(np.exp, unit_ar(0.7)))
LOGNORMAL_9 = Process("Lognormal AR(1) 0.9", mapped(np.exp, unit_ar(0.9)))
QUEUE = Process("M/M/1 waits, load 0.8", bursty.waits(0.8), burn_in=3000)
GARCH = Process("GARCH(0.1, 0.85)", garch(0.1, 0.85))
WHOLE = Process("Whole milliseconds", mapped(lambda x: np.rint(20 * np.exp(x / 2)), unit_ar(0.5)))
SPELLS = bursty.BURSTY[1]

CASES = (
    (LOGNORMAL, "p99", 1000),
    (LOGNORMAL_7, "median", 1000),
    (LOGNORMAL_7, "p95", 1000),
    (LOGNORMAL_9, "p95", 1000),
    (QUEUE, "p95", 1000),
    (GARCH, "p5", 1000),
    (SPELLS, "p95", 1000),
    (WHOLE, "p95", 1000),
    (LOGNORMAL_9, "p99", 10_000),
    (QUEUE, "p95", 10_000),
    (GARCH, "p1", 10_000),
    (SPELLS, "p99", 10_000),
    (WHOLE, "p99", 10_000),
)


def true_quantile(process: Process, share: float, effort: Effort) -> float:
    """From 7.5 million other values, so that its error is small beside a window's."""
    random = generator("truth", process.name)
    values = np.concatenate(list(batches(process, effort.series(1500), 5000, random)))
    return float(np.quantile(values, share))


def order_statistics(values: Floats, share: float, _: Generator) -> tuple[float, float]:
    """The binomial interval, which is exact for independent values."""
    low, high = stats.binom.interval(LEVEL, len(values), share)
    ordered = np.concatenate([[-np.inf], np.sort(values), [np.inf]])
    return ordered[int(low)], ordered[int(high) + 1]


def stationary(values: Floats, share: float, random: Generator) -> tuple[float, float]:
    """With the block length that suits the series of exceedances."""
    exceeds = (values > np.quantile(values, share)).astype(float)
    block = np.nan_to_num(optimal_block_length(exceeds)["stationary"].iloc[0])
    bootstrap = StationaryBootstrap(max(block, 1.0), values, seed=random)
    lower, upper = bootstrap.conf_int(
        lambda some: np.quantile(some, share), CHAINS, "percentile", LEVEL
    ).ravel()
    return lower, upper


def _row(process: Process, name: str, n: int, effort: Effort) -> list[object]:
    random, share = generator("quantile", process.name, name, n), find_statistic(name).quantile
    truth, keys = true_quantile(process, share, effort), effort.series(30 if n <= 1000 else 8)
    values = process.draw(random, keys, (HISTORY + JUDGED) * n)
    tumbling, *others = (
        follow(values, name, n, random, kind)[:, HISTORY:]
        for kind in ("tumbling", "sliding", "decay")
    )
    windows = values.reshape(keys, -1, n)[:, HISTORY:]
    exact = np.quantile(windows, share, axis=2)
    peers = []
    for method, count in ((order_statistics, exact.size), (stationary, effort.series(60))):
        some = windows.reshape(-1, n)[:count]
        found: Structs = np.zeros(len(some), INTERVAL)
        found["lower"], found["upper"] = np.array([method(x, share, random) for x in some]).T
        found["status"] = OK
        trust = Trust.of(found, truth, exact.std())
        peers.append(f"{trust.wrong:.1%} ({trust.width:.2f})")
    widths = tumbling["upper"] - tumbling["lower"]
    errors = np.abs(tumbling["estimate"] - exact)[widths > 0] / widths[widths > 0]
    ours = [Trust.of(found, truth) for found in (tumbling, *others)]
    return [process.name, f"`{name}`", f"{n:,}", *peers, *ours, f"{errors.max(initial=0):.3f}"]


def quantiles(effort: Effort) -> Tables:
    header = ["Process", "Statistic", "n", "Order statistics", "Stationary"]
    header += ["Tumbling", "Sliding", "Decay", "Sketch's error"]
    return {"quantiles": table(header, [_row(*case, effort) for case in CASES])}
