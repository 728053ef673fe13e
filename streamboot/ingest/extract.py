"""A monitor's events in a batch of records."""

from collections import Counter
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import cells, paths
from streamboot.ingest.batches import REJECTED, Batch, Events, Messages, Reject
from streamboot.ingest.event_times import EventTimes
from streamboot.ingest.expressions.formulas import Filter, Formula, inputs_of
from streamboot.ingest.expressions.held import Held
from streamboot.ingest.files.rows import Rows, RowTable
from streamboot.ingest.histograms.reader import HistogramReader
from streamboot.ingest.keys import KeyReader, identities
from streamboot.ingest.labels import LabelReader, Sighting
from streamboot.ingest.messages.events import JsonReader, JsonTable
from streamboot.ingest.messages.sharing import Sharing
from streamboot.ingest.paths import Field
from streamboot.ingest.quoting import Quoting, unquoted
from streamboot.ingest.tables import Table
from streamboot.settings.monitor import MonitorSettings


class Extracted(NamedTuple):
    events: Events
    rejects: list[Reject]
    filtered: int


class Reading(NamedTuple):
    """What to compute for each event, and which events to keep."""

    formulas: Sequence[Formula]
    filter: Filter | None

    @classmethod
    def of(cls, settings: MonitorSettings) -> "Reading":
        if settings.hold:
            held = Held(settings)
            return cls(held.parts, held.filter)
        return cls(inputs_of(settings), Filter(settings.where) if settings.where else None)


class TableReader:
    """Makes tables of any kind of batch, from which these fields can be read."""

    def __init__(
        self, fields: Sequence[Field], each: str | None = None, sharing: Sharing | None = None
    ) -> None:
        self._json = JsonReader(fields, paths.field(each) if each else None, sharing)

    def read(self, batch: Batch) -> Table:
        if isinstance(batch, Rows):
            return RowTable(batch)
        assert isinstance(batch, Messages)
        return JsonTable(self._json, batch)


class Extractor:
    """Raises SettingsError for a field, an expression or a time format that cannot be used."""

    def __init__(
        self,
        settings: MonitorSettings,
        sharing: Sharing | None = None,
        reading: Reading | None = None,
    ) -> None:
        self._histograms = HistogramReader(settings, self._extract) if settings.histogram else None
        sharing = None if self._histograms else sharing  # it reads batches of its own making
        self._formulas, self._filter = reading or Reading.of(settings)
        self._keys = KeyReader(settings.key, settings.key_format, sharing, settings.compare.by)
        self._unique = KeyReader(settings.unique) if settings.unique else None
        self.times, self.labels = EventTimes(settings), LabelReader(settings.labels)
        self.sightings: list[Sighting] = []
        """Of the keys' labels, in the last batch."""
        fields = [field for formula in self._formulas for field in formula.fields]
        fields += [*self._keys.fields, *self.times.fields, *self.labels.fields]
        fields += self._unique.fields if self._unique else []
        fields += self._filter.fields if self._filter else []
        self.fields = [*dict.fromkeys(fields)]
        self.reader = TableReader(fields, settings.each, sharing)

    def extract(self, batch: Batch, *, with_rejected: bool = False) -> Extracted:
        """`with_rejected` keeps the rejected events that have a key and a time, as NaN."""
        if self._histograms:
            return Extracted(*self._histograms.read(batch))
        return self._extract(batch, with_rejected=with_rejected)

    def _extract(self, batch: Batch, *, with_rejected: bool = False) -> Extracted:
        table = self.reader.read(batch)
        candidates, table.clock = len(table), self.times.reader
        if self._filter and not (passes := self._filter.passes(table)).all():
            table.keep(passes)
        shape = len(table), len(self._formulas)
        values = np.empty(shape) if self._formulas else np.ones((len(table), 1))  # events count 1
        for at, formula in enumerate(self._formulas):
            values[:, at] = formula.values(table)
        if self._unique:
            values = np.column_stack([values, identities(self._unique.read(table))])
        unusable, table.faults = table.faults, {}
        keys = self._keys.read(table)
        events = Events(keys, self.times.read(table, keys), values, table.rows)
        unplaced, table.faults = table.faults, table.faults | unusable
        if with_rejected and unusable:
            values[list(unusable), 0] = REJECTED
        kept = np.ones(len(table), np.bool_)
        if dropped := list(unplaced if with_rejected else table.faults):
            kept[dropped] = False
            events = events.select(kept)
        rejects = sorted(table.rejects(), key=lambda reject: reject.offset or 0)
        self.sightings = self.labels.read(table, events, kept)
        return Extracted(events, rejects, candidates - len(table))

    def why_filtered(self, batch: Batch) -> str:
        """What the filter finds in records of which it passes none."""
        if self._histograms:
            return self._histograms.why_filtered(batch, self._why_filtered)
        return self._why_filtered(batch)

    def _why_filtered(self, batch: Batch) -> str:
        table, findings = self.reader.read(batch), []
        for field in self._filter.fields[:5] if self._filter and len(table) else ():
            seen = Counter(cells.shown(cell) for cell in table.cells(field) if cell is not None)
            listed = ", ".join(text for text, _ in seen.most_common(5))
            other = Quoting(f"{field.text} is {listed}", f"{field.text} has other values")
            findings.append(other if seen else table.absence(0, field))
        return Quoting("; ".join(findings), "; ".join(map(unquoted, findings)))

    def check_names(self, batch: Batch) -> None:
        """Refuse text that is neither an expression nor a field of any of these first records."""
        for formula in self._formulas:
            if formula.unparsed and len(table := self.reader.read(batch)):
                (field,) = formula.operands
                if not table.present(field).any():
                    raise SettingsError(f"{formula.unparsed}; and {table.absence(0, field)}")
