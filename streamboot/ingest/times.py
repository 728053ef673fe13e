"""Event times, as nanoseconds since the epoch."""

import re
from bisect import bisect
from contextlib import suppress
from datetime import UTC, datetime
from itertools import compress, repeat
from operator import is_
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import dates, iso
from streamboot.ingest.cells import Cells, each_once, shown, uniform
from streamboot.ingest.iso import UNREAD as UNREAD
from streamboot.ingest.limits import LATEST_NS
from streamboot.jit import Flags, Ints
from streamboot.settings import zones
from streamboot.settings.units import SECOND

_SCALES = {"s": SECOND, "ms": 10**6, "us": 10**3, "ns": 1}
_UNIT_LIMITS = (10**11, 10**14, 10**17)
_UNIT_SCALES = tuple(_SCALES.values())
_SPREADSHEET_EPOCH, _DAY_MS = 25_569, 86_400_000  # its day number of 1970-01-01
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_COUNT = re.compile(r"[-+]?[0-9]{1,19}(\.[0-9]{0,20})?([eE][-+]?[0-9]{1,2})?")
_FULL_ISO = re.compile(r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d")
_LONGEST, _FEW = 100, 32
_DAY = 86_400 * SECOND


class Read(NamedTuple):
    times: Ints
    faults: dict[int, str]
    """What is wrong with each cell that has no time."""
    repeated: dict[int, int]
    """For each time that the wall clock showed twice, how much later the second was."""


_Moments: TypeAlias = tuple[Ints, Flags]
"""Nanoseconds or UNREAD, and which of them are the wall clock's."""


def _unread(cells: Cells) -> _Moments:
    return np.full(len(cells), UNREAD), np.zeros(len(cells), np.bool_)


def _day_milliseconds(days: Any) -> Any:
    """From a spreadsheet's day numbers, whose digits past the millisecond are rounding."""
    return np.rint((np.clip(np.float64(days), -1e9, 1e9) - _SPREADSHEET_EPOCH) * _DAY_MS)


def _formatted(text: str, format: str) -> str:
    try:
        moment = datetime.strptime(text, format)
    except ValueError:
        if _FULL_ISO.match(text):  # as `produce` sends a date that it could read
            return dates.as_iso(text)
        raise ValueError(f"does not match time_format {format!r}") from None
    in_utc = not moment.tzinfo and re.search(r"\dZ$|UTC|GMT", text)
    return moment.isoformat() + ("Z" if in_utc else "")


def _why_unread(plain: Any) -> str:
    """Of what `TimeReader._plain` gave."""
    if isinstance(plain, ValueError):
        return str(plain)
    if type(plain) is str and iso.FIRST_YEAR <= int(plain[:4]) <= iso.LAST_YEAR:
        return dates.NONEXISTENT
    return f"is not within the years {iso.FIRST_YEAR} to {iso.LAST_YEAR}"


class TimeReader:
    """Reads counts since the epoch and dates. The arguments are those of the settings."""

    def __init__(
        self, unit: str = "auto", format: str | None = None, zone: str | None = None
    ) -> None:
        self.settings, self.zone = (unit, format, zone), zones.zone(zone) if zone else None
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

    def on_nearest_day(self, times: Ints, stamps: Ints) -> Ints:
        """The same times of day, as near as can be to the timestamps."""
        walls, near = (self.zone.walls(each) if self.zone else each for each in (times, stamps))
        ahead = (walls - near + _DAY // 2) % _DAY - _DAY // 2
        return self.zone.readings(near + ahead)[0] if self.zone else near + ahead

    def _scale_of(self, count: float) -> int:
        return self._scale or _UNIT_SCALES[bisect(_UNIT_LIMITS, abs(count))]

    def _scaled(self, counts: Any) -> Ints:
        if counts.dtype != np.int64:  # large floats cannot tell whole numbers apart
            counts = np.where(np.abs(counts) < 2**53, counts, np.inf)
        elif not self._in_days and (least := int(counts.min())) >= 0:
            most = int(counts.max())
            scale = self._scale_of(least)
            if scale == self._scale_of(most) and most * scale <= LATEST_NS:
                return np.asarray(counts * scale)
        if self._in_days:
            counts = _day_milliseconds(counts)
        size = np.abs(np.maximum(counts, -LATEST_NS - 1))
        scales = self._scale or np.array(_UNIT_SCALES)[np.searchsorted(_UNIT_LIMITS, size, "right")]
        valid = size <= LATEST_NS // scales
        if counts.dtype == np.int64:
            return np.where(valid, counts * scales, UNREAD)
        whole, part = np.divmod(np.where(valid, counts, 0.0), 1.0)
        # A double holds today's time to a microsecond; the digits after that are noise.
        grains = np.minimum(scales, 1000)
        rest = np.rint(part * (scales // grains)).astype(np.int64) * grains
        return np.where(valid, whole.astype(np.int64) * scales + rest, UNREAD)

    def _numbers(self, cells: Cells, kind: type) -> _Moments:
        try:
            counts = np.fromiter(cells, np.int64 if kind is int else np.float64, len(cells))
        except OverflowError:
            return self._numbers([c if abs(c) < 2**63 else 2**63 - 1 for c in cells], kind)
        return self._scaled(counts), np.full(len(cells), self._in_days)

    def _texts(self, cells: list[str]) -> _Moments:
        listed = ",".join(cells)
        if listed.count("-") > len(cells):
            return iso.of_texts(cells)
        with suppress(ValueError):
            counts = msgspec.json.decode(f"[{listed}]", type=list[int | float])
            plain = len(counts) == len(cells) and "e" not in listed and "E" not in listed
            if plain and max(map(len, cells)) <= 20:
                return self._usual(counts)
        if len(cells) <= _FEW:
            return iso.of_texts(cells)
        halves = map(self._texts, (cells[: len(cells) // 2], cells[len(cells) // 2 :]))
        times, walls = map(np.concatenate, zip(*halves, strict=True))
        return times, walls

    def _usual(self, cells: Cells) -> _Moments:
        """Counts and ISO 8601, a column at a time."""
        if uniform(cells, int):
            return self._numbers(cells, int)
        if uniform(cells, str):
            return self._texts(cells)
        times, walls = _unread(cells)
        kinds = list(map(type, cells))
        for kind in {int, float, str}.intersection(kinds):
            chosen = bytes(map(is_, kinds, repeat(kind)))
            some, rows = list(compress(cells, chosen)), np.frombuffer(chosen, np.bool_)
            found = self._texts(some) if kind is str else self._numbers(some, kind)
            times[rows], walls[rows] = found
        return times, walls

    def _plain(self, cell: Any) -> str | float | ValueError:
        """Any other time as a count or in ISO 8601; or else why it is no time."""
        try:
            if type(cell) is list:
                return dates.array_as_iso(cell)
            if type(cell) not in (str, int, float) or (type(cell) is str and len(cell) > _LONGEST):
                return ValueError("is not a time")
            text = str(cell).strip()
            if self.format is not None:
                return _formatted(text, self.format)
            if count := _COUNT.fullmatch(text):
                number = float(text) if count[1] or count[2] else int(text)
                return number if abs(number) < 2**53 else int(number)
            return dates.as_iso(text, zone=self.zone.name if self.zone else None)
        except ValueError as error:
            return error

    def read(self, cells: Cells) -> Read:
        times, walls = self._usual(cells) if cells and self.format is None else _unread(cells)
        causes, repeated = {}, {}
        if rows := (times == UNREAD).nonzero()[0].tolist():
            plain = each_once(self._plain, [cells[row] for row in rows])
            times[rows], walls[rows] = self._usual(plain)
            for at in np.flatnonzero(times[rows] == UNREAD).tolist():
                causes[rows[at]] = _why_unread(plain[at])
        if self.zone and (walls := walls & (times != UNREAD)).any():
            first, second = self.zone.readings(times)
            skipped = f"was skipped when the clocks of {self.zone.name} went forward"
            causes |= dict.fromkeys(np.flatnonzero(walls & (first > second)).tolist(), skipped)
            twice = np.flatnonzero(walls & (first < second))
            repeated = dict(zip(twice.tolist(), (second - first)[twice].tolist(), strict=True))
            times = np.where(walls, np.where(first > second, UNREAD, first), times)
        faults = {row: f"{shown(cells[row])}, which {cause}" for row, cause in causes.items()}
        return Read(times, faults, repeated)
