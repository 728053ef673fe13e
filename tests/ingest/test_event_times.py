"""Times in several fields, in a zone, and in the forms of other programs."""

import random
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import numpy as np
import pytest

from streamboot.errors import SettingsError, StreambootError
from streamboot.settings import MonitorSettings
from tests.support.extraction import batch_of, extract, extract_batches, extract_file

AMSTERDAM = {"time": "t", "value": "1", "time_zone": "Europe/Amsterdam"}


def ns(text):
    return int(np.datetime64(text, "ns").astype(np.int64))


@pytest.mark.parametrize(
    ("cell", "utc"),
    [
        ("2024-07-01 14:00:01.5 +0200 CEST", "2024-07-01T12:00:01.5"),
        ("2024-07-01 14:00:01.123456789 -0600 CST m=+0.0012", "2024-07-01T20:00:01.123456789"),
        ("2024-07-01 14:00:01 +0400 +04", "2024-07-01T10:00:01"),
        ("Mon Jul  1 14:00:01 PDT 2024", "2024-07-01T21:00:01"),
        ("Mon Jul 01 14:00:01 +0000 2024", "2024-07-01T14:00:01"),
        ("Mon Jul 01 2024 14:00:01 GMT+0100 (British Summer Time)", "2024-07-01T13:00:01"),
        ("Mon, 01 Jul 2024 14:00:01 GMT", "2024-07-01T14:00:01"),
        ("2024-07-01 2:00 PM JST", "2024-07-01T05:00"),
        ("2024-07-01 14:00:01 UTC", "2024-07-01T14:00:01"),
        ("2024.07.01D14:00:01.123456789", "2024-07-01T12:00:01.123456789"),
        ("2024-07-01D14:00:01.123456789", "2024-07-01T12:00:01.123456789"),
        ([2024, 7, 1, 14, 0, 1, 5], "2024-07-01T12:00:01.000000005"),
        ([2024, 1, 1, 14, 0], "2024-01-01T13:00"),
        ([2024, 1, 2], "2024-01-01T23:00"),
        (1719842401, "2024-07-01T14:00:01"),
    ],
)
def test_only_a_time_without_a_zone_takes_the_setting(cell, utc):
    assert extract({"t": cell}, **AMSTERDAM).times == [ns(utc)]


@pytest.mark.parametrize(
    ("cell", "cause"),
    [
        ("2024-01-01 12:00:00 IST", "several meanings"),
        ("2024-03-31 02:30:00", "skipped"),
        ("09:30:00", "has no date"),
        ([2024, 13, 1], "exists"),
        ([2024, 1, 1.5], "not a time"),
    ],
)
def test_times_that_cannot_be_known(cell, cause):
    (reject,) = extract({"t": cell}, **AMSTERDAM).rejects
    assert reject.reason == "bad_time"
    assert cause in reject.detail


def test_the_zone_decides_its_own_abbreviations():
    cells = "2024-11-03 01:30:00 CST", "2024-11-03 01:30:00 CDT"
    found = extract(*({"t": t} for t in cells), time="t", value="1", time_zone="America/Chicago")
    assert found.times == [ns("2024-11-03T07:30"), ns("2024-11-03T06:30")]


def test_a_misspelt_zone_is_refused():
    with pytest.raises(SettingsError, match="did you mean 'America/New_York'"):
        MonitorSettings(value="v", time_zone="new york")


@pytest.mark.parametrize("minutes", [1, 15, 60])
@pytest.mark.parametrize("zone", ["Europe/Dublin", "America/Santiago", "Australia/Sydney"])
def test_local_times_in_order_come_back_across_both_changes(zone, minutes):
    info, start = ZoneInfo(zone), datetime(2024, 1, 1, tzinfo=UTC)
    hours = [(start + timedelta(hours=hour)) for hour in range(366 * 24)]
    shifts = [h.astimezone(info).utcoffset() for h in hours]
    changes = [hours[at] for at in range(1, len(hours)) if shifts[at] != shifts[at - 1]]
    assert len(changes) == 2
    moments = [c + timedelta(minutes=m) for c in changes for m in range(-240, 240, minutes)]
    messages = [{"k": k, "t": f"{m.astimezone(info):%F %T}"} for k in "ab" for m in moments]
    batches = [batch_of(messages[at : at + 37]) for at in range(0, len(messages), 37)]
    found = extract_batches(batches, key="k", time="t", value="1", time_zone=zone)
    assert found.times == [int(moment.timestamp()) * 10**9 for moment in moments] * 2


def test_a_straggler_is_no_change_of_the_clocks():
    clocks = "02:10:05", "02:10:01", "02:59:58", "02:00:01", "02:59:59", "02:00:02"
    found = extract(*({"t": f"2024-10-27 {clock}"} for clock in clocks), **AMSTERDAM)
    assert [time >= ns("2024-10-27T01:00") for time in found.times] == [0, 0, 0, 1, 0, 1]


def test_the_kafka_timestamp_tells_which_of_a_repeated_hour_is_meant():
    meant = [ns("2024-10-27T01:30"), ns("2024-10-27T00:30")]
    batch = replace(batch_of([{"t": "2024-10-27 02:30:00"}] * 2), timestamps=np.add(meant, 10**9))
    assert extract_batches([batch], **AMSTERDAM).times == meant


