"""However a service's latency and errors are sent, the config measures both."""

import json
import tomllib

import numpy as np
import pytest

from tests.inspection.test_advice import START, attributes
from tests.support.commands import json_lines
from tests.support.extraction import invoke

SCRAPES = range(1, 100)  # each adds 20 requests of 0.25 s, of which 2 fail


def counters(at):
    totals = {"took_seconds_sum": 5, "took_seconds_count": 20}
    totals |= {"http_requests_total": 20, "http_errors_total": 2}
    return {name: each * at for name, each in totals.items()}


def requests():
    for at in range(1000):
        yield START + at, 0.25 + (at % 2 - 0.5) / 10, 500 if at % 10 == 0 else 200


def prometheus():
    for at in SCRAPES:
        for name, value in counters(at).items():
            labels = {"__name__": name, "job": "shop"}
            yield {"timestamp": START + 15 * at, "name": name, "value": value, "labels": labels}


def telegraf_counters():
    for at in SCRAPES:
        fields = ",".join(f"{name}={value}" for name, value in counters(at).items())
        yield f"prometheus,host=a {fields} {START + 15 * at}"


def telegraf_probe():
    for time, took, status in requests():
        yield f"http_response,server=a,status_code={status} response_time={took} {time}"


def dogstatsd():
    for time, took, status in requests():
        yield f"took:{took}|ms|#service:shop,status:{status}|T{time}"


def statsd_counts():
    for time, took, status in requests():
        yield f"took:{took}|ms|T{time}"
        if status == 500:
            yield f"served:1|c|#status:500|T{time}\nserved:9|c|#status:200|T{time}"


def logfmt():
    for time, took, status in requests():
        level = "ERROR" if status == 500 else "INFO"
        yield {"time": time, "message": f'level={level} msg="all done" duration={took}'}


def access_log():
    for time, took, status in requests():
        clock = f"{(time - START) // 60:02}:{(time - START) % 60:02}"
        yield f'::1 - - [03/Jun/2024:07:{clock} +0000] "GET / HTTP/1.1" {status} 9 "-" "x" {took}'


def otlp_logs():
    for time, took, status in requests():
        record = {"timeUnixNano": time * 10**9, "severityNumber": 17 if status == 500 else 9}
        scopes = [{"logRecords": [record | {"attributes": attributes(duration=str(took))}]}]
        resource = {"attributes": attributes(service_name="shop")}
        yield {"resourceLogs": [{"resource": resource, "scopeLogs": scopes}]}


def otlp_summary():
    for at in SCRAPES:
        point = {"timeUnixNano": (START + 15 * at) * 10**9, "sum": 5 * at, "count": 20 * at}
        metrics = [{"name": "took_seconds", "summary": {"dataPoints": [point]}}]
        yield {"resourceMetrics": [{"scopeMetrics": [{"metrics": metrics}]}]}


def typical(summaries):
    names = {each["monitor"] for each in summaries} & {"latency", "errors"}
    estimates = {n: [s["estimate"] for s in summaries if s["monitor"] == n] for n in names}
    return {name: np.nanmedian(np.array(each, float)) for name, each in estimates.items()}


MEAN = {"latency": 0.25, "errors": 0.1}
PERCENTILE = {"latency": 0.3, "errors": 0.1}


@pytest.mark.parametrize(
    ("feed", "wanted"),
    [
        (prometheus, MEAN),
        (telegraf_counters, MEAN),
        (otlp_summary, {"latency": 0.25}),
        *((feed, PERCENTILE) for feed in (telegraf_probe, dogstatsd, statsd_counts)),
        *((feed, PERCENTILE) for feed in (logfmt, access_log, otlp_logs)),
    ],
)
def test_a_file(feed, wanted, tmp_path):
    lines = (each if isinstance(each, str) else json.dumps(each) for each in feed())
    (path := tmp_path / "feed").write_text("\n".join(lines) + "\n")
    (config := tmp_path / "app.toml").write_text(invoke("inspect", path).stdout)
    found = typical(json_lines(invoke("replay", path, "--config", config).stdout))
    assert found == pytest.approx(wanted, rel=0.02)
    for monitor in tomllib.loads(config.read_text())["monitor"]:
        assert monitor["name"] not in wanted or monitor["alert"]["direction"] == "up"


def test_counters_in_different_partitions_are_joined(kafka, tmp_path):
    kafka.send(topic := kafka.create(3), prometheus(), key="name")
    done = invoke("inspect", "--topic", topic, "--brokers", kafka.address)
    assert done.stderr.count("windows: ") == 3
    (config := tmp_path / "app.toml").write_text(done.stdout)
    replayed = invoke("replay", "--config", config, "--since", "earliest")
    assert typical(json_lines(replayed.stdout)) == pytest.approx(MEAN)
