"""A monitor's events in a batch of records."""

from typing import NamedTuple

import numpy as np

from streamboot.ingest import cells
from streamboot.ingest.batches import Batch, Events, Reject
from streamboot.ingest.fields import FieldReader
from streamboot.settings.monitor import MonitorSettings

NO_KEY = "all"


class Extracted(NamedTuple):
    events: Events
    rejects: list[Reject]
    filtered: int


class Extractor:
    def __init__(self, settings: MonitorSettings) -> None:
        self._settings = settings
        self._inputs = [
            f for f in (settings.value, settings.weight, settings.other) if f is not None
        ]
        self._reader = FieldReader([*self._inputs, *filter(None, (settings.key, settings.time))])

    def extract(self, batch: Batch) -> Extracted:
        settings, problems = self._settings, cells.Problems()
        columns, rows, rejects = self._reader.read(batch)
        values = np.column_stack([cells.numbers(columns[f], f, problems) for f in self._inputs])
        if settings.key:
            keys = cells.keys(columns[settings.key], settings.key, problems)
        elif batch.keys is not None:
            raw = batch.keys.tolist()
            named = (raw[row] for row in rows.tolist())
            keys = [
                NO_KEY if key is None else key.decode(errors="backslashreplace") for key in named
            ]
        else:
            keys = [NO_KEY] * len(rows)
        if settings.time:
            times = cells.times(columns[settings.time], settings.time, problems)
        else:
            times = np.zeros_like(rows) if batch.timestamps is None else batch.timestamps[rows]
        events = Events(keys, times, values, rows)
        if problems:
            rejects += [batch.reject(int(rows[at]), *why) for at, why in sorted(problems.items())]
            events = events.select(~np.isin(np.arange(len(rows)), list(problems)))
        return Extracted(events, rejects, 0)
