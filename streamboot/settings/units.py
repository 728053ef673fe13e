"""Durations, sizes and windows, as people write them."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from streamboot.errors import SettingsError

SECOND = 1_000_000_000
MOST_PANES = 1440
MONTH = 31 * 86400 * SECOND
"""A calendar month as a window's step. `series/grid.py` skips the days that a month lacks."""

_NANOSECONDS = {
    "ns": 1,
    "us": 1_000,
    "µs": 1_000,
    "ms": 1_000_000,
    "s": SECOND,
    "m": 60 * SECOND,
    "h": 3600 * SECOND,
    "d": 86400 * SECOND,
    "w": 7 * 86400 * SECOND,
}
_BYTES = {"kb": 10**3, "mb": 10**6, "gb": 10**9, "kib": 2**10, "mib": 2**20, "gib": 2**30}
_PART = r"(\d{1,20}(?:\.\d{1,9})?)\s*([a-zµ]+)\s*"
_LONGEST = 3650 * _NANOSECONDS["d"]  # sums of times and durations must fit 64 bits


def _total(text: str, units: dict[str, int]) -> int | None:
    parts = re.findall(_PART, text)
    if not re.fullmatch(f"(?:{_PART})+", text) or any(unit not in units for _, unit in parts):
        return None
    return int(sum(Decimal(number) * units[unit] for number, unit in parts))


@lru_cache(maxsize=4096)
def duration_ns(text: str, setting: str = "duration") -> int:
    """Nanoseconds in a duration.

    >>> duration_ns("1m30s") // SECOND
    90
    """
    total = 0 if text.strip() == "0" else _total(text.strip(), _NANOSECONDS)
    if total is None or total > _LONGEST:
        raise SettingsError(
            f"{setting}: {text!r} is not a duration of at most 3650d, such as 100ms, 30s, 5m or 1h"
        )
    return total


def check_spans(settings: object, *names: str, table: str = "") -> None:
    """Each of these settings is a duration of more than zero, or else None."""
    for name in names:
        if (text := getattr(settings, name)) is not None and not duration_ns(text, table + name):
            raise SettingsError(f"{table}{name}: must be more than zero")


def in_weeks(text: str | None) -> bool:
    """Whether a duration or a window is written in weeks, which begin on Monday."""
    return bool(re.search(r"\d\s*w", text or ""))


def size_bytes(text: str, setting: str) -> int:
    total = _total(text.strip().lower(), _BYTES)
    if not total:
        raise SettingsError(f"{setting}: {text!r} is not a size such as 512MB or 2GiB")
    return total


class Window(NamedTuple):
    """A window as panes of equal length, in nanoseconds if `timed` and in events otherwise.

    `step` is 0 for the windows that never close, and `half_life` for those that do not decay.
    """

    timed: bool = False
    step: int = 0
    panes: int = 1
    half_life: int = 0

    @property
    def length(self) -> int:
        return self.step * self.panes


class Alignment(NamedTuple):
    """Whether panes count from a Monday or by months, and from how long after midnight."""

    weeks: bool = False
    months: bool = False
    opening: int = 0

    @classmethod
    def of(cls, window: str, sample: str | None) -> "Alignment":
        return cls(in_weeks(window) or in_weeks(sample), *parse_calendar(window))


def _extent(text: str) -> tuple[bool, int]:
    counted = re.fullmatch(r"[0-9]{1,15}", text.strip())
    if months := re.fullmatch(r"([0-9]{1,2}) ?mo", text.strip()):
        amount = int(months[1]) * MONTH
    else:
        amount = int(text) if counted else duration_ns(text, "window")
    if amount == 0:
        raise SettingsError(f"window: {text!r} must be more than zero")
    return not counted, amount


def parse_calendar(window: str) -> tuple[bool, int]:
    """Whether a window is in months, and the time of day at which it starts.

    >>> parse_calendar("tumbling:1mo@0:01")
    (True, 60000000000)
    """
    extents, marked, opening = window.partition("@")
    clock = re.fullmatch(r"([01]?[0-9]|2[0-3]):([0-5][0-9])", opening.strip() if marked else "0:00")
    if not clock:
        raise SettingsError(f"window: {opening!r} is not a time of day, as in tumbling:1d@17:00")
    months = {"mo" in extent for extent in extents.split("/")}
    if len(months) > 1 or (any(months) and "decay" in extents):
        raise SettingsError(
            f"window: months differ in length, so in {window!r} write days, or else whole months "
            "as in sliding:12mo/1mo"
        )
    return any(months), (int(clock[1]) * 60 + int(clock[2])) * 60 * SECOND


@lru_cache(maxsize=4096)
def parse_window(text: str) -> Window:
    """Read `all`, `tumbling:1m`, `sliding:5m/30s` or `decay:10m`; bare numbers count events.

    >>> parse_window("sliding:1000/100")
    Window(timed=False, step=100, panes=10, half_life=0)
    """
    kind, _, rest = text.partition("@")[0].strip().partition(":")
    extents = [_extent(part) for part in rest.split("/")] if rest else []
    if parse_calendar(text)[1] and (kind in ("all", "decay") or not all(t for t, _ in extents)):
        raise SettingsError(f"window: only one with steps in time can start at an hour: {text!r}")
    match kind, extents:
        case "all", []:
            return Window()
        case "tumbling", [(timed, length)]:
            return Window(timed, length)
        case "decay", [(timed, half_life)]:
            return Window(timed, half_life=half_life)
        case "sliding", [(timed, length), (step_timed, step)]:
            if timed != step_timed or length % step:
                raise SettingsError(
                    f"window: in {text!r} the length must be whole steps, both in time or both in "
                    "events"
                )
            return Window(timed, step, length // step)
    raise SettingsError(
        f"window: {text!r} is none of all, tumbling:1m, sliding:5m/30s and decay:10m"
    )
