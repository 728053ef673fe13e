import msgspec
import numpy as np
import pytest

from streamboot.web.listing import SORTS, Ranking, page_of, ranking
from streamboot.web.views import MonitorView
from tests.support.timeline import Timeline


@pytest.fixture(scope="module")
def line():
    line, random = Timeline(min_n=4, alert={"above": 0.5}), np.random.default_rng(0)
    for number in random.permutation(60).tolist():
        values = random.normal(number % 3, size=2 + number % 7).tolist()
        line.send(*((f"Key{number}", at, value) for at, value in enumerate(values)))
    line.wait(1)
    return line


def listed(line, search, sort, offset, limit, workers=3):
    """Each worker has some of the keys."""
    view, pages = line.pipeline.monitors[0].view(line.wall), []
    for worker in range(workers):
        share = type(view)(*(column[worker::workers] for column in view))
        own = MonitorView.joined(line.settings, [share], 0)
        pages.append(ranking(own, search, sort, offset + limit))
    pages = msgspec.json.decode(msgspec.json.encode(pages), type=list[Ranking])
    keys = [row.key for row in page_of(pages, sort, offset, limit)]
    return sum(each.total for each in pages), keys


@pytest.mark.parametrize("sort", [sign + name for name in SORTS for sign in ("", "-")])
def test_three_workers_list_what_one_would(line, sort):
    assert listed(line, "", sort, 7, 40) == listed(line, "", sort, 7, 40, workers=1)


@pytest.mark.parametrize("column", ["estimate", "width", "n"])
@pytest.mark.parametrize("sign", [1, -1])
def test_pages_are_slices_of_a_plain_sort(line, column, sign):
    def place(summary):
        value = getattr(summary, column)
        return value is None, sign * (value or 0), summary.key

    expected = [summary.key for summary in sorted(line.summaries, key=place)]
    for offset in (0, 10, 55, 70):
        page = listed(line, "", column if sign > 0 else f"-{column}", offset, 10)
        assert page == (60, expected[offset : offset + 10])


def test_search_ignores_case_and_keys_sort_both_ways(line):
    assert listed(line, " kEY5 ", "key", 0, 3) == (11, ["Key5", "Key50", "Key51"])
    assert listed(line, "y5", "-key", 1, 2) == (11, ["Key58", "Key57"])
    assert listed(line, ".*", "key", 0, 3) == (0, [])


def test_alerting_keys_come_first(line):
    firing = sorted(alert.key for alert in line.alerts)
    assert 0 < len(firing) < 60
    assert listed(line, "", "status", 0, len(firing))[1] == firing


def test_a_failed_comparison_comes_first():
    line, noise = Timeline(compare={"by": "r", "baseline": "old"}), np.random.default_rng(0)
    for key, worse in {"a": -5, "b": -5, "z": 5}.items():
        values = enumerate(noise.normal(100 + worse * (np.arange(400) % 2)).tolist())
        line.send(*({"k": key, "t": at, "v": v, "r": ("old", "new")[at % 2]} for at, v in values))
    line.wait(1)
    assert listed(line, "", "status", 0, 2) == listed(line, "", "status", 0, 2, workers=1)
    assert listed(line, "", "status", 0, 2) == (3, ["z|new", "a|new"])


def test_a_search_can_name_the_parts_of_a_key():
    line = Timeline()
    line.send(*((key, 0, 1.0) for key in ("a|GET", "ab|GET", "a|PUT", "GET|a", "new york|PUT")))
    line.wait(1)
    line.settings = msgspec.structs.replace(line.settings, key=("tags.host", "Method"))
    for search, keys in {
        "tags.host=a": ["a|GET", "a|PUT"],
        "method=get tags.host=A": ["a|GET"],
        "tags.host=new york method=PUT": ["new york|PUT"],
        "b method=GET": ["ab|GET"],
        "zone=a": [],
    }.items():
        assert listed(line, search, "key", 0, 9) == (len(keys), keys)
