"""The records that are inspected, and the events that some settings find in them."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from itertools import chain, islice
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
    events: Events
    filtered: int
    rejected: Counter[str]
    example: str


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
    """Batches by partition; a file has one."""

    partitions: dict[int, list[Batch]]
    glimpses: list[Batch] = field(default_factory=list)
    """Short runs from the rest of a file, which may be sorted by series."""

    @property
    def batches(self) -> list[Batch]:
        return [batch for batches in self.partitions.values() for batch in batches]

    @property
    def is_file(self) -> bool:
        return all(batch.timestamps is None for batch in self.batches)

    @property
    def in_order(self) -> bool:
        return len(self.partitions) == 1

    def __len__(self) -> int:
        return sum(map(len, self.batches))

    def survey(self, most: int | None = None) -> Survey:
        events = (event for batch in self.batches + self.glimpses for event in _events(batch))
        survey = Survey(islice(events, most))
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
        """A join is left out."""
        if "join" in settings:
            settings = settings | {"join": None, "other": settings["value"]}
        extractor = Extractor(MonitorSettings(**settings))
        found, rejects, filtered = zip(*map(extractor.extract, self.batches), strict=True)
        found, rejected = tuple(map(arrays_oldest_first, found)), Counter[str]()
        for reject in chain(*rejects):
            rejected[reject.reason] += reject.events
        keys = Keys.of([key for events in found for key in events.keys])
        events = Events(keys, *map(np.concatenate, list(zip(*found, strict=True))[1:]))
        return Found(events, sum(filtered), rejected, next((r.detail for r in chain(*rejects)), ""))
