"""Times, durations and columns as Python and pandas write them."""

from datetime import date, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from streamboot import OnlineBootstrap, SettingsError

MIDNIGHT = 1_719_792_000  # of 1 July 2024, in UTC
INDEX = pd.date_range("2024-07-01 02:00", periods=1, tz="Europe/Paris")
AWARE = [
    datetime(2024, 7, 1, 9, tzinfo=ZoneInfo("Asia/Tokyo")),
    *(INDEX, INDEX[0], list(INDEX), INDEX.as_unit("s"), INDEX.to_series(), pa.array(INDEX)),
    MIDNIGHT,
    pd.to_timedelta([MIDNIGHT], unit="s"),
]
NAIVE = [
    *(datetime(2024, 7, 1), date(2024, 7, 1), [datetime(2024, 7, 1)], "2024-07-01T00:00"),
    *(pd.Timestamp("2024-07-01"), pd.DatetimeIndex(["2024-07-01"]), np.datetime64("2024-07-01")),
]


def seconds_of(time, **settings):
    found = set()
    for value in (1.0, [1.0]):
        boot = OnlineBootstrap(window="tumbling:1s", **settings)
        boot.update(value, time=time)
        found.add(boot.summary().window_start)
    return found


@pytest.mark.parametrize("time", AWARE)
def test_a_time_with_a_zone_is_that_instant(time):
    assert seconds_of(time) == seconds_of(time, time_zone="Asia/Tokyo") == {MIDNIGHT}


@pytest.mark.parametrize("time", NAIVE)
def test_a_time_without_a_zone_is_in_time_zone(time):
    assert seconds_of(time) == {MIDNIGHT}
    assert seconds_of(time, time_zone="Asia/Tokyo") == {MIDNIGHT - 9 * 3600}


def test_a_timestamp_keeps_its_nanoseconds():
    boot = OnlineBootstrap(window="tumbling:1ns")
    boot.update(1, time=INDEX[0])
    assert len(boot.update(1, time=INDEX[0] + pd.Timedelta(1, "ns"))) == 1


@pytest.mark.parametrize(
    ("time", "words"),
    [
        (datetime(2024, 10, 27, 2, 30), "Europe/Paris showed it twice"),
        (np.datetime64("2024-03-31T02:30"), "skipped it"),
        (pd.NaT, "NaT is not a date"),
        (pd.DatetimeIndex([pd.NaT], tz="UTC"), "time must be"),
        (datetime(9999, 1, 1), "not a date from"),
        (pd.Timestamp("9999-01-01"), "not a date from"),
    ],
)
def test_a_time_that_names_no_instant_is_refused(time, words):
    boot = OnlineBootstrap(time_zone="Europe/Paris")
    with pytest.raises(ValueError, match=words):
        boot.update(1.0, time=time)
    assert boot.summary().n == 0


def test_durations_may_be_timedeltas():
    found = OnlineBootstrap(
        window=("sliding", timedelta(hours=1), pd.Timedelta("90s")),
        grace=np.timedelta64(1500, "ms"),
        sample=pd.Timedelta(1001, "ns"),
    ).settings
    assert (found.window, found.grace, found.sample) == ("sliding:1h/90s", "1500ms", "1001ns")
    assert OnlineBootstrap(window=timedelta(days=1)).settings.window == "tumbling:1d"
    for grace in (timedelta(seconds=-1), np.timedelta64(1, "M")):
        with pytest.raises(SettingsError, match="grace"):
            OnlineBootstrap(grace=grace)


@pytest.mark.parametrize("name", ["other", "time"])
def test_series_with_different_indexes_are_refused(name):
    x, boot = pd.Series([1.0, 2.0, 4.0]), OnlineBootstrap("slope")
    with pytest.raises(ValueError, match=f"values and {name} have different indexes"):
        boot.update(x, **{"other": x, name: x[::-1]})
    boot.update(x, other=x / 2, time=x)
    assert (boot.summary().n, boot.summary().estimate) == (3, pytest.approx(2))


def test_nan_is_skipped_on_request_and_infinity_is_not():
    boot = OnlineBootstrap("weighted_mean", skip_nan=True)
    boot.update(pd.Series([1, None, 3, 9], dtype="Int64"), weight=[1, -1, 1, np.nan])
    with pytest.raises(ValueError, match="at index 1"):
        boot.update([np.nan, np.inf], weight=1)
    assert (boot.summary().estimate, boot.rejected) == (2, {"non_finite": 2})


def test_repr_shows_the_chosen_settings_and_the_open_window():
    boot = OnlineBootstrap("stddev", window="tumbling:100", level=0.9)
    title = "<OnlineBootstrap('stddev', window='tumbling:100', level=0.9)"
    assert repr(boot) == f"{title}: n=0, warming_up>"
    boot.update(np.random.default_rng(0).normal(0, 300, 80))
    found = boot.summary()
    bounds = f"90% interval {found.lower:.1f} to {found.upper:.1f}"
    assert repr(boot) == f"{title}: {found.estimate:.1f}, {bounds}, n=80, ok>"
