"""Statistics by name, and the windows that a few values dominate."""

import sys
import warnings

import numpy as np
import pytest

from benchmarks.study import processes as p
from benchmarks.study.measure import Windows
from streamboot import OnlineBootstrap, SettingsError, Statistic, register_statistic
from streamboot.bootstrap.intervals import reasons_of
from streamboot.bootstrap.reasons import DOMINATED
from streamboot.bootstrap.statistics import STATISTICS, find_statistic


@pytest.fixture
def register(monkeypatch):
    def register(name):
        monkeypatch.setitem(STATISTICS, name, None)  # so that it is undone afterwards
        return register_statistic(Statistic.of(name, lambda x: [x * x], np.sqrt))

    return register


def estimate(statistic, values):
    boot = OnlineBootstrap(statistic)
    boot.update(values)
    return boot.summary().estimate


@pytest.mark.parametrize(("name", "spelling"), [("p50", "p50.0"), ("median", "p50")])
def test_a_statistic_that_hides_a_percentile_works_and_warns(register, name, spelling):
    with pytest.warns(UserWarning, match=f"write {spelling} for the built-in one"):
        register(name)
    assert (estimate(name, [1, -7]), estimate(spelling, [1, -7])) == (5, -3)


def test_only_a_name_that_hides_another_warns(register):
    with pytest.warns(UserWarning, match="'volatility' now means your statistic"):
        register("volatility")
    assert estimate("volatility", [1, -7]) == 5
    with warnings.catch_warnings(action="error"):
        register("p100")


def test_a_statistic_is_found_in_a_module_of_the_working_directory(tmp_path, monkeypatch):
    (tmp_path / "own_statistics.py").write_text(
        "import numpy, streamboot\n"
        "rms = streamboot.Statistic.of('rms', lambda x: [x*x], numpy.sqrt)"
    )
    monkeypatch.chdir(tmp_path)
    before = list(sys.path)
    assert estimate("own_statistics:rms", [1, -7]) == 5
    for name, says in [
        ("own_statistics:numpy", "is a module; make one with"),
        ("own_statistics:absent", "no attribute 'absent'"),
        ("absent_statistics:rms", "No module named 'absent_statistics'"),
    ]:
        with pytest.raises(SettingsError, match=says):
            find_statistic(name)
    assert sys.path == before


def share_dominated(values, statistic):
    found = Windows(values, statistic, np.random.default_rng(0)).intervals()
    return np.mean(reasons_of(found) == DOMINATED)


@pytest.mark.parametrize("statistic", ["mean", "variance", "stddev", "sharpe"])
def test_heavy_tails_alone_seldom_dominate_a_window(statistic):
    random = np.random.default_rng(1)
    for values in (random.standard_t(5, (1000, 300, 1)), p.VOLATILITY.draw(random, 1000, 300)):
        assert share_dominated(values, statistic) <= 0.02


@pytest.mark.parametrize("statistic", ["variance", "stddev"])
@pytest.mark.parametrize(("n", "prints"), [(40, 1), (300, 1), (1800, 1), (1800, 4)])
def test_a_few_bad_prints_dominate_the_spread_of_returns(statistic, n, prints):
    prices = np.random.default_rng(2).standard_normal((50, n + 1, 1)).cumsum(axis=1)
    prices[:, 5 : 5 + 7 * prints : 7] += 5 * np.sqrt(n)
    assert share_dominated(np.diff(prices, axis=1), statistic) == 1


def test_one_huge_value_dominates_a_mean_only_if_it_moves_it_far():
    values = np.random.default_rng(3).normal(100, 1, (20, 1000, 1))
    for outlier, wanted in [(1e3, 0), (1e6, 1)]:
        values[:, 500] = outlier
        assert share_dominated(values, "mean") == wanted
