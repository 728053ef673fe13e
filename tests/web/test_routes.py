"""Two workers on Apache Kafka: their metrics, API and live page, and the reference of all three."""

import json
import re
import secrets
import signal
import time
from collections import Counter
from contextlib import ExitStack
from types import SimpleNamespace
from urllib.parse import urlencode

import msgspec
import numpy as np
import pytest
from aiohttp import web
from playwright.sync_api import expect
from prometheus_client import CollectorRegistry

from devtools.cluster import eventually
from devtools.worker import WorkerProcess
from streamboot.errors import SettingsError
from streamboot.ingest.limits import KEY_CHARACTERS
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.messages import Output
from streamboot.settings import KafkaSettings
from streamboot.web import events, shapes
from streamboot.web.history import MOST_POINTS
from streamboot.web.metrics import WorkerCollector
from streamboot.web.points import POINT, chart_of
from streamboot.web.routes import add_routes
from streamboot.worker import create_app
from tests.support.awkward import AWKWARD_KEYS
from tests.support.machine import ROOT
from tests.support.tools import browser_page, passes
from tests.web.proxy import LOGIN, Proxy

KEYS = [*AWKWARD_KEYS, "🙂" * KEY_CHARACTERS, *(f"plain{number}" for number in range(11))]
MONITOR = ("--key", "k", "--value", "v", "--window", "tumbling:40", "--alert-width-above", "20")
REFERENCE = (ROOT / "docs/metrics.md").read_text()


def windows(keys, spread=1):
    return [{"k": key, "v": spread * (at * at % 7)} for key in keys for at in range(40)]


def exported(worker):
    return [labels["key"] for labels, _ in worker.samples("streamboot_estimate")]


def api(worker, route, status=200, **query):
    code, body = worker.get(f"/api/v1/{route}?{urlencode(query)}")
    assert code == status, body
    return json.loads(body)


@pytest.fixture(scope="module")
def app(kafka, tmp_path_factory):
    """One worker reads everything, and then a second takes half of it.

    Browsers reach them under a path prefix, through a proxy that the workers cannot log in to.
    """
    app = SimpleNamespace(id=f"web-{secrets.token_hex(4)}", topic=kafka.create(4))
    common = ["--brokers", kafka.address, "--app-id", app.id, "--topic", app.topic, *MONITOR]
    kafka.send(app.topic, [*windows(KEYS), b"not JSON"], key="k")
    with ExitStack() as stack:
        proxy = stack.enter_context(Proxy())

        def start(name):
            flags = [*common, "--web-url", url := f"{proxy.url}/{name}"]
            worker = stack.enter_context(WorkerProcess(tmp_path_factory.mktemp("web"), flags))
            worker.url, proxy.ports[name] = url, worker.port
            return worker

        app.start, app.first = start, start("first")
        eventually(lambda: sum(app.first.by("monitor", "streamboot_events_total").values()) == 800)
        assert len(exported(app.first)) == len(KEYS)
        app.second = start("second").wait_ready()
        app.first.wait_ready()
        eventually(lambda: len({*exported(app.first), *exported(app.second)}) == len(KEYS))
        yield app


def test_after_a_rebalance_each_key_is_exported_by_exactly_one_worker(app):
    first, second = exported(app.first), exported(app.second)
    assert first
    assert second
    assert Counter(first + second) == Counter(KEYS)
    for worker in (app.first, app.second):
        passes("promtool", "check", "metrics", input=worker.get("/metrics")[1].encode())


