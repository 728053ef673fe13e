"""The paper's last experiment: the time of one online update of all replicates of a mean."""

import time
from collections.abc import Callable, Iterator

import numpy as np
from numpy.random import Generator

from benchmarks.study.measure import CHAINS, Effort, generator
from benchmarks.study.peers import ma_block, ma_taps
from benchmarks.study.report import Tables, table
from streamboot import OnlineBootstrap
from streamboot.bootstrap.weights import ARWeights
from streamboot.jit import Floats
from streamboot.settings.paper import PAPER_BETA

Stream = Callable[[Floats, Generator], Iterator[Floats]]
"""Gives the replicates after each value."""


def _weighted(beta: float) -> Stream:
    def stream(values: Floats, random: Generator) -> Iterator[Floats]:
        chains = ARWeights(CHAINS, beta=beta, seed=random)
        sums, totals = np.zeros((2, CHAINS))
        for value, weights in zip(values, chains, strict=False):
            sums, totals = sums + value * weights, totals + weights
            yield sums / totals

    return stream


def _moving_average(values: Floats, random: Generator) -> Iterator[Floats]:
    """Whenever the block grows, every past weight must be drawn again."""
    sums = totals = noise = taps = np.empty(0)
    for n, value in enumerate(values, start=1):
        if len(taps) != 2 * ma_block(n) - 1:
            taps, shape = ma_taps(ma_block(n))
            noise = random.gamma(shape, 1 / shape, (n + len(taps) - 2, CHAINS))
            past = sum(tap * noise[lag : lag + n - 1] for lag, tap in enumerate(taps))
            sums, totals = values[: n - 1] @ past, np.sum(past, axis=0)
        fresh = random.gamma(shape, 1 / shape, CHAINS)
        noise = np.vstack([noise[len(noise) + 1 - len(taps) :], fresh])
        weights = taps @ noise
        sums, totals = sums + value * weights, totals + weights
        yield sums / totals


def _product(values: Floats, random: Generator) -> Iterator[Floats]:
    boot = OnlineBootstrap(replicates=CHAINS)
    for value in values:
        boot.update(value)
        yield boot.draws()


def _seconds(stream: Stream, values: Floats, random: Generator) -> Floats:
    return np.diff([time.perf_counter(), *(time.perf_counter() for _ in stream(values, random))])


def updates(effort: Effort) -> Tables:
    random = generator("timing")
    values, rows = random.standard_normal(effort.series(10_000)), []
    streams = {
        "IID, in NumPy": _weighted(0.0),
        "MA, in NumPy": _moving_average,
        "AR, in NumPy": _weighted(PAPER_BETA),
        "AR, `update` then `draws`": _product,
    }
    for name, stream in streams.items():
        # The least of three runs, step by step, is free of compilation and of other processes.
        micros = 1e6 * np.min([_seconds(stream, values, random) for _ in range(3)], axis=0)
        rows.append([name, f"{np.median(micros):,.0f} µs", f"{micros[1:].max():,.0f} µs"])
    return {"timing": table(["Method", "Median update", "Slowest update"], rows)}
