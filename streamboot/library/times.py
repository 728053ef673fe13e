"""Times, durations and windows as Python, NumPy and pandas write them, without importing pandas."""

import re
from datetime import UTC, date, datetime, timedelta, timezone
from typing import Any, TypeAlias

import numpy as np

from streamboot.errors import SettingsError
from streamboot.jit import Ints
from streamboot.settings import zones
from streamboot.settings.units import MOST_PANES, SECOND, Window, in_weeks, parse_window

Duration: TypeAlias = str | timedelta | np.timedelta64
WindowLike: TypeAlias = Duration | int | tuple[Duration | int, ...]

UNITS = {"d": 86_400 * SECOND, "h": 3600 * SECOND, "m": 60 * SECOND, "s": SECOND}
UNITS |= {"ms": 10**6, "us": 10**3, "ns": 1}

_LATEST_SECOND = 8e9
_LATEST = int(_LATEST_SECOND) * SECOND
_EPOCH, _NAIVE_EPOCH = datetime(1970, 1, 1, tzinfo=UTC), datetime(1970, 1, 1)
_MICROSECOND, _DATED_NS = timedelta(microseconds=1), np.dtype("M8[ns]")
_NOT_A_TIME = "time must be seconds since the epoch, or datetime64"
_FEWEST_STEPS, _MOST_STEPS = 5, 60  # in a window whose step is not given
_USUAL_ROWS = 500  # for a window that never closes


def _span(span: timedelta) -> int:
    return span // _MICROSECOND * 1000 + int(getattr(span, "nanoseconds", 0))


def spelt(nanoseconds: int) -> str:
    """A duration in its largest whole unit.

    >>> spelt(90 * SECOND), spelt(120 * SECOND)
    ('90s', '2m')
    """
    unit = next(unit for unit, size in UNITS.items() if nanoseconds % size == 0)
    return f"{nanoseconds // UNITS[unit]}{unit}" if nanoseconds else "0s"


def as_setting(name: str, given: Any) -> Any:
    """An argument as a settings file would have it."""
    if name == "window" and isinstance(given, timedelta | np.timedelta64 | int | np.integer):
        given = ("tumbling", given)
    if name == "window" and isinstance(given, tuple) and given:
        return f"{given[0]}:" + "/".join(str(_plain(name, part)) for part in given[1:])
    return _plain(name, given)


def _plain(name: str, given: Any) -> Any:
    if isinstance(given, np.timedelta64):
        if np.isnat(given) or np.datetime_data(given.dtype)[0] in ("Y", "M", "generic"):
            raise SettingsError(f"{name}: {given!r} has no fixed length")
        span = given.item()
        return spelt(_span(span) if isinstance(span, timedelta) else int(given.astype("m8[ns]")))
    if isinstance(given, timedelta):
        return spelt(_span(given))
    return given.item() if isinstance(given, np.generic) else given


def zone_of(time: Any) -> Any:
    """The zone of a column of pandas, Polars or Arrow, or None."""
    kind = getattr(time, "dtype", None) or getattr(time, "type", None)
    return getattr(kind, "tz", None) or getattr(kind, "time_zone", None)


def zone_name(zone: Any) -> str | None:
    """For the setting `time_zone`. A fixed offset has a name only if it is of whole hours."""
    name = zone if isinstance(zone, str) else getattr(zone, "key", getattr(zone, "zone", None))
    if isinstance(zone, timezone):
        name = f"{datetime.now(zone):%z}"
    if name and name[0] in "+-":
        hours, minutes = int(name[:3]), int(name[-2:])
        return f"Etc/GMT{-hours:+}" if hours and not minutes and -12 <= hours <= 14 else None
    return name


def _since_epoch(moment: datetime) -> tuple[int, bool]:
    """Nanoseconds, and whether they are a wall clock's."""
    if type(moment) is not datetime and hasattr(moment, "asm8"):  # pandas', with nanoseconds
        try:
            return moment.value, moment.tzinfo is None  # type: ignore[attr-defined]
        except OverflowError:
            return _LATEST, False
    naive = moment.utcoffset() is None
    return (moment - (_NAIVE_EPOCH if naive else _EPOCH)) // _MICROSECOND * 1000, naive


def one_time(time: Any, time_zone: str | None) -> int | None:
    """`nanoseconds` of a plain and valid time, quickly. None leaves it to `nanoseconds`."""
    kind = type(time)
    if kind is float or kind is int or kind is np.float64 or kind is np.int64:
        valid = -_LATEST_SECOND < time < _LATEST_SECOND
        return round(float(time) * 1e6) * 1000 if valid else None
    if kind is np.datetime64:
        moment = time.item()
        if type(moment) is int and time.dtype == _DATED_NS:
            return moment if not time_zone and -_LATEST + SECOND < moment < _LATEST else None
        time = moment
    if not isinstance(time, datetime):
        return None
    found, naive = _since_epoch(time)
    return found if -_LATEST + SECOND < found < _LATEST and not (naive and time_zone) else None


