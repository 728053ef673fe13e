"""Whatever a topic's Kafka keys are, each series is counted once and whole."""

import json
from collections import Counter
from datetime import datetime

import numpy as np
from confluent_kafka.admin import NewPartitions

from devtools.cluster import eventually
from tests.support.market import as_toml
from tests.worker.test_refusals import assert_refusal

START, SERVICES, A_SECOND = 1_700_000_400, ("a", "b", "c", "d"), 20
PLAIN = {"key": "service", "time": "t", "value": "v", "window": "tumbling:10s", "idle_after": "1h"}


def send(kafka, topic, seconds, keyed_by):
    """Each service's requests in these seconds. Those with no key go round both partitions."""
    producer, random = kafka.producer(), np.random.default_rng(seconds.start)
    for number in range(seconds.start * A_SECOND, seconds.stop * A_SECOND):
        for place, service in enumerate(SERVICES):
            event = {"service": service, "t": START + number / A_SECOND, "v": random.normal(9)}
            key, partition = {
                "service": (service, place % 2),
                "its id": (f"id-{place}", place % 2),
                "request": (f"{service}{number}", number % 2),
                "two partitioners": (service, number % 2),
                "nothing": (None, number % 2),
            }[keyed_by]
            producer.produce(topic, json.dumps(event), key, partition=partition)
    assert not producer.flush(30)


def finals(kafka, app_id, until, count):
    """By monitor, key and first second, the windows that end by a second, once there are enough."""

    def found():
        windows = {}
        for each in filter(lambda each: each["final"], kafka.read(f"{app_id}.summaries")):
            if (
                start := int(datetime.fromisoformat(each["window_start"]).timestamp())
            ) < START + until:
                windows.setdefault((each["monitor"], each["key"], start - START), []).append(each)
        return len(windows) == count and windows

    return eventually(found, "the final summaries")


def assert_whole(windows):
    found = {at: [(s["n"], s["partial"]) for s in summaries] for at, summaries in windows.items()}
    assert found == {at: [(10 * A_SECOND, False)] for at in windows}


def write(path, *monitors):
    path.write_text(as_toml(*monitors))
    return path


def test_only_a_topic_that_is_keyed_by_the_series_is_read_directly(
    kafka, app_id, start_worker, tmp_path
):
    kinds = ("service", "its id", "request", "two partitioners", "nothing")
    later = {f"{kind} later": kind for kind in ("service", "its id", "request", "nothing")}
    topics = {kind: kafka.create(2) for kind in (*kinds, *later)}
    for kind in kinds:
        send(kafka, topics[kind], range(15), kind)
    monitors = (PLAIN | {"name": kind, "topic": topic} for kind, topic in topics.items())
    start_worker(write(tmp_path / "app.toml", *monitors)).wait_ready()
    for name, kind in later.items():
        send(kafka, topics[name], range(15), kind)
    assert_whole(finals(kafka, app_id, 10, len(topics) * len(SERVICES)))
    made = kafka.topics()
    direct = [kind for kind, topic in topics.items() if f"{app_id}.{topic}.repartition" not in made]
    assert direct == ["service", "its id", "service later", "its id later"]


def test_producers_that_stop_keying_cost_nothing_and_the_workers_stay_agreed(
    kafka, app_id, start_worker, tmp_path
):
    topic = kafka.create(2)
    monitor = PLAIN | {"topic": topic, "alert": {"above": 0}, "backfill": "earliest"}
    config = write(tmp_path / "app.toml", monitor)
    send(kafka, topic, range(25), "service")
    workers = [start_worker(config, name=name) for name in "ab"]
    eventually(lambda: all(len(each.samples("streamboot_lag_records")) == 1 for each in workers))
    finals(kafka, app_id, 20, 2 * len(SERVICES))
    # Only one of the workers sees this.
    kafka.send(topic, [{"service": "b", "t": START + 25, "v": 9}], partition=0)
    eventually(lambda: all(len(each.samples("streamboot_lag_records")) == 2 for each in workers))
    send(kafka, topic, range(25, 45), "nothing")
    finals(kafka, app_id, 40, 4 * len(SERVICES))
    assert [each.stop() for each in workers] == [0, 0]

    send(kafka, topic, range(45, 95), "service")  # so that a fresh look would choose otherwise
    start_worker(config, name="c")
    windows = finals(kafka, app_id, 90, 9 * len(SERVICES))
    assert [each["n"] for each in windows.pop(("mean", "b", 20))] == [10 * A_SECOND + 1]
    assert_whole(windows)
    assert windows["mean", "a", 80][0]["total_n"] == 90 * A_SECOND
    assert Counter(each["key"] for each in kafka.read(f"{app_id}.alerts")) == Counter(SERVICES)


