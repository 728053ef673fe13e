"""What a report holds of awkward series, and what the page makes of them in Chromium."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect

from streamboot.pipeline.advice.unjudged import Unjudged
from streamboot.pipeline.groups.replaying import ReplayedGroups
from streamboot.pipeline.messages import Output, iso_time
from streamboot.web import report as reports
from streamboot.web.releases import Releases
from tests.support.timeline import EPOCH, Timeline, seconds


def report_of(events, **settings):
    """The finished timeline, the page, and the data in it."""
    line = Timeline(**settings)
    report = reports.Report("test", [line.settings])
    line.send(*events)
    line.finish()
    report.note(Output(line.columns, line.alerts))
    (releases := Releases([line.settings])).note(line.columns, at_end=False)
    unjudged = {line.settings.name: Unjudged(line.settings)}
    for columns in line.columns.columns():
        unjudged[line.settings.name].note(columns)
    (groups := ReplayedGroups([line.settings])).note(Output(line.columns, line.alerts))
    html = report.html(
        line.pipeline.take_tallies(), unjudged, groups.messages(), releases.verdicts()
    )
    return line, html, json.loads(re.search('type="application/json">(.*?)</script>', html)[1])


@pytest.fixture
def show(tab, tmp_path):
    def show(events, **settings):
        (file := tmp_path / "report.html").write_text(report_of(events, **settings)[1], "utf-8")
        tab.goto(file.as_uri())
        expect(tab.locator("#series")).to_be_visible()
        return tab

    return show


def test_thinning_keeps_the_extremes_every_alerting_window_and_a_gap(monkeypatch):
    monkeypatch.setattr(reports, "MOST_POINTS", 100)
    values = np.random.default_rng(0).normal(size=(3000, 5))
    values[[7, 1234]] = [-9, 9, 0, 9, -9]  # wide
    values[500] += 6  # high, and narrow
    values[2000:2150] -= 20
    events = [(at + 9000 * (at >= 13_000), v) for at, v in enumerate(values.ravel().tolist())]
    line, _, data = report_of(events, window="tumbling:5s", min_n=5, alert={"below": -10})
    (chart,) = data["parts"][0]["charts"]
    kept = np.array(chart["history"]["total_n"]) // 5 - 1
    assert {0, 7, 500, 1234, *range(2000, 2151), 2599, 2600, 2999} <= set(kept)
    assert len(kept) <= 100 + 151
    assert f"{len(kept)} of 3,000" in chart["note"]
    assert kept[chart["history"]["gap"]].tolist() == [2600]
    assert chart["history"]["estimate"] == [line.summaries[at].estimate for at in kept]


def test_the_worst_keys_are_charted_from_their_start_though_they_come_last(monkeypatch):
    monkeypatch.setattr(reports, "POINTS", 0)
    levels = {f"k{number}": number % 7 for number in range(300)} | {"late": 3, "lowest": -50}
    events = [
        (key, at, level + at % 2 + 100 * (key == "late" and at >= 20))
        for at in range(30)
        for key, level in levels.items()
    ]
    _, _, data = report_of(events, window="tumbling:5s", min_n=5, alert={"above": 50})
    (part,) = data["parts"]
    assert (len(part["keys"]), len(part["charts"])) == (302, reports.MOST_CHARTED)
    charts = dict(zip((row["key"] for row in part["keys"]), part["charts"], strict=False))
    assert len(charts["late"]["history"]["n"]) == len(charts["lowest"]["history"]["n"]) == 6


def test_every_incident_of_a_key_is_kept():
    events = [(at, 9 * (at // 2 % 2)) for at in range(1000)]
    _, _, data = report_of(events, window="tumbling:2s", min_n=2, alert={"above": 5})
    spans = [(each["start_n"], each["end_n"]) for each in data["incidents"]["incidents"]]
    assert spans == [(1000, None), *((end - 2, end) for end in range(998, 4, -4))]


@pytest.mark.parametrize("window", ["tumbling:10s", "tumbling:10", "sliding:20s/10s"])
def test_the_headline_is_the_median_whole_window(window):
    events = [(key, at, at) for at in range(33) for key in "ab" if key == "a" or at < 10]
    rows = {row["key"]: row for row in report_of(events, window=window)[2]["parts"][0]["keys"]}
    assert rows["a"]["estimate"] == (9.5 if "sliding" in window else 14.5)
    assert seconds(rows["a"]["window_end"]) == (20 if window.endswith("s") else None)
    assert (rows["b"]["estimate"], rows["b"]["open"]) == (4.5, False)


def test_a_spike_runs_off_the_chart_and_a_young_key_is_shown_as_learning(show):
    values = np.random.default_rng(0).normal(100, 5, 15 * 50)
    values[500] = 1e6
    page = show(enumerate(values.tolist()), window="tumbling:50s", alert={"change": 0.2})
    expect(page.locator("#band .beyond")).to_have_count(1)
    expect(page.locator("#band .peak")).to_have_text(re.compile("^20,"))
    levels = page.locator("#band .level").all_text_contents()
    assert len(levels) > 1
    assert all(90 < float(level) < 110 for level in levels)
    expect(page.locator("#badges")).to_contain_text("not judged")
    expect(page.locator("#incidents")).to_contain_text("never judged 1 of 1 keys")
    expect(page.locator("#alerts")).to_contain_text(
        "never judged this key, as it was still learning"
    )


def test_an_outage_is_zero_for_a_rate_and_a_gap_for_a_mean(show):
    events = [(at / 2, 5 + at % 3) for at in range(6000) if not 2000 <= at < 2240 and at % 97]
    page = show(events, statistic="rate", value=None, window="tumbling:30s", stale_after="1h")
    assert page.locator("#band path.line").get_attribute("d").count("M") == 1
    assert "0" in page.locator("#band .level").all_text_contents()
    expect(page.locator("#band .beyond")).to_have_count(0)
    page = show(events, window="tumbling:30s")
    for mark in ("line", "area"):
        assert page.locator(f"#band path.{mark}").get_attribute("d").count("M") == 2


def test_one_window_has_an_axis_of_its_size_and_long_keys_can_be_told_apart(show):
    keys = [f"{'/a/long/path' * 9}/{part}/{'and/more/' * 9}" for part in ("users", "orders")]
    page = show([(key, at, at % 3) for key in keys for at in range(40)], window="tumbling:1h")
    ticks = page.locator("#band .tick").all_text_contents()
    assert ticks
    assert all(re.fullmatch(r"\d\d:\d\d|[\d-]{10}", tick) for tick in ticks)
    expect(page.locator("#recipe")).to_contain_text("cut short by the end of the input")
    page.get_by_role("button", name="Key").click()
    expect(page.locator("#keys tbody a")).to_have_text(
        [re.compile("….*/orders/.*…"), re.compile("/users/")]
    )


def test_a_report_says_why_an_interval_is_unreliable(show):
    walk = np.random.default_rng(0).normal(size=2000).cumsum()
    page = show(enumerate(walk.tolist()))
    expect(page.locator("#advice")).to_contain_text("Unreliable (dependent): the values stay")


def test_incidents_have_their_name_severity_escalation_and_acceptance(show):
    levels = np.repeat([100, 150, 400], [40 * 20, 15 * 20, 45 * 20])
    values = levels + np.random.default_rng(0).normal(size=len(levels))
    alert = [
        {"name": "drift", "severity": "ticket", "change": 0.2, "accept_after": "15m"},
        {"name": "slo", "severity": "page", "above": 300},
    ]
    page = show(enumerate(values.tolist()), window="tumbling:20s", min_n=10, alert=alert)
    page.get_by_label("Order of incidents").select_option("time")
    ongoing, resolved = page.locator("#incidents li").all_text_contents()
    assert re.search("firing.*page.*slo.*above its limit of 300", ongoing)
    assert re.search("ticket.*drift.*escalated 1 time.*has risen.*accepted", resolved)
    expect(page.locator("#band path.usual")).to_have_count(1)
    expect(page.locator("#band-legend")).to_contain_text("slo: above 300")


def test_a_comparison_shows_its_two_sides_and_its_verdict(show):
    noise = np.random.default_rng(0).normal(size=1200).tolist()
    events = [
        {"k": "a", "t": EPOCH + at, "v": (100, 150)[at % 2] + each, "r": ("old", "new")[at % 2]}
        for at, each in enumerate(noise)
    ]
    compare = {"by": "r", "baseline": "old", "margin": 0.1}
    page = show(events, window="tumbling:5m", compare=compare)
    expect(page.locator("#release")).to_contain_text("verdict: fail")
    expect(page.locator("#figures")).to_contain_text(
        re.compile(r"Cohort new1(49|50)\..*Baseline(99|100)\.")
    )
    expect(page.locator("#sides path.line, #sides path.usual")).to_have_count(2)
    expect(page.locator("#band-legend")).to_contain_text("margin: 10% worse")


def stepping(levels, key="a"):
    """Each level lasts 20 seconds."""
    noise = np.random.default_rng(0).normal(1, 1e-4, 20 * len(levels))
    return [(key, at, value) for at, value in enumerate((np.repeat(levels, 20) * noise).tolist())]


@pytest.mark.parametrize(
    ("levels", "alert", "story"),
    [
        (
            [340, 450, 1200],
            {"change": 0.3},
            "3.4 times the usual. It later reached 1,200, which is 12 times",
        ),
        ([60, 50, 50], {"below": 70}, "below its limit of 70. It later reached 50."),
        ([100.4] * 3, {"change": 0.002}, "from 100 to 100.4, which is 0.4% above the usual.$"),
    ],
)
def test_an_incident_is_told_in_its_alerts_words_and_with_its_peak(show, levels, alert, story):
    events = stepping([100] * 40 + levels + [100] * 10)
    page = show(events, window="tumbling:20s", min_n=10, alert=alert)
    expect(page.locator("#incidents li a")).to_have_text([re.compile(story)])


def test_on_a_phone_a_key_opens_on_its_alert_with_no_advice_on_settings(show):
    walk = 100 + np.random.default_rng(0).normal(size=2000).cumsum()
    page = show(enumerate(walk.tolist()), alert={"above": -500})
    page.set_viewport_size({"width": 360, "height": 640})
    page.reload()
    expect(page.locator("#now")).to_contain_text("above its limit of -500")
    for part in ("#pulse", "#badges", "#now"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    expect(page.locator("#advice")).to_be_hidden()
    page.set_viewport_size({"width": 1280, "height": 720})


def test_a_burst_is_one_group_and_hides_no_worse_incident(show):
    events = stepping([1, 90] + [1] * 40, "worst")
    events += [each for at in range(250) for each in stepping([1, 9, 1], f"k{at}")]
    events = sorted(((k, at + 720 * (k != "worst"), v) for k, at, v in events), key=lambda e: e[1])
    page = show(events, window="tumbling:20s", min_n=10, alert={"above": 5})
    rows = page.locator("#incidents li a")
    expect(rows).to_contain_text(["For 250 of 251 keys", "For worst,"])
    page.get_by_label("List incidents by").select_option("keys")
    expect(rows.first).to_contain_text("For worst,")
    page.get_by_label("Next incidents").click()
    expect(page.locator("#incidents-count")).to_have_text("21 to 40 of 251")
    page.get_by_label("Search incidents").fill("K249")
    expect(rows).to_contain_text(["For k249,"])
    page.reload()
    expect(rows).to_have_count(1)


def test_a_report_gives_the_typical_and_extreme_figures_of_the_range_in_view(show):
    busy = stepping([10, 11, 12, 30, 11])
    thin = [("a", 100 + 10 * at, 1) for at in range(16)]  # more windows, but far fewer values
    page = show(busy + thin, window="tumbling:20s", min_n=10)
    figures = page.locator("#figures")
    expect(figures).to_contain_text(
        re.compile(r"Typical(11\.0|10\.99).*Highest(30|29\.9).*Lowest(10|9\.9)")
    )
    typical = figures.locator("dd").first.inner_text()
    expect(page.locator("#keys td.number").first).to_have_text(typical)
    page.goto(
        f"{page.url}&from={iso_time((EPOCH + 50) * 10**9)}&to={iso_time((EPOCH + 110) * 10**9)}"
    )
    expect(figures).to_contain_text(re.compile(r"Typical(12\.0|11\.99)"))


def test_times_are_by_the_monitors_clock_and_a_rate_has_its_unit(show):
    events = [(at * 60, 1) for at in range(300)]  # from 22:13 UTC
    settings = {"statistic": "rate", "value": None, "per": "1m", "time_zone": "Asia/Kolkata"}
    page = show(events, window="tumbling:1h", **settings)
    expect(page.locator("#band-title")).to_have_text("The rate of events, per minute")
    expect(page.locator("#range")).to_contain_text(
        re.compile(r"2023-11-15 0[34]:00:00 to .*\+5:30")
    )
    assert "06:00" in page.locator("#band .tick").all_text_contents()
