"""`rolling_intervals` against pandas' own rolling windows, and against `OnlineBootstrap`."""

from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from streamboot import OnlineBootstrap, SettingsError, Statistic, rolling_intervals
from streamboot.bootstrap.statistics import STATISTICS

VALUES = 100 + np.random.default_rng(0).normal(size=2000)
HOURS = pd.date_range("2024-03-01", periods=len(VALUES), freq="h", tz="Europe/Paris", name="at")


@pytest.mark.parametrize("index", [HOURS, pd.Index([f"row {n}" for n in range(len(VALUES))])])
def test_a_row_has_the_label_of_its_last_value_whatever_was_skipped(index):
    series = pd.Series(VALUES, index).mask(np.arange(len(VALUES)) % 9 == 0)
    table = rolling_intervals(series, 200, "stddev", transform="diff")
    wanted = series.dropna().diff().rolling(200).std(ddof=0)
    whole = table[table.n == 200]
    assert whole.estimate.to_numpy() == pytest.approx(wanted[whole.index].to_numpy())
    assert (len(whole), table.index[-1]) == (395, index[-1])


@pytest.mark.parametrize("naive", [False, True])
def test_days_end_at_the_indexs_midnight(naive):
    series = pd.Series(VALUES, HOURS.tz_localize(None) if naive else HOURS)
    zone = {"time_zone": "Europe/Paris"} if naive else {}
    table = rolling_intervals(series, timedelta(days=3), step="1d", **zone)
    days = series.resample("1D", label="right").agg(["sum", "count"]).rolling(3, 1).sum()
    assert (table.index.tolist(), table.index.name) == (days.index.tolist(), "at")
    assert table.estimate.to_numpy() == pytest.approx((days["sum"] / days["count"]).to_numpy())


@pytest.mark.parametrize(
    ("window", "step"), [("all", 400), ("decay:300", "400s"), ("tumbling:400", None)]
)
def test_a_row_is_the_summary_at_that_point(window, step):
    table = rolling_intervals(VALUES, window, step=step, time=np.arange(2000), level=0.8)
    boot, wanted = OnlineBootstrap(window=window, level=0.8), []
    for lot in VALUES.reshape(5, -1):
        boot.update(lot)
        wanted.append(boot.summary().upper)
    assert (table["upper"].tolist(), set(table["status"])) == (wanted, {"ok"})
    assert table["end"].tolist() == [399, 799, 1199, 1599, 1999]


def test_values_that_were_late_are_told_of():
    with pytest.warns(UserWarning, match="'late': 1000.*sort by time"):
        rolling_intervals(pd.Series(VALUES, np.roll(HOURS, 1000)), "1d", step="1h")


@pytest.mark.parametrize("window", [100, "10d"])
def test_a_series_that_is_newest_first_gives_the_sorted_ones_table(window):
    prices = pd.Series(VALUES, HOURS)
    forwards, backwards = (
        rolling_intervals(each, window, "weighted_mean", weight=each**2, transform="log_return")
        for each in (prices, prices[::-1])
    )
    assert backwards.equals(forwards) and len(forwards) > 80


@pytest.mark.parametrize(("pandas", "ours"), [("90min", "90m"), ("2D", "2d")])
def test_durations_may_be_spelt_as_in_pandas(pandas, ours):
    series = pd.Series(VALUES, HOURS)
    assert rolling_intervals(series, pandas).equals(rolling_intervals(series, ours))


@pytest.mark.parametrize(("window", "step"), [(3, 1), (250, 5), (251, 1), (502, 2), (1499, 1499)])
def test_the_usual_step_is_short_if_the_window_allows(window, step):
    assert np.diff(rolling_intervals(np.tile(VALUES, 2), window)["end"])[0] == step


def test_no_values_give_no_rows():
    assert rolling_intervals(pd.Series(VALUES, HOURS)[:0], "1d").shape == (0, 8)


@pytest.mark.parametrize(
    ("window", "step", "words"),
    [
        ("5m", None, "needs the argument time"),
        ("5M", None, "window: '5M' is neither"),
        (100, 30, "whole steps"),
        ("tumbling:10", 5, "a step of its own"),
    ],
)
def test_windows_that_cannot_work_are_refused(window, step, words):
    with pytest.raises(SettingsError, match=words):
        rolling_intervals(VALUES, window, step=step)


@pytest.mark.parametrize("settings", [{}, {"transform": "diff"}])
@pytest.mark.parametrize("count", [253, 1000, 1008, 1999])
def test_the_last_row_is_a_whole_window(count, settings):
    series = pd.Series(VALUES[:count]).mask(lambda s: s.index % 300 == 299)
    table = rolling_intervals(series, 252, "stddev", **settings)
    used = series.dropna().diff().dropna() if settings else series.dropna()
    last = table.iloc[-1]
    assert (last.name, last.n, last.status) == (count - 1, 252, "ok")
    assert last.estimate == pytest.approx(used[-252:].std(ddof=0))
    assert last.upper - last.lower == pytest.approx((table.upper - table.lower).iloc[-2], rel=0.5)


@pytest.mark.parametrize("window", [1441, 5000])
def test_a_step_of_one_suits_any_window(window):
    series = pd.Series(np.resize(VALUES, window + 500))
    table = rolling_intervals(series, window, step=1, replicates="exact")
    assert table.estimate.to_numpy() == pytest.approx(series.rolling(window, 1).mean().to_numpy())
    assert table.n.max() == window


def test_each_of_several_statistics_takes_the_inputs_that_it_needs():
    rms = Statistic.of("rms", lambda x: [x * x], np.sqrt)
    series, registered = pd.Series(VALUES, HOURS), dict(STATISTICS)
    table = rolling_intervals(series, "5d", ["mean", "weighted_mean", rms], weight=series**9)
    for name, statistic, more in [
        ("mean", "mean", {}),
        ("weighted_mean", "weighted_mean", {"weight": series**9}),
        ("rms", rms, {}),
    ]:
        own = table[table.statistic == name].drop(columns="statistic")
        assert own.equals(rolling_intervals(series, "5d", statistic, **more))
    assert registered == STATISTICS
    with pytest.raises(SettingsError, match="no use for the setting weight"):
        rolling_intervals(series, "5d", ["mean", "stddev"], weight=series)
    with pytest.raises(SettingsError, match="give one name"):
        OnlineBootstrap(["mean", "stddev"])


def test_an_unusable_value_is_named_by_its_place():
    with pytest.raises(ValueError, match="at index 2: log needs"):
        rolling_intervals([1, np.nan, -1], 2, transform="log")
    with pytest.raises(ValueError, match="at index 1: the value is not finite"):
        rolling_intervals([1, np.nan, -1], 2, skip_nan=False)


def test_a_call_inside_another_leaves_its_windows_alone():
    """All engines put their snapshots in the same memory, as threads would too."""

    def meddling(mean):
        rolling_intervals(5.0 * VALUES, 100, step=20)
        return mean

    quiet, busy = (
        rolling_intervals(VALUES, 100, Statistic.of("own", lambda x: [x], function), step=20)
        for function in (lambda mean: mean, meddling)
    )
    assert busy["estimate"] == pytest.approx(quiet["estimate"])
    assert busy["upper"] == pytest.approx(quiet["upper"], nan_ok=True)
