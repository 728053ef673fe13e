"""What a key did at each time of its last days and weeks.

Time is cut into *slots* by the zone's clock, and a key keeps its mean reading in each. A cycle's
*profile* is the median of those over its past turns, so one bad day is outvoted.
"""

import math
from typing import NamedTuple

import numpy as np

from streamboot.alerts.rule import Context
from streamboot.errors import SettingsError
from streamboot.jit import Floats, Ints, Struct, Structs, compiled
from streamboot.settings import zones
from streamboot.settings.units import SECOND, duration_ns
from streamboot.state.pages import PAGE, Pool, read, write

DAY = 86_400 * SECOND
GROSS = math.log(8.0)
"""A change by this much is gross. A tenfold one is, though noise may hide some of it."""

OPEN_SLOT = np.dtype(
    [
        ("number", "<i8"),
        ("unit", "<f8"),  # of the cells' scale; 0 until a reading is not zero
        ("weight", "<f8"),
        ("sum", "<f8"),
    ]
)

_SLOTS_A_DAY = 288  # five minutes follow a market's opening, and three weeks of them take 12 kB
_DAYS, _WEEKS = 7, 3  # three are the fewest that can outvote one
_LATE = 2  # of those slots, by which a nightly job may be early or late
_ZERO, _STEPS = 32768, 1024.0  # a cell is exact to 0.1% over thirteen orders of magnitude


