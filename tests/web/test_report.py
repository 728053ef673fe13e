"""`replay --alerts` and `--report`, and through the report the page itself, in Chromium."""

import csv
import re
import subprocess
from urllib.parse import parse_qs

import numpy as np
import pytest
from playwright.sync_api import expect

from devtools.worker import STREAMBOOT
from tests.support.awkward import AWKWARD_KEYS
from tests.support.commands import replay, streamboot, write_json_lines
from tests.support.ticks import START_MS

MONITOR = ("--key", "k", "--time", "t", "--value", "v", "--window", "tumbling:1m")
RULE = ("--alert-width-ratio-above", "3")
STORMY = AWKWARD_KEYS[4]
DESKTOP = {"width": 1300, "height": 800}


@pytest.fixture(scope="module")
def file(tmp_path_factory):
    """Twelve minutes, of which the ninth is stormy for one key. Key number i averages 10 i."""
    random, start = np.random.default_rng(0), START_MS // 60_000 * 60_000
    messages = [
        {
            "k": key,
            "t": start + 200 * at,
            "v": random.normal(10 * number, 20 if key == STORMY and at // 300 == 8 else 1),
        }
        for at in range(3600)
        for number, key in enumerate(AWKWARD_KEYS)
    ]
    return write_json_lines(tmp_path_factory.mktemp("report") / "<b>.jsonl", messages)


@pytest.fixture(scope="module")
def alerts(file):
    return replay(file, *MONITOR, *RULE, "--alerts", "--report", file.with_name("report.html"))


@pytest.fixture
def page(tab, file, alerts):
    tab.set_viewport_size(DESKTOP)
    tab.goto("about:blank")
    tab.goto(file.with_name("report.html").as_uri())
    expect(tab.locator("#keys tbody tr")).to_have_count(len(AWKWARD_KEYS))
    return tab


def test_replay_prints_the_alerts_that_a_rule_would_have_raised(alerts):
    assert [(a["key"], a["state"], a["summary"]["total_n"]) for a in alerts] == [
        (STORMY, "firing", 2700),
        (STORMY, "resolved", 3000),
    ]


def test_keys_are_text_and_each_leads_to_its_own_chart(page):
    expect(page.locator("#subject")).to_have_text("<b>.jsonl")
    page.get_by_role("button", name="Typical").click()
    for row, key in enumerate(reversed(AWKWARD_KEYS)):
        page.locator("#keys tbody tr").nth(row).click()
        shown = "".join(c if c.isprintable() else f"\\u{{{ord(c):x}}}" for c in key)
        expect(page.locator("#key")).to_have_text(shown)
        estimate = page.locator("#figures dd").first.inner_text().replace("−", "-")
        assert float(estimate) == pytest.approx(10 * AWKWARD_KEYS.index(key), abs=0.5)
    assert page.locator("img, b").count() == 0


@pytest.mark.parametrize(
    ("sort", "first"),
    [
        ("key", min(AWKWARD_KEYS)),
        ("-key", max(AWKWARD_KEYS)),
        ("status", STORMY),
        ("estimate", AWKWARD_KEYS[0]),
        ("-estimate", AWKWARD_KEYS[-1]),
    ],
    ids=lambda value: ascii(value)[:12],
)
def test_the_table_is_sorted_as_the_address_says(page, sort, first):
    page.goto(f"{page.url.partition('#')[0]}#sort={sort}")
    expect(page.locator("#keys tbody a").first).to_have_attribute("data-id", f"key {first}")


def test_search_narrows_the_table(page):
    page.get_by_role("searchbox").fill("SAY ")
    expect(page.locator("#keys tbody a")).to_have_text(['say "hi"'])
    page.get_by_role("searchbox").fill("nothing")
    expect(page.locator("#table-note")).to_have_text("No key matches.")


def test_a_report_tells_of_rejected_rows_and_search_takes_the_parts_of_a_key(tab, tmp_path):
    parts = [("a", "GET"), ("ab", "GET"), ("a", "PUT")]
    messages = [{"t": {"host": host}, "Verb": verb, "v": 1} for host, verb in parts]
    messages.append(messages[0] | {"v": "<b>n/a"})
    file, report = write_json_lines(tmp_path / "a.jsonl", messages), tmp_path / "a.html"
    replay(file, "--key", "t.host,Verb", "--value", "v", "--report", report)
    tab.goto(report.as_uri())
    expect(tab.locator("#problems")).to_contain_text("1 event of 4 could not be used")
    expect(tab.locator("#events li")).to_contain_text([re.compile("<b>n/a.*on line 4")])
    expect(tab.locator("#keys tr", has_text="rejects")).to_contain_text(["a|GET"])
    search = tab.get_by_role("searchbox")
    expect(search).to_have_attribute("placeholder", re.compile("or t.host=ab? Verb=(GET|PUT)"))
    tab.get_by_role("button", name="Key").click()
    for text, keys in {"t.host=a": ["a|GET", "a|PUT"], "b verb=get": ["ab|GET"]}.items():
        search.fill(text)
        expect(tab.locator("#keys tbody a")).to_have_text(keys)


def test_the_width_crosses_its_threshold_where_the_alert_is_shaded(page):
    def path(selector):
        pairs = re.findall(r"([\d.]+),(-?[\d.]+)", page.locator(selector).get_attribute("d"))
        return {float(x): float(y) for x, y in pairs}

    expect(page.locator("#key")).to_have_text(STORMY)
    expect(page.locator("#alerts .badge")).to_have_text(["resolved"])
    width, limit = path("#width path.line"), path("#width path.limit")
    (crossing,) = (x for x in limit if width[x] < limit[x])  # y grows downwards
    assert list(width).index(crossing) == 8
    assert float(page.locator("#width rect.firing").get_attribute("x")) == pytest.approx(
        crossing, abs=0.1
    )
    assert set(path("#band path.area")) == set(path("#band path.line")) == set(width)
    page.locator("#width").hover(position={"x": crossing, "y": 50})
    expect(page.locator("#width .tip")).to_contain_text("n 300, ok")


def test_it_follows_the_colour_scheme_and_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 740})
    brightness = {}
    for scheme in ("dark", "light"):
        page.emulate_media(color_scheme=scheme)
        colour = page.evaluate("getComputedStyle(document.body).backgroundColor")
        brightness[scheme] = np.mean([int(part) for part in re.findall(r"\d+", colour)])
    assert brightness["dark"] < 60 < 200 < brightness["light"]
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert (
        page.locator(".scroll").first.evaluate("table => table.scrollWidth - table.clientWidth")
        == 0
    )


