"""Against the exact bounds, from SciPy's gamma and beta quantiles."""

import pytest
from scipy.stats import beta, gamma, norm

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
