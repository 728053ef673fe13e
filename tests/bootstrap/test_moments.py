"""A block's moments against their definitions, on each of the routes that compute them."""

import numpy as np
import pytest

from streamboot.bootstrap.basis import polynomial
from streamboot.bootstrap.moments import POWERS, extend
from streamboot.settings.paper import PAPER_BETA

STEPS = np.arange(200.0)


@pytest.mark.parametrize("beta", [PAPER_BETA, 0.25])
@pytest.mark.parametrize("sizes", [2 + STEPS, 900.5 + STEPS / 4, 8192 + STEPS, 1e9 + STEPS])
@pytest.mark.parametrize("squares", [False, True])
def test_moments_are_their_sums_in_windows_of_any_size(beta, sizes, squares):
    random = np.random.default_rng(0)
    x, weights = random.random((2, len(sizes)))
    f = np.array([x**0, x, x**2][: 2 + squares]) * weights
    pairs = np.triu_indices(len(f))
    thirds = [f[i] * f[j] @ f[k] for i, j in zip(*pairs, strict=True) for k in range(j, len(f))]
    logs, by_kernel = np.cumsum(np.log1p(-(sizes**-beta))), []
    for power in POWERS:
        kernel, reach = np.exp(-abs(logs - logs[:, None])) ** power, np.exp(logs) ** power
        by_kernel.append([reach[-1], *f @ reach, *f @ kernel[-1], *(f @ kernel @ f.T)[pairs]])
    wanted = np.concatenate([[len(x), 0], f.sum(axis=1), thirds, np.transpose(by_kernel).ravel()])

    found, g = np.zeros(len(wanted)), 2 + len(f) + len(thirds)
    found[g : g + len(POWERS)] = 1
    extend(found, polynomial(1, [(0, 0)] * squares), x[:, None].copy(), weights, sizes, beta)
    assert found == pytest.approx(wanted, rel=1e-11)
