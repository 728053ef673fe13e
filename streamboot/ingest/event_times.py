"""When each event happened: the `time` setting, and what only the events around one can tell."""

import re
from typing import Any, NamedTuple

import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest import cells, dates, paths
from streamboot.ingest.batches import Keys
from streamboot.ingest.cells import Cells, each_once
from streamboot.ingest.expressions.formulas import Formula
from streamboot.ingest.limits import LATEST_NS
from streamboot.ingest.quoting import Quoting
from streamboot.ingest.tables import Table
from streamboot.ingest.times import UNREAD, Read, TimeReader
from streamboot.jit import Flags, Ints
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.parts import parts
from streamboot.settings.units import SECOND
from streamboot.settings.zones import Zone

_MINUTE, _HOUR, _DAY = 60 * SECOND, 3600 * SECOND, 86_400 * SECOND
_DISORDER = 5 * _MINUTE  # a step back of up to this is a straggler, and not a change of the clocks
_STAMP_DELAY = 20 * _MINUTE
_LEAD_IN = 3 * _HOUR


class Last(NamedTuple):
    """A key's latest time near a change of the clocks, and how long after the one before."""

    time: int
    step: int


def _dashed(cell: Any) -> Any:
    compact = re.fullmatch(r"((?:19|20|21)\d\d)(\d\d)(\d\d)", str(cell))
    return "-".join(compact.groups()) if compact else cell


