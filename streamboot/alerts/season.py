"""What a key did at each time of its last few seasons.

A season is cut into *slots*. Each slot of each remembered season is a cell of a ring, and holds the
highest reading in that time; for levels, also their mean and the lowest. "Usual" is the second most
extreme of the seasons, so one bad day is ignored, and what happens on two days is expected.
Where the season is a day, that holds only as far as the same weekday a week ago bears it out.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from streamboot.alerts.rule import Context
from streamboot.errors import SettingsError
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.settings import zones
from streamboot.settings.units import SECOND, duration_ns

HIGH, MEAN, LOW = range(3)
FEW_SEASONS = 2
"""With no more than this, an incident in the past cannot be told from what is usual."""

OPEN_SLOT = np.dtype(
    [
        ("number", "<i8"),
        ("unit", "<f8"),  # of the cells' scale; 0 until a reading is not zero
        ("count", "<f8"),
        ("sum", "<f8"),
        ("peaks", "<f8", 2),  # the highest and the lowest
    ]
)
Cells = NDArray[np.uint16]

_CELLS, _MOST_SEASONS, _FEWEST_SEASONS = 1008, 7, 3
_SPARE_CELLS = 2  # so that the slots just before now are still there in the oldest season
_DAY = 86_400 * SECOND
_ALIKE = 300  # steps of a cell, or about a third
_FINEST_SLOT = 600 * SECOND  # unless there is room for all seasons in finer ones
_ZERO, _STEPS = 32768, 1024.0  # a cell is exact to 0.1% over thirteen orders of magnitude


class Season(NamedTuple):
    length: int  # 0 for none
    slots: int
    kept: int  # seasons

    @classmethod
    def of(cls, context: Context) -> "Season":
        if context.alert.season is None:
            return cls(0, 1, 0)
        length, window = duration_ns(context.alert.season), context.calendar.window
        if window.timed and length < 2 * window.step:
            raise SettingsError("alert season: it must be at least 2 steps of the window")
        slots = min(max(length // _FINEST_SLOT, _CELLS // _MOST_SEASONS), _CELLS // _FEWEST_SEASONS)
        slots = max(min(slots, length // (window.step if window.timed and window.step else 1)), 1)
        return cls(length, slots, min(_CELLS // slots, _MOST_SEASONS))

    @property
    def slot_length(self) -> int:
        return self.length // self.slots


class Columns:
    """A rule's cells and open slots. Without a season it declares nothing."""

    def __init__(self, context: Context, season: Season, kinds: int) -> None:
        self._season, self._time_zone = season, context.monitor.time_zone
        name = f"season of {season.length} ns in {season.slots}"  # no other can use its cells
        if season.length:
            shape = season.slots * season.kept + _SPARE_CELLS, kinds
            self._open = context.declare(f"open slot of {name}", OPEN_SLOT)
            self._cells = context.declare(name, np.uint16, shape, place="record")

    @property
    def rows(self) -> tuple[Structs, Cells]:
        if not self._season.length:
            return np.empty(0, OPEN_SLOT), np.empty((0, 0, 0), np.uint16)
        return self._open.rows, self._cells.rows

    def slots_at(self, times: Ints) -> Ints:
        """The numbers of the slots that hold the moment before these times, by the zone's clock."""
        season, zone = self._season, self._time_zone
        if not season.length:
            return np.zeros(len(times), np.int64)
        walls = (times if zone is None else zones.zone(zone).walls(times)) - 1
        seasons, within = np.divmod(walls, season.length)
        within = np.minimum(within // season.slot_length, season.slots - 1)
        return np.asarray(seasons * season.slots + within)


@compiled
def _encode(value: float, unit: float) -> int:
    steps = _STEPS * math.asinh(value / unit) if unit else 0.0
    return _ZERO + round(min(max(steps, 1.0 - _ZERO), _ZERO - 1.0))


@compiled
def move_to(cells: Cells, slot: Struct, number: int, silence: bool) -> None:
    """Close the open slot once it is over. Slots passed over are zeros if `silence` is a value."""
    if number <= slot["number"]:
        return
    if slot["count"]:
        cell, mean = cells[slot["number"] % len(cells)], slot["sum"] / slot["count"]
        high, low = np.fmax(slot["peaks"][0], mean), np.fmin(slot["peaks"][1], mean)
        slot["unit"] = slot["unit"] or 1e-6 * max(abs(high), abs(low))
        cell[HIGH] = _encode(high, slot["unit"])
        if len(cell) > MEAN:
            cell[MEAN], cell[LOW] = _encode(mean, slot["unit"]), _encode(low, slot["unit"])
    first = slot["number"] + (slot["count"] > 0)
    for passed in range(max(first, number - len(cells)), number if slot["number"] else 0):
        cells[passed % len(cells)] = _ZERO * silence
    slot["number"], slot["count"], slot["sum"] = number, 0.0, 0.0
    slot["peaks"][0] = slot["peaks"][1] = math.nan


@compiled
def note(slot: Struct, level: float, high: float, low: float) -> None:
    """Add a reading to the open slot, with any brief extremes beside it, or NaN."""
    slot["count"] += 1.0
    slot["sum"] += level
    slot["peaks"][0], slot["peaks"][1] = (
        np.fmax(slot["peaks"][0], high),
        np.fmin(slot["peaks"][1], low),
    )


@compiled
def recall(
    season: Season, cells: Cells, slot: Struct, kind: int, reach: tuple[int, int], out: Floats
) -> int:
    """Put into `out`, in rising order, each past season's reading at this time. Returns how many.

    A HIGH or LOW is the most extreme over `reach` slots before and after, as a nightly job is never
    on time. A MEAN is smoothed over those that are alike. The last of `out` is that of a week ago.
    """
    count, out[-1] = 0, math.nan
    for back in range(1, season.kept + 1):
        centre, found, alike = slot["number"] - back * season.slots, 0, 0
        own = int(cells[centre % len(cells), kind])
        first = max(centre - reach[0], slot["number"] - len(cells))
        for number in range(first, min(centre + reach[1] + 1, slot["number"])):
            code = int(cells[number % len(cells), kind])
            if code and kind == MEAN and (not own or abs(code - own) <= _ALIKE):
                found, alike = found + code, alike + 1
            elif code and kind != MEAN and (not found or (code < found) == (kind == LOW)):
                found, alike = code, 1
        if found:
            value, at = slot["unit"] * math.sinh((found / alike - _ZERO) / _STEPS), count
            while at and out[at - 1] > value:
                out[at], at = out[at - 1], at - 1
            out[at], count = value, count + 1
            out[-1] = value if back * season.length == 7 * _DAY and back > 1 else out[-1]
    return count


@compiled
def middle(found: Floats, count: int) -> float:
    """The median of what `recall` found."""
    return float(found[(count - 1) // 2] + found[count // 2]) / 2.0 if count else math.nan


@compiled
def extreme(found: Floats, count: int, upper: bool) -> float:
    """The most that is usual on one side."""
    if count <= FEW_SEASONS:
        return float(found[(count - 1) * upper]) if count else math.nan
    second, median, week_ago = found[count - 2 if upper else 1], middle(found, count), found[-1]
    if math.isnan(week_ago):
        return float(second)
    return float(
        min(second, max(median, week_ago)) if upper else max(second, min(median, week_ago))
    )


@compiled
def rescale(cells: Cells, slot: Struct, before: int, old: float, new: float) -> None:
    """Move the slots before a given one from one level to another, which has become usual."""
    slot["unit"] = slot["unit"] or 1e-6 * abs(new)
    shift = _encode(new, slot["unit"]) - _encode(old, slot["unit"])
    lowest = _ZERO if min(old, new) >= 0.0 else 1
    for number in range(slot["number"] - len(cells), before):
        cell = cells[number % len(cells)]
        for kind in range(len(cell)):
            if cell[kind]:
                cell[kind] = min(max(int(cell[kind]) + shift, lowest), 2 * _ZERO - 1)
