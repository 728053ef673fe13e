"""Reading the past back, from topics that are lists here."""

import asyncio
from types import SimpleNamespace

import pytest

from streamboot.pipeline.messages import encode
from streamboot.settings import KafkaSettings
from streamboot.web.history import History
from streamboot.web.incidents import Incidents
from streamboot.web.recall import Recaller, read_trace
from streamboot.web.status import Past, Published
from tests.support.timeline import Timeline
from tests.web.test_history import columns


def life(window, start, end, level=9):
    """A key's state from its beginning. It fires unless `level` is low."""
    line = Timeline(window=window, min_n=2, alert={"above": 5})
    line.send(*((at, level) for at in range(start, end)))
    line.wait(1)
    return line


def recalled(*runs, reach=None):
    """Each run is published a moment after the one before."""
    kafka, settings = KafkaSettings(), runs[0].settings

    async def read_back(topic, key, before=None):
        kind = "alerts" if topic == kafka.alerts else "summaries"
        messages = [
            Published(10 * at, encode(each))
            for at, run in enumerate(runs)
            for each in getattr(run, kind)
        ]
        yield Past([*messages[-reach if reach else 0 :], Published(0, b"foreign")], not reach)

    worker = SimpleNamespace(
        assignments=1, config=SimpleNamespace(kafka=kafka), read_back=read_back
    )
    trace = History([settings], 2).watch("mean", "a")
    assert asyncio.run(Recaller(worker).get({}, read_trace, settings, "a", trace)) == (None, None)
    return trace


@pytest.mark.parametrize("window", ["tumbling:10s", "tumbling:10", "sliding:20s/10s", "all"])
@pytest.mark.parametrize("start", [0, 600], ids=["read again", "from then on"])
def test_a_key_that_was_reset_has_only_its_new_history(window, start):
    old, new = life(window, 0, 45), life(window, start, start + 35, level=1)
    assert (len(recalled(old).alerts), len(recalled(old, new).alerts)) == (1, 0)
    assert columns(recalled(old, new)) == columns(recalled(new))
    assert set(columns(recalled(new))["estimate"]) == {1}


def test_a_reset_is_seen_where_n_counts_other_things_than_total_n_as_in_a_histogram():
    old, new = life("tumbling:10s", 0, 45), life("tumbling:10s", 600, 635, level=1)
    for summary in old.summaries + new.summaries:
        summary.n *= 100
    assert set(columns(recalled(old, new))["estimate"]) == {1}


def test_summaries_that_a_crash_repeated_are_no_reset():
    whole, again = life("tumbling:10s", 0, 55), life("tumbling:10s", 0, 55)
    again.summaries, again.alerts = again.summaries[2:], []
    trace = recalled(whole, again)
    assert (columns(trace)["total_n"], len(trace.alerts)) == ([10, 20, 30, 40, 50], 1)


def test_a_history_that_is_longer_than_what_is_read_back_is_marked():
    line = life("tumbling:10s", 0, 55)
    assert [recalled(line, reach=reach).cut_short for reach in (3, 6, None)] == [True, False, False]


def test_an_incident_whose_start_was_not_seen_or_was_reset_claims_none():
    line = life("tumbling:10s", 0, 25)
    line.send(*((at, 0) for at in range(25, 55)))
    (incident,) = Incidents(line.alerts[1:]).resolved
    assert (incident.start, incident.start_n, incident.end) == (None, None, line.alerts[1].time)
    again = life("tumbling:10s", 600, 625).alerts
    assert [each.start for each in Incidents(line.alerts[:1] + again).unresolved] == [again[0].time]
