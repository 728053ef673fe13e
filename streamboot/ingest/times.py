"""Event times, as nanoseconds since the epoch."""

import re
from bisect import bisect
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from itertools import compress, repeat
from operator import is_
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import dates
from streamboot.ingest.cells import Cells, shown, uniform
from streamboot.ingest.iso import FIRST_YEAR, LAST_YEAR, LAYOUT, iso_column
from streamboot.ingest.iso import UNREAD as UNREAD
from streamboot.ingest.limits import LATEST_NS
from streamboot.jit import Ints
from streamboot.settings import zones
from streamboot.settings.units import SECOND

_SCALES = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_UNIT_LIMITS = (10**11, 10**14, 10**17)
_UNIT_SCALES = tuple(_SCALES.values())
_SPREADSHEET_EPOCH, _DAY_MS = 25_569, 86_400_000  # its day number of 1970-01-01
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_COUNT = re.compile(r"[-+]?[0-9]{1,19}(\.[0-9]{0,20})?([eE][-+]?[0-9]{1,2})?")
_LONGEST, _FEW = 100, 32
_DAY = 86_400 * SECOND


class Read(NamedTuple):
    times: Ints
    faults: dict[int, str]
    """What is wrong with each cell that has no time."""
    repeated: dict[int, int]
    """For each time that the wall clock showed twice, how much later the second was."""


_Moment: TypeAlias = tuple[int, bool]
"""Nanoseconds, and whether they are those of the wall clock."""


def _moment(moment: datetime) -> _Moment:
    elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
    return elapsed // timedelta(microseconds=1) * 1000, moment.tzinfo is None


def _iso(text: str) -> _Moment:
    beyond = re.search(r":\d\d[.,]\d{6}(\d{1,3})", text, re.ASCII)  # datetime stops at microseconds
    time, is_wall = _moment(datetime.fromisoformat(text))
    return time + int(beyond[1].ljust(3, "0") if beyond else 0), is_wall


def _day_milliseconds(days: Any) -> Any:
    """From a spreadsheet's day numbers, whose digits past the millisecond are rounding."""
    return np.rint((np.clip(np.float64(days), -1e9, 1e9) - _SPREADSHEET_EPOCH) * _DAY_MS)