def test_the_address_holds_the_whole_view_and_a_drag_zooms(page):
    page.get_by_role("searchbox").fill("img")
    page.get_by_role("button", name="Width").click()
    expect(page.locator("#keys tbody tr")).to_have_count(1)
    page.get_by_text("Table of windows").click()
    expect(page.locator("#windows tbody tr")).to_have_count(12)
    page.locator("#band").scroll_into_view_if_needed()
    box = page.locator("#band").bounding_box()
    page.mouse.move(box["x"] + 0.6 * box["width"], box["y"] + 50)
    page.mouse.down()
    page.mouse.move(box["x"] + 0.88 * box["width"], box["y"] + 50, steps=2)
    page.mouse.up()
    expect(page.locator("#windows tbody tr")).to_have_count(3)
    address, before = page.url, page.locator("main").inner_text()
    page.goto("about:blank")
    page.goto(address)
    expect(page.locator("main")).to_have_text(before, use_inner_text=True)
    expect(page.get_by_role("searchbox")).to_have_value("img")
    expect(page.locator("th[aria-sort]")).to_have_text("Width")
    page.get_by_role("button", name="Earlier").click()
    expect(page.locator("#windows tbody")).to_contain_text("2,100")
    page.get_by_role("button", name="All").click()
    expect(page.locator("#windows tbody tr")).to_have_count(12)


def test_the_download_is_what_replay_prints(page, file):
    page.get_by_text("Table of windows").click()
    with page.expect_download() as started:
        page.get_by_role("button", name="Download CSV").click()
    rows = list(csv.DictReader(started.value.path().read_text().splitlines()))
    printed = [each for each in replay(file, *MONITOR) if each["key"] == STORMY]
    for name in ("window_start", "window_end", "estimate", "lower", "upper", "n", "status"):
        kind = type(printed[0][name])
        assert [kind(row[name]) for row in rows] == [each[name] for each in printed]
    assert [row["alerting"] == "true" for row in rows] == [at == 8 for at in range(12)]


