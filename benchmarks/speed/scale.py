"""Many keys, and more workers."""

import sys
import time
from collections.abc import Iterator, Sequence
from typing import NamedTuple

from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.report import table
from benchmarks.speed.runs import app, run_streamboot
from benchmarks.speed.workload import WINDOW, Workload
from devtools.cluster import Cluster
from devtools.kafka import Kafka


class _Case(NamedTuple):
    """Each key gets `per_pane` events in each of `panes` steps; 12 fill the job's window."""

    keys: int
    replicates: str
    window: str
    per_pane: int
    panes: int


_CASES = (
    _Case(10_000, "250", "all", 10, 12),
    _Case(100_000, "250", "all", 2, 12),
    _Case(100_000, "exact", "all", 2, 12),
    _Case(1_000_000, "exact", "all", 1, 3),
    _Case(10_000, "250", WINDOW, 10, 12),
    _Case(100_000, "250", WINDOW, 1, 12),
    _Case(100_000, "exact", WINDOW, 1, 12),
    _Case(1_000_000, "exact", WINDOW, 1, 3),
)


def _row(server: Kafka, case: _Case) -> Sequence[str | float]:
    cluster, keys = Cluster(server.address), case.keys
    workload = Workload(keys * case.per_pane * case.panes, keys, case.per_pane)
    topic = workload.fill(cluster)
    with app(cluster, topic, "--replicates", case.replicates, "--window", case.window) as job:
        # Made beforehand and never compacted, so that its size is all that was written.
        cluster.create(4, job.changelog, cleanup_policy="compact", min_compaction_lag_ms=str(10**9))
        run = job.drain(workload)
        job.check_counts(workload)
        written = sum(file.stat().st_size for file in server.logs.glob(f"{job.changelog}-*/*.log"))
        began, worker = time.monotonic(), job.start()
        while worker.get("/readyz")[0] != 200:
            if worker.process.poll() is not None:
                sys.exit(worker.log)
            time.sleep(0.1)
        recovery = time.monotonic() - began
        peak = max(run.peak_megabytes, peak_bytes(worker.process.pid) / 1e6)
    cluster.delete(topic)
    per_key_second = written / keys / (workload.events / run.events_per_second)
    setting: list[str | float] = [
        "`all`" if case.window == "all" else "sliding",
        keys,
        case.replicates,
    ]
    speed = [workload.events, run.events_per_second, peak]
    return [*setting, *speed, per_key_second, written / 1e6, recovery]


def many_keys(server: Kafka, shrink: int) -> None:
    header = ["Window", "Keys", "Replicates", "Events", "Events/s", "Peak MB"]
    header += ["Changelog B a key and second", "Changelog MB", "Restart with no disk, s"]
    cases = (case._replace(keys=case.keys // shrink) for case in _CASES)
    table("Many keys", header, (_row(server, case) for case in cases))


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
