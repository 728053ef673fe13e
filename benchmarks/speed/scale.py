"""Many keys, and more workers."""

import time
from collections.abc import Iterator, Sequence

from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.report import table
from benchmarks.speed.runs import app, run_streamboot
from benchmarks.speed.workload import Workload
from devtools.cluster import Cluster
from devtools.kafka import Kafka

_PANES_FILLED = 12  # so that every key's window is full


def _row(server: Kafka, keys: int, replicates: str, per_pane: int) -> Sequence[str | float]:
    cluster, workload = (
        Cluster(server.address),
        Workload(keys * per_pane * _PANES_FILLED, keys, per_pane),
    )
    topic = workload.fill(cluster)
    with app(cluster, topic, "--replicates", replicates) as job:
        # Made beforehand and never compacted, so that its size is all that was written.
        cluster.create(4, job.changelog, cleanup_policy="compact", min_compaction_lag_ms=str(10**9))
        run = job.drain(workload)
        job.check_counts(workload)
        written = sum(file.stat().st_size for file in server.logs.glob(f"{job.changelog}-*/*.log"))
        began, worker = time.monotonic(), job.start()
        while worker.get("/readyz")[0] != 200 and worker.process.poll() is None:
            time.sleep(0.1)
        recovery = time.monotonic() - began
        peak = max(run.peak_megabytes, peak_bytes(worker.process.pid) / 1e6)
    cluster.delete(topic)
    per_key_second = written / keys / (workload.events / run.events_per_second)
    return [
        keys,
        replicates,
        workload.events,
        run.events_per_second,
        peak,
        per_key_second,
        written / 1e6,
        recovery,
    ]


def many_keys(server: Kafka, shrink: int) -> None:
    cases = [
        (10_000, "250", 10),
        (100_000, "250", 1),
        (100_000, "exact", 1),
        (1_000_000, "exact", 1),
    ]
    header = ["Keys", "Replicates", "Events", "Events/s", "Peak MB"]
    header += ["Changelog B a key and second", "Changelog MB", "Restart with no disk, s"]
    table("Many keys", header, (_row(server, n // shrink, kind, each) for n, kind, each in cases))


def two_workers(cluster: Cluster, events: int) -> None:
    def rows() -> Iterator[Sequence[str | float]]:
        for size in (events // 10, events):
            workload = Workload(size)
            topic = workload.fill(cluster)
            one, two = (run_streamboot(cluster, topic, workload, workers=n) for n in (1, 2))
            cluster.delete(topic)
            yield [
                size,
                one.events_per_second,
                two.events_per_second,
                two.events_per_second / one.events_per_second,
            ]

    table(
        "Workers, sharing the cores with the broker",
        ["Events", "One, events/s", "Two", "Ratio"],
        rows(),
    )
