"""`rolling_intervals` on whole frames, against pandas' own grouping."""

import json
from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest
from click.testing import CliRunner

from streamboot import OnlineBootstrap, SettingsError, rolling_alerts, rolling_intervals
from streamboot.cli import streamboot


@pytest.fixture(scope="module")
def trades():
    random = np.random.default_rng(0)
    return pd.DataFrame(
        {
            "at": pd.date_range("2024-03-29", periods=600, freq="10min", tz="Europe/Paris"),
            "symbol": random.choice(["B", "A"], 600),
            "venue": random.choice([1, 2], 600),
            "price": random.normal(100, 1, 600),
            "size": random.integers(1, 9, 600),
        }
    )


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
@pytest.mark.parametrize("key", ["symbol", ["symbol", "venue"]])
def test_each_key_gets_its_local_days(trades, kind, key):
    columns = {"value": "price", "weight": "size", "time": "at", "key": key}
    table = rolling_intervals(kind(trades), "tumbling:1d", "weighted_mean", **columns)
    assert type(table) is type(kind(trades))
    if isinstance(table, pl.DataFrame):
        table = table.to_pandas().set_index("end")
    keys = np.atleast_1d(key).tolist()
    days = trades.assign(paid=trades["price"] * trades["size"]).groupby(
        [*keys, pd.Grouper(key="at", freq="D", label="right")]
    )
    wanted = (days["paid"].sum() / days["size"].sum()).rename("vwap").reset_index()
    assert table[keys].to_numpy().tolist() == wanted[keys].to_numpy().tolist()
    assert list(table.index) == list(wanted["at"])
    assert str(table.index.tz) == "Europe/Paris"
    assert table["estimate"].to_numpy() == pytest.approx(wanted["vwap"])
    assert (table["reason"].isna() == (table["status"] == "ok")).all()


def test_a_polars_series_keeps_its_zone_and_a_fixed_offset_is_one(trades):
    wanted = rolling_intervals(trades.set_index("at")["price"], "tumbling:1d")["n"].tolist()
    frame = pl.from_pandas(trades)
    found = rolling_intervals(frame["price"], "tumbling:1d", time=frame["at"])
    assert found["n"].tolist() == wanted == [144, 144, 138, 144, 30]
    fixed = trades.set_index("at")["price"].tz_convert(timezone(timedelta(hours=1)))
    assert rolling_intervals(fixed, "tumbling:1d")["n"].tolist() == [144, 144, 144, 144, 24]


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_a_rate_counts_rows_and_an_empty_frame_gives_no_rows(trades, kind):
    table = rolling_intervals(kind(trades), "tumbling:1d", "rate", time="at", per="1h")
    assert list(table["estimate"])[1:4] == pytest.approx([6] * 3)
    table = rolling_intervals(kind(trades[:0]), "1d", value="price", key="symbol", time="at")
    assert (len(table), table.columns[0]) == (0, "symbol")


def test_a_week_begins_on_monday(trades):
    table = rolling_intervals(trades, "2w", step="1w", value="price", time="at")
    assert [str(end.date()) for end in table.index] == ["2024-04-01", "2024-04-08"]


def test_mistakes_are_named(trades):
    with pytest.raises(SettingsError, match=r"value: the frame has no column 'prize'.*'price'"):
        rolling_intervals(trades, 100, value="prize")
    with pytest.raises(SettingsError, match="value: name the frame's column"):
        rolling_intervals(trades, 100)
    with pytest.raises(SettingsError, match="need a pandas or Polars frame"):
        rolling_intervals(trades["price"], 100, key="symbol")
    for grouped in (trades.groupby("symbol")["price"], pl.from_pandas(trades).group_by("symbol")):
        with pytest.raises(SettingsError, match="pass the frame itself"):
            rolling_intervals(grouped, 100)
    with pytest.raises(SettingsError, match=r"against: there is no series 'C'"):
        rolling_intervals(trades, 100, "slope", value="price", key="symbol", against="C")


def test_a_lazy_frame_is_collected(trades):
    frame, columns = pl.from_pandas(trades), {"value": "price", "key": "symbol"}
    lazy, eager = (rolling_intervals(each, 100, **columns) for each in (frame.lazy(), frame))
    assert lazy.equals(eager) and len(eager) > 200


@pytest.mark.parametrize("kind", [pd.DataFrame, pl.from_pandas])
def test_a_missing_key_is_a_key_and_each_key_has_its_own_order(trades, kind):
    trades = trades.assign(symbol=trades["symbol"].replace({"A": "None"}).mask(trades["size"] > 6))
    mixed = pd.concat([trades[trades["symbol"] == "B"][::-1], trades[trades["symbol"] != "B"]])
    columns = {"value": "price", "key": "symbol", "time": "at"}
    found, wanted = (rolling_intervals(kind(each), 50, **columns) for each in (mixed, trades))
    assert found.equals(wanted) and len(found["symbol"].unique()) == 3


