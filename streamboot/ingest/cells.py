"""Columns of loosely typed cells as numbers, times and keys."""

from collections.abc import Callable
from datetime import UTC, datetime, timedelta
from typing import Any, TypeAlias, TypeVar

import msgspec
import numpy as np

from streamboot.arrays import Floats, Ints

Problems: TypeAlias = dict[int, tuple[str, str]]
"""The first reason and detail for each row that has one."""

_T = TypeVar("_T")
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)
_LATEST = 8 * 10**18
_UNIT_LIMITS = np.array([10**11, 10**14, 10**17])
_UNIT_SCALES = np.array([10**9, 10**6, 10**3, 1])


def _each(
    cells: list[Any],
    read: Callable[[Any], _T],
    blank: _T,
    field: str,
    reason: str,
    problems: Problems,
) -> list[_T]:
    found = []
    for row, cell in enumerate(cells):
        value = blank
        if cell is None:
            problems.setdefault(row, ("missing_field", f"no field {field!r}"))
        else:
            try:
                value = read(cell)
            except (ValueError, TypeError, OverflowError):
                problems.setdefault(row, (reason, f"{field} is {cell!r:.80}"))
        found.append(value)
    return found


def numbers(cells: list[Any], field: str, problems: Problems) -> Floats:
    try:
        return np.fromiter(map(float, cells), np.float64, len(cells))
    except (ValueError, TypeError, OverflowError):
        return np.array(_each(cells, float, 0.0, field, "not_a_number", problems))


def _time(cell: Any) -> int:
    try:
        number = msgspec.convert(cell, int | float, strict=False)
    except msgspec.ValidationError:
        moment = datetime.fromisoformat(cell)
        elapsed = moment.replace(tzinfo=moment.tzinfo or UTC) - _EPOCH
        nanoseconds = elapsed // timedelta(microseconds=1) * 1000
    else:
        nanoseconds = round(number * int(_UNIT_SCALES[np.searchsorted(_UNIT_LIMITS, abs(number))]))
    if abs(nanoseconds) > _LATEST:
        raise OverflowError
    return int(nanoseconds)


def times(cells: list[Any], field: str, problems: Problems) -> Ints:
    """Nanoseconds since the epoch, from ISO 8601 or from a count whose size tells its unit."""
    if set(map(type, cells)) == {int} and 0 <= min(cells) <= max(cells) < _LATEST:
        counts = np.array(cells, np.int64)
        scales = _UNIT_SCALES[np.searchsorted(_UNIT_LIMITS, counts)]
        if (counts <= _LATEST // scales).all():
            return np.asarray(counts * scales)
    return np.array(_each(cells, _time, 0, field, "bad_time", problems), np.int64)


def _key(cell: Any) -> str:
    if isinstance(cell, dict | list):
        raise TypeError
    return cell if isinstance(cell, str) else msgspec.json.encode(cell).decode()


def keys(cells: list[Any], field: str, problems: Problems) -> list[str]:
    if set(map(type, cells)) == {str}:
        return cells
    return _each(cells, _key, "", field, "bad_key", problems)
