"""Columns of ISO 8601 times, read with array operations."""

import re
from collections.abc import Callable

import numpy as np

from streamboot.jit import Flags, Ints, Octets
from streamboot.settings.units import SECOND

UNREAD = np.iinfo(np.int64).min
LAYOUT = re.compile(
    r"\d{4}-\d\d-\d\d[T ]\d\d:\d\d:\d\d(?:[.,](\d{1,9}))?(?:Z|([-+])([01]\d|2[0-3]):?([0-5]\d))?",
    re.ASCII,
)
_MOST_LAYOUTS = 24
FIRST_YEAR, LAST_YEAR = 1717, 2222  # whole years within LATEST_NS
_MONTH_STARTS = np.arange(f"{FIRST_YEAR}-01", f"{LAST_YEAR + 1}-02", dtype="M8[M]")
MONTH_DAYS = _MONTH_STARTS.astype("M8[D]").astype(np.int64)


def _like(layout: re.Match[str], columns: Octets) -> tuple[Ints, Flags]:
    """Read equally long texts, a column each. Only those laid out like `layout` are valid."""
    model = np.frombuffer(layout[0].encode(), np.uint8)[:, None]
    varies = (model - ord("0") < 10) & (np.arange(len(model))[:, None] < max(layout.end(1), 19))
    digits = columns - np.where(varies, ord("0"), model).astype(np.uint8)
    valid = (digits <= np.where(varies, 9, 0).astype(np.uint8)).all(axis=0)

    def read(start: int, end: int) -> Ints:
        total = np.zeros(columns.shape[1], np.int32)
        for at in range(start, end):
            total = total * 10 + digits[at]
        return total.astype(np.int64)

    year, month, day = read(0, 4), read(5, 7), read(8, 10)
    hour, minute, second = read(11, 13), read(14, 16), read(17, 19)
    valid &= (year >= FIRST_YEAR) & (year <= LAST_YEAR) & (month >= 1) & (month <= 12)
    months = np.where(valid, (year - FIRST_YEAR) * 12 + month - 1, 0)
    days = MONTH_DAYS[months] + day - 1
    valid &= (day >= 1) & (days < MONTH_DAYS[months + 1])
    valid &= (hour < 24) & (minute < 60) & (second < 60)
    zone = int(layout[2] + "1") * (int(layout[3]) * 60 + int(layout[4])) if layout[2] else 0
    fraction = read(*layout.span(1)) * 10 ** (9 - len(layout[1] or ""))
    return (((days * 24 + hour) * 60 + minute - zone) * 60 + second) * SECOND + fraction, valid


def iso_column(cells: list[str], local: Callable[[Ints], Ints]) -> Ints:
    """The usual layouts of ISO 8601, each in one pass. UNREAD for the rest.

    `local` turns the times that have no zone into UTC.
    """
    found = np.full(len(cells), UNREAD)
    octets = np.frombuffer("\n".join([*cells, ""]).encode("ascii", "replace"), np.uint8)
    ends = np.flatnonzero(octets == ord("\n"))
    if len(ends) != len(cells):
        return found
    lengths = np.diff(ends, prepend=-1) - 1
    waiting = np.flatnonzero(lengths >= 19)
    for _ in range(_MOST_LAYOUTS):
        if len(waiting) < 16:
            break
        if layout := LAYOUT.fullmatch(cells[waiting[0]]):
            size, zoned = layout.end(), layout[2] or layout[0].endswith("Z")
            rows = waiting[lengths[waiting] == size]
            texts = np.lib.stride_tricks.sliding_window_view(octets, size)[ends[rows] - size]
            times, valid = _like(layout, np.ascontiguousarray(texts.T))
            found[rows[valid]] = times[valid] if zoned else local(times[valid])
        waiting = waiting[1:][found[waiting[1:]] == UNREAD]
    return found
