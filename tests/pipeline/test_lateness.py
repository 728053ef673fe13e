import random

import pytest

from tests.support.extraction import invoke
from tests.support.timeline import EPOCH, Timeline


def requests(delay):
    """Each as its key, its start and its latency, in the order of the log."""
    rng, rows = random.Random(1), []
    for at in range(6000):
        key, timed_out = rng.choice("ab"), rng.random() < 0.02
        latency = 30 if timed_out else rng.uniform(0.02, 0.1) * (1 if key == "a" else 5)
        rows.append((at / 10 + delay(key, latency, rng), (key, at / 10, latency)))
    return [row for _, row in sorted(rows)]


@pytest.mark.parametrize("batch", [10, 6000])
@pytest.mark.parametrize(
    ("delay", "hints"),
    [
        (lambda key, latency, rng: latency, 1),
        (lambda key, latency, rng: 30 * (rng.random() < 0.05), 0),
        (lambda key, latency, rng: 30 * (rng.random() < 0.05 and key == "b"), 0),
    ],
    ids=["timeouts", "at random", "of the slower key"],
)
def test_late_events_are_a_warning_only_if_unlike_their_keys_others(delay, hints, batch):
    line, rows = Timeline(window="tumbling:10s", grace="1s"), requests(delay)
    for at in range(0, len(rows), batch):
        line.send(*rows[at : at + batch])
    tally = line.pipeline.take_tallies()["mean"]
    assert (tally.rejected["late"] > 50, len(tally.hints)) == (True, hints)


def test_replay_says_so_and_its_advice_keeps_the_timeouts():
    rows = requests(lambda key, latency, rng: latency)
    text = "k,t,v\n" + "".join(f"{key},{EPOCH + start},{v}\n" for key, start, v in rows)
    flags = [
        "replay",
        "-",
        "--key=k",
        "--time=t",
        "--value=v",
        "--window=tumbling:10s",
        "--grace=1s",
    ]
    assert "unlike its others, with a mean of 30 against" in invoke(*flags, input=text).stderr
    assert " 0 rejected" in invoke(*flags, "--time-shift=v", input=text).stderr
