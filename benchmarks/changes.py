"""The change rule's false alarms, against its budget: python -m benchmarks.changes

A budget of one in 30 days takes years of data to measure, so this gives the rule each pane's
estimate directly. A pane is 30 seconds of 300 values.
"""

import re
from collections.abc import Callable
from typing import NamedTuple

import click
import numba
import numpy as np
from scipy.signal import fftconvolve, lfilter

from streamboot.alerts.change import CHANGE, LEARNING_PANES, ChangeRule, judge_changes
from streamboot.jit import Floats, Ints
from streamboot.settings.units import SECOND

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
    statistic: Callable[..., Floats]
    rise: float


STREAMS = (
    Stream("t(5) volatility", lambda random, size: random.standard_t(5, size), np.std, 2),
    Stream("GARCH(0.1, 0.85) volatility", lambda r, n: _garch(r.standard_normal(n)), np.std, 2),
    Stream("Slow stochastic volatility", _slow_volatility, np.std, 2),
    Stream("Lognormal latency, AR(1) 0.7", _latencies, np.mean, 1.3),
    Stream("The same, in a ±20% daily cycle", _daily, np.mean, 1.3),
    Stream("Long memory, d = 0.3", _long_memory, np.mean, 1.3),
    Stream("M/M/1 waits, load 0.8", _waits, np.mean, 1.3),
)


def estimates(stream: Stream, random: Random, keys: int, panes: int) -> Floats:
    """By key and pane."""
    values = (stream.draw(random, panes * PANE).reshape(panes, PANE) for _ in range(keys))
    return np.array([stream.statistic(each, axis=1) for each in values])


def changes_in(panes: Floats, change: float, budget_days: float) -> Ints:
    """By key and pane: 1 where the rule fires, and -1 where it resolves."""
    rule = ChangeRule(change, budget_days * DAY * STEP, STEP, 0)
    slots, numbers = np.indices(panes.shape).reshape(2, -1)
    states = np.zeros(len(panes), CHANGE)
    changes, _ = judge_changes(rule, states, slots, panes.ravel(), numbers * STEP)
    return changes.reshape(panes.shape)


def _lives(panes: Floats, length: int) -> Floats:
    """The same panes, as keys that each last `length` of them."""
    return panes[:, : panes.shape[1] // length * length].reshape(-1, length)


def over_budget(panes: Floats, change: float, budget_days: float) -> float:
    fired = changes_in(panes, change, budget_days)[:, LEARNING_PANES:] > 0
    return float(fired.mean() * DAY * budget_days)


def delays(panes: Floats, rise: float, age: int, change: float, budget_days: float) -> Floats:
    """Panes to the alert, of keys that rise after `age` panes; infinite if over 100."""
    lives = _lives(panes, age + 100).copy()
    lives[:, age:] *= rise
    fired = changes_in(lives, change, budget_days)[:, age:] > 0
    return np.where(fired.any(axis=1), fired.argmax(axis=1) + 1, np.inf)


def measure(stream: Stream, panes: Floats, change: float, budget_days: float) -> str:
    old, young = (delays(panes, stream.rise, age, change, budget_days) for age in (600, 120))
    median = np.quantile(old, 0.5, method="higher")
    cells = (
        stream.name,
        f"{over_budget(panes, change, budget_days):.2f}",
        f"{over_budget(_lives(panes, YOUNG), change, budget_days):.2f}",
        f"+{stream.rise - 1:.0%}",
        *(f"{(each <= 10).mean():.1%}" for each in (old, young)),
        f"{median:.0f}" if np.isfinite(median) else "-",
    )
    return f"| {' | '.join(cells)} |"


@click.command()
@click.option("--keys", default=60, show_default=True)
@click.option("--days", default=5, show_default=True, help="Of each key.")
@click.option("--change", default=0.2, show_default=True)
@click.option("--budget-days", default=30.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
@click.option("--only", default="", help="A pattern that the streams' names must contain.")
def main(keys: int, days: int, change: float, budget_days: float, seed: int, only: str) -> None:
    """Print the table of docs/alerting.md."""
    click.echo(
        "| Stream | False alarms over budget | In a key's first two hours | Rise "
        "| Caught in ten panes | At one hour old | Median panes |\n|---|---|---|---|---|---|---|"
    )
    for stream in (each for each in STREAMS if re.search(only, each.name)):
        panes = estimates(
            stream, np.random.default_rng(seed + STREAMS.index(stream)), keys, days * DAY
        )
        click.echo(measure(stream, panes, change, budget_days))


if __name__ == "__main__":
    main()
