"""The calibrated interval against its formula in bootstrap/README.md, and on awkward data."""

import numpy as np
import pytest
from scipy import signal, stats

from benchmarks.study.measure import Windows
from streamboot import OnlineBootstrap
from streamboot.bootstrap.intervals import OK, UNRELIABLE
from streamboot.bootstrap.statistics import STATISTICS
from tests.support import oracles


def by_matrices(y, weights, sizes, level):
    """The standard error, and how many of them the interval reaches down and up."""
    kernel, z = oracles.correlations(oracles.persistences(sizes)), weights * y
    size = weights.sum() ** 2 / np.sum(weights**2)
    unevenness = weights.sum() * np.sum(weights**3) / np.sum(weights**2) ** 2

    def span(matrix):
        return weights @ matrix @ weights / np.sum(weights**2)

    def spare(matrix):
        return (size / span(matrix) - 1) / unevenness

    def variance(matrix):
        return z @ matrix @ z / weights.sum() ** 2 * (1 + 1 / spare(matrix))

    def decay(k):
        return (span(kernel**k) - 1) / (span(kernel**k) + 1)

    def inflation(r):
        return (1 + r) / (1 - r)

    iid, narrow = variance(np.eye(len(y))), variance(kernel**2)
    r = np.clip((narrow - iid) / (narrow + iid) / decay(2), -0.97, (size - 2) / (size + 2))
    slope = np.log(variance(kernel**0.5) / narrow)
    memory = max(inflation(r), 1) + 2 * span(kernel**0.5) * slope**2
    variances, noises = [], []
    for k in 2.0 ** np.arange(1, -5, -1):
        rung = 2 * kernel**k - kernel ** (2 * k)
        seen = 2 * inflation(r * decay(k)) - inflation(r * decay(2 * k))
        variances.append(variance(rung) * inflation(r) / seen)
        noises.append(1 / (1 + 1.8 * spare(rung)))
    noise = np.clip(1 / max((size / memory) ** (2 / 3), 5), noises[0], noises[-1])
    calibrated = np.interp(noise, noises, variances)
    independent = np.sum(z**2) / weights.sum() ** 2
    skewness = np.clip(
        np.sum(z**3) / np.sum(z**2) ** 1.5 * np.sqrt(calibrated / independent), -1, 1
    )
    t, normal = stats.t.ppf(0.5 + level / 2, 1 / noise), stats.norm.ppf(0.5 + level / 2)
    stretch = skewness * (2 * normal**2 + 1) / (6 * normal)
    return np.sqrt(calibrated), t * (1 + max(-stretch, 0)), t * (1 + max(stretch, 0))


@pytest.mark.parametrize("phi", [-0.7, 0.0, 0.6, 0.98])
@pytest.mark.parametrize("window", ["all", "sliding:200/40", "decay:40"])
@pytest.mark.parametrize("statistic", ["mean", "sharpe", "weighted_mean"])
def test_the_interval_follows_its_formula(statistic, window, phi):
    n, random = 280, np.random.default_rng(5)
    x, other = signal.lfilter([1], [1, -phi], random.exponential(size=n)), 1 + random.random(n)
    boot = OnlineBootstrap(statistic, "exact", window=window)
    boot.update(x, **({"weight": other} if statistic == "weighted_mean" else {}))

    t, weights = np.arange(n), np.ones(n)
    sizes, kept = t + 1, slice(None)
    if window.startswith("sliding"):
        sizes, kept = np.where(t < 200, t + 1, 161 + t % 40), slice(80, None)
    if window.startswith("decay"):
        weights = 2 ** (t / 40)
        sizes = np.cumsum(weights) ** 2 / np.cumsum(weights**2)
    y = oracles.influence(statistic, x[kept], other[kept], weights[kept])
    error, down, up = by_matrices(y, weights[kept], sizes[kept], 0.95)

    found = boot.summary()
    assert found.std_error == pytest.approx(error, rel=1e-4)
    assert found.estimate - found.lower == pytest.approx(down * error, rel=1e-4)
    assert found.upper - found.estimate == pytest.approx(up * error, rel=1e-4)


