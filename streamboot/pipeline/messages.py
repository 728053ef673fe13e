"""What a pipeline publishes. Field names are a promise to consumers."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from functools import lru_cache
from typing import Literal

import msgspec
import numpy as np

from streamboot.alerts.incidents import Cause
from streamboot.ingest.batches import Blobs, Reject
from streamboot.jit.ragged import Ragged
from streamboot.pipeline.summaries import Summaries, Summary
from streamboot.routing.sending import Sent

_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_FEWEST_RECORDS = 2048


class Alert(msgspec.Struct, gc=False):
    version: int
    monitor: str
    key: str
    rule: str
    state: Literal["firing", "resolved"]
    cause: Cause
    threshold: float | None
    value: float | None
    time: str | None
    summary: Summary
    historical: bool = False
    direction: Literal["up", "down"] | None = None  # these three are the change rule's
    from_level: float | None = None
    to_level: float | None = None
    name: str | None = None  # these two are of the rule's `[[monitor.alert]]` table
    severity: str | None = None
    text: str = ""  # these two are empty in the messages of earlier releases
    url: str = ""

    @property
    def title(self) -> str:
        return f"{self.name}: {self.rule}" if self.name else self.rule

    @property
    def event(self) -> str:
        """What has happened, in a word."""
        return self.cause if self.cause in ("escalated", "accepted") else self.state


class Group(msgspec.Struct, gc=False):
    """The alerts of one rule that have one cause. docs/alerting.md explains the fields."""

    version: int
    id: str
    monitor: str
    rule: str
    name: str | None
    severity: str | None
    state: Literal["firing", "resolved"]
    start: str
    time: str
    keys: int
    peak: int
    of: int
    shared: dict[str, str]
    direction: str | None
    ratio: float | None
    escalated: bool
    worst: list[str]
    text: str
    url: str


def _blobs(lines: list[Ragged]) -> Blobs:
    """Of strings that lie end to end, each with its newline."""
    lengths = np.concatenate([each.lengths for each in lines])
    data = b"".join(each.data.data for each in lines)
    return Blobs(data, np.cumsum(lengths) - lengths, lengths - 1)


@dataclass
class Output:
    """Results in the order they arose. Each reject names its monitor, and each repartition
    record its partition.
    """

    summaries: Summaries = field(default_factory=Summaries)
    alerts: list[Alert] = field(default_factory=list)
    rejects: list[tuple[str, Reject]] = field(default_factory=list)
    repartitioned: list[Sent] = field(default_factory=list)

    def __len__(self) -> int:
        return len(self.summaries) + len(self.alerts) + len(self.rejects) + len(self.repartitioned)

    def summary_records(self) -> Iterator[tuple[Blobs, Blobs]]:
        """The summaries' keys and JSON, a few thousand at a time, of as many monitors as fit.

        Each lot takes a request of its own, and is compressed by itself.
        """
        keys, lines = list[bytes](), list[Ragged]()
        for columns in self.summaries.columns():
            keys += map(str.encode, columns.keys.tolist())
            lines.append(columns.encoded())
            if len(keys) >= _FEWEST_RECORDS:
                yield Blobs.of(keys), _blobs(lines)
                keys, lines = [], []
        if keys:
            yield Blobs.of(keys), _blobs(lines)

    def take(self) -> "Output":
        """Everything so far, leaving this empty."""
        taken = Output(self.summaries, self.alerts, self.rejects, self.repartitioned)
        self.summaries, self.alerts, self.rejects, self.repartitioned = Summaries(), [], [], []
        return taken


encode = msgspec.json.Encoder().encode


@lru_cache(maxsize=4096)
def iso_time(nanoseconds: int) -> str:
    """
    >>> iso_time(1_723_161_256_322_000_000)
    '2024-08-08T23:54:16.322000Z'
    """
    return (_EPOCH + timedelta(microseconds=nanoseconds // 1000)).isoformat()[:-6] + "Z"
