import json
import time
import tomllib
from itertools import product

import msgspec
import numpy as np
import pytest
from opentelemetry.sdk.metrics.view import ExponentialBucketHistogramAggregation

from benchmarks.histograms import FINE, MONDAY, attributes, measure, measure_comparison, otlp
from streamboot.errors import SettingsError
from streamboot.ingest import formats
from streamboot.pipeline.pipeline import Pipeline
from streamboot.series.histograms import records, rounds
from streamboot.settings import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from tests.support import opentelemetry
from tests.support.extraction import batch_of, invoke
from tests.support.histograms import (
    as_delta,
    as_otlp,
    as_prometheus,
    as_telegraf_1,
    as_telegraf_2,
    fleet,
    messages,
)
from tests.support.timeline import Timeline

PLAIN = {"histogram": "took", "key": "job", "statistic": "p95", "window": "tumbling:10m"}


class Run:
    """With `restarts`, each batch is read by a new pipeline on the same store."""

    def __init__(self, records, size=10**6, *, restarts=False, **settings):
        settings, store = msgspec.convert(PLAIN | settings, MonitorSettings), MemoryStore()
        self.outputs, pipeline = [], None
        for start in range(0, len(records), size):
            if restarts or not pipeline:
                pipeline = Pipeline([settings], store, Budget(1 << 28), stamped=False)
                [*pipeline.recover()]
            batch = formats.decode(batch_of(records[start : start + size]), "auto")
            pipeline.backlog.caught_up(now := time.time_ns())
            pipeline.apply(batch, now)
            pipeline.save()
            self.outputs.append(pipeline.output.take())
        self.outputs += pipeline.finish()
        self.tally = pipeline.take_tallies()[settings.name]
        self.finals = [s for output in self.outputs for s in output.summaries if s.final]
        self.alerts = [alert for output in self.outputs for alert in output.alerts]