def test_each_worker_answers_for_the_whole_app_or_for_itself(app):
    def keys(worker, **query):
        page = api(worker, "keys", sort="key", **query)
        assert page["missing"] == []
        return [row["key"] for row in page["keys"]]

    for worker, other in ((app.first, app.second), (app.second, app.first)):
        assert keys(worker) == sorted(KEYS)
        assert keys(worker, search="PLAIN1 ", offset=1) == ["plain10"]
        assert keys(worker, scope="worker") == sorted(exported(worker))
        numbers = [each["partition"] for each in api(other, "worker")["partitions"]]
        (peer,) = api(worker, "worker")["peers"]
        assert (peer["url"], peer["partitions"]) == (other.url, {app.topic: numbers})
        (monitor,) = api(worker, "app")["monitors"]
        counts = monitor["keys"], monitor["events"]["used"], monitor["events"]["rejected"]
        assert counts == (len(KEYS), 800, {"malformed": 1})
        for key in exported(worker):
            series = api(other, "series", key=key)  # the second has read none of its events
            assert (series["current"]["n"], series["history"]["total_n"]) == (40, [40])
            api(other, "series", 404, key=key, scope="worker")


@pytest.mark.parametrize(
    ("route", "query", "status", "cause"),
    [
        ("keys", {"monitor": "meen"}, 404, "did you mean 'mean'"),
        ("keys", {"sort": "size"}, 400, "unknown sort"),
        ("keys", {"limit": "0"}, 400, "limit must be"),
        ("keys", {"offset": "²"}, 400, "offset must be"),
        ("series", {"key": "plain1", "from": "soon"}, 400, "from must be a time"),
        ("series", {}, 400, "name a key"),
        ("series", {"key": b"\xff"}, 404, "no key"),
    ],
)
def test_a_bad_request_is_told_why(app, route, query, status, cause):
    assert cause in api(app.first, route, status, **query)["error"]


@pytest.fixture(scope="module")
def page():
    with browser_page(http_credentials=LOGIN) as page:
        yield page


def test_a_page_shows_another_workers_key_and_its_alert_come_and_go(app, kafka, page):
    key = min(set(exported(app.second)) & set(AWKWARD_KEYS))
    response = page.goto(f"{app.first.url}/#{urlencode({'key': key})}")
    assert response.headers["content-security-policy"].startswith("default-src 'none'; ")
    assert "unsafe" not in response.headers["content-security-policy"]
    assert page.request.post(f"http://127.0.0.1:{app.first.port}/api/v1/keys").status == 405
    expect(page.locator("#keys tbody tr")).to_have_count(len(KEYS))
    expect(page.locator("#key")).not_to_be_empty()
    expect(page.locator("#now")).to_be_empty()
    expect(page.locator("#events")).to_contain_text("1 malformed")
    (focused := page.get_by_role("link", name="plain3")).focus()

    kafka.send(app.topic, windows([key], spread=1000), key="k")
    expect(page.locator("#badges")).to_contain_text("Uncertain")
    expect(page.locator("#keys tbody tr").first).to_have_class("chosen")
    expect(page.locator("#incidents .badge")).to_have_text(["firing"])
    expect(focused).to_be_focused()
    firing = app.second.by("key", "streamboot_alert_firing")
    assert [each for each in firing if firing[each]] == [key]
    page.get_by_role("link", name="plain3").click()
    expect(page.locator("#monitors")).to_contain_text("1 firing")
    page.locator("#firing a").click()
    expect(page.locator("#badges")).to_contain_text("Uncertain")

    kafka.send(app.topic, windows([key]), key="k")
    expect(page.locator("#alerts .badge")).to_have_text(["resolved"])
    expect(page.locator("#incidents .badge")).to_have_text(["resolved"])
    expect(page.locator("#band rect.firing")).to_have_count(1)
    page.context.set_offline(True)
    expect(page.locator("#problems")).to_contain_text("This worker does not answer")
    page.context.set_offline(False)
    expect(page.locator("#problems")).not_to_contain_text("does not answer")

    published = kafka.read(f"{app.id}.alerts")
    assert [(a["key"], a["state"]) for a in published] == [(key, "firing"), (key, "resolved")]
    assert api(app.first, "alerts") == api(app.first, "series", key=key)["alerts"] == published
    assert app.second.by("state", "streamboot_alerts_total") == {"firing": 1, "resolved": 1}


