"""The ticks that every contender reads, and the job that it does on them."""

import time
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from benchmarks.speed.formats import FLAT, Format
from devtools.cluster import Cluster
from streamboot.jit import Ints

PARTITIONS = 4
JOB = (
    *("--key", "symbol", "--time", "time", "--value", "price", "--transform", "log_return"),
    *("--statistic", "stddev", "--window", "sliding:100s/10s"),
)

_START_MS = 1_700_000_000_000
_LOT = 100_000
_STICKY = 150  # records without a key that go to one partition, as in a Java producer's 16 kB


def symbol(number: int) -> str:
    return f"SYM{number:07}"


@dataclass(frozen=True)
class Workload:
    """Keys come in random order, and equally often unless they are `skewed`, by Zipf's law."""

    events: int
    keys: int = 1000
    rate: int = 10_000  # events a second of event time
    skewed: bool = False
    format: Format = FLAT
    batch: int = 10_000  # most records in one of the producer's batches
    partitions: int = PARTITIONS
    keyed: bool = True  # or else records have no Kafka key, and go to the partitions in turn

    @cached_property
    def numbers(self) -> Ints:
        random = np.random.default_rng(0)
        if not self.skewed:
            return random.permutation(self.events) % self.keys
        shares = 1 / np.arange(1, self.keys + 1)
        return random.choice(self.keys, self.events, p=shares / shares.sum())

    def rows(self) -> Iterator[tuple[int, int, float, int]]:
        """Key number, time, price and serial."""
        random = np.random.default_rng(1)
        for start in range(0, self.events, _LOT):
            numbers = self.numbers[start : start + _LOT]
            serials = start + np.arange(len(numbers))
            times = _START_MS + serials * 1000 // self.rate
            prices = (100 + numbers % 100) * np.exp(random.normal(0, 1e-3, len(numbers)))
            yield from zip(
                numbers.tolist(), times.tolist(), prices.tolist(), serials.tolist(), strict=True
            )

    def send(self, cluster: Cluster, topic: str, *, live: bool = False) -> None:
        """All at once, or `live`: at the pace of the events' times."""
        producer, encode = cluster.producer(batch_num_messages=self.batch), self.format.encode
        delay = time.time() - _START_MS / 1000
        for row in self.rows():
            key, place = (b"SYM%07d" % row[0], row[0]) if self.keyed else (None, row[3] // _STICKY)
            producer.produce(topic, encode(*row), key, place % self.partitions)
            if live and row[3] % 50 == 0:
                time.sleep(max(row[1] / 1000 + delay - time.time(), 0))
            if row[3] % 50_000 == 0:
                producer.flush()
        producer.flush()

    def fill(self, cluster: Cluster) -> str:
        self.send(cluster, topic := cluster.create(self.partitions))
        return topic

    def counts(self, offsets: dict[int, int] | None = None) -> dict[str, int]:
        """Events by key, in all or before each partition's offset."""
        numbers = self.numbers
        if offsets is not None:
            numbers = np.concatenate(
                [numbers[numbers % self.partitions == p][:end] for p, end in offsets.items()]
            )
        return {symbol(number): n for number, n in enumerate(np.bincount(numbers).tolist()) if n}
