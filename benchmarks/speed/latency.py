"""How long an event takes to show in a committed summary, live and at half of top speed."""

import asyncio
import time
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import Any

import msgspec
import numpy as np
from aiokafka import AIOKafkaConsumer, AIOKafkaProducer

from benchmarks.speed.report import table
from benchmarks.speed.runs import Total, app, run_streamboot
from benchmarks.speed.workload import JOB, PARTITIONS, Workload, symbol
from devtools.cluster import Cluster
from streamboot.jit import Floats

_KEYS, _STEADY_RATE = 10_000, 100_000
_LOT = 10_000
_Sightings = dict[str, list[tuple[int, float]]]


async def _send(cluster: Cluster, topic: str, workload: Workload, rate: float) -> Floats:
    """Returns when each lot was due. Batches are built first, to leave the cores to the worker."""
    async with AIOKafkaProducer(
        bootstrap_servers=cluster.address, enable_idempotence=True, max_batch_size=900_000
    ) as producer:
        lots: list[list[Any]] = []
        for row in workload.rows():
            if row[3] % _LOT == 0:
                lots.append([producer.create_batch() for _ in range(PARTITIONS)])
            lots[-1][row[0] % PARTITIONS].append(
                timestamp=None, key=b"SYM%07d" % row[0], value=workload.format.encode(*row)
            )
        due = time.monotonic() + _LOT / rate * np.arange(len(lots))
        for moment, lot in zip(due, lots, strict=True):
            await asyncio.sleep(moment - time.monotonic())
            for partition, batch in enumerate(lot):
                await producer.send_batch(batch, topic, partition=partition)
    return due


async def _watch(cluster: Cluster, topic: str, workload: Workload) -> _Sightings:
    """By key: each summary's count of events, and when it could be read."""
    seen: _Sightings = defaultdict(list)
    decode, wanted = msgspec.json.Decoder(Total).decode, workload.counts()
    options = {"isolation_level": "read_committed", "auto_offset_reset": "earliest"}
    async with AIOKafkaConsumer(topic, bootstrap_servers=cluster.address, **options) as consumer:
        while wanted:
            for records in (await consumer.getmany(timeout_ms=1000)).values():
                now = time.monotonic()
                for record in records:
                    summary = decode(record.value)
                    seen[summary.key].append((summary.total_n + 1, now))
                    if wanted.get(summary.key) == summary.total_n + 1:
                        del wanted[summary.key]
    return seen


async def _delays(
    cluster: Cluster, topic: str, summaries: str, workload: Workload, rate: float
) -> Floats:
    async with asyncio.timeout(900):
        due, seen = await asyncio.gather(
            _send(cluster, topic, workload, rate), _watch(cluster, summaries, workload)
        )
    by_key = np.split(
        np.argsort(workload.numbers, kind="stable"), np.cumsum(np.bincount(workload.numbers))[:-1]
    )
    delays = []
    for number, serials in enumerate(by_key):
        totals, moments = np.array(seen[symbol(number)]).T
        delays.append(
            moments[np.searchsorted(totals, 1 + np.arange(len(serials)))] - due[serials // _LOT]
        )
    return np.concatenate(delays)


def measure(cluster: Cluster, events: int) -> None:
    def rows() -> Iterator[Sequence[str | float]]:
        busy = Workload(events, _KEYS, rate=_STEADY_RATE)
        backlog = busy.fill(cluster)
        half_speed = run_streamboot(cluster, backlog, busy).events_per_second / 2
        cluster.delete(backlog)
        for workload, rate in (
            (replace(busy, events=events // 2), _STEADY_RATE),
            (busy, half_speed),
        ):
            live = cluster.create(PARTITIONS)
            with app(cluster, live, "--topic", live, *JOB) as job:
                job.start().wait_ready()
                delays = asyncio.run(_delays(cluster, live, job.summaries, workload, rate))
            cluster.delete(live)
            yield [_KEYS, rate, *(1000 * np.quantile(delays, [0.5, 0.99, 1.0]))]

    header = ["Keys", "Events/s", "Median ms", "99th percentile", "Longest"]
    table("From sending an event to reading it in a summary; `emit_every` is 1 s", header, rows())
