"""`rolling_intervals` on whole frames, against pandas' own grouping."""

from datetime import timedelta, timezone

import numpy as np
import pandas as pd
import polars as pl
import pytest

from streamboot import SettingsError, rolling_intervals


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
