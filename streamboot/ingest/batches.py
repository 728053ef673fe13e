"""Many records at once, as columns: no Python object is made for a record that needs none."""

from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import count
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from streamboot.ingest.paths import Path
from streamboot.jit import Flags, Floats, Ints

Faults: TypeAlias = dict[int, tuple[str, str]]
"""A reason and a detail for each row that has one."""

REJECTED = np.int64(0x7FF8_5EED_0BAD_0001).view(np.float64)
"""The first value of a rejected event: a NaN, unlike those that the parts of a join may be."""


class Reject(NamedTuple):
    """Why an event was not used. `offset` is its record's Kafka offset, or line in a file."""

    reason: str
    detail: str
    offset: int | None = None
    key: bytes | None = None
    value: bytes | None = None
    partition: int | None = None  # of the record, where that is not the partition being read
    events: int = 1  # of the record, that were rejected for this reason
    topic: str | None = None  # of the record, where that is not the topic being read


def taken(items: list[Any], places: Ints) -> list[Any]:
    """The places are in order, and either all differ or leave none out."""
    return items if len(places) == len(items) else list(map(items.__getitem__, places.tolist()))


def renumbered(codes: Ints, count: int) -> tuple[Ints, Ints]:
    """Which of so many codes are in use, and each one's place among those."""
    used = np.zeros(count, np.bool_)
    used[codes] = True
    (places,) = used.nonzero()
    return places, codes if len(places) == count else (used.cumsum() - 1)[codes]


@dataclass(frozen=True, eq=False)
class Keys:
    """A column of text, dictionary-encoded: row i is `names[codes[i]]`.

    The names are distinct, and each is used by some row.
    """

    names: list[str]
    codes: Ints

    @classmethod
    def of(cls, keys: Sequence[str]) -> "Keys":
        seen: dict[str, int] = {}
        firsts = np.fromiter(map(seen.setdefault, keys, count()), np.int64, len(keys))
        return cls(list(seen), renumbered(firsts, len(keys))[1])

    @classmethod
    def joined(cls, columns: Sequence["Keys"]) -> "Keys":
        """One after another."""
        if len(columns) == 1:
            return columns[0]
        names = cls.of([name for column in columns for name in column.names])
        starts = np.cumsum([0, *(len(column.names) for column in columns[:-1])]).tolist()
        codes = [column.codes + start for column, start in zip(columns, starts, strict=True)]
        return cls(names.names, names.codes[np.concatenate(codes)])

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> str:
        return self.names[int(self.codes[row])]

    def __iter__(self) -> Iterator[str]:
        return map(self.names.__getitem__, self.codes.tolist())

    def select(self, rows: Flags | Ints | slice) -> "Keys":
        used, codes = renumbered(self.codes[rows], len(self.names))
        return Keys(taken(self.names, used), codes)


class Events(NamedTuple):
    """Times are nanoseconds since the epoch, or 0 where there are none. `rows` index the batch."""

    keys: Keys
    times: Ints
    values: Floats  # event, input
    rows: Ints

    @property
    def rejected(self) -> Flags:
        """Those that have been rejected, and go on only to be counted against their windows."""
        return np.asarray(self.values[:, 0].view(np.int64) == REJECTED.view(np.int64))

    @property
    def sound(self) -> int:
        """How many others there are."""
        return len(self.times) - int(np.count_nonzero(self.rejected))

    def select(self, kept: Flags | Ints) -> "Events":
        return Events(self.keys.select(kept), self.times[kept], self.values[kept], self.rows[kept])


