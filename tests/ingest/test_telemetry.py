import json
import math
import tomllib

import pytest
from datadog.dogstatsd import DogStatsd
from google.protobuf.json_format import MessageToDict

from streamboot.ingest import formats
from streamboot.ingest.formats import statsd
from tests.support import opentelemetry
from tests.support.extraction import batch_of, extract, extract_batches, extract_file, invoke

NOON = 1_709_553_600 * 10**9


def read(*records, format="auto", **settings):
    return extract_batches([formats.decode(batch_of(records), format)], **settings)


def metrics():
    pod = opentelemetry.Pod()
    pod.meter.create_histogram("took").record(7.5, {"route": "/", "code": 200, "cached": False})
    pod.meter.create_gauge("queue").set(0)
    return pod.report()


REQUESTS = {
    "otlp_metrics": metrics(),
    "otlp_traces": opentelemetry.spans((NOON, NOON + 250_000_000)),
    "otlp_logs": opentelemetry.logs(NOON, "done took=12ms"),
}


def as_text(node):
    """OTLP JSON may write a 64-bit number either way."""
    if isinstance(node, dict):
        return {name: as_text(each) for name, each in node.items() if not name.endswith("Id")}
    return list(map(as_text, node)) if isinstance(node, list) else str(node)


@pytest.mark.parametrize("name", REQUESTS)
def test_protobuf_has_the_fields_of_otlp_json_and_only_its_own_format_reads_it(name):
    record = REQUESTS[name].SerializeToString()
    wanted = MessageToDict(REQUESTS[name], use_integers_for_enums=True)
    assert as_text(json.loads(formats.detected(record))) == as_text(wanted)
    assert [each for each, decoder in formats.DECODERS.items() if decoder(record)] == [name]
    assert read(record[:-3], format=name, value="1").reasons == ["malformed"]


def test_spans_keep_their_nanoseconds_and_have_ids_in_hex():
    request = REQUESTS["otlp_traces"]
    found = read(
        request.SerializeToString(),
        each="resourceSpans.scopeSpans.spans",
        key="resource.attributes.service.name,spanId",
        time="endTimeUnixNano",
        value="elapsed(startTimeUnixNano, endTimeUnixNano)",
    )
    span = request.resource_spans[0].scope_spans[0].spans[0]
    assert found.keys == [f"shop|{span.span_id.hex()}"]
    assert (found.times, found.values) == ([NOON + 250_000_000], [0.25])


def test_a_number_that_is_not_finite_is_not_taken_for_an_absent_one():
    request = metrics()
    request.resource_metrics[0].scope_metrics[0].metrics[1].gauge.data_points[
        0
    ].as_double = math.inf
    assert b'"asDouble":"Infinity"' in formats.detected(request.SerializeToString())


def test_logfmt_in_the_body_of_a_log_record():
    record, each = REQUESTS["otlp_logs"].SerializeToString(), "resourceLogs.scopeLogs.logRecords"
    assert read(record, each=each, value="duration(body.stringValue.took)").values == [0.012]


def test_what_the_datadog_client_writes(monkeypatch):
    lines, client = [], DogStatsd(disable_telemetry=True, container_id="c0ffee")
    monkeypatch.setattr(client, "_send", lambda line, *_, **__: lines.append(line))
    monkeypatch.setattr("datadog.dogstatsd.base.random", lambda: 0.0)
    client.timing("took", 12.5, ["url:http://a/b", "canary"], sample_rate=0.5)
    client.increment("hits", 2, sample_rate=0.1)
    client.event("deploy", "v2 | eu")
    client.gauge_with_timestamp("balance", -3, 1_709_553_600)
    client.service_check("db", 0)
    client.set("users", "ann")
    took, hits, balance, users = json.loads(formats.detected("\n".join(lines).encode()))
    assert took == {
        "name": "took",
        "type": "ms",
        "value": 12.5,
        "sample_rate": 0.5,
        "tags": {"url": "http://a/b", "canary": True},
        "container": "c0ffee",
    }
    assert (hits["value"], balance["value"], balance["timestamp"]) == (20, -3, 1_709_553_600)
    assert users["member"] == "ann"


def test_statsd_in_a_file():
    text = "took:1:2.5|d|#env:a\ntook,env=b:4|ms\r\ntook:x|ms\ntook:1|ms|@0\nqueue:-2|g\n"
    found = extract_file(text + "took:5|h|#env:a\n", key="tags.env", value="value")
    assert (found.keys, found.values) == (["a", "a", "b", "a"], [1, 2.5, 4, 5])
    assert found.reasons == ["malformed", "malformed", "missing_field"]
    assert json.loads(statsd.as_json(b"queue:-2|g"))["change"] == -2


@pytest.mark.parametrize("line", [b"12:30|AAPL|189.5", b"time|price", b"a:1|x", b"a b:1|c"])
def test_other_text_with_bars_is_not_statsd(line):
    assert statsd.as_json(line) is None


@pytest.mark.parametrize(
    ("line", "key"),
    [
        ('level=info route="/a b" took=5\n', "/a b"),
        (r'msg="said \"route=/x\" took=9" route=/a?b=c empty= took=5', "/a?b=c"),
        ('10:00:01 INFO "took=9" route=/é took=5', "/é"),
        (
            '::1 - - [05/Mar/2024:10:00:00 +0100] "GET /?took=9 HTTP/1.1" 200 7 route=/a took=5',
            "/a",
        ),
    ],
)
def test_a_line_of_text_inside_a_string(line, key):
    found = extract({"log": line}, {"log": "starting up"}, key="log.route", value="log.took")
    assert (found.keys, found.values, found.reasons) == ([key], [5], ["missing_field"])


def test_an_access_log_inside_a_string():
    line = '::1 - - [05/Mar/2024:10:00:00 +0100] "GET /a HTTP/1.1" 503 7\n'
    found = extract({"log": line}, key="log.path", time="log.time", value="log.status >= 500")
    assert (found.keys, found.times, found.values) == (["/a"], [1_709_629_200 * 10**9], [1])


def test_inspect_tells_statsd_metrics_by_their_type(tmp_path):
    lines = (f"db:{n % 9 + 1}|ms|#service:a\nfailed:1|c\nqueue:{n % 7}|g\n" for n in range(200))
    (path := tmp_path / "statsd").write_text("".join(lines))
    monitors = tomllib.loads(invoke("inspect", path).stdout)["monitor"]
    assert [(each["name"], each["where"]) for each in monitors] == [
        ("latency", "type in ('ms', 'h', 'd')"),
        ("rate", "type == 'c'"),
        ("mean", "type == 'g'"),
    ]
