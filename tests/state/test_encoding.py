"""What a checkpoint writes, and which stored state is refused."""

import pytest

from streamboot.errors import StateError
from streamboot.state.sections import FORMAT_VERSION
from tests.support.stores import RecordingStore
from tests.support.timeline import Timeline


@pytest.mark.parametrize(("rate", "kind"), [(10, b"mean\0t"), (20, b"mean\0p")])
def test_a_checkpoint_writes_only_changed_keys_and_each_closed_pane_once(rate, kind):
    store = RecordingStore()
    line = Timeline(store=store, window="sliding:100s/10s")
    line.send(("still", 0, 1))
    for time in range(60):
        line.send(*[("busy", time, time)] * rate)
        line.pipeline.save(everything=True)
    panes = [name for name in store.written if name.startswith(kind)]
    assert len(panes) == len(set(panes)) == 5
    assert sum(b"still" in name for name in store.written) == 1
    store.written.clear()
    line.pipeline.save()
    assert store.written == []


@pytest.mark.parametrize("window", ["all", "decay:100", "sliding:3000/1500"])
def test_state_does_not_grow_with_events(window):
    line, sizes = Timeline(window=window), []
    for _ in range(5):
        line.send(*[(0, value % 7) for value in range(6000)])
        line.pipeline.save(everything=True)
        sizes.append(sum(map(len, line.store.records.values())))
    assert max(sizes) < 12_000  # two folded panes, and a block of values


def test_many_waiting_events_survive_in_records_that_kafka_accepts():
    line = Timeline(grace="1h", transform="diff")
    line.send(*[(time / 100, time) for time in reversed(range(50_000))])
    line.restart()
    assert max(map(len, line.store.records.values())) < 500_000
    line.send((7200, 50_000))
    line.pipeline.save(everything=True)
    line.restart()
    assert sum(map(len, line.store.records.values())) < 20_000
    assert line.finish() == [(None, 50_000, 1)]


def test_keys_that_look_like_each_others_records_stay_apart():
    names = ["a", "a\0\0", "a\0\1", "", "\0", "é", "m"]
    line = Timeline(window="sliding:4/2")
    line.send(*[(name, 0, value) for value, name in enumerate(names) for _ in range(3)])
    line.restart()
    line.finish()
    assert {key: found[-1]["estimate"] for key, found in line.finals().items()} == {
        name: value for value, name in enumerate(names)
    }


@pytest.fixture
def stored():
    line = Timeline(window="tumbling:1m")
    line.send((0, 1))
    line.pipeline.save()
    return line.store


@pytest.mark.parametrize(
    "change",
    [{"window": "tumbling:2m"}, {"value": "w"}, {"transform": "abs"}, {"replicates": "exact"}],
)
def test_a_setting_that_changes_the_meaning_is_refused_by_name(stored, change):
    with pytest.raises(StateError, match=rf"made with {next(iter(change))} = .*streamboot reset"):
        Timeline(store=stored, **{"window": "tumbling:1m", **change})


def test_other_settings_apply_to_the_old_state(stored):
    line = Timeline(store=stored, window="tumbling:60s", level=0.5, grace="1s", alert={"above": 1})
    line.send((1, 3))
    assert (line.finish(), line.summaries[-1].level) == ([(60, 2, 2)], 0.5)


def test_an_expression_may_be_spelt_in_another_way():
    line = Timeline(value="(v) * 2", where="v > 0 and v != 'x'", time_shift="v / 1000")
    line.send((0, 1))
    line.pipeline.save()
    respelt = {"value": "v*2.0", "where": 'v>0 AND v != "x"', "time_shift": "v/1e3"}
    with pytest.raises(StateError, match="made with where = "):
        Timeline(store=line.store, **respelt | {"where": "v >= 0 and v != 'x'"})
    line = Timeline(store=line.store, **respelt)
    line.send((1, 3))
    assert line.finish() == [(None, 2, 4)]


@pytest.mark.parametrize("name", [b"mean\0m", b"mean\0ha", b"mean\0j"])
def test_a_newer_format_is_refused(stored, name):
    stored.records[name] = bytes([FORMAT_VERSION + 1]) + stored.records[name][1:]
    with pytest.raises(StateError, match=rf"format version {FORMAT_VERSION + 1}.*upgrade"):
        Timeline(store=stored, window="tumbling:1m").send((1, 1))


def test_a_damaged_record_is_refused(stored):
    stored.records[b"mean\0ha"] += b"\0"
    with pytest.raises(StateError, match="damaged"):
        Timeline(store=stored, window="tumbling:1m").send((1, 1))
