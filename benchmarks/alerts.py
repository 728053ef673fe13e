"""False alarms and delays of the width and threshold rules: python -m benchmarks.alerts

Each case feeds a monitor on `sliding:5m/30s` ten values a second for each of many keys. After a
settling time the stream stays stationary for some hours, in which every alert is false, and then it
triples.
"""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import NamedTuple

import click
import msgspec
import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtri

from streamboot.ingest.batches import Events, Keys
from streamboot.jit import Floats
from streamboot.pipeline.messages import Alert, Output
from streamboot.pipeline.monitor import Monitor
from streamboot.settings import AlertSettings, MonitorSettings
from streamboot.settings.units import SECOND
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore

RATE = 10
SETTLING, AFTERMATH = 1800, 900  # seconds

Random = np.random.Generator
Shape = tuple[int, int]  # steps, keys


def _normal(random: Random, shape: Shape) -> Floats:
    return random.standard_normal(shape)


def _student(random: Random, shape: Shape) -> Floats:
    return random.standard_t(5, shape)


def _garch(alpha: float, beta: float) -> Callable[[Random, Shape], Floats]:
    def draw(random: Random, shape: Shape) -> Floats:
        shocks, variance = _normal(random, shape), np.ones(shape[1])
        for row in shocks:
            row *= np.sqrt(variance)
            variance = 1 - alpha - beta + alpha * row**2 + beta * variance
        return shocks

    return draw


def _lognormal(memory: float) -> Callable[[Random, Shape], Floats]:
    """The log is AR(1), with a median of 0 and a standard deviation of 0.5."""

    def draw(random: Random, shape: Shape) -> Floats:
        gain = 0.5 * np.sqrt(1 - memory**2)
        return np.asarray(np.exp(lfilter([gain], [1, -memory], _normal(random, shape), axis=0)))

    return draw


def _prices(returns: Floats) -> Floats:
    return np.asarray(100 * np.exp(np.cumsum(1e-4 * returns, axis=0)))


def _slow(share: float) -> Callable[[Floats], Floats]:
    return lambda latencies: (latencies > np.exp(0.5 * ndtri(1 - share))).astype(np.float64)


class Case(NamedTuple):
    monitor: str
    stream: str
    draw: Callable[[Random, Shape], Floats]
    observe: Callable[[Floats], Floats] = np.asarray  # gives what the monitor's `value` would


CASES = (
    Case("volatility", "normal returns", _normal, _prices),
    Case("volatility", "t(5) returns", _student, _prices),
    Case("volatility", "GARCH(0.06, 0.85) returns", _garch(0.06, 0.85), _prices),
    Case("volatility", "GARCH(0.1, 0.85) returns", _garch(0.1, 0.85), _prices),
    Case("spread", "lognormal, AR(1) 0.9", _lognormal(0.9)),
    Case("latency", "lognormal, AR(1) 0.7", _lognormal(0.7)),
    Case("slow_share", "the same, 2% slow", _lognormal(0.7), _slow(0.02)),
    Case("slow_share", "the same, 4% slow", _lognormal(0.7), _slow(0.04)),
)


def _settings(case: Case, ratio: float) -> MonitorSettings:
    usual = MonitorSettings(value="v", window="sliding:5m/30s")
    if case.monitor == "slow_share":
        alert = AlertSettings(above=0.05, for_="30s")
        return msgspec.structs.replace(usual, statistic="proportion", alert=alert)
    if case.monitor == "volatility":
        usual = msgspec.structs.replace(usual, statistic="volatility", transform="log_return")
    return msgspec.structs.replace(usual, alert=AlertSettings(width_ratio_above=ratio))


def _alerts(settings: MonitorSettings, values: Floats) -> Iterator[Alert]:
    output = Output()
    monitor = Monitor(settings, MemoryStore(), output, Budget(1 << 28))
    times, rows = np.arange(len(values)) * (SECOND // RATE), np.arange(len(values))
    for key, series in enumerate(values.T):
        monitor.update(
            Events(Keys.of([str(key)] * len(rows)), times, series[:, None].copy(), rows), 0
        )
        yield from output.take().alerts


def measure(case: Case, keys: int, hours: float, ratio: float, seed: int) -> str:
    random, calm = np.random.default_rng(seed), SETTLING + int(hours * 3600)
    values = case.draw(random, (RATE * (calm + AFTERMATH), keys))
    changes = calm + random.uniform(0, 60, keys)  # anywhere within a window's step
    values[np.arange(len(values))[:, None] >= RATE * changes] *= 3
    false_alarms, delays = 0, np.full(keys, np.inf)
    for alert in _alerts(_settings(case, ratio), case.observe(values)):
        key, time = int(alert.key), datetime.fromisoformat(str(alert.time)).timestamp()
        if alert.state == "firing":
            false_alarms += SETTLING < time <= calm and alert.cause != "escalated"
            if time > changes[key]:
                delays[key] = min(delays[key], time - changes[key])
    median, slow = np.quantile(delays, [0.5, 0.9], method="higher")
    cells = (
        f"`{case.monitor}`",
        case.stream,
        f"{false_alarms / (keys * hours / 24):.2f}",
        f"{np.isfinite(delays).mean():.0%}",
        *(f"{delay:.0f} s" if np.isfinite(delay) else "-" for delay in (median, slow)),
    )
    return f"| {' | '.join(cells)} |"


@click.command()
@click.option("--keys", default=200, show_default=True)
@click.option("--hours", default=6.0, show_default=True, help="Of stationary data for each key.")
@click.option("--ratio", default=4.0, show_default=True)
@click.option("--seed", default=0, show_default=True)
def main(keys: int, hours: float, ratio: float, seed: int) -> None:
    """Print each rule's false alarms and delays."""
    click.echo("| Monitor | Stream | False alarms a key-day | Caught | Median delay | 90% within |")
    click.echo("|---|---|---|---|---|---|")
    for case in CASES:
        click.echo(measure(case, keys, hours, ratio, seed))


if __name__ == "__main__":
    main()
