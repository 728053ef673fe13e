"""Against the variance estimates that Palm and Nagler give with their code, 250 series each."""

import numpy as np
import pytest

from streamboot import OnlineBootstrap

N, SERIES = 1000, 1000


def garch(noise):
    shocks, variance = np.zeros_like(noise), 2.0
    for t in range(1, noise.shape[1]):
        variance = 1 + 0.25 * shocks[:, t - 1] ** 2 + 0.25 * variance
        shocks[:, t] = np.sqrt(variance) * noise[:, t]
    return shocks


@pytest.mark.parametrize(
    ("order", "shocks", "mean", "deviation"),
    [
        (0, np.asarray, 1.06, 0.20),
        (2, np.asarray, 3.05, 0.59),
        (20, np.asarray, 3.86, 0.74),
        (2, garch, 5.97, 1.31),
    ],
    ids=["iid", "MA(2)", "MA(20)", "MA(2)-GARCH"],
)
def test_the_variance_estimate_matches_the_authors(order, shocks, mean, deviation):
    estimates = []
    for seed, noise in enumerate(
        shocks(np.random.default_rng(0).standard_normal((SERIES, N + 50)))
    ):
        boot = OnlineBootstrap(interval="percentile", seed=seed)
        boot.update(np.convolve(noise, 0.5 ** np.arange(order + 1), "valid")[-N:])
        estimates.append(N * boot.summary().std_error ** 2)
    sampling_error = deviation * np.sqrt(1 / 250 + 1 / SERIES)
    print(f"ours {np.mean(estimates):.3f} ({np.std(estimates):.2f}), theirs {mean} ({deviation})")
    assert abs(np.mean(estimates) - mean) < 3 * sampling_error
