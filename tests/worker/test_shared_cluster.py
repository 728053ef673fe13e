"""Quotas, the limits of managed services, and a log that loses its end."""

import os
import random
from contextlib import suppress
from pathlib import Path

from devtools.cluster import Cluster, eventually
from devtools.kafka import Kafka
from devtools.quotas import quotas
from tests.support.commands import streamboot
from tests.worker.test_refusals import assert_refusal


def test_work_goes_on_under_quotas(kafka, app_id, start_worker):
    topic, count = kafka.create(2), 8000
    arguments = ("--topic", topic, "--key", "k", "--value", "v")
    noise = random.Random(0)
    events = [{"k": noise.randbytes(50).hex(), "v": noise.random()} for _ in range(count)]
    kafka.send(topic, events, key="k", batch_size=50_000)

    def throttled(worker, kind):
        seconds = worker.by("request", "streamboot_throttled_seconds_total")[kind]
        return seconds > 0 and f"throttled a {kind} request" in worker.log

    with quotas(kafka.address, producer_byte_rate=120_000):
        worker = start_worker(*arguments).wait_ready()
        eventually(lambda: sum(kafka.committed(app_id).values()) == count)
        assert throttled(worker, "produce") and worker.stop() == 0
    assert len({each["key"] for each in kafka.read(f"{app_id}.summaries")}) == count

    with quotas(kafka.address, consumer_byte_rate=90_000):
        worker = start_worker(*arguments, name="empty disk").wait_ready()
        assert worker.by("monitor", "streamboot_keys") == {"mean": count}
        assert throttled(worker, "fetch")
        inspected = streamboot(
            "inspect", "--brokers", kafka.address, "--topic", topic, "--records", 1000
        )
        assert inspected.returncode == 0, inspected.stderr


def test_many_partitions_share_a_few_connections(kafka, start_worker):
    worker = start_worker("--topic", kafka.create(24), "--value", "v").wait_ready()
    sockets = 0
    for descriptor in Path(f"/proc/{worker.process.pid}/fd").iterdir():
        with suppress(FileNotFoundError):  # closed since it was listed
            sockets += os.readlink(descriptor).startswith("socket:")
    assert 0 < sockets < 30


def test_a_request_limit_and_a_source_that_is_truncated(app_id, start_worker, tmp_path):
    # As Azure Event Hubs does, this broker closes a connection that brings a larger request.
    with Kafka(tmp_path / "kafka", {"socket.request.max.bytes": "1046528"}) as server:
        cluster = Cluster(server.address)
        topic = cluster.create()
        cluster.create(6, f"{app_id}.summaries")
        arguments = ("--brokers", server.address, "--topic", topic, "--key", "k", "--value", "v")
        segment = server.logs / f"{topic}-0" / f"{0:020}.log"

        def send(count):
            cluster.send(
                topic, [{"k": f"{n:0200}", "v": 1} for n in range(count)], batch_size=10**5
            )

        send(6000)
        worker = start_worker(*arguments, "--compression", "none").wait_ready()
        eventually(lambda: cluster.committed(app_id) == {(topic, 0): 6000})
        size = segment.stat().st_size
        send(10)
        eventually(lambda: cluster.committed(app_id) == {(topic, 0): 6010})
        assert worker.stop() == 0 and "WARNING" not in worker.log

        server.stop()
        os.truncate(segment, size)
        server.start()
        send(20)
        assert_refusal(start_worker(*arguments), "truncated to offset 6000", "reached offset 6010")