def nanoseconds(time: Any, time_zone: str | None) -> Ints:
    """Since the epoch, in the shape given. A date without a zone is in `time_zone`, or UTC."""
    aware = zone_of(time) is not None
    if aware and hasattr(getattr(time, "dtype", None), "base"):  # pandas would make objects
        times = np.asarray(time, time.dtype.base)
    else:
        times = np.asarray(time)
    kind = times.dtype.kind
    if (kind == "O" and times.size and is_dated(times)) or (kind == "U" and time_zone):
        return _of_objects(times, time_zone)
    if kind not in "MUm":
        seconds = times.astype(np.float64)
        _check_range(seconds)
        # A float's last bits are noise, which must not move an event across a window's edge.
        return np.asarray(np.rint(seconds * 1e6).astype(np.int64) * 1000)
    letter = "m" if kind == "m" else "M"
    _check_range(times.astype(f"{letter}8[s]").view(np.int64).astype(np.float64))
    found = times.astype(f"{letter}8[ns]").view(np.int64)
    return found if aware or kind == "m" else _from_walls(found, time_zone)


def is_dated(times: Any) -> bool:
    """Whether times are dates, as opposed to numbers."""
    if zone_of(times) is not None:
        return True
    array = np.asarray(times)
    if array.dtype.kind == "O":
        return any(isinstance(each, date | np.datetime64) for each in array.flat)
    return array.dtype.kind in "MU"


def _check_range(seconds: Any) -> None:
    if not (np.abs(seconds) < _LATEST_SECOND).all():
        raise ValueError(_NOT_A_TIME)


def _of_objects(times: Any, time_zone: str | None) -> Ints:
    found, naive = np.empty(times.size, np.int64), np.empty(times.size, np.bool_)
    for at, each in enumerate(times.ravel().tolist()):
        moment = datetime.fromisoformat(each) if isinstance(each, str) else each
        if isinstance(moment, datetime):
            time, naive[at] = _since_epoch(moment)
        elif isinstance(moment, date | np.datetime64):
            time, naive[at] = int(nanoseconds(np.datetime64(moment), None)), True
        else:
            time = _LATEST
        if not abs(time) < _LATEST:
            raise ValueError(f"at index {at}: {each!r} is not a date from 1717 to 2222")
        found[at] = time
    found[naive] = _from_walls(found[naive], time_zone)
    return found.reshape(times.shape)


def _from_walls(walls: Ints, time_zone: str | None) -> Ints:
    if time_zone is None:
        return walls
    first, second = zones.zone(time_zone).readings(walls)
    if len(unclear := np.flatnonzero(first != second)):
        at = unclear[0]
        wall = np.datetime64(int(walls.flat[at]) // SECOND, "s")
        fault = "skipped it" if first.flat[at] > second.flat[at] else "showed it twice"
        raise ValueError(
            f"time {wall} has no zone, and the clocks of {time_zone} {fault}; give times with a "
            "zone, or seconds since the epoch"
        )
    return np.asarray(first)


def _extent(name: str, given: Duration | int) -> Window:
    text = str(as_setting("", given))
    try:  # pandas writes 30min and 1D
        return parse_window("tumbling:" + re.sub(r"(?<=\d)min", "m", text).replace("D", "d"))
    except SettingsError:
        raise SettingsError(
            f"{name}: {given!r} is neither a number of values nor a duration such as 5m or 30d"
        ) from None


def window_and_pace(window: Any, step: Duration | int | None, count: int) -> tuple[str, Window]:
    """The window as a setting, and how often to look at it if it never closes."""
    pace = None if step is None else _extent("step", step)
    if isinstance(window, tuple) or (isinstance(window, str) and window[:1].isalpha()):
        text = as_setting("window", window)
        if not parse_window(text).step:
            return text, pace or Window(step=max(count // _USUAL_ROWS, 1))
        if pace:
            raise SettingsError(f"step: the window {text} has a step of its own")
        return text, Window()
    length = _extent("window", window)
    pace = pace or length._replace(step=_usual_step(length))
    parts = [spelt(each.step) if each.timed else str(each.step) for each in (length, pace)]
    if isinstance(step, str) and in_weeks(step):
        parts[1] = step
    return "sliding:" + "/".join(parts), Window()


def _usual_step(length: Window) -> int:
    """The shortest round step that divides the window. A prime length needs many."""
    units = UNITS.values() if length.timed else ()
    unit = next((u for u in units if length.step % u == 0 and length.step >= 10 * u), 1)
    counts = (
        *range(_MOST_STEPS, _FEWEST_STEPS - 1, -1),
        *range(_MOST_STEPS, MOST_PANES + 1),
        *range(_FEWEST_STEPS, 0, -1),
    )
    steps = next(n for n in counts if length.step // unit % n == 0)
    return int(length.step // steps)
