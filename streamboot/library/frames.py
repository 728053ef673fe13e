"""Arrays, Series and frames as the events of many series, and results as a table of their kind.

Neither pandas nor Polars is imported unless the caller has passed one of its objects.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, TypeAlias

import numpy as np

from streamboot.errors import SettingsError, suggestion
from streamboot.jit import Floats, Ints, Structs
from streamboot.library.columns import check_indexes, floats, index_of, one_each
from streamboot.library.times import is_dated, zone_of

Key: TypeAlias = Hashable | Sequence[Hashable]
"""The name of a column, or of several."""
Words: TypeAlias = Mapping[str, Sequence[str | None]]
"""For each column that holds codes, what they stand for."""


@dataclass
class Source:
    """A row has an event for each of its values. Series are numbered by key, then by column."""

    values: Floats  # row, column
    seconds: dict[str, Floats]  # the `weight` and `other` that were given
    dates: Any
    index: Any  # pandas'
    codes: Ints  # each row's key
    labels: dict[Any, Any] = field(default_factory=dict)  # columns with a row for each series
    is_polars: bool = False

    def names(self) -> list[str]:
        """Each series' key, as a monitor would write it."""
        parts = zip(*(column.to_list() for column in self.labels.values()), strict=True)
        names = ["|".join(map(str, each)) for each in parts] or ["all"]
        distinct = len(set(names)) == len(names)
        return names if distinct else [f"{name}|{code}" for code, name in enumerate(names)]

    def table(
        self, series: Ints, ends: Structs, columns: dict[str, Any], words: Words, *, timed: bool
    ) -> Any:
        """`ends` are times if `timed`, and otherwise the numbers of rows."""
        zone, taken = zone_of(self.dates) if timed else None, {"end", *columns}
        labels = {f"{name}_key" if name in taken else name: c for name, c in self.labels.items()}
        if self.is_polars:
            import polars as pl

            for name, column in columns.items():
                if name in words:
                    columns[name] = pl.Series(words[name], dtype=pl.String).gather(column)
                elif column.dtype.kind in "OU":
                    columns[name] = pl.Series(column.tolist(), dtype=pl.String)
            labels = {name: column.gather(series) for name, column in labels.items()}
            table = pl.DataFrame({**labels, "end": ends, **columns}, nan_to_null=True)
            return table.with_columns(pl.col("end").dt.convert_time_zone(zone)) if zone else table
        if self.index is None:
            spelt = {name: np.array(each)[columns[name]] for name, each in words.items()}
            return {"end": ends, **columns, **spelt}
        import pandas as pd

        index = (
            pd.Index(ends, name=getattr(self.dates, "name", None)) if timed else self.index[ends]
        )
        if zone is not None:
            index = index.tz_localize("UTC").tz_convert(zone)
        labels = {name: column.array.take(series) for name, column in labels.items()}
        columns |= {name: pd.Series(each).array.take(columns[name]) for name, each in words.items()}
        return pd.DataFrame({**labels, **columns}, index, copy=False)


def listed(given: Any) -> list[Any]:
    return [] if given is None else list(given) if isinstance(given, list | tuple) else [given]


def read(data: Any, value: Key, key: Key, columns: Mapping[str, Any], *, counts: bool) -> Source:
    """`columns` are `time`, `weight` and `other`. A frame with no `value` may be one that `counts`
    its rows.
    """
    kinds = {each.__name__ for each in type(data).__mro__}
    if any(kind.endswith("GroupBy") for kind in kinds):
        raise SettingsError("pass the frame itself, and name the columns to group by with key=")
    columns = {name: column for name, column in columns.items() if column is not None}
    if kinds & {"DataFrame", "LazyFrame"}:
        frame = data.collect() if "LazyFrame" in kinds else data
        return _of_frame(frame, value, listed(key), columns, counts=counts)
    if value is not None or key is not None:
        raise SettingsError("value and key name columns, so they need a pandas or Polars frame")
    if np.ndim(data) != 1:
        raise ValueError(f"values must be one column, not of shape {np.shape(data)}")
    check_indexes(values=data, **columns)
    return _of_columns(floats(data)[:, None], index_of(data), columns)


def _of_columns(values: Floats, index: Any, columns: dict[str, Any]) -> Source:
    dates = columns.pop("time", None)
    if dates is None and index is not None and (index.dtype.kind in "Mm" or is_dated(index)):
        dates = index
    seconds = {name: one_each(floats(each), len(values), name) for name, each in columns.items()}
    return Source(values, seconds, dates, index, np.zeros(len(values), np.int64))


def _column(frame: Any, argument: str, name: Any) -> Any:
    if not isinstance(name, Hashable):
        raise SettingsError(f"{argument}: with a frame, give the name of a column")
    if name not in list(frame.columns):
        hint = suggestion(str(name), [str(each) for each in frame.columns])
        raise SettingsError(f"{argument}: the frame has no column {name!r}; {hint}")
    if list(frame.columns).count(name) > 1:
        raise SettingsError(f"{argument}: the frame has several columns named {name!r}")
    return frame[name]


def _other_columns(frame: Any, used: list[Any]) -> list[Any]:
    """The series of a wide frame. One that also has text or times is more likely a long one."""
    names = [name for name in frame.columns if name not in used]
    for kind in (_column(frame, "value", name).dtype for name in names):
        if not (kind.kind in "fiub" if hasattr(kind, "kind") else kind.is_numeric()):
            return []
    return names


def _of_frame(
    frame: Any, value: Key, keys: list[Any], named: dict[str, Any], *, counts: bool
) -> Source:
    columns = {argument: _column(frame, argument, name) for argument, name in named.items()}
    labels = {name: _column(frame, "key", name) for name in keys}
    names = listed(value)
    if value is None and not counts:
        names = _other_columns(frame, [*keys, *named.values()])
    if not (names or counts):
        raise SettingsError("value: name the frame's column that holds the values, or a list")
    values = [floats(_column(frame, "value", name)) for name in names] or [np.ones(len(frame))]
    source = _of_columns(np.column_stack(values), index_of(frame), columns)
    source.is_polars, width = source.index is None, len(values)
    if source.is_polars:
        import polars as pl

        make, take = pl.Series, pl.Series.gather
        ranks = frame.select(pl.struct(keys).rank("dense") - 1).to_series() if keys else 0
    else:
        import pandas as pd

        make, take = pd.Series, pd.Series.take
        ranks = frame.groupby(keys, observed=True, dropna=False).ngroup() if keys else 0
    source.codes[:] = np.asarray(ranks)
    rows = np.zeros(source.codes.max(initial=-1) + 1 if keys else 1, np.int64)
    rows[source.codes] = np.arange(len(frame))  # any one of each key
    source.labels = {name: take(column, rows.repeat(width)) for name, column in labels.items()}
    if names and (value is None or isinstance(value, list | tuple)):
        source.labels["series_" if "series" in keys else "series"] = make(names * len(rows))
    return source
