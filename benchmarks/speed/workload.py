"""The ticks that every contender reads, and the job that it does on them."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from devtools.cluster import Cluster
from streamboot.arrays import Ints

PARTITIONS = 4
PANE_SECONDS = 10
WINDOW = f"sliding:{10 * PANE_SECONDS}s/{PANE_SECONDS}s"
JOB = (
    *("--key", "symbol", "--time", "time", "--value", "price", "--transform", "log_return"),
    *("--statistic", "stddev", "--window", WINDOW),
)

_START_MS = 1_700_000_000_000
_LOT = 100_000


def symbol(number: int) -> str:
    return f"SYM{number:07}"


def tick(number: int, time: int, price: float, serial: int) -> bytes:
    """About 100 bytes."""
    return b'{"symbol":"SYM%07d","time":%d,"price":%.4f,"size":%d,"side":"buy","id":%d}' % (
        number,
        time,
        price,
        100 + serial % 900,
        5_000_000_000 + serial,
    )


@dataclass(frozen=True)
class Workload:
    """Keys come in random order. A key has `per_pane` events in a pane, on average."""

    events: int
    keys: int = 1000
    per_pane: int = 100

    @cached_property
    def numbers(self) -> Ints:
        return np.random.default_rng(0).permutation(self.events) % self.keys

    def rows(self) -> Iterator[tuple[int, int, float, int]]:
        """Key number, time, price and serial."""
        random, gap = np.random.default_rng(1), 1000 * PANE_SECONDS / (self.keys * self.per_pane)
        for start in range(0, self.events, _LOT):
            numbers = self.numbers[start : start + _LOT]
            serials = start + np.arange(len(numbers))
            times = _START_MS + (serials * gap).astype(np.int64)
            prices = (100 + numbers % 100) * np.exp(random.normal(0, 1e-3, len(numbers)))
            yield from zip(
                numbers.tolist(), times.tolist(), prices.tolist(), serials.tolist(), strict=True
            )

    def fill(self, cluster: Cluster) -> str:
        topic, producer = (
            cluster.create(PARTITIONS),
            cluster.producer(sticky_partitioning_linger_ms=0),
        )
        for row in self.rows():
            producer.produce(topic, tick(*row), b"SYM%07d" % row[0], partition=row[0] % PARTITIONS)
            if row[3] % 50_000 == 0:
                producer.flush()
        producer.flush()
        return topic

    def counts(self, offsets: dict[int, int] | None = None) -> dict[str, int]:
        """Events by key, in all or before each partition's offset."""
        numbers = self.numbers
        if offsets is not None:
            numbers = np.concatenate(
                [numbers[numbers % PARTITIONS == p][:end] for p, end in offsets.items()]
            )
        return {symbol(number): n for number, n in enumerate(np.bincount(numbers).tolist()) if n}
