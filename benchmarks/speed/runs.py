"""One measured run of a contender, with its counts checked."""

import json
import os
import secrets
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from confluent_kafka import KafkaException

from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.workload import JOB, Workload
from devtools.cluster import Cluster, eventually
from devtools.worker import WorkerProcess


class Run(NamedTuple):
    events_per_second: float
    cpu_microseconds: float  # per event, over all threads
    peak_megabytes: float

    @classmethod
    def of(cls, events: int, seconds: float, cpu_seconds: float, peak_bytes: float) -> "Run":
        return cls(events / seconds, 1e6 * cpu_seconds / events, peak_bytes / 1e6)


class Total(msgspec.Struct):
    """What the benchmarks read of a summary."""

    key: str
    total_n: int


def cpu_seconds(worker: WorkerProcess) -> float:
    fields = Path(f"/proc/{worker.process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def _check(contender: str, counted: dict[str, int], wanted: dict[str, int]) -> None:
    if counted != wanted:
        sys.exit(f"{contender} counted {sum(counted.values())} of {sum(wanted.values())} events")


def run_peer(
    cluster: Cluster, topic: str, workload: Workload, script: str, events: int, python: str
) -> Run:
    """A slow peer reads only the first `events`."""
    with tempfile.TemporaryDirectory(prefix="peer-") as folder:
        arguments = [cluster.address, topic, str(events), folder]
        subprocess.run(
            [python, "-m", f"benchmarks.speed.peers.{script}", *arguments], check=True, timeout=900
        )
        account = json.loads(Path(folder, "account.json").read_text())
    wanted = workload.counts({int(partition): end for partition, end in account["offsets"].items()})
    _check(
        script,
        account["counts"],
        {"all": sum(wanted.values())} if script == "bare_loop" else wanted,
    )
    return Run.of(events, account["seconds"], account["cpu_seconds"], account["peak_bytes"])


class App:
    """The benchmark's job as a streamboot app, whose workers are `streamboot run` processes."""

    def __init__(
        self, cluster: Cluster, topic: str, flags: Sequence[str], stack: ExitStack
    ) -> None:
        self.id, self._cluster, self._stack = f"bench-{secrets.token_hex(3)}", cluster, stack
        self.changelog, self.summaries = f"{self.id}.{topic}.changelog", f"{self.id}.summaries"
        self._arguments = [
            "--brokers",
            cluster.address,
            "--app-id",
            self.id,
            "--topic",
            topic,
            *JOB,
            *flags,
        ]

    def start(self) -> WorkerProcess:
        """With an empty data folder."""
        folder = self._stack.enter_context(tempfile.TemporaryDirectory())
        return self._stack.enter_context(WorkerProcess(Path(folder), self._arguments))

    def committed(self) -> int:
        with suppress(KafkaException):  # the group may not exist yet
            return sum(self._cluster.committed(self.id).values())
        return 0

    def drain(self, workload: Workload, workers: int = 1) -> Run:
        """From the first assignment until all is committed, with a scrape every five seconds."""
        processes = [self.start() for _ in range(workers)]
        while not any("assigned partitions" in each.log for each in processes):
            if any(each.process.poll() is not None for each in processes):
                sys.exit("".join(each.log for each in processes))
            time.sleep(0.002)
        began = scraped = time.monotonic()
        cpu = sum(map(cpu_seconds, processes))

        def finished() -> bool:
            nonlocal scraped
            if time.monotonic() - scraped > 5:
                scraped = time.monotonic()
                if not all(each.get("/metrics")[0] == 200 for each in processes):
                    sys.exit("".join(each.log for each in processes))
            return self.committed() == workload.events

        eventually(finished, "the end of the topic", 3600)
        seconds, cpu = time.monotonic() - began, sum(map(cpu_seconds, processes)) - cpu
        peak = max(peak_bytes(each.process.pid) for each in processes)
        for each in processes:
            each.stop()
        return Run.of(workload.events, seconds, cpu, peak)

    def check_counts(self, workload: Workload) -> None:
        decode, totals = msgspec.json.Decoder(Total).decode, {}
        for record in self._cluster.records(self.summaries):
            summary = decode(record.value())
            totals[summary.key] = summary.total_n + 1  # a key's first price is no return
        _check("streamboot", totals, workload.counts())


@contextmanager
def app(cluster: Cluster, topic: str, *flags: str) -> Iterator[App]:
    with ExitStack() as stack:
        made = App(cluster, topic, flags, stack)
        yield made
    for name in (made.changelog, made.summaries):
        cluster.delete(name)


def run_streamboot(
    cluster: Cluster, topic: str, workload: Workload, *flags: str, workers: int = 1
) -> Run:
    with app(cluster, topic, *flags) as job:
        run = job.drain(workload, workers)
        job.check_counts(workload)
    return run
