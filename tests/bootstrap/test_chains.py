"""The block update against the paper's Algorithm 1 and the double sum."""

import numpy as np
import pytest
from scipy import signal, stats

from streamboot import OnlineBootstrap
from streamboot.bootstrap import moments
from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.chains import cross
from streamboot.bootstrap.normals import normals
from tests.support import oracles

CHAINS = 40_000


def dependent(n, seed=0):
    return 3 + signal.lfilter([1], [1, -0.6], np.random.default_rng(seed).standard_normal(n))


def replicates_by_blocks(values, cuts):
    """Chains that cross one block for each piece of the series."""
    basis, crossed, sums = polynomial(1), np.zeros((3, CHAINS)), 0
    for piece in np.split(np.arange(len(values)), cuts):
        block = np.empty(moments.moments_length(basis))
        moments.begin(block, basis, np.zeros(1))
        moments.extend(
            block, basis, values[piece, None], np.ones(len(piece)), piece + 1.0, oracles.BETA
        )
        cross(block, basis, np.uint64(7), int(piece[0]), crossed)
        sums = sums + crossed[1:]
    return (values.sum() + sums[1]) / (len(values) + sums[0])


@pytest.fixture(scope="module")
def literal():
    return oracles.algorithm_1(dependent(120), CHAINS, np.random.default_rng(1))


@pytest.mark.parametrize(
    "cuts", [[], [1], [119], [2, 3, 60], list(range(7, 120, 7)), list(range(1, 120))], ids=len
)
def test_any_split_into_blocks_has_the_distribution_of_algorithm_1(literal, cuts):
    assert stats.ks_2samp(replicates_by_blocks(dependent(120), cuts), literal).pvalue > 0.001


def test_that_comparison_tells_a_different_beta_apart(literal):
    other = oracles.algorithm_1(dependent(120), CHAINS, np.random.default_rng(2), beta=0.25)
    assert stats.ks_2samp(other, literal).pvalue < 0.001


def test_the_library_has_the_distribution_of_algorithm_1_across_its_own_blocks():
    values, boot = dependent(2500), OnlineBootstrap(replicates=CHAINS, interval="percentile")
    boot.update(values)
    literal = oracles.algorithm_1(values, 10_000, np.random.default_rng(1))
    assert stats.ks_2samp(boot.draws(), literal).pvalue > 0.001
    summary = boot.summary(level=0.9)
    assert [summary.lower, summary.upper] == pytest.approx(np.quantile(boot.draws(), [0.05, 0.95]))


@pytest.mark.parametrize("statistic", oracles.STATISTICS)
@pytest.mark.parametrize("window", ["all", "sliding:120/30", "decay:20"])
def test_exact_is_the_double_sum_and_the_chains_scatter_around_it(statistic, window):
    n, random = 250, np.random.default_rng(3)
    x = stats.norm.cdf(dependent(n) - 3)
    y = 0.5 + x + random.random(n)
    second = {oracles.SECOND_INPUT[statistic]: y} if statistic in oracles.SECOND_INPUT else {}

    t, weights, kept = np.arange(n), np.ones(n), slice(None)
    sizes = t + 1
    if window.startswith("sliding"):
        sizes, kept = np.where(t < 120, t + 1, 90 + t % 30 + 1), slice(150, None)
    if window.startswith("decay"):
        weights = 2 ** ((t - n) / 20)
        sizes = np.cumsum(weights) ** 2 / np.cumsum(weights**2)
    influence = oracles.influence(statistic, x[kept], y[kept], weights[kept])
    variance = oracles.double_sum(influence, oracles.persistences(sizes)[kept], weights[kept])

    def summary(replicates, interval):
        boot = OnlineBootstrap(statistic, replicates, interval, window=window)
        boot.update(x, **second)
        return boot.summary()

    exact = summary("exact", "percentile")
    assert exact.estimate == pytest.approx(
        oracles.STATISTICS[statistic](x[kept], y[kept], weights[kept])
    )
    assert exact.std_error**2 == pytest.approx(variance, rel=1e-4)
    limit = summary("exact", "calibrated").std_error
    assert summary(CHAINS, "calibrated").std_error == pytest.approx(
        limit, rel=4 / np.sqrt(2 * CHAINS)
    )


def test_normals_are_normal_and_unrelated_between_streams_and_positions():
    draws = np.empty((9, 50_000))
    for at, row in enumerate(draws):
        normals(np.uint64(at // 3), at % 3, row)
    assert stats.kstest(draws.ravel(), "norm").pvalue > 0.001
    lagged = np.vstack([draws, np.roll(draws, 1, axis=1), np.roll(draws, 4, axis=1)])
    assert np.abs(np.corrcoef(lagged) - np.eye(27)).max() < 5 / np.sqrt(50_000)
