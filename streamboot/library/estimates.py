"""A window's result, as the library's user sees it."""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from operator import itemgetter
from typing import Any

import numpy as np

from streamboot.bootstrap.intervals import INTERVAL, STATUSES, reasons_of
from streamboot.bootstrap.reasons import REASONS
from streamboot.jit import Structs
from streamboot.series import Calendar
from streamboot.settings.units import SECOND

NUMBERS = ("estimate", "lower", "upper", "std_error", "effective_n")

_Window = tuple[tuple[Any, Any, Any, Any, Any], tuple[Any, Any], int, int, int, int]
_numbers = itemgetter(*map((INTERVAL.names or ()).index, NUMBERS))


@dataclass(frozen=True, slots=True)
class Estimate:
    """One window's result. What is undefined is None.

    For a vector mean the numbers are arrays, with NaN where undefined, and `status` is the worst
    of the coordinates'. Window bounds are seconds since the epoch, for time windows only.
    """

    estimate: Any
    lower: Any
    upper: Any
    std_error: Any
    effective_n: Any
    n: int
    status: str
    level: float
    final: bool = False
    window_start: float | None = None
    window_end: float | None = None
    reason: str | None = None

    def __getattr__(self, name: str) -> None:
        """One that an earlier release pickled has no reason."""
        if name != "reason":
            raise AttributeError(f"'Estimate' object has no attribute {name!r}")

    @property
    def width(self) -> Any:
        return None if self.lower is None or self.upper is None else self.upper - self.lower

    def brief(self) -> str:
        """One line, with as many digits as the interval's width makes meaningful.

        >>> Estimate(10.01234, 9.95678, 10.06789, 0.03, 900.0, 1000, "ok", 0.9).brief()
        '10.012, 90% interval 9.957 to 10.068, n=1000, ok'
        """
        parts = [] if self.estimate is None else [self._shown(self.estimate)]
        if self.lower is not None or self.upper is not None:
            bounds = f"{self._shown(self.lower)} to {self._shown(self.upper)}"
            parts.append(f"{100 * self.level:g}% interval {bounds}")
        return ", ".join([*parts, f"n={self.n}", self.status])

    def _shown(self, number: Any) -> str:
        if number is None:
            return "unbounded"
        if np.ndim(number):
            return np.array2string(number, precision=4, threshold=6, max_line_width=200)
        if not (number and self.width):
            return f"{number:g}"
        digits = 3 + math.floor(math.log10(abs(number))) - math.floor(math.log10(self.width))
        return f"{number:#.{min(max(digits, 2), 17)}g}".rstrip(".")


def estimates_of(
    calendar: Calendar, marks: Structs, found: list[Structs], level: float, *, vector: bool
) -> list[Estimate]:
    """`found` has the windows' rows of INTERVAL for each coordinate."""
    worst, edges = found[0], list[Any]([(None, None)] * len(marks))
    if vector:
        stacked = np.column_stack(found)
        worst = stacked[np.arange(len(marks)), stacked["status"].argmax(axis=1)]
        numbers = [[each[name].copy() for name in NUMBERS] for each in stacked]
    else:
        rows = map(_numbers, worst.tolist())
        numbers = [[x if math.isfinite(x) else None for x in row] for row in rows]
    if calendar.has_edges:
        starts, ends = calendar.starts(marks).tolist(), calendar.ends(marks).tolist()
        edges = [(a / SECOND, b / SECOND) for a, b in zip(starts, ends, strict=True)]
    columns = worst["n"], worst["status"], marks["final"], reasons_of(worst)
    windows: Iterable[_Window] = zip(numbers, edges, *(c.tolist() for c in columns), strict=True)
    return [
        Estimate(*own, n, STATUSES[status], level, bool(final), *span, REASONS[reason])
        for own, span, n, status, final, reason in windows
    ]