def test_a_page_searches_and_sorts_the_keys_of_all_workers(app, page):
    page.goto(f"{app.first.url}/#sort=key")
    page.get_by_role("searchbox").fill("PLAIN1 ")
    expect(page.locator("#keys tbody a")).to_have_text(["plain1", "plain10"])
    page.get_by_role("button", name="Key").click()
    expect(page.locator("#keys tbody a")).to_have_text(["plain10", "plain1"])
    page.goto("about:blank")


def test_a_page_says_that_a_field_was_renamed_and_that_a_worker_hangs(app, kafka, page):
    page.goto(f"{app.first.url}/#{urlencode({'key': min(exported(app.second))})}")
    expect(page.locator("#keys tbody tr")).to_have_count(len(KEYS))
    kafka.send(app.topic, [{"k": key, "value": 1} for key in KEYS * 3], key="k")
    expect(page.locator("#problems")).to_contain_text("The latest reason is missing field")
    expect(page.locator("#pulse")).to_have_text("check the input")
    own = exported(app.first)
    app.second.process.send_signal(signal.SIGSTOP)
    try:
        expect(page.locator("#problems")).to_contain_text(f"{app.second.url} gave no answer")
        expect(page.locator("#keys tbody tr")).to_have_count(len(own))
        expect(page.locator("#detail-note")).to_contain_text("not every worker has answered")
    finally:
        app.second.process.send_signal(signal.SIGCONT)
    expect(page.locator("#keys tbody tr")).to_have_count(len(KEYS))


def test_a_history_that_is_longer_than_a_chart_says_so(app, kafka, page):
    kafka.send(app.topic, windows(["long"] * (MOST_POINTS + 1)), key="k")
    page.goto(f"{app.first.url}/#key=long&table=1")
    expect(page.locator("#chart-note")).to_contain_text(f"last 600; {app.id}.summaries has earlier")
    expect(page.locator("#windows-note")).to_contain_text("600 windows")
    page.goto("about:blank")


def test_a_page_says_why_it_has_no_keys(kafka, start_worker, page):
    topic = kafka.create()
    topics = f"{topic},{topic}-absent"
    worker = start_worker("--topic", topics, *MONITOR, "--where", "k == 'b'").wait_ready()
    page.goto(f"http://127.0.0.1:{worker.port}/")
    expect(page.locator("#table-note")).to_have_text(f"No event has been read from {topics} yet.")
    expect(page.locator("#problems")).to_contain_text(f"'{topic}-absent' does not exist")
    kafka.send(topic, windows("a"))
    expect(page.locator("#problems")).to_contain_text("where has matched none of 40 events")
    kafka.send(topic, [{"k": "b"}] * 3)
    expect(page.locator("#table-note")).to_contain_text("3 rejected, and 40 filtered")
    expect(page.locator("#events")).to_contain_text("3 missing field")
    page.goto(f"{page.url}&key=b")
    expect(page.locator("#detail-note")).to_contain_text("Its events were rejected")
    worker.stop()
    worker = start_worker("--topic", topics, *MONITOR, "--where", "k == 'b'").wait_ready()
    page.goto(f"http://127.0.0.1:{worker.port}/")
    expect(page.locator("#table-note")).to_contain_text("left no key: they were rejected")
    page.goto("about:blank")


def test_a_link_to_an_old_incident_reads_its_windows_back(kafka, start_worker, page):
    topic, start = kafka.create(), int(time.time()) - 5000
    levels = [1] * 50 + [9, 20, 9] + [1] * (MOST_POINTS + 100)
    events = [{"t": start + at, "v": v + each} for at, v in enumerate(levels) for each in (-1, 1)]
    kafka.send(topic, events)
    monitor = "--time", "t", "--value", "v", "--window", "tumbling:1s", "--min-n", "2"
    worker = start_worker("--topic", topic, *monitor, "--alert-above", "5").wait_ready()
    page.goto(f"http://127.0.0.1:{worker.port}/")
    expect(page.locator("#chart-note")).to_contain_text("These are the last 600")
    page.locator("#incidents li a").click()
    expect(page.locator("#now")).to_contain_text("20")
    expect(page.locator("#band rect.firing")).to_have_count(1)
    page.get_by_text("Table of windows").click()
    expect(page.locator("#windows tbody tr", has_text="20.0")).to_have_count(1)
    page.goto("about:blank")


