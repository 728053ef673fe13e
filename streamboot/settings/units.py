"""Durations, sizes and windows, as people write them."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from streamboot.errors import SettingsError

SECOND = 1_000_000_000
MOST_PANES = 1440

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


def _extent(text: str) -> tuple[bool, int]:
    counted = re.fullmatch(r"[0-9]{1,15}", text.strip())
    amount = int(text) if counted else duration_ns(text, "window")
    if amount == 0:
        raise SettingsError(f"window: {text!r} must be more than zero")
    return not counted, amount


@lru_cache(maxsize=4096)
def parse_window(text: str) -> Window:
    """Read `all`, `tumbling:1m`, `sliding:5m/30s` or `decay:10m`; bare numbers count events.

    >>> parse_window("sliding:1000/100")
    Window(timed=False, step=100, panes=10, half_life=0)
    """
    kind, _, rest = text.strip().partition(":")
    match kind, [_extent(part) for part in rest.split("/")] if rest else []:
        case "all", []:
            return Window()
        case "tumbling", [(timed, length)]:
            return Window(timed, length)
        case "decay", [(timed, half_life)]:
            return Window(timed, half_life=half_life)
        case "sliding", [(timed, length), (step_timed, step)]:
            if timed != step_timed or length % step or length // step > MOST_PANES:
                raise SettingsError(
                    f"window: in {text!r} the length must be 1 to {MOST_PANES} whole steps, "
                    "both in time or both in events"
                )
            return Window(timed, step, length // step)
    raise SettingsError(
        f"window: {text!r} is none of all, tumbling:1m, sliding:5m/30s and decay:10m"
    )
