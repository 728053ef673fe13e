"""One app under test: its topic, its workers, and the verdict on what they published."""

import os
import secrets
import signal
import subprocess
import time
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Sequence
from pathlib import Path
from typing import Any, Self

import msgspec
from confluent_kafka.admin import NewPartitions

from devtools.chaos.forks import Forked
from devtools.chaos.workload import (
    BACKFILLED,
    PARTITIONS,
    QUOTE_PARTITIONS,
    REPORT_PARTITIONS,
    Workload,
    canonical,
)
from devtools.cluster import Cluster, eventually
from devtools.worker import STREAMBOOT, WorkerProcess

SESSION_SECONDS = 3

_TRICKLE = 12  # events for each look at a condition, so that checkpoints keep coming
_QUIET_SECONDS = 10  # by when a source partition has vouched for its very last events
_LAST_WORDS = 4000  # characters of a log


class Scene:
    """Workers go by name. One that is started again finds its data folder as it was left."""

    def __init__(
        self, cluster: Cluster, workload: Workload, folder: Path, flags: Sequence[str] = ()
    ) -> None:
        self.cluster, self.workload, self._folder = cluster, workload, folder
        self.app_id, self.topic = f"app-{secrets.token_hex(4)}", cluster.create(PARTITIONS)
        self.changelog = f"{self.app_id}.{self.topic}.changelog"
        self.quotes, self.merged = (
            f"{self.topic}.quotes",
            f"{self.app_id}.merged-topics.repartition",
        )
        if workload.joins:
            cluster.create(QUOTE_PARTITIONS, self.quotes)
        self.reports = f"{self.topic}.reports"
        if workload.has_reports:
            cluster.create(REPORT_PARTITIONS, self.reports)
        self.guests = 0
        """Events that were sent to topics that have since been deleted."""
        self.workers: dict[str, WorkerProcess] = {}
        self.own_flags: dict[str, Sequence[str]] = {}
        self.may_refuse: dict[str, str] = {}
        """Workers that may exit and be done without, each if its last words hold this text."""
        self.sent = 0
        self._ends = Counter[int]()
        self._producer = cluster.producer(
            queue_buffering_max_messages=2_000_000, reconnect_backoff_max_ms=500
        )
        self._past_logs: list[str] = []
        self.partitions, self._config = PARTITIONS, folder / "app.toml"
        self._config.write_text(workload.config(self.topic, without=BACKFILLED))
        self._arguments = [
            *(self._config, "--brokers", cluster.address, "--app-id", self.app_id),
            *("--session-timeout", f"{SESSION_SECONDS}s", "--max-exported-keys", "10", *flags),
        ]

    def start(self, name: str, *flags: str, command: Sequence[str] = ()) -> WorkerProcess:
        """With traps, unless `command` names another streamboot, which has kernels of its own."""
        if name in self.workers:
            self.remove(name)
        flags = (*self.own_flags.get(name, ()), *flags)
        self.workers[name] = worker = WorkerProcess(
            self._folder / name,
            [*self._arguments, *flags],
            command=command or (str(self._trap(name)), "run"),
            env={name: value for name, value in os.environ.items() if "NUMBA" not in name},
            launch=subprocess.Popen if command else Forked,
        )
        return worker

    def check(self) -> subprocess.CompletedProcess[str]:
        """What an operator runs before a deploy."""
        command = [*STREAMBOOT, "check", *map(str, self._arguments)]
        return subprocess.run(command, capture_output=True, text=True)

    def remove(self, name: str) -> None:
        with self.workers.pop(name) as worker:
            self._past_logs.append(f"--- {name}\n{worker.log}")

    @property
    def logs(self) -> str:
        current = [f"--- {name}\n{worker.log}" for name, worker in self.workers.items()]
        return "".join([*self._past_logs, *current])

    def _trap(self, name: str) -> Path:
        return self._folder / f"{name}.trap"

    def arm(self, name: str, step: str, action: str) -> None:
        self._trap(name).write_text(f"{step} {action}")

    def disarm(self, name: str) -> None:
        self._trap(name).unlink()

    def wait_sprung(self, name: str) -> None:
        self.until(lambda: not self._trap(name).exists(), f"the trap of worker {name}")

    def add_monitors(self) -> None:
        """For each worker that starts from now on."""
        self._config.write_text(self.workload.config(self.topic))

    def add_partition(self) -> None:
        self.partitions += 1
        self.cluster.admin.create_partitions([NewPartitions(self.topic, self.partitions)])[
            self.topic
        ].result(30)

        def known() -> bool:
            found = self._producer.list_topics(self.topic, 30).topics[self.topic]
            return len(found.partitions) == self.partitions

        eventually(known, "the new partition")

    def feed(self, count: int) -> None:
        if self.workload.grows_at and self.partitions == PARTITIONS:
            count = min(count, self.workload.grows_at - self.sent)
        for partition, value in self.workload.quotes(self.sent, self.sent + count):
            self._producer.produce(self.quotes, value, partition=partition)
        for partition, value, key in self.workload.reports(self.sent, self.sent + count):
            self._producer.produce(self.reports, value, key, partition=partition)
        for partition, value in self.workload.records(self.sent, self.sent + count):
            self._producer.produce(self.topic, value, partition=partition)
            self._ends[partition] += 1
            self.sent += 1
        self._producer.poll(0)

    def until(self, check: Callable[[], Any], what: str, seconds: float = 120) -> None:
        """Wait while events keep arriving. No worker may end meanwhile, unless it is killed."""

        def look() -> Any:
            self.feed(_TRICKLE)
            for name, worker in list(self.workers.items()):
                if (code := worker.process.poll()) not in (None, -signal.SIGKILL):
                    if (
                        name not in self.may_refuse
                        or self.may_refuse[name] not in worker.log[-500:]
                    ):
                        raise RuntimeError(f"worker {name} exited with {code}:\n{worker.log}")
                    self.remove(name)
            return check()

        try:
            eventually(look, what, seconds)
        except TimeoutError as error:  # the logs go with the run's folder
            for name, worker in self.workers.items():
                error.add_note(
                    f"--- {name}: exit code {worker.process.poll()}, "
                    f"/readyz {worker.get('/readyz')}\n{worker.log[-_LAST_WORDS:]}"
                )
            raise

    def shares(self) -> dict[str, set[int]]:
        """The source partitions that each worker is reading."""
        return {
            name: {
                int(labels["partition"])
                for labels, _ in worker.samples("streamboot_lag_records")
                if labels["topic"] == self.topic
            }
            for name, worker in self.workers.items()
        }

    def settle(self, seconds: float = 120) -> None:
        """Until every worker has a share, and every partition one owner."""

        def settled() -> bool:
            if any(worker.get("/readyz")[0] != 200 for worker in self.workers.values()):
                return False
            try:
                shares = self.shares().values()
            except RuntimeError:  # one has just exited, which the next look will judge
                return False
            owned = sorted(partition for share in shares for partition in share)
            return all(shares) and owned == list(range(self.partitions))

        self.until(settled, "a settled group", seconds)

    def catch_up(self, partitions: Iterable[int] | None = None) -> None:
        """Until all that has been sent so far, to these or to any, is in a checkpoint."""
        self._reach(self.topic, {n: self._ends[n] for n in partitions or self._ends})

    def drain(self, topic: str) -> None:
        self._reach(topic, self.cluster.ends(topic))

    def _reach(self, topic: str, ends: dict[int, int]) -> None:
        def reached() -> bool:
            committed = self.cluster.committed(self.app_id)
            return all(committed.get((topic, n), 0) >= end for n, end in ends.items())

        self.until(reached, "a checkpoint of all that was sent", 600)

    def _backfilled(self) -> bool:
        found = [each.samples("streamboot_backfill_records") for each in self.workers.values()]
        own = (self.topic, f"{self.app_id}.{self.topic}.repartition")
        left = [value for samples in found for labels, value in samples if labels["topic"] in own]
        return len(left) == 2 * self.partitions and not any(left)  # with the repartition topic's

    def alerts(self) -> Iterator[Any]:
        """Less the second firing, as news, of an incident that began in a backlog."""
        untold, repeats = set[tuple[str, ...]](), "--no-transactions" in self._arguments
        for alert in self.cluster.read(f"{self.app_id}.alerts"):
            name, fires = (
                (alert["monitor"], alert["key"], alert["rule"]),
                alert["state"] == "firing",
            )
            if fires and alert.get("historical"):
                untold.add(name)
            elif fires and name in untold:
                untold -= set() if repeats else {name}
                continue
            else:
                untold.discard(name)
            yield alert

    def published(self) -> dict[str, Counter[str]]:
        """What a `read_committed` reader sees, in the workload's terms."""
        finals, totals, guests = Counter[str](), dict[str, Any](), 0
        summaries = f"{self.app_id}.summaries"
        for record in self.cluster.scan(summaries, range(self.cluster.topics()[summaries])):
            summary = msgspec.json.decode(record.value())
            if summary["final"]:
                finals.update(self.workload.compared_finals([summary]))
            elif summary["monitor"] == "guests":
                guests = max(guests, summary["n"])
            elif summary["monitor"] == "total":
                # In a topic that has grown, a key's summaries may lie in two partitions.
                latest = totals.setdefault(summary["key"], summary)
                totals[summary["key"]] = summary if summary["n"] >= latest["n"] else latest
        if guests != self.guests:
            raise AssertionError(
                f"{guests} events were counted of the {self.guests} of deleted topics"
            )
        letters = (dict(r.headers()) for r in self.cluster.records(f"{self.app_id}.dead-letters"))
        names = ("monitor", "reason", "partition", "offset")
        return {
            "finals": finals,
            "totals": Counter(map(canonical, totals.values())),
            "alerts": self.workload.compared_alerts(self.alerts()),
            "dead_letters": Counter(b" ".join(map(h.__getitem__, names)).decode() for h in letters),
        }

    def apply_all(self) -> None:
        """Send the rest, and let the workers apply it."""
        self.feed(self.workload.count - self.sent)
        if self._producer.flush(300):
            raise RuntimeError("could not send the workload")
        self.catch_up()
        self.until(self._backfilled, "the end of the backfills", 600)
        if self.workload.joins:
            self.drain(self.quotes)
            time.sleep(_QUIET_SECONDS)
            self.drain(self.merged)
        self.drain(f"{self.app_id}.{self.topic}.repartition")
        if self.workload.has_reports:
            self.drain(self.reports)
            self.drain(f"{self.app_id}.{self.reports}.repartition")

    def finish(self) -> dict[str, Counter[str]]:
        """Stop the workers once they have applied everything, and read what they published."""
        self.apply_all()
        for name, worker in self.workers.items():
            if code := worker.stop():
                raise RuntimeError(f"worker {name} exited with {code}:\n{worker.log}")
        return self.published()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        for name in list(self.workers):
            self.remove(name)
        self._producer.purge()


def _monitor_of(message: str) -> str:
    return str(msgspec.json.decode(message)["monitor"] if message[0] == "{" else message.split()[0])


def differences(
    workload: Workload, published: dict[str, Counter[str]], *, repeats: bool = False
) -> list[str]:
    """Empty if exactly the right messages were published: once each, unless `repeats`."""
    found = []
    for kind, seen in published.items():
        wanted, seen = getattr(workload, kind), Counter(set(seen)) if repeats else seen
        if not wanted:
            raise AssertionError(f"the workload has no {kind} to compare")
        for problem, wrong in (("missing", wanted - seen), ("unexpected", seen - wanted)):
            if wrong:
                monitors = Counter(map(_monitor_of, wrong.elements()))
                found.append(f"{kind}: {problem} {dict(monitors)}, such as {min(wrong)}")
    return found