@pytest.fixture(scope="module")
def prices():
    steps = np.random.default_rng(0).normal(0, 0.01, (3, 1000))
    steps[1:] += [[0.5], [2.0]] * steps[0]
    days = pd.date_range("2020-01-01", periods=1000, name="day")
    return pd.DataFrame(np.exp(steps.cumsum(axis=1).T), days, ["index", "calm", "wild"])


@pytest.mark.parametrize("polars", [False, True])
def test_a_wide_frame_has_a_series_in_each_column(prices, polars):
    prices = prices.assign(wild=prices["wild"][300:])
    if polars:
        table = rolling_intervals(pl.from_pandas(prices.reset_index()), 252, time="day")
        table = table.to_pandas().set_index("end")
    else:
        table = rolling_intervals(prices, 252)
    assert list(table["series"].unique()) == list(prices.columns)
    for name, own in table.groupby("series"):
        wanted = prices[name].rolling(252, 1).mean()[own.index]
        assert own["estimate"].to_numpy() == pytest.approx(wanted.to_numpy())


@pytest.mark.parametrize("long", [False, True])
def test_against_gives_each_series_beta(prices, long):
    frame, columns = prices, {}
    if long:  # sorted by key, so the reference comes first
        frame = prices.melt(var_name="series", ignore_index=False)
        columns = {"key": "series", "value": "value"}
    table = rolling_intervals(
        frame, 252, "slope", against="index", transform="log_return", **columns
    )
    returns = np.log(prices).diff()[-252:]
    betas = returns.cov()["index"] / returns["index"].var()
    last = table.groupby("series")["estimate"].last()
    assert last.to_dict() == pytest.approx(betas.drop("index").to_dict())


def test_intervals_and_alerts_are_those_of_replay(tmp_path):
    random = np.random.default_rng(0)
    frame = pd.DataFrame({"at": pd.date_range("2024-03-01", periods=20_000, freq="2s", tz="UTC")})
    frame["host"] = random.choice(["a", "b"], len(frame))
    frame["ms"] = random.integers(90, 110, len(frame))
    frame.loc[(frame["host"] == "b") & (frame.index // 2000 == 7), "ms"] += 50
    frame.to_csv(path := tmp_path / "requests.csv", index=False)
    columns = {"value": "ms", "key": "host", "time": "at"}

    def replayed(*flags):
        given = [f"--{name}={column}" for name, column in columns.items()]
        done = CliRunner().invoke(
            streamboot, ["replay", str(path), "--window=tumbling:5m", *given, *flags]
        )
        return pd.DataFrame(map(json.loads, done.stdout.splitlines())).sort_values(
            "key", kind="stable"
        )

    table = rolling_intervals(frame, "tumbling:5m", **columns)
    np.testing.assert_array_equal(table["upper"], replayed()["upper"])
    alerts = rolling_alerts(frame, "tumbling:5m", alert={"change": 0.2, "above": 120}, **columns)
    wanted = replayed("--alerts", "--alert-change=0.2", "--alert-above=120")
    assert list(alerts.index) == list(pd.to_datetime(wanted["time"]))
    said = ["rule", "state", "value"]
    assert alerts[["host", *said]].to_numpy().tolist() == wanted[["key", *said]].to_numpy().tolist()
    assert sorted(alerts["state"]) == ["firing", "firing", "resolved", "resolved"]
    quiet = rolling_alerts(pl.from_pandas(frame), "1h", alert={"above": 999}, **columns)
    assert quiet.is_empty() and "text" in quiet.columns


def test_a_list_of_statistics_gives_per_only_to_those_that_have_one():
    days = pd.date_range("2020-01-01", periods=200)
    returns = pd.Series(np.random.default_rng(0).normal(0.001, 0.01, 200), days)
    both = rolling_intervals(returns, 100, ["mean", "sharpe"], per="252d")
    mean, sharpe = both.groupby("statistic").estimate.last()
    last = returns.tail(100)
    assert (mean, sharpe) == pytest.approx((last.mean(), last.mean() / last.std(ddof=0) * 252**0.5))
    with pytest.raises(SettingsError, match="per"):
        rolling_intervals(returns, 100, ["mean", "stddev"], per="252d")


def test_what_is_not_a_column_or_a_name_is_refused_in_words():
    frame = pd.DataFrame({"x": [1.0, 2.0], "day": pd.date_range("2020-01-01", periods=2)})
    with pytest.raises(ValueError, match="DataFrame is not a column of numbers"):
        OnlineBootstrap().update(frame)
    with pytest.raises(SettingsError, match="give values as other="):
        rolling_intervals(frame.x, 2, "slope", against=frame.x)


def test_a_fault_far_into_a_wide_frame_is_named_by_its_row():
    frame = pd.DataFrame(np.ones((50_000, 3)))
    frame.iloc[40_000, 2] = np.inf
    with pytest.raises(ValueError, match="at index 40000"):
        rolling_intervals(frame, "tumbling:1000")
