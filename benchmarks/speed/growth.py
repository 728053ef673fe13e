"""Costs that could grow faster than the job: with a window's panes, topics and partitions."""

import tempfile
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from itertools import product
from pathlib import Path

import numpy as np

from benchmarks.speed.report import table
from benchmarks.speed.runs import App, app, committed, cpu_seconds
from benchmarks.speed.shapes import SHAPES, Shape
from benchmarks.speed.workload import Workload
from devtools.cluster import Cluster, eventually
from streamboot import OnlineBootstrap

_A_MINUTE = (10, 100, 600)  # values of one key. Only the last are enough to be folded.
_IDLE_SECONDS = 30
_TICKS = {"key": "symbol", "time": "time", "value": "price"}
_DAY = Shape(
    "A day's backlog on `sliding:24h/1m`",
    Workload(86_400, keys=4, rate=1),
    ({**_TICKS, "statistic": "p99", "window": "sliding:24h/1m"},),
)


def _summary_microseconds(statistic: str, rate: int, minutes: int) -> float:
    """Of a full window, as it slides. Each minute has a final summary and five provisional ones."""
    boot, count = (
        OnlineBootstrap(statistic, window=f"sliding:{minutes}m/1m"),
        (minutes + 210) * rate,
    )
    values, times = np.random.default_rng(0).lognormal(size=count), np.arange(count) * 60 / rate
    boot.update(values[: -200 * rate], time=times[: -200 * rate])
    began = time.process_time()
    for rows in np.split(np.arange(count - 200 * rate, count), 1000):
        boot.update(values[rows], time=times[rows])
        boot.summary()
    return 1e6 * (time.process_time() - began) / 1200


@contextmanager
def _configured(cluster: Cluster, topic: str, config: str) -> Iterator[App]:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder, "app.toml")).write_text(config)
        with app(cluster, topic, str(path)) as job:
            yield job


def _seconds_to_ready(cluster: Cluster, count: int) -> float:
    """The first start, which makes a changelog for each topic."""
    topics = [cluster.create() for _ in range(count)]
    config = "".join(f'[[monitor]]\nname = "{t}"\ntopic = "{t}"\nvalue = "v"\n' for t in topics)
    with _configured(cluster, topics[0], config) as job:
        began = time.monotonic()
        job.start().wait_ready()
        return time.monotonic() - began


def _checkpoint_milliseconds(cluster: Cluster, partitions: int) -> tuple[float, float]:
    """The mean time of one partition's checkpoint, and the worker's CPU in each second."""
    workload, topic = Workload(20_000, rate=2000, partitions=partitions), cluster.create(partitions)
    with _configured(cluster, topic, Shape("", workload).config(topic)) as job:
        worker = job.start().wait_ready()
        began, cpu = time.monotonic(), cpu_seconds(worker.process.pid)
        workload.send(cluster, topic, live=True)
        eventually(lambda: committed(cluster, job.id) == workload.events, "the end of the topic")
        busy = (cpu_seconds(worker.process.pid) - cpu) / (time.monotonic() - began)
        total, count = (
            worker.samples(f"streamboot_checkpoint_seconds_{part}")[0][1]
            for part in ("sum", "count")
        )
    return 1000 * total / count, 1000 * busy


def _idle_costs(cluster: Cluster, partitions: int, *, joins: bool) -> tuple[float, float]:
    """CPU ms and offsets written in each second, by a repartitioned monitor that has gone quiet."""
    topic, quotes = (Workload(1000, partitions=partitions).fill(cluster) for _ in range(2))
    routing = f'join.quote.topic = "{quotes}"\n' if joins else "repartition = true\n"
    with _configured(cluster, topic, Shape("", Workload(0)).config(topic) + routing) as job:
        pid = job.start().wait_ready().process.pid
        own = [name for name in cluster.topics() if name.startswith(job.id)]

        def totals_after_a_while() -> tuple[float, int]:
            time.sleep(_IDLE_SECONDS)
            return 1000 * cpu_seconds(pid), sum(sum(cluster.ends(name).values()) for name in own)

        (cpu, offsets), (later_cpu, later_offsets) = totals_after_a_while(), totals_after_a_while()
    return (later_cpu - cpu) / _IDLE_SECONDS, (later_offsets - offsets) / _IDLE_SECONDS


def _slowest_probe(cluster: Cluster, shape: Shape) -> float:
    """While the worker reads a backlog."""
    topic, slowest = shape.workload.fill(cluster), 0.0
    with _configured(cluster, topic, shape.config(topic)) as job:
        worker = job.start()
        eventually(lambda: "assigned partitions" in worker.log, "the assignment")

        def finished() -> bool:
            nonlocal slowest
            began = time.monotonic()
            worker.get("/healthz")
            slowest = max(slowest, time.monotonic() - began)
            return committed(cluster, job.id) == shape.workload.events

        eventually(finished, "the end of the topic", 600)
    return slowest


def measure(cluster: Cluster) -> None:
    def pairs() -> Iterator[tuple[str, Sequence[float]]]:
        for statistic, rate in product(("mean", "p99"), _A_MINUTE):
            costs = [_summary_microseconds(statistic, rate, minutes) for minutes in (144, 1440)]
            yield f"CPU µs of a `{statistic}` summary, on 144 and 1,440 panes of {rate}", costs
        waits = [_seconds_to_ready(cluster, count) for count in (10, 100)]
        yield "Seconds to ready, with 10 and 100 topics", waits
        times, cpu = zip(*(_checkpoint_milliseconds(cluster, n) for n in (12, 120)), strict=True)
        yield "A checkpoint's ms, with 12 and 120 partitions", times
        yield "CPU ms a second, with the same", cpu
        for name, joins in (("join", True), ("repartition", False)):
            idle = (_idle_costs(cluster, count, joins=joins) for count in (12, 120))
            cpu, offsets = zip(*idle, strict=True)
            yield f"CPU ms a second of an idle {name}, which writes {max(offsets):.0f} offsets", cpu

    rows = ((name, small, large, large / small) for name, (small, large) in pairs())
    table("Ten times as long or wide", ["Cost", "Small", "Large", "Ratio"], rows)
    probes = ((shape.about, _slowest_probe(cluster, shape)) for shape in (_DAY, SHAPES["wide"]))
    table("The slowest answer to /healthz", ["While reading", "Seconds"], probes)
