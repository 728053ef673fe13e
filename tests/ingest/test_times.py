from datetime import UTC, datetime, timedelta, timezone

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamboot.errors import SettingsError
from streamboot.ingest.times import TimeReader
from tests.support.extraction import extract

SECOND = 10**9
MOMENT = 1_700_000_000 * SECOND  # 2023-11-14T22:13:20Z


def _read(cell, copies, **settings):
    return extract(*[{"t": cell, "v": 1}] * copies, time="t", value="v", **settings)


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize(
    ("cell", "after"),
    [
        (1_700_000_000, 0),
        (1_700_000_000_001, 10**6),
        (1_700_000_000_000_001, 1000),
        (MOMENT + 1, 1),
        (str(MOMENT + 1), 1),
        (1_700_000_000.1, 10**8),
        ("1700000000.123456", 123_456_000),
        (1_700_000_000_000.5, 500_000),
        ("1.7e9", 0),
        (-1, -MOMENT - SECOND),
        ("2023-11-14T22:13:20Z", 0),
        ("2023-11-14 22:13:20", 0),
        ("2023-11-14T23:13:20.123456789+01:00", 123_456_789),
        ("2023-11-14T16:43:20.5-0530", 5 * 10**8),
        ("2023-11-14 22:13:20,25", 25 * 10**7),
        ("2023-11-14 22:13:20+00", 0),
        ("2023-11-14 22:13:20 UTC", 0),
        ("2023-11-14T23:13:20+01:00[Europe/Oslo]", 0),
        ("20231114T221320Z", 0),
        ("2023-W46-2T22:13:20", 0),
        ("2023-11-14T2213", -20 * SECOND),
        ("2023-11-14T23:13+01", -20 * SECOND),
        ("2023-11-14T22:13:20.1234567891Z", 123_456_789),
        ("14/11/2023 22.13.20", 0),
        ("2023-11-14-22.13.20.500000", 5 * 10**8),
        ("14-NOV-23 10.13.20.25 PM", 25 * 10**7),
        ("2023-11-15", 6400 * SECOND),
        ("2023/11/14 22:13:20", 0),
        ("14.11.2023 22:13", -20 * SECOND),
        ("11/14/2023 10:13:20 PM", 0),
        ("Tue, 14 Nov 2023 22:13:20 GMT", 0),
        ("14/Nov/2023:23:13:20 +0100", 0),
        ("November 15, 2023 12:00 am", 6400 * SECOND),
    ],
)
def test_spellings(cell, after, copies):
    assert _read(cell, copies).times == [MOMENT + after] * copies


@pytest.mark.parametrize("copies", [1, 40])
@pytest.mark.parametrize(
    "cell",
    [
        *("2023-02-29T00:00:00Z", "2023-11-14T24:61:00Z", "9999-12-31T00:00:00Z", "soon", ""),
        *("0001-01-01T00:00:00+01:00", "12:30:00", "NaN", True, [1], 1e300, 10**30, 9 * 10**18),
    ],
)
def test_what_is_no_time_is_rejected(cell, copies):
    assert _read(cell, copies).reasons == ["bad_time"] * copies


def test_an_ambiguous_date_names_the_setting():
    (reject,) = _read("01/02/2024 10:00", 1).rejects
    assert "time_format to '%d/%m/%Y %H:%M' or '%m/%d/%Y %H:%M'" in reject.detail


def test_a_unit_or_a_format_can_be_forced():
    assert _read(1500, 2, time_unit="ms").times == [1500 * 10**6] * 2
    assert _read("01/02/1970", 1, time_format="%d/%m/%Y").times == [31 * 86400 * SECOND]
    assert _read(19700102, 1, time_format="%Y%m%d").times == [86400 * SECOND]
    assert _read(5, 1, time_format="%d/%m/%Y").reasons == ["bad_time"]


@pytest.mark.parametrize("format", ["%Q", "yyyy-MM-dd", "%d %d"])
def test_an_unusable_format_is_refused(format):
    with pytest.raises(SettingsError, match="time_format"):
        TimeReader(format=format)


@given(
    st.lists(st.datetimes(datetime(1720, 1, 1), datetime(2220, 1, 1)), min_size=1, max_size=5),
    st.integers(-1439, 1439),
)
def test_iso_columns_agree_with_datetime(moments, minutes):
    zoned = [moment.replace(tzinfo=timezone(timedelta(minutes=minutes))) for moment in moments] * 20
    elapsed = [moment - datetime(1970, 1, 1, tzinfo=UTC) for moment in zoned]
    times, faults, _ = TimeReader().read([moment.isoformat() for moment in zoned])
    assert (times.tolist(), faults) == (
        [e // timedelta(microseconds=1) * 1000 for e in elapsed],
        {},
    )
