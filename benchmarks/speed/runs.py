"""One measured run of a contender, with its counts checked."""

import json
import os
import re
import secrets
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import msgspec
from confluent_kafka import KafkaException

from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.workload import JOB, Workload
from devtools.cluster import Cluster, eventually
from devtools.kafka import Kafka
from devtools.worker import WorkerProcess

_SCRAPE_SECONDS = 15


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


def cpu_seconds(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def committed(cluster: Cluster, group: str) -> int:
    """In the source topics."""
    with suppress(KafkaException):  # the group may not exist yet
        found = cluster.committed(group).items()
        return sum(offset for (topic, _), offset in found if not topic.endswith(".repartition"))
    return 0


def log_bytes(server: Kafka, topic: str) -> int:
    return sum(file.stat().st_size for file in server.logs.glob(f"{topic}-[0-9]/*.log"))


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
    """A streamboot app on one topic, whose workers are `streamboot run` processes."""

    def __init__(
        self, cluster: Cluster, topic: str, arguments: Sequence[str], stack: ExitStack
    ) -> None:
        self.id, self._cluster, self._stack = f"bench-{secrets.token_hex(3)}", cluster, stack
        self.changelog, self.summaries = f"{self.id}.{topic}.changelog", f"{self.id}.summaries"
        self._arguments = ["--brokers", cluster.address, "--app-id", self.id, *arguments]

    def start(self) -> WorkerProcess:
        """With an empty data folder."""
        folder = self._stack.enter_context(tempfile.TemporaryDirectory())
        return self._stack.enter_context(WorkerProcess(Path(folder), self._arguments))

    def drain(
        self,
        workload: Workload,
        workers: int = 1,
        monitors: int = 1,
        meanwhile: Callable[[], None] | None = None,
    ) -> Run:
        """From the first assignment until all is committed, with a scrape every 15 seconds."""
        processes = [self.start() for _ in range(workers)]
        pids = [each.process.pid for each in processes]

        def check_alive() -> None:
            if any(each.process.poll() is not None for each in processes):
                sys.exit("".join(each.log for each in processes))

        while not any("assigned partitions" in each.log for each in processes):
            check_alive()
            time.sleep(0.002)
        began = scraped = time.monotonic()
        cpu = sum(map(cpu_seconds, pids))
        threading.Thread(target=meanwhile, daemon=True).start()

        def applied() -> int:
            metrics = "".join(each.get("/metrics")[1] for each in processes)
            found = re.findall(r"^streamboot_events_total.* (\S+)$", metrics, re.M)
            return int(sum(map(float, found)))

        def finished() -> bool:
            nonlocal scraped
            check_alive()
            if time.monotonic() - scraped > _SCRAPE_SECONDS:
                scraped = time.monotonic()
                if not all(each.get("/metrics")[0] == 200 for each in processes):
                    sys.exit("".join(each.log for each in processes))
            # Events that are repartitioned are applied later.
            all_read = committed(self._cluster, self.id) == workload.events
            return all_read and applied() >= monitors * workload.events

        eventually(finished, "the end of the topic", 3600)
        seconds, cpu = time.monotonic() - began, sum(map(cpu_seconds, pids)) - cpu
        peak = max(map(peak_bytes, pids))
        _check("streamboot", {"all": applied()}, {"all": monitors * workload.events})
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
def app(cluster: Cluster, topic: str, *arguments: str) -> Iterator[App]:
    with ExitStack() as stack:
        made = App(cluster, topic, arguments, stack)
        yield made
    for name in (made.changelog, made.summaries):
        cluster.delete(name)


def run_streamboot(
    cluster: Cluster, topic: str, workload: Workload, *flags: str, workers: int = 1
) -> Run:
    with app(cluster, topic, "--topic", topic, *JOB, *flags) as job:
        run = job.drain(workload, workers)
        job.check_counts(workload)
    return run
