"""`streamboot run` on Apache Kafka, from topic to topic."""

import re
import shutil
import signal
import socket

import pytest
from confluent_kafka.admin import ConfigResource

from devtools.cluster import eventually
from streamboot.web.ports import free_port
from tests.support.commands import json_lines, replay, streamboot, write_json_lines
from tests.support.ticks import log_returns, ticks

RETURNS = ("--key", "s", "--time", "t", "--value", "p", "--transform", "log_return")


def wait_for_counts(worker, messages):
    wanted = {key: len(returns) for key, returns in log_returns(messages).items()}
    eventually(lambda: worker.by("key", "streamboot_observations") == wanted, f"counts {wanted}")


def latest(kafka, app_id):
    return {summary["key"]: summary for summary in kafka.read(f"{app_id}.summaries")}


def test_topic_metrics_and_replay_agree_with_numpy(kafka, app_id, start_worker, tmp_path):
    messages, topic = ticks(20_000), kafka.create(3)
    file = write_json_lines(tmp_path / "ticks.jsonl", messages)
    sent = streamboot("produce", file, "--brokers", kafka.address, "--topic", topic, "--key", "s")
    assert sent.returncode == 0, sent.stderr
    worker = start_worker("--topic", topic, *RETURNS)
    wait_for_counts(worker, messages)
    gauges = worker.by("key", "streamboot_estimate")
    assert worker.stop() == 0

    published, replayed = latest(kafka, app_id), {s["key"]: s for s in replay(file, *RETURNS)}
    for key, returns in log_returns(messages).items():
        assert published[key]["n"] == len(returns)
        assert gauges[key] == published[key]["estimate"] == pytest.approx(returns.mean(), rel=1e-8)
        assert {**published[key], "source": None, "final": True} == replayed[key]
        assert published[key]["source"]["topic"] == topic

    tailed = streamboot("tail", "--brokers", kafka.address, "--app-id", app_id, "--duration", "4s")
    assert {summary["key"]: summary for summary in json_lines(tailed.stdout)} == published


def test_counts_continue_after_a_restart_and_after_losing_the_disk(kafka, app_id, start_worker):
    messages, topic = ticks(12_000), kafka.create(2)
    for sent, how in ((4_000, signal.SIGTERM), (8_000, signal.SIGKILL), (12_000, signal.SIGTERM)):
        kafka.send(topic, messages[sent - 4_000 : sent], key="s")
        worker = start_worker("--topic", topic, *RETURNS)
        wait_for_counts(worker, messages[:sent])
        if sent > 4_000:
            assert "at offset 0," not in worker.log  # it resumed; it did not count again
        if how == signal.SIGKILL:
            eventually(lambda: sum(s["n"] for s in latest(kafka, app_id).values()) == 8_000 - 5)
            worker.stop(how)
            shutil.rmtree(worker.data)
        else:
            assert worker.stop(how) == 0
    for key, returns in log_returns(messages).items():
        assert latest(kafka, app_id)[key]["estimate"] == pytest.approx(returns.mean(), rel=1e-8)


def test_several_monitors_on_topics_of_different_sizes(kafka, app_id, start_worker, tmp_path):
    prices, latencies = kafka.create(3), kafka.create(1)
    kafka.send(prices, [{"s": "A", "d": {"p": "10.5"}}, {"s": "A", "d": {"p": "11.5"}}], key="s")
    kafka.send(latencies, [{"ms": 5}, {"ms": 9}])
    before = kafka.topics()
    config = tmp_path / "app.toml"
    config.write_text(
        f'[[monitor]]\ntopic = "{prices}"\nvalue = "d.p"\n'
        f'[[monitor]]\ntopic = "{prices}"\nvalue = "d.p"\nstatistic = "variance"\n'
        f'[[monitor]]\ntopic = "{latencies}"\nvalue = "ms"\nname = "latency"\n'
    )
    worker = start_worker(config)
    wanted = {"mean": 11.0, "variance": 0.25, "latency": 7.0}
    eventually(lambda: worker.by("monitor", "streamboot_estimate") == wanted)
    keys = {labels["monitor"]: labels["key"] for labels, _ in worker.samples("streamboot_estimate")}
    assert keys == {"mean": "A", "variance": "A", "latency": "all"}

    created = {name: n for name, n in kafka.topics().items() - before.items() if name[:2] != "__"}
    changelogs = {f"{app_id}.{prices}.changelog": 3, f"{app_id}.{latencies}.changelog": 1}
    outputs = {f"{app_id}.{name}": 3 for name in ("summaries", "alerts", "dead-letters")}
    assert created == changelogs | outputs
    described = kafka.admin.describe_configs([ConfigResource("topic", t) for t in changelogs])
    assert {each.result()["cleanup.policy"].value for each in described.values()} == {"compact"}