@dataclass(frozen=True)
class Blobs:
    """Byte strings end to end in `data`, each followed by a newline. A null has length -1."""

    data: bytes
    starts: Ints
    lengths: Ints

    @classmethod
    def of(cls, items: Sequence[bytes | None]) -> "Blobs":
        present: list[Any] = [*items, b""]
        try:
            lengths = np.fromiter(map(len, present), np.int64, len(items))
        except TypeError:
            lengths = np.array([-1 if item is None else len(item) for item in items], np.int64)
            present = [item or b"" for item in present]
        data, spans = b"\n".join(present), np.maximum(lengths, 0) + 1
        return cls(data, np.cumsum(spans) - spans, lengths)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, row: int) -> bytes | None:
        start, length = self.starts[row], self.lengths[row]
        return None if length < 0 else self.data[start : start + length]

    def part(self, start: int, stop: int) -> "Blobs":
        starts, lengths = self.starts[start:stop], self.lengths[start:stop]
        first, end = (self.starts[at] if at < len(self) else len(self.data) for at in (start, stop))
        return Blobs(self.data[first:end], starts - first, lengths)

    @cached_property
    def initials(self) -> bytes:
        """The first byte of each, which is a newline if it has none."""
        return np.frombuffer(self.data, np.uint8)[self.starts].tobytes()

    def tolist(self) -> list[bytes | None]:
        if len(self.data) == self.lengths.sum() + len(self):  # there is no null
            lines: list[Any] = self.data.split(b"\n")[:-1]
            if len(lines) == len(self):
                return lines
        spans = zip(self.starts.tolist(), self.lengths.tolist(), strict=True)
        return [None if size < 0 else self.data[start : start + size] for start, size in spans]


class Batch(ABC):
    """Consecutive records of one partition or file."""

    offsets: Ints
    timestamps: Ints | None = None
    keys: Blobs | None = None
    topic: str | None = None  # the field `$topic`

    def __len__(self) -> int:
        return len(self.offsets)

    @abstractmethod
    def raw(self, row: int) -> bytes | None:
        """A record's original bytes."""

    def reject(self, row: int, reason: str, detail: str) -> Reject:
        key = None if self.keys is None else self.keys[row]
        return Reject(reason, detail, int(self.offsets[row]), key, self.raw(row))

    def reject_events(self, rows: Iterable[int], reason: str, detail: str) -> Iterator[Reject]:
        """One reject a record, so that a long array is not copied once for each of its events."""
        for row, events in Counter(rows).items():
            reject = self.reject(row, reason, detail)
            yield reject if events == 1 else reject._replace(events=events)


@dataclass
class Messages(Batch):
    """Encoded messages: Kafka records, or the lines of a JSON Lines file."""

    values: Blobs
    offsets: Ints
    timestamps: Ints | None = None
    keys: Blobs | None = None
    undecodable: Mapping[int, tuple[str, str]] = field(default_factory=dict)
    """Reason and detail, for rows that could not be turned into JSON."""
    headers: Callable[[str], Blobs] | None = None
    topic: str | None = None
    original: "Messages | None" = None
    """What these were decoded from, whose bytes the rejects carry."""

    def decoded(self, values: Blobs, faults: Faults, keys: Blobs | None = None) -> "Messages":
        keys, faults = keys or self.keys, faults | {**self.undecodable}
        original = self.original or self
        return replace(self, values=values, keys=keys, undecodable=faults, original=original)

    def header(self, name: str) -> Blobs:
        """Each record's last Kafka header of that name, or null."""
        return self.headers(name) if self.headers else Blobs.of([None] * len(self))

    def raw(self, row: int) -> bytes | None:
        return (self.original or self).values[row]

    def reject(self, row: int, reason: str, detail: str) -> Reject:
        return Batch.reject(self.original or self, row, reason, detail)


class Frame(Messages):
    """Records that are stored by column, as a Parquet file's are.

    A monitor reads only its own columns. JSON is written for what needs whole records.
    """

    def __init__(self, columns: Mapping[Path, Callable[[], list[Any]]], offsets: Ints) -> None:
        """`columns` has the top level, and may have members of those columns too."""
        self.columns = {path: cache(read) for path, read in columns.items()}
        self.offsets, self.undecodable = offsets, {}

    @cached_property
    def values(self) -> Blobs:  # type: ignore[override]
        whole = {path[0]: read() for path, read in self.columns.items() if not path[1:]}
        rows = (dict(zip(whole, row, strict=True)) for row in zip(*whole.values(), strict=True))
        return Blobs.of(list(map(msgspec.json.encode, rows)))