def test_the_reference_has_every_metric_with_its_type_and_labels(app):
    rows = re.findall(r"^\| `(streamboot_\w+)` \| (\w+) \|(.*?)\|", REFERENCE, re.MULTILINE)
    text = app.first.get("/metrics")[1]
    types = dict(re.findall(r"^# TYPE (streamboot_\w+)(?<!_created) (\w+)$", text, re.MULTILINE))
    assert {name: kind for name, kind, _ in rows} == types
    for name, _, labels in rows:
        for found, _ in app.first.samples(name):
            assert set(found) == set(re.findall(r"`(\w+)`", labels)), name


def test_history_and_incidents_outlive_every_worker(app, kafka):
    (key,) = {alert["key"] for alert in api(app.second, "alerts")}
    kafka.send(app.topic, windows([key], spread=1000), key="k")
    eventually(lambda: len(api(app.first, "alerts")) == 3)

    def known(worker):
        series, page, alerts = (api(worker, r, key=key) for r in ("series", "incidents", "alerts"))
        return [series, page["incidents"], alerts]

    series, incidents, _ = before = known(app.first)
    assert len(series["history"]["n"]) == 4
    spans = [(each["start_n"], each["end_n"]) for each in incidents]
    assert spans == [(160, None), (80, 120)]
    app.second.stop()
    eventually(lambda: key in exported(app.first) and known(app.first) == before)
    app.first.stop()
    third = app.start("third").wait_ready()
    eventually(lambda: key in exported(third) and known(third) == before)


def unstarted_worker(tmp_path, **kafka):
    tables = {
        "kafka": {"data_dir": str(tmp_path), **kafka},
        "monitor": {"topic": "t", "value": "v"},
    }
    return create_app(tables).owner


def test_the_reference_has_every_route_and_field(tmp_path):
    router = web.UrlDispatcher()
    add_routes(router, unstarted_worker(tmp_path))
    documented = re.findall(r"^\| `(/[\w/]*)` \|", REFERENCE, re.MULTILINE)
    assert sorted(documented) == sorted(resource.canonical for resource in router.resources())
    fields = {
        name
        for module in (shapes, events)
        for each in vars(module).values()
        if isinstance(each, type(msgspec.Struct)) and each.__module__ == module.__name__
        for name in each.__struct_fields__
    }
    fields |= set(chart_of(np.empty(0, POINT)))
    assert fields <= set(re.findall(r"`(\w+)`", REFERENCE.partition("## JSON API")[2]))


def test_the_event_counter_never_goes_down(tmp_path):
    worker, registry, seen = unstarted_worker(tmp_path), CollectorRegistry(), []
    WorkerCollector(worker, registry)
    for used in (10, -3, 1, 5):
        worker.listeners[-1](
            SimpleNamespace(output=Output(), tallies={"mean": Tally(used=used)}, seconds=0)
        )
        seen.append(registry.get_sample_value("streamboot_events_total", {"monitor": "mean"}))
    assert seen == [10, 10, 10, 13]


def test_a_worker_advertises_web_url_which_must_be_a_plain_web_address(tmp_path):
    url = "https://example.com/workers/1"
    assert str(unstarted_worker(tmp_path, web_url=url).app.conf.canonical_url) == url
    for wrong in ("javascript:alert(1)", "host:6066", "http://me:secret@host", "http://host:99999"):
        with pytest.raises(SettingsError, match="web_url"):
            KafkaSettings(web_url=wrong)
