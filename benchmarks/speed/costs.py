"""What a worker costs on each shape: CPU, memory, and the bytes that it writes to Kafka."""

import gc
import sys
import tempfile
import time
from collections.abc import Collection, Iterator, Sequence
from functools import partial
from pathlib import Path

from confluent_kafka import Consumer, TopicPartition

from benchmarks.speed import formats, streams
from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.report import table
from benchmarks.speed.runs import App, app, log_bytes
from benchmarks.speed.shapes import SHAPES, Shape
from benchmarks.speed.workload import PARTITIONS, Workload
from devtools.cluster import Cluster
from devtools.kafka import Kafka

_Row = Sequence[str | float]


def _bare_microseconds(cluster: Cluster, topic: str, workload: Workload) -> float:
    """The CPU of an event in a confluent-kafka loop that decodes it and does nothing else."""
    # By default librdkafka rests for a second each time that its queue fills.
    options = {"group.id": "bare", "enable.auto.commit": False, "fetch.queue.backoff.ms": 10}
    consumer, decode = Consumer({**cluster.options, **options}), workload.format.decode
    consumer.assign([TopicPartition(topic, number, 0) for number in range(PARTITIONS)])
    gc.freeze()  # or each collection would walk the workload, at the loop's expense
    left, began, deadline = workload.events, time.process_time(), time.monotonic() + 900
    while left and time.monotonic() < deadline:
        records = consumer.consume(min(left, 10_000), 0.1)
        for record in records:
            decode(record.value())
        left -= len(records)
    seconds = time.process_time() - began
    consumer.close()
    if left:
        sys.exit(f"the bare loop missed {left} events")
    return 1e6 * seconds / workload.events


def _restart(job: App) -> tuple[float, float]:
    """Seconds from starting a worker with no disk until it is ready, and its peak megabytes."""
    began, worker = time.monotonic(), job.start()
    worker.wait_ready()
    return time.monotonic() - began, peak_bytes(worker.process.pid) / 1e6


def _measure(server: Kafka, name: str, shape: Shape, peer: bool) -> tuple[_Row, list[_Row]]:
    """A row of the first table, and with `peer` two of the second."""
    cluster, workload = Cluster(server.address), shape.workload
    topic = cluster.create(PARTITIONS) if shape.live else workload.fill(cluster)
    with tempfile.TemporaryDirectory() as folder, formats.registry() as registry:
        config = Path(folder, "app.toml")
        config.write_text(shape.config(topic))
        framed = workload.format in (formats.AVRO, formats.PROTOBUF)
        flags = ["--schema-registry-url", registry] * framed
        with app(cluster, topic, str(config), *flags) as job:
            send = partial(workload.send, cluster, topic, live=True) if shape.live else None
            uses = len(shape.monitors) * workload.format.events
            run = job.drain(workload, monitors=uses, meanwhile=send)
            source = log_bytes(server, topic)
            state, results = (log_bytes(server, t) / source for t in (job.changelog, job.summaries))
            routed = log_bytes(server, f"{job.id}.{topic}.repartition") / source
            beside: list[_Row] = []
            if peer:
                theirs, written = streams.run(server, topic, workload, job.summaries, shape.live)
                ratio = theirs.cpu_microseconds / run.cpu_microseconds
                beside.append([f"`{name}`", "streamboot", *run, state + results + routed, 1])
                beside.append(["", "Kafka Streams", *theirs, written / source, ratio])
            restart, peak = _restart(job) if shape.restarts else (None, 0.0)
    bare = _bare_microseconds(cluster, topic, workload)
    cluster.delete(topic)
    speed = [run.events_per_second, run.cpu_microseconds, run.cpu_microseconds / bare]
    rest = [state, results, max(run.peak_megabytes, peak)]
    return [f"`{name}`: {shape.about}", workload.events, *speed, *rest, restart or ""], beside


def measure(server: Kafka, names: Collection[str], size: float, with_streams: bool) -> None:
    beside: list[_Row] = []

    def rows() -> Iterator[_Row]:
        for name in (name for name in SHAPES if name in names):
            peer = with_streams and name in streams.SHAPES
            row, more = _measure(server, name, SHAPES[name].sized(size), peer)
            beside.extend(more)
            yield row

    header = ["Shape", "Events", "Events/s", "CPU µs an event", "÷ bare loop"]
    header += ["Changelog ÷ source", "Summaries ÷ source", "Peak MB", "Restart with no disk, s"]
    table("Topics shaped like real ones", header, rows())
    if beside:
        header = ["Shape", "Contender", "Events/s", "CPU µs an event", "Peak MB"]
        table("Beside Kafka Streams", [*header, "Written ÷ source", "CPU ÷ streamboot"], beside)
