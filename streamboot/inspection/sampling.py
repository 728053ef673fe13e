"""The records that are inspected, and the events that some settings find in them."""

from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest.batches import Batch, Events, Keys, Messages
from streamboot.ingest.extract import Extractor, TableReader
from streamboot.ingest.files.rows import Rows
from streamboot.ingest.messages.documents import whole
from streamboot.ingest.order import arrays_oldest_first
from streamboot.ingest.paths import Path
from streamboot.ingest.paths import field as named
from streamboot.inspection.survey import Event, Survey, events_in
from streamboot.settings.monitor import MonitorSettings


class Found(NamedTuple):
    """`split` says that a series lies in more than one partition."""

    events: Events
    filtered: int
    rejected: Counter[str]
    example: str
    split: bool


def _events(batch: Batch) -> Iterator[Event]:
    if isinstance(batch, Rows):
        rows = zip(*map(batch.plain, range(len(batch.header))), strict=True)
        paths: list[Path] = [(name,) for name in batch.header]
        named_rows = (zip(paths, row, strict=True) for row in rows if any(row))
        yield from ({path: cell or None for path, cell in row} for row in named_rows)
        return
    assert isinstance(batch, Messages)
    unreadable = {reject.offset for reject in TableReader([named("$")]).read(batch).refused}
    for offset, value in zip(batch.offsets.tolist(), batch.values.tolist(), strict=True):
        if offset not in unreadable and (message := whole(value)) is not None:
            yield from events_in(message)


@dataclass
class Sample:
    """Batches by partition; a file has one. `complete` says that nothing more is to come."""

    partitions: dict[int, list[Batch]]
    complete: bool = False
    glimpses: list[Batch] = field(default_factory=list)
    """Short runs from the rest of a file, which may be sorted by series."""

    @property
    def batches(self) -> list[Batch]:
        return [batch for batches in self.partitions.values() for batch in batches]

    @property
    def is_file(self) -> bool:
        return all(batch.timestamps is None for batch in self.batches)

    def __len__(self) -> int:
        return sum(map(len, self.batches))

    def survey(self) -> Survey:
        survey = Survey(event for batch in self.batches + self.glimpses for event in _events(batch))
        if not survey.events:
            tables = map(TableReader([named("$")]).read, self.batches)
            first = next((reject for table in tables for reject in table.rejects()), None)
            raise StreambootError(
                f"none of the {len(self)} records could be read: {first.detail}"
                if first
                else "there are no events to inspect"
            )
        return survey

    def extract(self, settings: dict[str, Any]) -> Found:
        extractor = Extractor(MonitorSettings(**settings))
        found, partitions, left_out, example = [], defaultdict(set), 0, ""
        rejected = Counter[str]()
        for partition, batches in self.partitions.items():
            for events, rejects, filtered in map(extractor.extract, batches):
                found.append(arrays_oldest_first(events))
                left_out += filtered
                for reject in rejects:
                    rejected[reject.reason] += reject.events
                    example = example or reject.detail
                for key in events.keys.names:
                    partitions[key].add(partition)
        keys = Keys.of([key for events in found for key in events.keys])
        events = Events(keys, *map(np.concatenate, list(zip(*found, strict=True))[1:]))
        return Found(
            events, left_out, rejected, example, any(len(p) > 1 for p in partitions.values())
        )
