"""Local times in the hour that the clocks show twice, read from a backlog across restarts."""

from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest

from tests.support.timeline import Timeline

ZONE, CHANGE = "Europe/Amsterdam", datetime(2020, 10, 25, 1, tzinfo=UTC)


def message(key, minute):
    moment = (CHANGE + timedelta(minutes=minute)).astimezone(ZoneInfo(ZONE))
    return {"k": key, "t": f"{moment:%F %T}", "v": minute}


@pytest.mark.parametrize("step", [10, 60])
def test_a_restart_does_not_change_which_of_the_two_hours_is_meant(step):
    line = Timeline(time_zone=ZONE, window="tumbling:10m")
    minutes = range(-180, 180, step)
    for key in "ab":
        for minute in minutes:
            line.send(message(key, minute))
            line.restart()
    line.finish()
    expected = [(CHANGE + timedelta(minutes=minute), minute) for minute in minutes]
    for finals in map(line.finals().get, "ab"):
        found = [(datetime.fromisoformat(s["window_start"]), s["estimate"]) for s in finals]
        assert found == expected


def test_what_is_stored_for_it_goes_once_the_day_is_over():
    line = Timeline(name="m", time_zone=ZONE)
    for key, minute, stored in [("a", -30, 1), ("b", 30, 2), ("c", 600, 2), ("c", 1500, 0)]:
        line.send(message(key, minute))
        line.restart()
        assert len(list(line.store.scan(b"m\0z"))) == stored