@pytest.mark.parametrize(
    ("text", "settings"),
    [
        ("d,c\n2024-03-25,09:30:00\n", {}),
        ("d,c\n20240325,093000\n", {}),
        ("d,c\n25/03/2024,9:30 AM\n", {}),
        ("d;c\n25.03.2024;09:30\n", {}),
        ("d;c\n25/03/2024;9.30.00\n", {}),
        ("d,c\n2024.03.25,0D09:30:00.000000000\n", {}),
        ("d,c\n2024-03-25 00:00:00,10:30:00+01:00\n", {}),
        ("d,c\n2024-03-25,18:30\n", {"time_zone": "Asia/Tokyo"}),
        ("d,c\n45376,09:30\n", {"time_unit": "spreadsheet"}),
        ("d,c\n240325,09:30\n", {"time_format": "%y%m%d"}),
        ("d,c\n25/03/2024,09.30.00\n", {"time_format": "%d/%m/%Y %H.%M.%S"}),
        ("y,m,d,h,n\n2024,3,25,9,30\n", {"time": "y,m,d,h,n"}),
        ('"d,c",v\n2024-03-25 09:30,1\n', {}),
    ],
)
def test_one_time_from_several_columns(text, settings):
    found = extract_file(text, **{"time": "d,c", "value": "1", **settings})
    assert (found.times, found.rejects) == ([ns("2024-03-25T09:30")], [])


def test_parts_that_make_no_time_are_rejected():
    pairs = [("2024-03-25", None), ("2024-03-25", 34200), ("2024-03-25", 9), ("soon", "09:30")]
    found = extract(*({"d": d, "c": c} for d, c in pairs), time="d,c", value="1")
    assert found.reasons == ["missing_field", *["bad_time"] * 3]


def test_a_file_with_times_of_day_must_keep_to_one_day():
    settings = {"time": "t", "key": "k", "value": "1", "time_format": "%H:%M"}
    assert len(extract_file("k,t\na,09:00\na,16:00\nb,16:00\nb,09:00\n", **settings).times) == 4
    for clocks in ("09:00 09:30 09:10", "23:59 00:00", "16:00 09:00 16:00"):
        with pytest.raises(StreambootError, match="has no date"):
            extract_file("k,t\n" + "".join(f"a,{c}\n" for c in clocks.split()), **settings)


def test_on_a_topic_a_time_of_day_takes_the_date_of_its_timestamp():
    stamps = np.array([ns("2024-03-05T23:00:01")] * 2)
    batch = replace(batch_of([{"t": "23:59:59"}, {"t": "00:00:00"}]), timestamps=stamps)
    found = extract_batches([batch], time_format="%H:%M:%S", **AMSTERDAM)
    assert found.times == [ns("2024-03-05T22:59:59"), ns("2024-03-05T23:00")]


def test_a_shift_moves_each_time_by_its_own_seconds():
    pairs = [("02:59:00", 1500), ("02:00:00", 30_000), ("02:01:00", None), ("02:01:00", 1e30)]
    messages = ({"t": f"2024-10-27 {clock}", "ms": ms} for clock, ms in pairs)
    found = extract(*messages, time_shift="ms / 1000", **AMSTERDAM)
    assert found.times == [ns("2024-10-27T00:59:01.5"), ns("2024-10-27T01:00:30")]
    assert found.reasons == ["missing_field", "bad_time"]


def test_elapsed_reads_any_two_forms():
    pairs = [
        (1709600000000, "2024-03-05T00:53:20.250Z"),
        ("1709600000999999900", 1709600001000000200),
        ([2024, 3, 5, 1, 53, 20], 1709599999.5),
        ("2024-10-27 02:59:00", "2024-10-27 02:01:00"),
        ("2024-03-05", "later"),
        ("2024-03-05", None),
    ]
    messages = ({"a": a, "b": b} for a, b in pairs)
    found = extract(*messages, value="elapsed(a, b)", time_zone="Europe/Amsterdam")
    assert (found.values, found.reasons) == ([0.25, 3e-7, -0.5, 120], ["bad_time", "missing_field"])
    own = {"a": "05/03/2024 00:53", "b": 1709600000}
    assert extract(own, value="elapsed(a, b)", time_format="%d/%m/%Y %H:%M").values == [20]


def test_differences_of_nanosecond_counts_are_exact():
    rng = random.Random(0)
    starts = [rng.randrange(2**53, 2**64) for _ in range(300)]
    gaps = [rng.randrange(-300, 300) for _ in starts]
    messages = [
        {"a": a, "b": rng.choice([str, int])(a + g)} for a, g in zip(starts, gaps, strict=True)
    ]
    assert extract(*messages, value="b - a").values == gaps
    assert extract(*messages, value="b > a").values == [gap > 0 for gap in gaps]
    text = "a,b\n" + "".join(f"{each['a']},{each['b']}\n" for each in messages)
    assert extract_file(text, value="(b - a - 1) / 2").values == [(gap - 1) / 2 for gap in gaps]