def requests(reports, window=0):
    return np.concatenate([r.new for r in reports if (r.time - MONDAY) // 600 == window])


def holds(summary, values):
    return summary.status == "ok" and summary.lower <= np.quantile(values, 0.95) <= summary.upper


@pytest.mark.parametrize("form", [as_prometheus, as_otlp, as_telegraf_1, as_telegraf_2])
def test_every_request_counts_once_through_a_restart_and_a_missed_report(form):
    reports = [*fleet(20, restarts=[(1, 50)])]
    sent = messages(reports[:20] + reports[21:70] + reports[69:], form)
    tails, means = (Run(sent, statistic=name).finals for name in ("p95", "mean"))
    assert len(tails) == len(means) == 2
    for window, (tail, mean) in enumerate(zip(tails, means, strict=True)):
        took = requests(reports, window)
        assert (tail.key, tail.n, mean.n) == ("shop", len(took), len(took))
        assert (tail.lower, tail.upper) == (0.1, 0.25)
        assert tail.estimate == pytest.approx(np.quantile(took, 0.95), rel=0.05)
        assert mean.estimate == pytest.approx(took.mean())
        assert len(took) / 4 < mean.effective_n < 4 * len(took)
    rate = Run(sent, statistic="rate").finals[1]
    assert (rate.estimate, rate.n) == (pytest.approx(len(took) / 600), len(took))


@pytest.mark.parametrize("delta", [False, True])
def test_the_sdks_exponential_histogram_as_its_scale_changes(delta):
    pod = opentelemetry.Pod(ExponentialBucketHistogramAggregation(), delta=delta)
    took, random = pod.meter.create_histogram("took"), np.random.default_rng(1)
    sent, values, scales = [], [], set()
    for step in range(40):
        new = random.lognormal(0, 0.02 * 1.12**step, 50).tolist() + [0.0] * (step > 30)
        for value in new:
            took.record(value)
        request = pod.report()
        (point,) = (
            request.resource_metrics[0]
            .scope_metrics[0]
            .metrics[0]
            .exponential_histogram.data_points
        )
        point.time_unix_nano, point.start_time_unix_nano = (MONDAY + 15 * step) * 10**9, 10**18
        sent.append(request.SerializeToString())
        values += new if delta or step else []
        scales.add(point.scale)
    assert len(scales) > 3
    for name, share in (("p20", 0.2), ("p95", 0.95)):
        (found,) = Run(sent, key="service.name", statistic=name).finals
        assert found.n == len(values)
        assert found.estimate == pytest.approx(np.quantile(values, share), rel=0.03)


def test_negative_buckets():
    (message,) = as_otlp(next(fleet(1)))
    metric = message["resourceMetrics"][0]["scopeMetrics"][0]["metrics"][0]
    sent, point = [], metric.pop("histogram")["dataPoints"][0]
    metric["exponentialHistogram"] = {"aggregationTemporality": 1, "dataPoints": [point]}
    point |= {"negative": {"offset": 1, "bucketCounts": [30, 30]}, "zeroCount": 40}
    for step in range(40):
        point["timeUnixNano"] = (MONDAY + 15 * step) * 10**9
        sent.append(json.dumps(message).encode())
    found = [Run(sent, statistic=name).finals[0] for name in ("p15", "p45")]
    assert [(each.lower, each.upper) for each in found] == [(-8, -4), (-4, -2)]


def test_a_pod_with_other_bounds_widens_the_interval_and_loses_nothing():
    reports, other = [*fleet(10)], np.array([0.03, 0.3])

    def form(report):
        is_other = report.labels["instance"] == "pod-0" and report.time > MONDAY
        return as_otlp(report, other if is_other else FINE)

    (found,) = Run(messages(reports, form)).finals
    assert (found.n, found.upper) == (len(requests(reports)), 0.3)
    assert holds(found, requests(reports))


def test_a_report_that_lacks_buckets_is_made_up_for_by_the_next():
    sent = messages(fleet(10))
    assert Run(sent[:700] + sent[705:1400] + sent[1412:]).finals[0].n == Run(sent).finals[0].n


def test_a_short_outage_of_the_collector_is_not_taken_for_a_fall_in_the_rate():
    sent = [report for report in fleet(30) if not 480 < report.time - MONDAY < 750]
    found = Run(messages(sent), statistic="rate").finals
    assert [each.estimate for each in found] == pytest.approx([3 * 60 / 15] * 3, rel=0.05)


@pytest.mark.parametrize("rule", [{"below": 6}, {"change": 0.5}])
@pytest.mark.parametrize(("form", "minutes"), [(as_delta, 3), (as_prometheus, 7)])
def test_a_rate_falls_to_zero_when_reports_stop(form, minutes, rule):
    settings = PLAIN | {"statistic": "rate", "window": "sliding:3m/1m", "alert": rule}
    line = Timeline(**settings | {"value": None, "time": None})
    line.send(*(message for report in fleet(45) for message in form(report)))
    for _ in range(4 * minutes + 2):
        line.wait(15)
    assert [alert.state for alert in line.alerts] == ["firing"]
    for _ in range(20):
        line.restart()
        line.wait(15)
    assert (line.summaries[-1].estimate, line.summaries[-1].n) == (0, 0)


@pytest.mark.parametrize("form", [as_delta, as_otlp, as_prometheus])
@pytest.mark.parametrize("back", [22, 60])
def test_a_rate_is_right_once_a_silence_has_left_its_window(form, back):
    reports = [r for r in fleet(back + 10) if not 600 <= r.time - MONDAY < 60 * back]
    sent, settings = messages(reports, form), {"statistic": "rate", "window": "sliding:5m/1m"}
    found = Run(sent, **settings).finals
    assert Run(sent, 23, restarts=True, **settings).finals == found
    rates = {int(each.window_end[11:13]) * 60 + int(each.window_end[14:16]): each for each in found}
    assert rates[21].estimate == 0
    assert max(each.estimate for each in found[3:-4]) < 12 * 1.15
    assert rates[back + 6].estimate == pytest.approx(12, rel=0.05)


def test_a_replay_shows_the_fall_of_a_key_that_stopped_before_its_end():
    reports = fleet(40, labels=lambda pod: {"job": "ab"[pod > 0]})
    sent = [r for r in reports if r.labels["job"] == "b" or r.time < MONDAY + 600]
    run = Run(messages(sent), statistic="rate", alert={"below": 1})
    assert [(alert.key, alert.state) for alert in run.alerts] == [("a", "firing")]


def test_a_new_pod_counts_from_its_start_and_an_old_one_from_its_first_report():
    reports = [*fleet(10, restarts=[(1, 20)])]
    sent = [r for r in reports if r.labels["instance"] == "pod-0" or r.time >= MONDAY + 300]
    unknown = next(r for r in sent if r.labels["instance"] == "pod-2")
    assert Run(messages(sent, as_otlp)).finals[0].n == len(requests(sent)) - len(unknown.new)


@pytest.mark.parametrize("window", ["sliding:5m/1m", "all", "decay:2m"])
def test_batches_and_restarts_change_nothing(window, monkeypatch):
    monkeypatch.setattr(records, "_RECORD_BYTES", 1000)
    monkeypatch.setattr(rounds, "_BLOCKS", 16)
    reports = [*fleet(15, restarts=[(2, 33)])]
    sent = messages(reports, lambda report: as_prometheus(report, FINE[24:64:2]))
    whole = Run(sent, window=window).finals
    assert Run(sent, 97, restarts=True, window=window).finals == whole
    assert holds(whole[len(whole) // 2], requests(reports))
    if window == "all":
        assert whole[0].n == sum(len(report.new) for report in reports)


@pytest.mark.parametrize("window", ["tumbling:1d", "tumbling:1mo", "decay:5m", "all"])
def test_every_statistic_in_every_kind_of_window(window):
    reports = [*fleet(10)]
    sent, took = messages(reports, lambda report: as_otlp(report, FINE)), requests(reports)
    for name, truth in (("p95", np.quantile(took, 0.95)), ("mean", took.mean()), ("rate", 12)):
        (found,) = Run(sent, statistic=name, window=window, time_zone="Asia/Tokyo").finals
        assert (found.status, found.lower <= truth <= found.upper) == ("ok", True)


def test_silence_ends_the_last_round_and_its_window():
    reports, now = [*fleet(10)], time.time_ns()
    pipeline = Pipeline([MonitorSettings(**PLAIN)], MemoryStore(), Budget(1 << 28))
    pipeline.apply(batch_of(messages(reports)), now)
    pipeline.tick(later := now + 60 * 10**9, later)
    assert [s.n for s in pipeline.output.summaries if s.final] == [len(requests(reports))]


def test_messages_that_arrive_out_of_order_lose_nothing():
    reports, random = [*fleet(30)], np.random.default_rng(2)
    sent = messages(reports[:3]) + [
        message
        for _, message in sorted(
            (report.time + random.uniform(0, 8), message)
            for report in reports[3:]
            for message in messages([report])
        )
    ]
    found = Run(sent, 50).finals
    assert sum(each.n for each in found) == sum(len(report.new) for report in reports)
    assert [(each.status, each.lower, each.upper) for each in found[1:]] == [("ok", 0.1, 0.25)] * 2


def test_a_decay_window_forgets():
    reports = [*fleet(30, slowness=lambda pod, minute: 4 if minute < 10 else 1)]
    (found,) = Run(messages(reports, lambda r: as_otlp(r, FINE)), window="decay:2m").finals
    assert found.estimate == pytest.approx(np.quantile(requests(reports, 2), 0.95), rel=0.1)


def test_the_open_bucket_has_no_upper_bound_and_a_threshold_still_fires():
    run = Run(messages(fleet(10, slowness=lambda *_: 200)), alert={"above": 5})
    (found,) = run.finals
    assert (found.estimate, found.lower, found.upper, found.reason) == (10, 10, None, "buckets")
    assert [alert.state for alert in run.alerts] == ["firing"]


def test_it_says_when_the_buckets_make_it_wide():
    assert "0.1 to 0.25" in Run(messages(fleet(10))).tally.hints["buckets"]
    assert not Run(messages(fleet(10), lambda report: as_otlp(report, FINE))).tally.hints


def test_a_change_inside_one_bucket_fires():
    sent = messages(fleet(150, slowness=lambda pod, minute: 1.6 if minute >= 140 else 1), as_otlp)
    run = Run(sent, window="sliding:10m/1m", alert={"change": 0.2})
    assert {(each.lower, each.upper) for each in run.finals[10:-10] if each.status == "ok"} == {
        (0.1, 0.25)
    }
    assert [a.time[11:15] for a in run.alerts if a.cause != "escalated"] == ["02:2"]


def test_labels_filter_and_give_a_proportion():
    reports = [*fleet(10, labels=lambda pod: {"code": "503" if pod == 2 else "200"})]
    failed = requests([report for report in reports if report.labels["code"] == "503"])
    (share,) = Run(messages(reports), statistic="proportion", value="code >= 500").finals
    assert share.estimate == pytest.approx(len(failed) / len(requests(reports)))
    (found,) = Run(messages(reports), where="code >= 500", labels="instance").finals
    assert (found.n, found.labels["instance"]) == (len(failed), "pod-2")


@pytest.mark.parametrize("usual", [0, 1e-4])
def test_a_stray_error_is_no_incident_and_an_outage_is(usual):
    random, counts, sent = np.random.default_rng(1), np.zeros(2, int), []
    for step in range(4 * 130):
        failed = random.binomial(300, usual if step < 4 * 120 else 0.05)
        counts += [300 - failed, failed]
        codes = zip(("200", "500"), counts.tolist(), strict=True)
        points = [attributes({"code": code}) | {"count": count} for code, count in codes]
        sent.append(json.dumps(otlp({"job": "a"}, 1, MONDAY + 15 * step, points)).encode())
    errors = {"statistic": "proportion", "value": "code >= 500", "window": "sliding:10m/1m"}
    run = Run(sent, **errors, alert={"change": 1.0})
    assert [a.time[11:16] for a in run.alerts if a.cause != "escalated"] == ["02:01"]
    clean = next(each for each in run.finals[10:] if each.estimate == 0)
    assert 3 / clean.n < clean.upper < 0.002


@pytest.mark.parametrize("statistic", ["p95", "mean"])
@pytest.mark.parametrize(("slowness", "verdict"), [(1, "pass"), (3, "fail")])
def test_a_comparison(statistic, slowness, verdict):
    reports = [
        *fleet(20, 3, lambda pod, _: 1 if pod else slowness, lambda pod: {"v": "ba"[pod > 0]})
    ]
    compare = {"by": "v", "baseline": "a", "margin": 0.5}
    sent = messages(reports, lambda report: as_otlp(report, FINE))
    found = Run(sent, statistic=statistic, compare=compare).finals[1]
    assert found.lower <= slowness <= found.upper
    assert found.compare.verdict == verdict
    assert found.compare.cohort_n == pytest.approx(len(requests(reports[::3], 1)), rel=0.01)
    assert found.n == pytest.approx(len(requests(reports, 1)), rel=0.01)


@pytest.mark.parametrize(("share", "verdict"), [(0, "pass"), (1e-4, "pass"), (5e-3, "fail")])
def test_a_comparison_of_errors_counts_requests_and_not_reports(share, verdict):
    random, sent = np.random.default_rng(1), []
    for step, (version, own) in product(range(80), [("b", share), ("a", 0)]):
        failed = int(random.binomial(3000, own))
        codes = [("200", 3000 - failed), ("500", failed)]
        points = [attributes({"code": code}) | {"count": count} for code, count in codes]
        message = otlp({"job": "a", "v": version}, 0, MONDAY + 15 * step, points, delta=True)
        sent.append(json.dumps(message).encode())
    compare = {"by": "v", "baseline": "a", "margin": 0.001, "measure": "difference"}
    errors = {"statistic": "proportion", "value": "code >= 500", "window": "all"}
    (found,) = Run(sent, **errors, compare=compare).finals
    assert found.lower <= share <= found.upper
    assert found.compare.verdict == verdict


def rollout(shares, load, slowness):
    """Forty minutes of a canary whose share moves each ten. Both go by the step of 15 s."""
    random, sent = np.random.default_rng(1), []
    for step in range(160):
        share = shares[step // 40]
        for version, part, own in (("b", share, slowness(step)), ("a", 1 - share, 1)):
            took = load(step) * own * random.lognormal(-3, 0.3, random.poisson(600 * part))
            counts = np.bincount(FINE.searchsorted(took), minlength=len(FINE) + 1).tolist()
            point = {"explicitBounds": FINE.tolist(), "bucketCounts": counts, "sum": took.sum()}
            message = otlp({"job": "a", "v": version}, 0, MONDAY + 15 * step, [point], delta=True)
            sent.append(json.dumps(message).encode())
    return sent


@pytest.mark.parametrize("way", [1, -1])
@pytest.mark.parametrize(
    ("statistic", "window"), [("mean", "all"), ("p95", "tumbling:1h"), ("median", "tumbling:1h")]
)
def test_a_canary_whose_share_moves_with_the_load_is_compared_with_the_same_moments(
    statistic, window, way, monkeypatch
):
    monkeypatch.setattr(rounds, "_BLOCKS", 32)  # so that rounds of unlike weights are joined
    sent = rollout((0.05, 0.1, 0.25, 0.5)[::way], lambda step: 1 - step / 500, lambda _: 1.4)
    settings = {"statistic": statistic, "window": window}
    settings["compare"] = {"by": "v", "baseline": "a", "margin": 0.1}
    (found,) = Run(sent, **settings).finals
    assert (found.estimate, found.compare.verdict) == (pytest.approx(1.4, abs=0.03), "fail")
    assert Run(sent, 37, restarts=True, **settings).finals == [found]


def test_a_compared_percentile_leaves_out_the_warm_up():
    sent = rollout([0.5] * 4, lambda _: 1, lambda step: 3 if step < 20 else 1)
    compare = {"by": "v", "baseline": "a", "margin": 0.25, "warm_up": "5m"}
    (found,) = Run(sent, window="tumbling:1h", compare=compare).finals
    assert (found.estimate, found.compare.verdict) == (pytest.approx(1, abs=0.02), "pass")
    assert found.n == pytest.approx(140 * 600, rel=0.02)


@pytest.mark.parametrize("statistic", ["p95", "mean"])
def test_coverage_of_a_comparison(statistic):
    random = np.random.default_rng(0)
    ok, wrong, failed = measure_comparison(random, statistic, "tumbling:10m", 100, 0.5, 30)
    assert (ok > 0.8, wrong <= 0.1, failed) == (True, True, 0)


def test_coverage_where_the_buckets_add_no_width():
    ok, wrong, width = measure(np.random.default_rng(0), "on an edge", FINE, 100, 0.5, 15, 150)
    assert (ok > 0.9, wrong <= 0.13, width <= 1.5) == (True, True, True)


def test_bad_reports_are_rejected_and_spoil_nothing():
    good = messages(fleet(10))
    first = json.loads(good[0])
    changes = [{"value": "-1"}, {"value": "x"}, {"timestamp": "soon"}, {"labels": {"le": "1"}}]
    bad = [json.dumps(first | each).encode() for each in [*changes, {"value": "NaN"}]]
    run = Run([*bad, good[0][:-5], None, *good])
    assert run.tally.rejected == {
        "out_of_domain": 1,
        "malformed": 2,
        "bad_time": 1,
        "missing_field": 1,
    }
    assert run.finals == Run(good).finals
    assert Run(good, histogram="took_bucket").tally.unmatched.endswith("only took")


@pytest.mark.parametrize(
    "settings",
    [
        {"value": "v"},
        {"statistic": "stddev"},
        {"transform": "increase"},
        {"window": "tumbling:100"},
        {"window": "all", "compare": {"by": "v"}},
    ],
)
def test_settings_that_do_not_apply_are_refused(settings):
    with pytest.raises((SettingsError, msgspec.ValidationError), match="histogram"):
        msgspec.convert(PLAIN | settings, MonitorSettings)


@pytest.mark.parametrize("form", [as_prometheus, as_otlp, as_telegraf_1, as_telegraf_2])
def test_inspect_suggests_latency_and_errors(form, tmp_path):
    reports = fleet(12, labels=lambda pod: {"status_code": "503" if pod == 2 else "200"})
    (path := tmp_path / "metrics").write_bytes(b"\n".join(messages(reports, form)))
    (config := tmp_path / "app.toml").write_text(invoke("inspect", path).stdout)
    latency, errors = tomllib.loads(config.read_text())["monitor"]
    assert {name: latency[name] for name in PLAIN} == PLAIN | {"window": "sliding:10m/1m"}
    assert errors["value"] == "coalesce(status_code >= 500, 0)"
    assert (latency["alert"]["change"], errors["alert"]["change"]) == (0.2, 1)
    lines = invoke("replay", path, "--config", config).stdout.splitlines()
    assert {each["monitor"] for each in map(json.loads, lines) if each["status"] == "ok"} == {
        "latency",
        "errors",
    }
