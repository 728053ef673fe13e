import asyncio

import msgspec
import pytest
from prometheus_client.parser import text_string_to_metric_families

from streamboot.web.gauges import exposition
from streamboot.web.views import MonitorView, ViewCollector
from tests.support.awkward import AWKWARD_KEYS
from tests.support.timeline import Timeline
from tests.support.tools import passes

RULE = {"alert": {"above": 100}, "min_n": 4}


def report(line, keys, level=0):
    line.send(*((key, at, level + at % 3) for key in keys for at in range(9)))
    line.wait(1)
    return line


def view_of(*lines):
    """Each timeline stands for a partition."""
    views = [line.pipeline.monitors[0].view(line.wall) for line in lines]
    return MonitorView.joined(lines[0].settings, views, 0)


def scrape(view, most=100):
    """Values by metric and key, from text that promtool accepts."""
    text, found = exposition([view], most), {}
    passes("promtool", "check", "metrics", input=text)
    for family in text_string_to_metric_families(text.decode()):
        found[family.name] = {sample.labels.get("key"): sample.value for sample in family.samples}
        assert len(found[family.name]) == len(family.samples)
    return found


def test_gauges_are_the_summary_and_any_key_comes_back_as_it_went_in():
    line = report(Timeline(name='a "b"', **RULE), AWKWARD_KEYS)
    found = scrape(view_of(line))
    for name, field in {
        "estimate": "estimate",
        "interval_lower": "lower",
        "interval_upper": "upper",
        "interval_width": "width",
        "observations": "n",
    }.items():
        assert found[f"streamboot_{name}"] == {s.key: getattr(s, field) for s in line.summaries}
    assert set(found["streamboot_status"]) == set(AWKWARD_KEYS)


def test_text_that_is_not_unicode_is_spelt_out():
    view = view_of(report(Timeline(**RULE), "ab"))
    view.keys[:] = ["\ud800", "\\ud800"]
    assert list(scrape(view)["streamboot_estimate"]) == ["\\ud800"]


def test_a_key_without_bounds_has_no_bound_gauges():
    line = Timeline(**RULE)
    line.send((0, 5))
    line.wait(1)
    found = scrape(view_of(line))
    assert (found["streamboot_estimate"], found["streamboot_interval_width"]) == ({"a": 5}, {})


def test_the_cap_prefers_alerting_keys_then_live_ones_and_counts_the_rest():
    line = report(Timeline(**RULE), ["silent"])
    line.wait(3600)
    report(report(line, ["a", "b", "c"]), ["loud"], level=500)
    found = scrape(view_of(line), most=3)
    assert found["streamboot_alert_firing"] == {"loud": 1, "a": 0, "b": 0}
    assert (found["streamboot_keys_left_out"], found["streamboot_key_stale"]) == ({None: 2}, {})
    found = scrape(view_of(line), most=0)
    assert (found["streamboot_estimate"], found["streamboot_keys_firing"]) == ({}, {None: 1})


def test_a_stale_key_loses_its_numbers_but_not_its_alert():
    line = report(Timeline(**RULE), ["a"], level=500)
    line.wait(3600)
    found = scrape(view_of(line))
    assert found["streamboot_estimate"] == found["streamboot_observations"] == {}
    assert found["streamboot_key_stale"] == found["streamboot_alert_firing"] == {"a": 1}


def test_a_key_in_two_partitions_is_exported_once():
    calm, loud = report(Timeline(**RULE), "ab"), report(Timeline(**RULE), "a", level=500)
    found = scrape(view_of(calm, loud))
    assert found["streamboot_alert_firing"] == {"a": 1, "b": 0}
    assert found["streamboot_keys_left_out"] == {None: 0}


def test_keys_beyond_the_cache_are_counted_as_left_out():
    line = report(
        Timeline(memory=20_000, stale_after="3000d", **RULE), [f"k{n}" for n in range(40)]
    )
    collector = ViewCollector([line.settings], lambda: line.pipeline.monitors)
    found = scrape(asyncio.run(collector.take())["mean"])
    assert (
        0 < len(found["streamboot_estimate"]) == 40 - found["streamboot_keys_left_out"][None] < 40
    )


@pytest.mark.parametrize("during_the_copy", [False, True])
def test_a_view_is_reused_but_never_outlives_a_partition(monkeypatch, during_the_copy):
    monkeypatch.setattr("streamboot.web.views._LOOP_SHARE", 1e-12)
    lines = [report(Timeline(**RULE), key) for key in "ab"]
    held = [line.pipeline.monitors[0] for line in lines]
    collector = ViewCollector([lines[0].settings], lambda: held)

    async def keys_after_a_revocation():
        if during_the_copy:
            asyncio.get_running_loop().call_soon(held.pop, 0)
        else:
            assert await collector.take() is await collector.take()
            held.pop(0)
        return (await collector.take())["mean"].keys

    assert asyncio.run(keys_after_a_revocation()) == ["b"]


def test_each_part_of_a_key_is_a_label():
    line = report(Timeline(**RULE), [r'a\|"b"|500|x\\', "no parts"])
    line.settings = msgspec.structs.replace(line.settings, key=("tags.host", "status", "instance?"))
    text = exposition([view_of(line)], 100)
    passes("promtool", "check", "metrics", input=text)
    samples = [s for f in text_string_to_metric_families(text.decode()) for s in f.samples]
    parts = {"tags_host": 'a|"b"', "key_status": "500", "key_instance": "x\\"}
    of_key = [s for s in samples if s.labels.get("key", "").startswith("a")]
    assert {"streamboot_status", "streamboot_alert_firing"} < {sample.name for sample in of_key}
    assert all(parts.items() <= sample.labels.items() for sample in of_key)


def test_the_total_is_shared_among_monitors_after_their_alerting_keys():
    def keys(count):
        return [f"k{number}" for number in range(count)]

    lines = [
        report(Timeline(name="small", **RULE), keys(2)),
        report(Timeline(name="large", **RULE), keys(30)),
        report(report(Timeline(name="loud", **RULE), keys(30)), "uvwxyz", level=500),
    ]

    def exported(*caps):
        text = exposition(list(map(view_of, lines)), *caps)
        passes("promtool", "check", "metrics", input=text)
        found = {f.name: f.samples for f in text_string_to_metric_families(text.decode())}
        names = [each.labels["monitor"] for each in found["streamboot_estimate"]]
        counts = [names.count(line.settings.name) for line in lines]
        left_out = [each.value for each in found["streamboot_keys_left_out"]]
        assert [a + b for a, b in zip(counts, left_out, strict=True)] == [2, 30, 36]
        firing = sum(each.value for each in found["streamboot_alert_firing"])
        return counts, firing, found["streamboot_keys_over_total_cap"][0].value

    assert exported(20, 16) == ([2, 4, 10], 6, 26)
    assert exported(20, 5) == ([0, 0, 5], 5, 37)
    assert exported(20, None) == ([2, 20, 20], 6, 0)


def test_a_raised_max_exported_keys_raises_the_default_total(monkeypatch):
    monkeypatch.setattr("streamboot.web.gauges.USUAL_TOTAL", 2)
    assert (
        len(scrape(view_of(report(Timeline(**RULE), "abcde")), most=4)["streamboot_estimate"]) == 4
    )