class Season(NamedTuple):
    """Up to two cycles, such as a day and a week."""

    length: int  # of the first, or 0
    periods: tuple[int, int]  # in slots, or 0
    turns: tuple[int, int]  # that are remembered
    late: int  # in slots

    @classmethod
    def of(cls, context: Context) -> "Season":
        window, setting = context.calendar.window, context.alert.season
        step = window.step * window.timed
        if setting == "none" or (setting == "auto" and 2 * step > 7 * DAY):
            return cls(0, (0, 0), (0, 0), 0)
        usual = DAY if 2 * step <= DAY else 7 * DAY
        length = usual if setting == "auto" else duration_ns(setting)
        if length < 2 * step:
            raise SettingsError("alert season: it must be at least 2 steps of the window")
        finest = max(min(length, DAY) // _SLOTS_A_DAY, length // (_DAYS * _SLOTS_A_DAY), 1)
        slots = length // max(step, finest)
        weekly = 7 * slots if setting == "auto" and length == DAY else 0
        turns = _DAYS if length <= DAY else _WEEKS, _WEEKS * bool(weekly)
        return cls(length, (slots, weekly), turns, max(_LATE * finest * slots // length, 1))

    @property
    def name(self) -> str:
        """Of its cells, which no other season can use."""
        return f"cycles of {self.length} ns in {self.periods}"

    @property
    def pages(self) -> int:
        """One more is being written, and one more holds the times just before the oldest."""
        return int(max(np.multiply(self.periods, self.turns))) // PAGE + 3

    def slots_in(self, nanoseconds: int) -> int:
        return max(round(nanoseconds * self.periods[0] / (self.length or 1)), 1)

    def slots_at(self, times: Ints, time_zone: str | None) -> Ints:
        """The numbers of the slots that hold the moment before these times."""
        if not self.length:
            return np.zeros(len(times), np.int64)
        walls = (times if time_zone is None else zones.zone(time_zone).walls(times)) - 1
        turns, within = np.divmod(walls, self.length)
        slots = self.periods[0]
        return np.asarray(turns * slots + np.minimum(within // (self.length // slots), slots - 1))


def pages_for(most: int, opened: Structs, keys: Ints, numbers: Ints) -> int:
    """How many pages some keys may begin on their way through these slots, at `most` each."""
    keys, first, rows = np.unique(keys, return_index=True, return_inverse=True)
    starts = np.where(opened["weight"][keys] > 0, opened["number"][keys], numbers[first])
    ends = starts.copy()
    np.maximum.at(ends, rows, numbers)
    return int(np.minimum((ends - starts) // PAGE + 2, most)[ends > starts].sum())


@compiled
def apart(first: float, second: float) -> float:
    """The logarithm of the larger over the smaller. It is vast if one is zero."""
    least = max(min(abs(first), abs(second)), 1e-150)
    return math.log1p(abs(first - second) / least)


@compiled
def _encode(value: float, unit: float) -> int:
    steps = _STEPS * math.asinh(value / unit) if unit else 0.0
    return _ZERO + round(min(max(steps, 1.0 - _ZERO), _ZERO - 1.0))


@compiled
def _decode(code: float, unit: float) -> float:
    return unit * math.sinh((code - _ZERO) / _STEPS)


@compiled
def _oldest(cells: Pool, number: int) -> int:
    """The first slot that a key still has, while this one is open."""
    return int(number - cells.places.shape[1] * PAGE)


@compiled
def note(
    cells: Pool, key: int, slot: Struct, number: int, reading: float, weight: float, zeros: bool
) -> None:
    """Add a reading to its slot. Slots that were passed over have none, or are `zeros`."""
    if slot["weight"] and number > slot["number"]:
        mean = slot["sum"] / slot["weight"]
        slot["unit"] = slot["unit"] or 1e-6 * abs(mean)
        write(cells, key, slot["number"], _encode(mean, slot["unit"]))
        for passed in range(max(slot["number"] + 1, _oldest(cells, number)), number):
            write(cells, key, passed, _ZERO * zeros)
        slot["weight"] = 0.0
    if not slot["weight"]:
        slot["number"], slot["sum"] = number, 0.0
    slot["weight"] += weight
    slot["sum"] += weight * reading


@compiled
def _insert(votes: Floats, count: int, vote: float) -> int:
    """Keep the first `count` in order."""
    at = count
    while at and votes[at - 1] > vote:
        votes[at], at = votes[at - 1], at - 1
    votes[at] = vote
    return count + 1


@compiled
def recall(
    season: Season,
    cycle: int,
    cells: Pool,
    key: int,
    slot: Struct,
    before: int,
    otherwise: float,
    votes: Floats,
    profile: Floats,
) -> int:
    """Fill in a cycle's profile, backwards from `season.late` slots ahead. NaN is not known.

    Returns how many turns know the open slot. Only turns from `before` a given slot count, so an
    incident never becomes its own excuse. One or two turns cannot outvote an incident, so what is
    expected `otherwise` breaks a tie, and a lone turn that is grossly unlike it is not believed.
    """
    period, now, unit, turns = season.periods[cycle], slot["number"], slot["unit"], 0
    first, oldest = 1 + max(now + season.late - before, 0) // period, _oldest(cells, now)
    for at in range(len(profile)):
        count = 0
        for back in range(first, first + season.turns[cycle]):
            number = now + season.late - at - back * period
            code = read(cells, key, number) if oldest <= number < now else 0
            count = _insert(votes, count, float(code)) if code else count
        turns = count if at == season.late else turns
        if count == 2:
            count = _insert(votes, count, float(_encode(otherwise, unit)))
        profile[at] = math.nan
        if count:
            median = _decode((votes[(count - 1) // 2] + votes[count // 2]) / 2.0, unit)
            profile[at] = median if count > 1 or apart(median, otherwise) < GROSS else math.nan
    return 0 if math.isnan(profile[season.late]) else turns


@compiled
def erase(cells: Pool, key: int, slot: Struct, since: int) -> None:
    for number in range(max(since, _oldest(cells, slot["number"])), slot["number"]):
        write(cells, key, number, 0)


@compiled
def shift(cells: Pool, key: int, slot: Struct, before: int, scale: float, by: float) -> None:
    """Move the slots `before` a given one along the scale asinh(x / `scale`)."""
    slot["unit"] = slot["unit"] or 1e-6 * scale * math.sinh(min(abs(by), 200.0))
    for number in range(_oldest(cells, slot["number"]), before):
        code = read(cells, key, number)
        if code:
            place = math.asinh(_decode(float(code), slot["unit"]) / scale) + by
            moved = scale * math.sinh(min(max(place, -300.0), 300.0))
            write(cells, key, number, _encode(moved, slot["unit"]))