def test_bad_records_are_counted_and_hold_nothing_back(kafka, app_id, start_worker):
    topic = kafka.create()
    bad = [b'{"v":', None, {"w": 1}, {"v": "Infinity"}, {"v": "many"}]
    kafka.send(topic, [{"v": 1}, {"v": 3}, *bad])
    worker = start_worker("--topic", topic, "--value", "v")
    reasons = ["malformed", "tombstone", "missing_field", "non_finite", "not_a_number"]
    eventually(lambda: worker.by("reason", "streamboot_rejects_total") == dict.fromkeys(reasons, 1))
    assert worker.stop() == 0

    assert [latest(kafka, app_id)["all"][name] for name in ("n", "estimate")] == [2, 2.0]
    letters = {int(dict(r.headers())["offset"]): r for r in kafka.records(f"{app_id}.dead-letters")}
    for source, reason in zip(kafka.records(topic)[2:], reasons, strict=True):
        letter = letters[source.offset()]
        assert (letter.value(), dict(letter.headers())["reason"]) == (
            source.value(),
            reason.encode(),
        )
    assert kafka.committed(app_id) == {(topic, 0): 7}


def test_start_from_latest_skips_the_past_only_once(kafka, start_worker):
    topic = kafka.create()
    kafka.send(topic, [{"v": 100}])
    arguments = ("--topic", topic, "--value", "v", "--start-from", "latest")
    assert start_worker(*arguments).wait_ready().stop() == 0
    kafka.send(topic, [{"v": 1}, {"v": 2}])
    worker = start_worker(*arguments)
    assert eventually(lambda: worker.by("key", "streamboot_estimate")) == {"all": 1.5}


def assert_one_line(done, code, *words):
    assert (done.returncode, done.stdout, len(done.stderr.splitlines())) == (code, "", 1), (
        done.stderr
    )
    assert all(word in done.stderr for word in words), done.stderr


def run(tmp_path, *arguments):
    return streamboot("run", "--value", "v", "--web-port", free_port(), *arguments, cwd=tmp_path)


def test_a_missing_topic_is_named_and_not_created(kafka, tmp_path):
    assert_one_line(run(tmp_path, "--brokers", kafka.address, "--topic", "absent"), 1, "'absent'")
    assert "absent" not in kafka.topics()


def test_an_unreachable_broker(tmp_path):
    address = f"127.0.0.1:{free_port()}"
    assert_one_line(run(tmp_path, "--brokers", address, "--topic", "t"), 1, address)


def test_a_port_in_use(embedded, tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        done = run(tmp_path, "--brokers", embedded, "--topic", "t", "--web-port", port)
    assert_one_line(done, 1, str(port), "in use")


def test_any_free_port_and_a_folder_whose_parents_are_missing(kafka, start_worker, tmp_path):
    folder = tmp_path / "not" / "yet" / "there"
    worker = start_worker(
        "--topic", kafka.create(), "--value", "v", "--web-port", 0, "--data-dir", folder
    )
    worker.port = int(
        eventually(lambda: re.search(r"serving on .*:(\d+)", worker.log), "a port")[1]
    )
    worker.wait_ready()
    assert any(folder.iterdir())


def test_a_reference_that_has_not_appeared_is_named_and_counted(kafka, start_worker):
    topic = kafka.create()
    kafka.send(topic, [{"s": "A", "v": value} for value in range(5)], key="s")
    pairs = ("--key", "s", "--value", "v", "--statistic", "slope", "--against", "SPY")
    worker = start_worker("--topic", topic, *pairs, "--idle-after", "1s")
    unpaired, missing = "streamboot_unpaired_total", "streamboot_reference_missing"
    eventually(lambda: worker.by("reference", unpaired) == {"SPY": 5}, "five unpaired events")
    assert worker.by("reference", missing) == {"SPY": 1}
    assert "'SPY'" in worker.log
    kafka.send(topic, [{"s": "SPY", "v": 1}], key="s")
    eventually(lambda: worker.by("reference", missing) == {"SPY": 0}, "the reference")


@pytest.mark.parametrize(
    ("flag", "text"), [("--window", "rolling:5m"), ("--statistic", "mode"), ("--level", "90")]
)
def test_a_bad_setting(embedded, tmp_path, flag, text):
    assert_one_line(
        run(tmp_path, "--brokers", embedded, "--topic", "t", flag, text), 2, flag[2:], text
    )