class EventTimes:
    def __init__(self, settings: MonitorSettings) -> None:
        self._name = ",".join(parts(settings.time))
        self._parts = [paths.field(name) for name in parts(settings.time)]
        several = len(self._parts) > 1
        self._whole = paths.field(settings.time) if several and type(settings.time) is str else None
        self.fields = [*self._parts, *filter(None, [self._whole])]
        self._shift = Formula("time_shift", settings.time_shift) if settings.time_shift else None
        self.fields += self._shift.fields if self._shift else []
        format = settings.time_format
        self.reader = TimeReader(settings.time_unit, format, settings.time_zone)
        self._dateless = format is not None and not re.search("%[YyGmbBdjcx]", format)
        self._formats_all = format is not None and bool(re.search("%[HIcX]", format))
        self._dates = TimeReader(settings.time_unit, format)
        self._joined = TimeReader(zone=settings.time_zone)
        self.last: dict[str, Last] = {}
        """Whoever reads on after a restart needs these again."""
        self.changed: set[str] = set()
        """The keys that were set in `last`, or deleted from it."""
        self._ends: dict[str, tuple[int, int]] = {}  # each key's first and latest time of day
        self._disorder = max(_DISORDER, settings.fixed_grace)

    def read(self, table: Table, keys: Keys) -> Ints:
        """An event without a usable time gets a fault in the table. Tables must come in order."""
        times, _, repeated = self._stamps(table)
        if self._shift:
            shifts = self._shift.values(table) * SECOND
            usable = (np.abs(shifts) <= LATEST_NS) & (np.abs(times + shifts) <= LATEST_NS)
            for at in np.flatnonzero(~usable).tolist():
                table.faults.setdefault(at, ("bad_time", "time_shift gives no usable time"))
            times = times + np.rint(np.where(usable, shifts, 0)).astype(np.int64)
        if self._parts and self._dateless:
            return self._dated(times, table, keys)
        if self._parts and self.reader.zone:
            self._settle(times, repeated, self.reader.zone, table, keys)
        return times

    def _stamps(self, table: Table) -> Read:
        if not self._parts:
            stamps = table.batch.timestamps
            return Read(np.zeros_like(table.rows) if stamps is None else stamps[table.rows], {}, {})
        if len(self._parts) == 1:
            return self._of_field(table, self._parts[0])
        earlier = set(table.faults)
        read = self._of_parts(table)
        if not (self._whole and (named := table.present(self._whole)).any()):
            return read
        table.pardon(named, earlier)
        whole = self._of_field(table, self._whole, named)
        return Read(np.where(named, whole.times, read.times), {}, read.repeated | whole.repeated)

    def _of_field(self, table: Table, field: paths.Field, only: Flags | None = None) -> Read:
        read = table.times(field, self.reader)
        for at, fault in read.faults.items():
            if only is None or only[at]:
                table.fail(at, field, "bad_time", fault)
        return read

    def _days(self, column: Cells) -> Cells:
        """Dates in ISO 8601. A cell that is no date stays as it is."""
        times = self._dates.read(column if self._dates.format else each_once(_dashed, column)).times
        days = np.datetime_as_string((times // _DAY).astype("M8[D]"))
        texts = np.array(cells.texts(column), object)
        return list(np.where((times != UNREAD) & (times % _DAY == 0), days, texts))

    def _of_parts(self, table: Table) -> Read:
        first, *others = self._parts
        reader, joiner = self._joined, " "
        if self._formats_all:
            reader, columns = self.reader, list(map(table.texts, self._parts))
        elif len(others) == 1:
            days = self._days(table.date_cells(first, self._dates))
            columns = [days, each_once(dates.time_of_day, table.cells(others[0]))]
        else:
            joiner, columns = "", list(map(table.texts, self._parts))
        for field, column in zip(self._parts, columns, strict=True):
            for at in (at for at, text in enumerate(column) if text is None):
                shown = cells.shown(table.cell(field, at))
                table.fail(
                    at, field, "bad_time", f"{shown}, which cannot be read as part of a time"
                )
        rows = [[text or "" for text in row] for row in zip(*columns, strict=True)]
        read = reader.read(list(map(joiner.join if joiner else dates.numbered, rows)))
        for at, fault in read.faults.items():
            detail = Quoting(f"{self._name} is {fault}", f"{self._name} cannot be used")
            table.faults.setdefault(at, ("bad_time", detail))
        return read

    def _settle(
        self, times: Ints, repeated: dict[int, int], zone: Zone, table: Table, keys: Keys
    ) -> None:
        """Choose between the two readings of each time that the wall clock showed twice."""
        backs, stamps = zone.changes[np.diff(zone.offsets) < 0], table.batch.timestamps
        passed = (backs.searchsorted(times + side) for side in (-_LEAD_IN, _LEAD_IN))
        near = np.not_equal(*passed)
        if stamps is not None:  # a live key needs no record of its order outside that hour
            near &= np.abs(stamps[table.rows] - times) > _STAMP_DELAY
            near[list(repeated)] = True
        for at in np.flatnonzero(near).tolist():
            if at in table.faults:
                continue
            time, last = int(times[at]), self.last.get(key := keys[at])
            if last is None or abs(last.time - time) > 2 * _LEAD_IN:
                last = None
            if shift := repeated.get(at):
                stamp = None if stamps is None else int(stamps[table.rows[at]])
                times[at] = time = time + shift * _second_time_round(time, shift, stamp, last)
            if last is None or time > last.time:
                self.last[key] = Last(time, time - last.time if last else 0)
                self.changed.add(key)
        if self.last and len(times) and times.min() > next(iter(self.last.values())).time + _DAY:
            self.changed.update(self.last)
            self.last.clear()

    def _dated(self, times: Ints, table: Table, keys: Keys) -> Ints:
        """A time of day takes the date of its Kafka timestamp. A file must keep to one day."""
        if (stamps := table.batch.timestamps) is not None:
            return self.reader.on_nearest_day(times, stamps[table.rows])
        for at, (key, time) in enumerate(zip(keys, times.tolist(), strict=True)):
            if at in table.faults:
                continue
            first, last = self._ends.get(key, (time, time))
            self._ends[key] = first, time
            turns = (time - last) * (last - first) < 0 and abs(time - last) > self._disorder
            if turns or time < last - _DAY // 2:
                raise StreambootError(
                    f"line {table.batch.offsets[table.rows[at]]}: {self._name} has no date, and "
                    "jumps as if another day began. Name the date's field too, as in "
                    f"--time Date,{self._parts[0].text}"
                )
        return times


def _second_time_round(time: int, shift: int, stamp: int | None, last: Last | None) -> bool:
    """For a time that the wall clock showed at `time`, and again `shift` later."""
    if stamp is not None and min(abs(stamp - time), abs(stamp - time - shift)) <= _STAMP_DELAY:
        return stamp - time > shift // 2
    if last is None:
        return False
    return time < last.time - _DISORDER or (time == last.time and last.step >= shift)
