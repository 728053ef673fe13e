"""A request id as the key is named early, and refused past `max_keys`."""

import pytest

from tests.support.commands import streamboot, write_json_lines
from tests.support.timeline import Timeline


@pytest.mark.parametrize("memory", [1 << 24, 1], ids=["in memory", "in the store"])
def test_further_keys_are_rejected_until_others_expire(memory):
    line = Timeline(memory, max_keys=20, expire_after="1h")
    line.send(*((f"k{n}", n, 1.0) for n in range(22)))
    line.restart()
    line.send(("k0", 30, 1.0), ("k21", 31, 1.0), ("k19", 32, 1.0))
    assert line.rejects == [("too_many_keys", offset) for offset in (20, 21, 23)]
    line.restart()
    for _ in range(3):
        line.wait(3600)
    assert {key: each[-1]["n"] for key, each in line.finals().items()} == {
        f"k{n}": 1 + (n in (0, 19)) for n in range(20)
    }
    line.send(("k21", 20_000, 1.0))
    assert len(line.rejects) == 3


@pytest.mark.parametrize(("events_a_key", "is_named"), [(1, True), (2, False)])
def test_keys_that_never_recur_are_named(events_a_key, is_named):
    line = Timeline(1 << 30)
    for start in range(0, 45_000, 22_500):  # a fleet's first round looks like so many ids
        rows = range(start, start + 22_500)
        line.send(*((f"k{n % (45_000 // events_a_key)}", n, 1.0) for n in rows))
    hints = line.pipeline.take_tallies()["mean"].hints
    assert ("45,000 events have had 45,000 different keys" in hints.get("keys", "")) == is_named
    assert bool(hints) == is_named


def test_a_replay_stops_at_the_limit(tmp_path):
    write_json_lines(path := tmp_path / "ids.jsonl", [{"id": n, "v": 1} for n in range(11)])
    result = streamboot("replay", path, "--key", "id", "--value", "v", "--max-keys", "10")
    assert (result.returncode, result.stdout) == (1, "")
    assert "it has 10 keys, which is the most; if `key` is an id of a request" in result.stderr
