"""Other intervals, for the mean, `log_mean_exp` and `stddev`, in the shape of the product's."""

import math
from collections.abc import Callable
from functools import partial

import numpy as np
from arch.bootstrap import StationaryBootstrap, optimal_block_length
from numpy.random import Generator
from scipy import signal, stats
from statsmodels.stats.sandwich_covariance import S_hac_simple

from benchmarks.study.measure import CHAINS, LEVEL, Windows
from streamboot.bootstrap.intervals import INTERVAL
from streamboot.jit import Floats, Structs

Peer = Callable[[Floats, str, Generator], Structs]
"""Of an array of (series, time), a statistic's name and a source of randomness."""

_TAILS = [0.5 - LEVEL / 2, 0.5 + LEVEL / 2]


def _features(values: Floats, statistic: str) -> Floats:
    """With the feature as a new first index."""
    if statistic == "stddev":
        return np.stack([values, values**2])
    return (np.exp(values) if statistic == "log_mean_exp" else values)[None]


def _value(means: Floats, statistic: str) -> Floats:
    with np.errstate(invalid="ignore"):  # negative weights can leave a replicate undefined
        if statistic == "stddev":
            return np.asarray(np.sqrt(means[1] - means[0] ** 2))
        return np.asarray(np.log(means[0]) if statistic == "log_mean_exp" else means[0])


def _influence(values: Floats, statistic: str) -> Floats:
    if statistic == "stddev":
        z = stats.zscore(values, axis=1)
        return np.asarray(0.5 * values.std(axis=1, keepdims=True) * (z**2 - 1.0))
    if statistic == "log_mean_exp":
        return np.asarray(np.exp(values) / np.exp(values).mean(axis=1, keepdims=True) - 1.0)
    return np.asarray(values - values.mean(axis=1, keepdims=True))


def _estimates(values: Floats, statistic: str) -> Structs:
    found = np.zeros(len(values), INTERVAL)
    found["estimate"] = _value(_features(values, statistic).mean(axis=2), statistic)
    return found


def _percentiles(values: Floats, statistic: str, means: Floats) -> Structs:
    """From resampled feature means, as (feature, series, replicate)."""
    found, replicates = _estimates(values, statistic), _value(means, statistic)
    found["lower"], found["upper"] = np.nanquantile(replicates, _TAILS, axis=1)
    found["std_error"] = np.nanstd(replicates, axis=1, ddof=1)
    return found


def iid_weights(n: int, random: Generator) -> Floats:
    return 1.0 + random.standard_normal((n, CHAINS))


def ma_block(n: int) -> int:
    return math.floor(math.cbrt(n) + 1e-9)


def ma_taps(block: int) -> tuple[Floats, float]:
    """A triangular filter, and the shape of the gamma noise that gives its output variance 1."""
    taps = (1.0 - np.abs(np.arange(1 - block, block)) / block) / block
    return taps, 2 / (3 * block) + 1 / (3 * block**3)


def ma_weights(n: int, random: Generator) -> Floats:
    """Bühlmann's moving-average weights, with blocks of n^(1/3) as in the paper."""
    taps, shape = ma_taps(ma_block(n))
    noise = random.gamma(shape, 1 / shape, (n + len(taps) - 1, CHAINS))
    return np.asarray(signal.oaconvolve(noise, taps[:, None], "valid", axes=0))


def _multiplier(
    draw: Callable[[int, Generator], Floats], values: Floats, statistic: str, random: Generator
) -> Structs:
    weights = draw(values.shape[1], random)  # shared by the series of one batch
    means = _features(values, statistic) @ weights / weights.sum(axis=0)
    return _percentiles(values, statistic, means)


def stationary(values: Floats, statistic: str, random: Generator) -> Structs:
    """arch's stationary bootstrap, with the Politis-White block length of the influence series."""
    features = _features(values, statistic)
    means = np.empty((len(features), len(values), CHAINS))
    for row, influence in enumerate(_influence(values, statistic)):
        block = max(float(optimal_block_length(influence)["stationary"].iloc[0]), 1.0)
        bootstrap = StationaryBootstrap(block, influence, seed=random)
        picks = np.array([bootstrap.update_indices() for _ in range(CHAINS)])
        means[:, row] = features[:, row].take(picks, axis=1).mean(axis=2)
    return _percentiles(values, statistic, means)


def _newey_west(wide: bool, values: Floats, statistic: str, random: Generator) -> Structs:
    """With statsmodels' default lags, or `wide`: 1.3 √n lags, and Student's t to match them."""
    found, n = _estimates(values, statistic), values.shape[1]
    lags = round(1.3 * math.sqrt(n)) if wide else None
    quantile = stats.t.ppf(_TAILS[1], 1.5 * n / lags if lags else math.inf)
    sums = [S_hac_simple(series, lags)[0, 0] for series in _influence(values, statistic)]
    found["std_error"] = np.sqrt(sums) / n
    found["lower"] = found["estimate"] - quantile * found["std_error"]
    found["upper"] = found["estimate"] + quantile * found["std_error"]
    return found


MULTIPLIERS: dict[str, Peer] = {
    "IID": partial(_multiplier, iid_weights),
    "MA": partial(_multiplier, ma_weights),
}
PEERS: dict[str, Peer] = {
    **MULTIPLIERS,
    "Stationary": stationary,
    "HAC": partial(_newey_west, False),
    "Wide HAC": partial(_newey_west, True),
}


def side_by_side(
    values: Floats, statistic: str, random: Generator, peers: dict[str, Peer] = PEERS
) -> dict[str, Structs]:
    """Every method's intervals on the same array of (series, time, 1). "AR" is the paper's."""
    ours = Windows(values, statistic, random)
    return {
        **{name: peer(values[:, :, 0], statistic, random) for name, peer in peers.items()},
        "AR": ours.intervals(calibrated=False),
        "Calibrated": ours.intervals(),
        "`exact`": ours.intervals(exact=True),
    }