@pytest.mark.parametrize("name", STATISTICS)
def test_gradients_hold_away_from_the_centre(name):
    statistic = STATISTICS[name]
    size, reference = statistic.basis.size - 1, np.array([[0.4], [1.5]])
    means = np.array([[0.1], [0.2], [0.3], [1.1], [0.9]])[:size]
    rises = [
        statistic.value(means + step, reference) - statistic.value(means - step, reference)
        for step in 1e-6 * np.eye(size)[:, :, None]
    ]
    gradient = np.hstack(statistic.gradient(means, reference))
    assert gradient == pytest.approx(np.hstack(rises) / 2e-6, abs=1e-7)


def awkward(n, random):
    t = np.arange(n)
    shapes = [t % 2, t, t**2, t == 0, t == n - 1, t > n // 2, np.sin(t), 0.5**t, t % 3 == 0]
    noisy = [shape + size * random.standard_normal(n) for shape in shapes for size in (0, 1e-9, 1)]
    return np.vstack([*noisy, random.standard_cauchy((50, n))])[:, :, None]


@pytest.mark.parametrize("n", [2, 3, 5, 30, 3000])
@pytest.mark.parametrize("window", ["all", "sliding:20/10", "decay:3", "decay:500"])
@pytest.mark.parametrize("beta", [0.01, oracles.BETA, 0.499])
def test_any_series_that_varies_gets_finite_bounds_around_its_mean(n, window, beta):
    random = np.random.default_rng(n)
    values = awkward(n, random)
    windows, varies = Windows(values, "mean", random, window, beta), np.ptp(values[:, -10:], axis=1)
    for exact in (False, True):
        found = windows.intervals(exact=exact, level=0.99)[varies[:, 0] > 1e-12]
        assert np.isin(found["status"], [OK, UNRELIABLE]).all()
        assert (found["lower"] <= found["estimate"]).all()
        assert (found["estimate"] <= found["upper"]).all()
        assert np.isfinite(found["upper"] - found["lower"]).all()
        assert (np.isfinite(found["effective_n"]) & (found["effective_n"] > 0)).all()


def test_the_width_has_no_jump_as_the_bandwidth_moves_through_the_kernels():
    random = np.random.default_rng(0)
    noise, wave = random.standard_normal(1000), np.sin(np.arange(1000) / 40)
    values = noise + np.linspace(0, 2, 2000)[:, None] * wave
    found = Windows(values[:, :, None], "mean", random).intervals(exact=True)
    widths = np.log(found["upper"] - found["lower"])
    assert np.ptp(widths) > 1.5
    assert np.abs(np.diff(widths)).max() < 0.01


@pytest.mark.parametrize("n", [1000, 100_000])
def test_a_trend_under_noise_is_unreliable(n):
    boot = OnlineBootstrap()
    boot.update(np.linspace(0, 3, n) + np.random.default_rng(0).standard_normal(n))
    assert boot.summary().status == "unreliable"


@pytest.mark.parametrize("window", ["tumbling:100s", "sliding:100s/10s", "decay:30s"])
def test_time_windows_cover_when_events_come_in_bursts(window):
    random, covered = np.random.default_rng(1), []
    for seed in range(1500):
        gaps = random.exponential(size=600) * np.repeat(random.lognormal(0, 1.5, 30), 20)
        times = np.cumsum(gaps) * 299 / gaps.sum()
        boot = OnlineBootstrap(window=window, level=0.9, seed=seed)
        boot.update(np.convolve(random.standard_normal(602), [1, 0.5, 0.25], "valid"), time=times)
        if (found := boot.summary()).lower is not None:
            covered.append(found.lower <= 0 <= found.upper)
    assert len(covered) > 1300
    assert 0.87 < np.mean(covered) < 0.93
