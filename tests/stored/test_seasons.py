"""Seasons that release 0.3 had learnt are kept, and so are its firing alerts.

`alerts-3.msgpack` is what that release stored after `feed(timeline(), 0, STORED)`.
"""

import msgspec
import pytest

from tests.stored import FOLDER
from tests.support.timeline import Timeline, seconds

DAY = 288  # steps
STORED = 4 * DAY + 100
RULES = {"change": 0.3, "width_ratio_above": 4, "season": "1d"}


def nightly(step):
    return 3 if 150 <= step % DAY < 162 else 1


LEVELS = {
    "calm": nightly,
    "ongoing": lambda step: nightly(step) * (4 if STORED - 20 <= step < STORED + 20 else 1),
    "next": lambda step: nightly(step) * (4 if STORED + 5 <= step < STORED + 25 else 1),
}


def timeline(alert=RULES, store=None):
    return Timeline(window="sliding:25m/5m", replicates="exact", alert=alert, store=store)


def feed(line, first, end):
    """Its noise is by formula, as no random generator promises its stream for ever."""
    noisy = ((row, 0.75 + pow(row, 3, 10007) / 20014) for row in range(20 * first, 20 * end))
    line.send(
        *(
            (key, 15 * row, level(row // 20) * x)
            for row, x in noisy
            for key, level in LEVELS.items()
        )
    )
    return line


@pytest.mark.parametrize("alert", [RULES, RULES | {"name": "page"}], ids=["same", "named"])
def test_the_nightly_job_is_still_expected_and_alerts_carry_on(alert):
    line = timeline()
    line.store.put(msgspec.msgpack.decode((FOLDER / "alerts-3.msgpack").read_bytes()))
    line = timeline(alert, line.store)
    feed(line, STORED, STORED + 2).restart()
    feed(line, STORED + 2, STORED + DAY)
    for rule in ("change", "width_ratio_above"):
        said = [a for a in line.alerts if a.rule == rule]
        assert [(a.key, a.event) for a in sorted(said, key=lambda a: a.time)] == [
            ("next", "firing"),
            ("ongoing", "resolved"),
            ("next", "resolved"),
        ]
        assert min(seconds(a.time) for a in said) == 300 * (STORED + 6)
    assert {value[0] for key, value in line.store.records.items() if b"\0c" in key} == {4}


@pytest.mark.parametrize("released", [True, False], ids=["of 0.3", "of today"])
def test_the_seasons_of_a_removed_rule_leave_the_store(released):
    line = timeline()
    if released:
        line.store.put(msgspec.msgpack.decode((FOLDER / "alerts-3.msgpack").read_bytes()))
    else:
        feed(line, STORED - 50, STORED).restart()
    assert any(b"\0c" in key for key in line.store.records)
    line = timeline({"above": 100}, line.store)
    feed(line, STORED, STORED + 1).restart()
    assert not any(b"\0c" in key for key in line.store.records)