def test_split_keys_are_never_ok_until_they_are_regrouped(kafka, app_id, start_worker, tmp_path):
    topic = kafka.create(2)
    monitor = PLAIN | {"topic": topic, "alert": {"above": 0}}
    send(kafka, topic, range(5), "nothing")
    worker = start_worker(write(tmp_path / "old.toml", monitor | {"repartition": False}))
    eventually(lambda: worker.by("monitor", "streamboot_split_keys") == {"mean": len(SERVICES)})
    send(kafka, topic, range(5, 15), "nothing")
    eventually(lambda: sum(kafka.committed(app_id).values()) == 15 * A_SECOND * len(SERVICES))
    assert worker.stop() == 0 and kafka.read(f"{app_id}.alerts") == []

    send(kafka, topic, range(15, 35), "nothing")
    start_worker(write(tmp_path / "new.toml", monitor))
    windows = finals(kafka, app_id, 30, 3 * len(SERVICES))
    assert_whole({at: each for at, each in windows.items() if at[2] == 20})
    for parts in (each for at, each in windows.items() if at[2] < 20):
        assert sum(each["n"] for each in parts) == 10 * A_SECOND
        assert all(each["partial"] and each["status"] != "ok" for each in parts)
    assert {each["reason"] for each in windows["mean", "a", 0]} == {"split"}
    assert {each["summary"]["n"] for each in kafka.read(f"{app_id}.alerts")} == {10 * A_SECOND}


def test_an_app_that_cannot_have_a_repartition_topic_goes_on(kafka, app_id, start_worker, tmp_path):
    topic = kafka.create(2)
    kafka.create(3, f"{app_id}.{topic}.repartition")
    send(kafka, topic, range(5), "nothing")
    worker = start_worker(write(tmp_path / "app.toml", PLAIN | {"topic": topic}))
    eventually(lambda: worker.by("monitor", "streamboot_split_keys") == {"mean": len(SERVICES)})
    assert "cannot repartition" in worker.log and "needs 2 partitions" in worker.log


def test_the_topic_that_merges_several_may_gain_partitions(kafka, app_id, start_worker, tmp_path):
    topic, merged = kafka.create(2), f"{app_id}.merged-topics.repartition"
    send(kafka, topic, range(15), "nothing")
    worker = start_worker(write(tmp_path / "app.toml", PLAIN | {"topic": [topic]}))
    finals(kafka, app_id, 10, len(SERVICES))
    kafka.admin.create_partitions([NewPartitions(merged, 5)])[merged].result(30)
    eventually(lambda: len(worker.samples("streamboot_lag_records")) == 2 + 5)
    send(kafka, topic, range(15, 25), "nothing")
    assert_whole(finals(kafka, app_id, 20, 2 * len(SERVICES)))


def test_another_config_is_refused_and_a_rolling_change_is_not(kafka, start_worker, tmp_path):
    ours = PLAIN | {"topic": kafka.create(2), "repartition": False}

    def start(name, *monitors):
        return start_worker(write(tmp_path / f"{name}.toml", *monitors), name=name)

    first = start("first", ours).wait_ready()
    stranger = start("stranger", ours | {"value": "w"})
    second = start("second", ours | {"alert": {"above": 1}}, ours | {"name": "added"})
    assert_refusal(stranger, "app_id", "other monitors")
    assert second.wait_ready().stop() == 0
    start("second", ours | {"name": "renamed"}).wait_ready()
    assert first.process.poll() is None
