"""The product's intervals for thousands of series at once, and how well they do."""

import math
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.special import ndtri

from benchmarks.study.processes import Process
from streamboot.bootstrap.intervals import UNRELIABLE, Recipe, intervals
from streamboot.bootstrap.statistics import find_statistic
from streamboot.jit import Floats, Structs
from streamboot.series.engine import Engine
from streamboot.series.panes import Snapshots
from streamboot.series.state import Plan
from streamboot.settings.paper import PAPER_BETA
from streamboot.settings.series import SeriesSettings
from streamboot.state.table import Table

CHAINS = 250
LEVEL = 0.9
WINDOWS = ("tumbling", "sliding", "decay")

_VALUES_AT_ONCE = 2_000_000


class Effort(NamedTuple):
    """How much of the full study to run, and where its plots go."""

    fraction: float
    folder: Path

    def series(self, full: int) -> int:
        return max(round(full * self.fraction), 2)


def generator(*names: object) -> Generator:
    """Each experiment is seeded by its name, so none depends on which others are run."""
    return np.random.default_rng(zlib.crc32(repr(names).encode()))


def window_of(kind: str, n: int) -> tuple[str, int]:
    """A window of effective size n, and the number of events that bring it to its steady state."""
    return {
        "tumbling": (f"tumbling:{n}", n),
        "sliding": (f"sliding:{n}/{n // 10}", 2 * n),
        "decay": (f"decay:{round(n * math.log(2) / 2)}", 3 * n),
    }[kind]


def batches(process: Process, series: int, length: int, random: Generator) -> Iterator[Floats]:
    step = max(_VALUES_AT_ONCE // (length + process.burn_in), 1)
    for done in range(0, series, step):
        yield process.draw(random, min(step, series - done), length)


class Windows:
    """The last window of each series in an array of (series, time, input)."""

    def __init__(
        self,
        values: Floats,
        statistic: str,
        random: Generator,
        window: str = "all",
        beta: float = PAPER_BETA,
        age: int = 0,
    ) -> None:
        """`age` is the number of events that each series has seen before these."""
        series, length, inputs = values.shape
        self._statistic, slots = find_statistic(statistic), np.arange(series)
        settings = SeriesSettings(window=window, replicates=CHAINS)
        plan = Plan.of(settings, self._statistic)._replace(beta=beta, min_n=0)
        engine = Engine(settings, plan, self._statistic, inputs, Table(series))
        engine.start(slots, random.integers(2**63, size=series))
        state = engine.state.series
        state["total"], state["pane"] = age, age // plan.step if plan.step else 0
        times = np.zeros(series * length, np.int64)
        engine.update(slots.repeat(length), times, values.reshape(-1, inputs), lambda closed: None)
        moments, chains = [], []

        def keep(windows: Snapshots) -> None:
            moments.append(windows.moments.copy())
            chains.append(windows.chains.copy())

        engine.snapshot(slots, keep)
        self._moments, self._chains = np.concatenate(moments), np.concatenate(chains)

    def intervals(
        self, *, calibrated: bool = True, exact: bool = False, level: float = LEVEL
    ) -> Structs:
        chains = self._chains[:, :, :0] if exact else self._chains
        return intervals(Recipe(self._statistic, calibrated, level, 2), self._moments, chains)


class Score(NamedTuple):
    """Of the series that got an interval, which are all but the degenerate ones."""

    series: int
    coverage: float
    too_low: float  # the share of intervals that lie wholly below the truth
    width: float  # median, over that of the oracle: the normal interval with the true variance
    jitter: float  # standard deviation of the log of the width
    unreliable: float

    @property
    def error(self) -> float:
        """The Monte Carlo standard error of `coverage`."""
        return math.sqrt(self.coverage * (1.0 - self.coverage) / self.series)

    @classmethod
    def of(cls, found: Structs, truth: float, level: float = LEVEL) -> "Score":
        oracle = 2.0 * ndtri(0.5 + level / 2) * np.nanstd(found["estimate"])
        found = found[np.isfinite(found["lower"])]
        widths = found["upper"] - found["lower"]
        return cls(
            len(found),
            float(np.mean((found["lower"] <= truth) & (truth <= found["upper"]))),
            float(np.mean(found["upper"] < truth)),
            float(np.median(widths) / oracle),
            float(np.log(widths).std()),
            float(np.mean(found["status"] == UNRELIABLE)),
        )


def simulate(
    process: Process, n: int, series: int, kind: str = "tumbling", age: int = 0
) -> Iterator[Windows]:
    random, (window, length) = generator(process.name, n, kind, age), window_of(kind, n)
    for values in batches(process, series, length, random):
        yield Windows(values, process.statistic, random, window, age=age)


def scores(process: Process, windows: list[Windows], level: float = LEVEL) -> tuple[Score, Score]:
    """How the calibrated interval does with chains, and with `exact`."""
    chains, exact = (
        np.concatenate([some.intervals(exact=exact, level=level) for some in windows])
        for exact in (False, True)
    )
    return Score.of(chains, process.truth, level), Score.of(exact, process.truth, level)
