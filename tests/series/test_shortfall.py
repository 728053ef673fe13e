"""Expected shortfall and weighted quantiles, against sorting."""

import pickle

import numpy as np
import pytest

from streamboot import OnlineBootstrap
from tests.support.oracles import tail_mean
from tests.support.timeline import Timeline


def summary(statistic, values, **inputs):
    boot = OnlineBootstrap(statistic)
    boot.update(values, **inputs)
    return boot.summary()


@pytest.mark.parametrize("percent", [2.5, 20, 50, 99])
@pytest.mark.parametrize("n", [1, 10, 333, 30_000])
@pytest.mark.parametrize("digits", [0, 9])
def test_shortfall_is_the_mean_of_the_tail(percent, n, digits):
    values = np.random.default_rng(n).standard_t(3, n).round(digits)
    found = summary(f"es{percent}", values)
    # Past 512 values it is read from a sketch, which may cost a small part of the interval.
    within = 1e-9 if n < 512 else 0.02 * found.width
    assert found.estimate == pytest.approx(tail_mean(values, percent), abs=within)


def test_a_monitor_gives_the_shortfall_of_a_window_that_is_warming_up():
    line = Timeline(statistic="es20")
    line.send(*enumerate([3, -8, 1, 2, 0, -4, 5, 1, 2, 4]))
    assert (line.finish(), line.summaries[-1].reason) == ([(None, 10, -6)], "few")


def test_a_thin_tail_has_no_far_bound():
    values = np.random.default_rng(0).normal(size=100)
    low, high = summary("es1", values), summary("es99", values)
    assert (low.lower, low.reason, high.upper, high.reason) == (None, "tail", None, "tail")


@pytest.mark.parametrize("n", [300, 20_000])
def test_a_weight_counts_as_so_many_values(n):
    random = np.random.default_rng(n)
    values = random.lognormal(size=n)
    weights = np.where(values > 2, 1, random.integers(0, 20, n))
    for name, wanted in [
        ("median", np.median(values.repeat(weights))),
        ("p95", np.quantile(values.repeat(weights), 0.95)),
        ("es95", tail_mean(values, 95, weights)),
    ]:
        found = summary(name, values, weight=weights)
        assert found.estimate == pytest.approx(wanted, abs=0.15 * found.width)
        assert found.n == np.count_nonzero(weights)


def test_equal_weights_change_nothing():
    values = np.random.default_rng(1).lognormal(size=200)
    plain, weighted = summary("p90", values), summary("p90", values, weight=7.0)
    for name in ("estimate", "lower", "upper", "effective_n"):
        assert getattr(weighted, name) == pytest.approx(getattr(plain, name))


def test_a_weighted_quantile_is_the_same_in_a_monitor_and_after_pickling():
    random = np.random.default_rng(2)
    values, weights = random.normal(size=1500), random.lognormal(size=1500)
    line = Timeline(statistic="p25", weight="w", window="sliding:1000/500")
    boot = OnlineBootstrap("p25", window="sliding:1000/500")
    found = []
    for part in np.split(np.column_stack([values, weights]), [700]):
        line.send(*({"k": "a", "t": 1.7e9, "v": v, "w": w} for v, w in part.tolist()))
        line.restart()
        found += boot.update(part[:, 0], weight=part[:, 1])
        boot = pickle.loads(pickle.dumps(boot))
    assert [(s.estimate, s.upper) for s in line.summaries] == [(s.estimate, s.upper) for s in found]
    with pytest.raises(ValueError, match="needs the argument weight"):
        boot.update(1.0)
