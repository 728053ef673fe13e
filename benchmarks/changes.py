"""The change rule's false alarms and delays: python -m benchmarks.changes

Each stream goes through a monitor with the window `sliding:5m/30s`, at ten values a second.
"""

import re
from collections.abc import Callable
from datetime import datetime
from typing import NamedTuple

import click
import numba
import numpy as np
from scipy.signal import fftconvolve, lfilter

from streamboot.alerts.rules.change import Change
from streamboot.ingest.batches import Events, Keys
from streamboot.jit import Floats, Ints
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.settings import AlertSettings, MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

PANE, STEP, DAY = 300, 30 * SECOND, 2880
YOUNG = 240  # panes: two hours

Random = np.random.Generator


def _autoregressive(random: Random, size: int, memory: float) -> Floats:
    """With a variance of 1."""
    shocks = random.standard_normal(size)
    shocks[1:] *= np.sqrt(1 - memory**2)
    return np.asarray(lfilter([1.0], [1, -memory], shocks))


def _garch_steps(shocks: Floats) -> Floats:
    variance = 1.0
    for at in range(len(shocks)):
        shocks[at] *= np.sqrt(variance)
        variance = 0.05 + 0.1 * shocks[at] ** 2 + 0.85 * variance
    return shocks


_garch = numba.njit(_garch_steps)


def _latencies(random: Random, size: int) -> Floats:
    return np.exp(0.5 * _autoregressive(random, size, 0.7))


def _waits(random: Random, size: int) -> Floats:
    """Lindley's recursion, at a load of 0.8."""
    walk = np.cumsum(random.exponential(0.8, size) - random.exponential(1.0, size))
    return np.asarray(walk - np.minimum.accumulate(np.minimum(walk, 0)))


def _slow_volatility(random: Random, size: int) -> Floats:
    return np.exp(0.3 * _autoregressive(random, size, 0.999)) * random.standard_normal(size)


def _daily(random: Random, size: int) -> Floats:
    turns = random.random() + np.arange(size // PANE) / DAY
    return _latencies(random, size) * np.repeat(1 + 0.2 * np.sin(2 * np.pi * turns), PANE)


def _long_memory(random: Random, size: int) -> Floats:
    """The log is fractionally integrated noise, with d = 0.3, cut off after ten hours."""
    lags = np.arange(1, 1200 * PANE)
    weights = np.cumprod(np.append(1.0, (lags - 0.7) / lags))
    noise = fftconvolve(random.standard_normal(size + len(lags)), weights, "valid")
    return np.asarray(np.exp(0.5 * noise / np.linalg.norm(weights)))


class Stream(NamedTuple):
    name: str
    draw: Callable[[Random, int], Floats]
    statistic: str
    rise: float


STREAMS = (
    Stream("t(5) volatility", lambda random, size: random.standard_t(5, size), "stddev", 2),
    Stream("GARCH(0.1, 0.85) volatility", lambda r, n: _garch(r.standard_normal(n)), "stddev", 2),
    Stream("Slow stochastic volatility", _slow_volatility, "stddev", 2),
    Stream("Lognormal latency, AR(1) 0.7", _latencies, "mean", 1.3),
    Stream("The same, in a ±20% daily cycle", _daily, "mean", 1.3),
    Stream("Long memory, d = 0.3", _long_memory, "mean", 1.3),
    Stream("M/M/1 waits, load 0.8", _waits, "mean", 1.3),
)


def draw(stream: Stream, random: Random, panes: int) -> Floats:
    """One key's values, by pane."""
    return stream.draw(random, panes * PANE).reshape(panes, PANE)


def changes_in(
    values: Floats, statistic: str, alert: AlertSettings, window: str = "sliding:5m/30s"
) -> Ints:
    """From values by key and pane: 1 at each pane where the rule fires, −1 where it resolves."""
    settings = MonitorSettings(
        value="v", statistic=statistic, window=window, replicates="exact", alert=alert, min_n=2
    )
    output, found = Output(), np.zeros(values.shape[:2], np.int64)
    monitor = Monitor(settings, MemoryStore(), output, Budget(1 << 28))
    rows = np.arange(values[0].size)
    times = rows * (STEP // values.shape[2])
    for key, own in enumerate(values):
        keys = Keys([str(key)], np.zeros_like(rows))
        monitor.update(Events(keys, times, own.reshape(-1, 1), rows), 0)
        for message in output.take().alerts:
            pane = round(datetime.fromisoformat(str(message.time)).timestamp()) * SECOND // STEP - 1
            if message.cause != "escalated":
                found[key, pane] = 1 if message.state == "firing" else -1
    return found


def _lives(panes: Floats, length: int) -> Floats:
    """The same panes, as keys that each last `length` of them."""
    return panes[: len(panes) // length * length].reshape(-1, length, panes.shape[1])


def false_alarms_a_day(values: Floats, statistic: str, alert: AlertSettings) -> float:
    return float((changes_in(values, statistic, alert)[:, Change.learns_for :] > 0).mean() * DAY)


def delays(stream: Stream, panes: Floats, age: int, alert: AlertSettings) -> Floats:
    """Panes to the alert, of keys that rise after `age` panes; infinite if over 100."""
    lives = _lives(panes, age + 101).copy()
    lives[:, age:] *= stream.rise
    fired = changes_in(lives, stream.statistic, alert)[:, age:] > 0
    return np.where(fired.any(axis=1), fired.argmax(axis=1) + 1, np.inf)


def measure(stream: Stream, random: Random, keys: int, days: int, alert: AlertSettings) -> str:
    rates, olds, youngs = [], [], []
    for _ in range(keys):
        panes = draw(stream, random, days * DAY)
        lives = panes[None], _lives(panes, YOUNG)
        rates.append([false_alarms_a_day(each, stream.statistic, alert) for each in lives])
        olds.append(delays(stream, panes, 600, alert))
        youngs.append(delays(stream, panes[: len(panes) // 3], 120, alert))
    old, young = np.concatenate(olds), np.concatenate(youngs)
    median = np.quantile(old, 0.5, method="higher")
    cells = (
        stream.name,
        *(f"{rate:.1f}" for rate in np.mean(rates, axis=0)),
        f"+{stream.rise - 1:.0%}",
        *(f"{(each <= 10).mean():.1%}" for each in (old, young)),
        f"{median:.0f}" if np.isfinite(median) else "-",
    )
    return f"| {' | '.join(cells)} |"


@click.command()
@click.option("--keys", default=60, show_default=True)
@click.option("--days", default=5, show_default=True, help="Of each key.")
@click.option("--change", default=0.2, show_default=True)
@click.option("--budget-days", default=3.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--only", default="", help="A pattern that the streams' names must contain.")
def main(keys: int, days: int, change: float, budget_days: float, seed: int, only: str) -> None:
    """Print each stream's false alarms and catches."""
    click.echo(
        "| Stream | False alarms a key-day | In a key's first two hours | Rise "
        "| Caught in ten panes | At one hour old | Median panes |\n|---|---|---|---|---|---|---|"
    )
    for stream in (each for each in STREAMS if re.search(only, each.name)):
        alert = AlertSettings(change=change, false_alarm_every=f"{budget_days:f}d")
        random = np.random.default_rng(seed + STREAMS.index(stream))
        click.echo(measure(stream, random, keys, days, alert))


if __name__ == "__main__":
    main()
