"""Against the exact bounds, from SciPy's gamma and beta quantiles."""

import numpy as np
import pytest
from scipy.stats import beta, binomtest, gamma, norm

from streamboot import OnlineBootstrap
from streamboot.bootstrap.counts import count_bounds, share_bounds

TAIL = norm.sf(4)


@pytest.mark.parametrize("count", [0, 1, 3, 10, 30, 1000])
def test_a_count_has_garwoods_bounds_or_slightly_wider(count):
    lower, upper = count_bounds(float(count), 4.0)
    exact = gamma.ppf(TAIL, count) if count else 0, gamma.isf(TAIL, count + 1)
    assert exact[0] - 0.11 <= lower <= exact[0]
    assert exact[1] <= upper <= 1.06 * exact[1]


@pytest.mark.parametrize(
    ("hits", "size"), [(0, 60), (1, 60), (10, 200), (30, 60), (60, 60), (5, 10**6)]
)
def test_a_share_has_clopper_and_pearsons_bounds_or_slightly_wider(hits, size):
    lower, upper = share_bounds(hits / size, float(size), 4.0)
    exact_lower = beta.ppf(TAIL, hits, size - hits + 1) if hits else 0
    exact_upper = beta.isf(TAIL, hits + 1, size - hits) if hits < size else 1
    assert exact_lower - 0.6 / size <= lower <= exact_lower + 1e-12
    assert exact_upper - 1e-12 <= upper <= exact_upper + 0.7 / size


@pytest.mark.parametrize("value", [0, 1])
def test_a_share_of_none_or_all_gets_clopper_and_pearsons_interval(value):
    boot = OnlineBootstrap("proportion")
    boot.update(np.full(20_000, value))
    found, exact = boot.summary(), binomtest(20_000 * value, 20_000).proportion_ci()
    assert (found.status, found.lower, found.upper) == ("ok", *map(pytest.approx, exact))


def test_a_key_whose_errors_come_in_bursts_is_less_sure_of_a_window_without_any():
    """A burst of 20 begins once in 4,000 values, so most windows of 1,000 have none."""
    starts = np.random.default_rng(0).random(600_000) < 1 / 4000
    errors = np.convolve(starts, np.ones(20))[: len(starts)] > 0
    windows = OnlineBootstrap("proportion", window="tumbling:1000").update(errors)[100:]
    clean = [each for each in windows if each.estimate == 0]
    assert len(clean) > 350
    assert np.mean([each.upper > 0.005 for each in clean]) > 0.95  # 3.7 / 1000 would miss the truth
