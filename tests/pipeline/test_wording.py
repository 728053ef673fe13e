"""The sentence and the link in an alert."""

from urllib.parse import parse_qs

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamboot.pipeline.wording import figures, subject_of
from streamboot.settings import MonitorSettings
from tests.support.timeline import Timeline

NUMBERS = st.floats(-1e30, 1e30, allow_subnormal=False)


def alerts(alert, levels, key="web-1", noise=0.001):
    """Of minutes at each of these levels."""
    values = np.repeat(levels, 60) + np.random.default_rng(1).normal(0, noise, 60 * len(levels))
    line = Timeline(window="tumbling:1m", alert=alert)
    line.send(*[(key, at, value) for at, value in enumerate(values.tolist())])
    line.finish()
    return line.alerts


@given(NUMBERS, NUMBERS)
def test_figures_keep_their_order(low, high):
    first, second = (float(each.replace(",", "")) for each in figures([low, high]))
    assert np.sign(first - second) == np.sign(low - high)


@pytest.mark.parametrize(
    ("change", "level", "said"),
    [
        (0.3, 300, "risen from 100 to 300, which is 3 times the usual"),
        (0.002, 100.4, "risen from 100 to 100.4, which is 0.4% above the usual"),
        (0.3, 60, "fallen from 100 to 60, which is 40% below the usual"),
        (0.3, -50, "fallen from 100 to -50"),
    ],
)
def test_a_change_has_its_direction_and_figures(change, level, said):
    found = alerts({"change": change}, [100] * 40 + [level] * 12 + [100] * 20)
    assert [each.text for each in found] == [
        f"For web-1, the average of v has {said}.",
        "For web-1, the average of v is back near its usual level, at 100.",
    ]


def test_a_threshold_that_is_barely_passed_reads_so():
    assert [each.text for each in alerts({"above": 250}, [250.2, 240])] == [
        "For web-1, the average of v is 250.2, which is above its limit of 250.",
        "For web-1, the average of v is back within its limit, at 240.",
    ]


def test_an_awkward_key_stays_one_line_and_is_whole_in_the_link():
    key = "a&key=b\n\x1b[2J#" + "x" * 500
    (alert,) = alerts({"above": 1}, [2], key)
    assert alert.text.isprintable() and len(alert.text) < 200
    assert parse_qs(alert.url.removeprefix("#")) == {"monitor": ["mean"], "key": [key]}


@pytest.mark.parametrize(
    ("settings", "subject"),
    [
        ({"statistic": "p95", "value": "ms"}, "the 95th percentile of ms"),
        ({"statistic": "p1", "value": "ms"}, "the 1st percentile of ms"),
        ({"statistic": "rate", "window": "tumbling:1m"}, "the rate of events"),
        ({"statistic": "proportion", "value": "s > 499", "name": "5xx"}, "the proportion of 5xx"),
        ({"value": "price", "transform": "diff"}, "the average of changes in price"),
        ({"statistic": "ratio", "value": "a", "other": "b", "name": "error"}, "the error ratio"),
    ],
)
def test_what_is_measured(settings, subject):
    assert subject_of(MonitorSettings(**settings)) == subject