class TimeReader:
    """Reads counts since the epoch and dates. The arguments are those of the settings."""

    def __init__(
        self, unit: str = "auto", format: str | None = None, zone: str | None = None
    ) -> None:
        self.zone = zones.zone(zone) if zone else None
        self._in_days = unit == "spreadsheet"
        self._scale, self.format = _SCALES.get("ms" if self._in_days else unit), format
        self.guesses = self._scale is None and format is None
        if format is not None:
            try:
                datetime.strptime(_EPOCH.strftime(format), format)
                if "%" not in format:
                    raise ValueError("it has no % directive")
            except (ValueError, re.error) as error:
                raise SettingsError(
                    f"time_format: cannot use {format!r}: {error}; write it like %d/%m/%Y %H:%M:%S"
                ) from None

    def one(self, cell: Any) -> int:
        """Raises ValueError with the cause, as the end of a sentence."""
        return self._readings(cell)[0]

    def _readings(self, cell: Any) -> tuple[int, int]:
        """The two differ for a time that the wall clock showed twice."""
        time, is_wall = self._parsed(cell)
        if not abs(time) <= LATEST_NS:
            raise ValueError(f"is not within the years {FIRST_YEAR} to {LAST_YEAR}")
        if not (is_wall and self.zone):
            return time, time
        first, second = (int(each[0]) for each in self.zone.readings(np.array([time])))
        if first > second:
            raise ValueError(f"was skipped when the clocks of {self.zone.name} went forward")
        return first, second

    def _parsed(self, cell: Any) -> _Moment:
        if type(cell) is list:
            return _iso(dates.array_as_iso(cell))
        if type(cell) not in (str, int, float) or (type(cell) is str and len(cell) > _LONGEST):
            raise ValueError("is not a time")
        text = str(cell).strip()
        if self.format is not None:
            return self._formatted(text, self.format)
        if count := _COUNT.fullmatch(text):
            return self._count(float(text) if count[1] or count[2] else int(text)), self._in_days
        try:
            return _iso(text)
        except ValueError:
            return _iso(dates.as_iso(text, zone=self.zone.name if self.zone else None))

    def _formatted(self, text: str, format: str) -> _Moment:
        try:
            time, is_wall = _moment(datetime.strptime(text, format))
        except ValueError:
            if LAYOUT.fullmatch(text):  # as `produce` sends a date that it could read
                return _iso(text)
            raise ValueError(f"does not match time_format {format!r}") from None
        return time, is_wall and not re.search(r"\dZ$|UTC|GMT", text)

    def local(self, walls: Ints) -> Ints:
        """From the wall clock's times. UNREAD for those that it skipped or showed twice."""
        if self.zone is None:
            return walls
        first, second = self.zone.readings(walls)
        return np.where((first == second) & (walls != UNREAD), first, UNREAD)

    def on_nearest_day(self, times: Ints, stamps: Ints) -> Ints:
        """The same times of day, as near as can be to the timestamps."""
        walls, near = (self.zone.walls(each) if self.zone else each for each in (times, stamps))
        ahead = (walls - near + _DAY // 2) % _DAY - _DAY // 2
        return self.zone.readings(near + ahead)[0] if self.zone else near + ahead

    def _scale_of(self, count: float) -> int:
        return self._scale or _UNIT_SCALES[bisect(_UNIT_LIMITS, abs(count))]

    def _count(self, count: float) -> int:
        if self._in_days:
            count = int(_day_milliseconds(count))
        scale = self._scale_of(count)
        whole, part = divmod(count, 1)
        # A double holds today's time to a microsecond; the digits after that are noise.
        grain = min(scale, 1000)
        return int(whole) * scale + round(part * (scale // grain)) * grain

    def counts(self, counts: Any) -> Ints:
        """From an array of integers or floats. UNREAD for those that are left to `one`."""
        if counts.dtype != np.int64:  # large floats cannot tell whole numbers apart
            counts = np.where(np.abs(counts) < 2**53, counts, np.inf)
        elif not self._in_days and (least := int(counts.min())) >= 0:
            most = int(counts.max())
            scale = self._scale_of(least)
            if scale == self._scale_of(most) and most * scale <= LATEST_NS:
                return np.asarray(counts * scale)
        if self._in_days:
            counts = _day_milliseconds(counts)
        size = np.abs(np.maximum(counts, -LATEST_NS))
        units = np.searchsorted(_UNIT_LIMITS, [size.min(), size.max()], "right")
        units = units[:1] if units[0] == units[1] else np.searchsorted(_UNIT_LIMITS, size, "right")
        scales = np.array([self._scale]) if self._scale else np.array(_UNIT_SCALES)[units]
        valid = size < LATEST_NS // scales - 1024
        if counts.dtype == np.int64:
            return np.where(valid, counts * scales, UNREAD)
        whole, part = np.divmod(np.where(valid, counts, 0.0), 1.0)
        grains = np.minimum(scales, 1000)
        rest = np.rint(part * (scales // grains)).astype(np.int64) * grains
        times = np.where(valid, whole.astype(np.int64) * scales + rest, UNREAD)
        return self.local(times) if self._in_days else times

    def _numbers(self, cells: Cells, kind: type) -> Ints:
        try:
            counts = np.fromiter(cells, np.int64 if kind is int else np.float64, len(cells))
        except OverflowError:
            return self._numbers([c if abs(c) < 2**63 else 2**63 - 1 for c in cells], kind)
        return self.counts(counts)

    def _texts(self, cells: list[str]) -> Ints:
        listed = ",".join(cells)
        if listed.count(":") >= len(cells):
            return iso_column(cells, self.local)
        with suppress(ValueError):
            counts = msgspec.json.decode(f"[{listed}]", type=list[int | float])
            plain = len(counts) == len(cells) and "e" not in listed and "E" not in listed
            if plain and max(map(len, cells)) <= 20:
                return self._usual(counts)
        if len(cells) <= _FEW:
            return np.full(len(cells), UNREAD)
        half = len(cells) // 2
        return np.concatenate([self._texts(cells[:half]), self._texts(cells[half:])])

    def _usual(self, cells: Cells) -> Ints:
        """The times that can be read a column at a time, and UNREAD for the rest."""
        found = np.full(len(cells), UNREAD)
        if self.format is not None or not cells:
            return found
        if uniform(cells, int):
            return self._numbers(cells, int)
        if uniform(cells, str):
            return self._texts(cells)
        kinds = list(map(type, cells))
        for kind in {int, float, str}.intersection(kinds):
            chosen = bytes(map(is_, kinds, repeat(kind)))
            some = list(compress(cells, chosen))
            times = self._texts(some) if kind is str else self._numbers(some, kind)
            found[np.frombuffer(chosen, np.bool_)] = times
        return found

    def read(self, cells: Cells) -> Read:
        read = Read(self._usual(cells), {}, {})
        known: dict[str, tuple[int, int]] = {}
        for row in np.flatnonzero(read.times == UNREAD).tolist():
            cell = cells[row]
            try:
                if type(cell) is not str:
                    first, second = self._readings(cell)
                elif cell in known:
                    first, second = known[cell]
                else:
                    first, second = known[cell] = self._readings(cell)
            except ValueError as error:
                read.faults[row] = f"{shown(cell)}, which {error}"
                continue
            read.times[row] = first
            if second != first:
                read.repeated[row] = second - first
        return read

    def column(self, cells: Cells) -> tuple[Ints, dict[int, str]]:
        """The times, and what is wrong with each cell that has none."""
        return self.read(cells)[:2]
