"""The arguments of `update` as checked arrays."""

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from streamboot.bootstrap.statistics import MOST_FEATURES, Statistic, find_statistic
from streamboot.errors import SettingsError
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.library.times import nanoseconds
from streamboot.series import Fault

_AT_A_TIME = 1 << 16

DISORDER = (
    "values came out of time order, so the steps to and from them are wrong; sort by time, or set "
    "a longer grace"
)


def statistic_of(given: str | Statistic) -> Statistic:
    if not isinstance(given, str | Statistic):
        raise SettingsError(f"statistic: give one name or `Statistic`, not {given!r}")
    return find_statistic(given) if isinstance(given, str) else given


def lots(count: int, width: int = 1) -> Iterator[slice]:
    """Slices of so many rows, each short enough for its temporary arrays to stay in the cache."""
    size = max(_AT_A_TIME // width, 1)
    return (slice(start, min(start + size, count)) for start in range(0, count, size))


def index_of(column: Any) -> Any:
    """The index of pandas' Series or DataFrame, or None."""
    index = getattr(column, "index", None)
    return index if hasattr(index, "equals") else None


def check_indexes(**columns: Any) -> None:
    """pandas' users expect rows to be paired by label, and here they are paired by position."""
    first = None
    for name, column in columns.items():
        if column is None or (index := index_of(column)) is None:
            continue
        first = first or (name, index)
        if not index.equals(first[1]):
            raise ValueError(
                f"{first[0]} and {name} have different indexes; align them first, or pass "
                "`.to_numpy()` to pair them by position"
            )


def floats(given: Any) -> Floats:
    """With NaN for what is masked and for pandas' NA."""
    if isinstance(given, np.ma.MaskedArray):
        given = np.ma.filled(given.astype(np.float64), np.nan)
    elif isinstance(given, Iterator):
        given = list(given)
    with suppress(TypeError):
        return np.asarray(given, np.float64)
    items = np.array(given, object)
    known = [None if type(each).__name__ == "NAType" else each for each in items.flat]
    try:
        return np.array(known, np.float64).reshape(items.shape)
    except TypeError as error:
        raise ValueError(f"this {type(given).__name__} is not a column of numbers") from error


def checked_values(
    statistic: Statistic, values: ArrayLike, seconds: dict[str, ArrayLike | None]
) -> Floats:
    """A vector or a matrix, once the statistic is known to take it and the other arguments."""
    array = floats(values)
    array = array if array.ndim else array.reshape(1)
    for name, second in seconds.items():
        if (second is not None) != (name in statistic.inputs):
            verb = "needs" if second is None else "has no use for"
            raise SettingsError(f"{statistic.name} {verb} the argument {name}")
    columns = array.shape[1] if array.ndim == 2 else 0
    if array.ndim > 1 and not (statistic.takes_vectors and 0 < columns <= MOST_FEATURES):
        raise ValueError(f"only the mean takes a matrix, of 1 to {MOST_FEATURES} columns")
    return array


def as_rows(statistic: Statistic, array: Floats, seconds: dict[str, ArrayLike | None]) -> Floats:
    """One row of the statistic's inputs for each event."""
    if len(statistic.inputs) == 1:
        return array if array.ndim == 2 else array[:, None]
    name = statistic.inputs[1]
    return np.column_stack([array, one_each(floats(seconds[name]), len(array), name)])


def checked_times(time: Any, count: int, time_zone: str | None, needed_by: str | None) -> Ints:
    if time is None:
        if needed_by:
            raise SettingsError(f"this {needed_by} needs the argument time")
        return np.zeros(count, np.int64)
    return one_each(nanoseconds(time, time_zone), count, "time")


def check_usable(faults: Iterable[Fault], kept: Flags | np.bool_, rows: Ints | None = None) -> None:
    """Raises ValueError at a fault of an event that is `kept`. It may be of one of `rows`."""
    for failed, _, detail in faults:
        if (failed := failed & kept).any():
            at = failed.argmax()
            raise ValueError(f"at index {at if rows is None else rows[at]}: {detail}")


def warn_of_lost(lost: Mapping[str, int], stacklevel: int) -> None:
    """Given the counts of values that were left out, by reason."""
    if lost:
        hint = "; sort by time" if "late" in lost else ""
        warnings.warn(f"some values were left out: {dict(lost)}{hint}", stacklevel=stacklevel + 1)


def one_each(array: Structs, count: int, name: str) -> Structs:
    if array.shape not in ((), (count,)):
        raise ValueError(
            f"{name} must be one number, or {count} of them; its shape is {array.shape}"
        )
    # A copy, as numba would compile its kernels again for a read-only or strided array.
    return np.full(count, array)
