"""Alerts that fire under release 0.2 go on firing, and what its rules had learnt is kept.

`alerts-2.msgpack` is what that release stored after `feed(line, 0, STORED)`.
"""

import msgspec
import numpy as np
import pytest

from tests.stored import FOLDER
from tests.support.timeline import Timeline

STORED = 150
RULES = {"change": 0.3, "width_ratio_above": 4, "above": 2, "below": 0.1}
LEVELS = {
    "ongoing": lambda pane: 3 if 140 <= pane < 180 else 1,
    "next": lambda pane: 3 if pane >= STORED + 2 else 1,
    "calm": lambda pane: 1,
}


def timeline(alert, store=None):
    return Timeline(window="sliding:50s/10s", replicates="exact", alert=alert, store=store)


def feed(line, first, end):
    """Its noise is by formula, as no random generator promises its stream for ever."""
    rows = np.arange(50 * first, 50 * end).tolist()
    noisy = ((row, 0.75 + pow(row, 3, 10007) / 20014) for row in rows)
    line.send(
        *((key, row / 5, level(row // 50) * x) for row, x in noisy for key, level in LEVELS.items())
    )
    return line


def upgraded(alert):
    line = timeline(alert)
    line.store.put(msgspec.msgpack.decode((FOLDER / "alerts-2.msgpack").read_bytes()))
    return timeline(alert, line.store)


@pytest.mark.parametrize(
    "alert", [RULES, [RULES | {"name": "page", "season": "1d"}]], ids=["same", "named"]
)
def test_alerts_go_on_firing_and_nothing_is_learnt_again(alert):
    line = upgraded(alert)
    line.wait(1, caught_up=False)
    view = line.pipeline.monitors[0].view(line.wall)
    assert dict(zip(view.keys, view.firing.sum(axis=1), strict=True)) == {
        "ongoing": 3,
        "next": 0,
        "calm": 0,
    }
    assert not view.learning.any()
    feed(line, STORED, 160).restart()
    rules = ["above", "change", "width_ratio_above"]
    assert sorted((a.key, a.rule, a.event) for a in line.alerts) == [
        ("next", r, "firing") for r in rules
    ]
    assert next(a.from_level for a in line.alerts if a.rule == "change") == pytest.approx(1, 0.02)
    line.alerts.clear()
    assert feed(line, 160, 180).alerts == []
    assert sorted((a.key, a.rule, a.event) for a in feed(line, 180, 200).alerts) == [
        ("ongoing", rule, "resolved") for rule in rules
    ]


def test_a_rule_that_the_upgrade_drops_is_resolved():
    line = feed(upgraded({"above": 2}), STORED, STORED + 2)
    assert sorted((a.key, a.rule, a.state, a.threshold) for a in line.alerts) == [
        ("ongoing", rule, "resolved", None) for rule in ("change", "width_ratio_above")
    ]