def test_incidents_come_first_and_lead_to_their_chart(page):
    assert page.locator("#incidents").bounding_box()["y"] < page.locator("nav").bounding_box()["y"]
    page.get_by_role("link", name="__proto__").click()
    expect(page.locator("#key")).to_have_text("__proto__")
    expect(page.locator("#incidents li")).to_contain_text(["has become erratic"])
    page.locator("#incidents a").click()
    expect(page.locator("#key")).to_have_text(STORMY)
    expect(page.get_by_role("button", name="All")).to_be_enabled()


def test_a_copied_link_opens_the_same_key_and_a_zoom_stays_with_its_key(page):
    assert parse_qs(page.url.partition("#")[2]) == {"monitor": ["mean"], "key": [STORMY]}
    page.get_by_role("button", name="Zoom in").click()
    expect(page).to_have_url(re.compile("from="))
    page.get_by_role("link", name="__proto__").click()
    expect(page).to_have_url(re.compile("#monitor=mean&key=__proto__$"))


def test_a_tab_keeps_the_key_if_its_monitor_has_it(tab, tmp_path):
    monitors = {"every": "v > 0", "also": "v > 0", "some": "v < 2"}
    table = '[[monitor]]\nname = "{}"\nkey = "k"\nvalue = "v"\nwhere = "{}"\n'
    (config := tmp_path / "a.toml").write_text("".join(table.format(*m) for m in monitors.items()))
    (file := tmp_path / "a.csv").write_text("k,v\na,1\nb,2\nc,3\n")
    replay(file, "--config", config, "--report", report := tmp_path / "a.html")
    tab.goto(f"{report.as_uri()}#key=b")
    for monitor, key in (("also", "b"), ("some", "a")):
        tab.get_by_role("link", name=monitor).click()
        expect(tab.locator("nav [aria-current]")).to_have_text(monitor)
        expect(tab.locator("#key")).to_have_text(key)


def test_a_report_is_written_though_nobody_reads_the_output(file):
    report = file.with_name("unread.html")
    command = [*STREAMBOOT, "replay", file, *MONITOR, "--report", report]
    with subprocess.Popen(command, stdout=subprocess.PIPE) as process:
        process.stdout.close()
    assert process.returncode == 0
    assert "__proto__" in report.read_text()


def test_a_link_to_an_unknown_monitor_shows_no_numbers(page):
    page.goto(f"{page.url.partition('#')[0]}#monitor=<i>gone&sort=no&from=never")
    expect(page.locator("#unknown")).to_contain_text("no monitor named <i>gone")
    expect(page.locator("main")).to_be_hidden()
    page.goto(page.url.replace("%3Ci%3Egone", "mean").replace("<i>gone", "mean"))
    expect(page.locator("#band path.line")).to_be_visible()


def test_on_a_phone_a_link_to_a_key_opens_on_its_chart(page):
    address = f"{page.url.partition('#')[0]}#key=__proto__"
    page.goto("about:blank")
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(address)
    expect(page.locator("#band")).to_be_in_viewport(ratio=1)


def test_a_report_changes_no_summary_and_needs_no_times(file, tab):
    report, plain = file.with_name("untimed.html"), ("--value", "v", "--key", "k")
    assert replay(file, *plain, "--report", report) == replay(file, *plain)
    tab.set_viewport_size(DESKTOP)
    tab.goto(report.as_uri())
    expect(tab.locator("#band .tick").last).to_have_text(re.compile("^3,[05]00$"))


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--report", "nowhere/report.html"], "no folder nowhere"),
        (["--report", "in.csv"], "would overwrite the input"),
        (["--alerts"], "needs a rule"),
    ],
)
def test_a_mistake_is_named_before_any_work(tmp_path, arguments, cause):
    (tmp_path / "in.csv").write_text("v\n1\n")
    done = streamboot("replay", "in.csv", "--value", "v", *arguments, cwd=tmp_path)
    assert (done.returncode, done.stdout) == (2, "")
    assert cause in done.stderr
    assert (tmp_path / "in.csv").read_text() == "v\n1\n"
