"""A pandas or Polars frame with many keys, taken one key at a time. Neither is imported first."""

from collections.abc import Callable, Hashable, Mapping, Sequence
from typing import Any

import numpy as np

from streamboot.errors import SettingsError, suggestion
from streamboot.library.times import zone_of

Key = Hashable | Sequence[Hashable]
Roll = Callable[..., Any]
"""From one key's `values`, `time`, `weight` and `other` to its table."""


def is_frame(given: Any) -> bool:
    return hasattr(given, "columns") and (hasattr(given, "groupby") or hasattr(given, "group_by"))


def _check(frame: Any, argument: str, name: Any) -> None:
    if not isinstance(name, Hashable):
        raise SettingsError(f"{argument}: with a frame, give the name of a column")
    if name not in list(frame.columns):
        hint = suggestion(str(name), [str(each) for each in frame.columns])
        raise SettingsError(f"{argument}: the frame has no column {name!r}; {hint}")


def roll_frame(frame: Any, key: Key | None, names: Mapping[str, Any], roll: Roll) -> Any:
    """A frame of the same kind, with the keys' columns first. With no `value`, each event is 1."""
    keys = [] if key is None else list(key) if isinstance(key, list | tuple) else [key]
    names = {argument: name for argument, name in names.items() if name is not None}
    for argument, name in (*names.items(), *(("key", name) for name in keys)):
        _check(frame, argument, name)
    return (_roll_pandas if hasattr(frame, "loc") else _roll_polars)(frame, keys, names, roll)


def _roll_pandas(frame: Any, keys: list[Any], names: Mapping[str, Any], roll: Roll) -> Any:
    import pandas as pd

    groups = frame.groupby(keys, observed=True, dropna=False) if keys and len(frame) else []
    tables = []
    for parts, group in list(groups) or [([None] * len(keys), frame)]:
        columns = {argument: group[name] for argument, name in names.items()}
        table = roll(columns.pop("value", pd.Series(1.0, group.index)), **columns)
        for at, (name, part) in enumerate(zip(keys, parts, strict=True)):
            table.insert(at, f"{name}_key" if name in table else name, part)
        tables.append(table)
    return pd.concat([table for table in tables if len(table)] or tables[:1])


def _roll_polars(frame: Any, keys: list[Any], names: Mapping[str, Any], roll: Roll) -> Any:
    import polars as pl

    groups = frame.sort(keys, maintain_order=True).partition_by(keys) if keys else []
    tables = []
    for group in groups or [frame]:
        columns = {argument: group[name] for argument, name in names.items()}
        found = roll(columns.pop("value", np.ones(len(group))), **columns)
        found["reason"] = pl.Series(found["reason"].tolist(), dtype=pl.String)
        table = pl.DataFrame(found, nan_to_null=True)
        if zone := zone_of(columns.get("time")):
            table = table.with_columns(pl.col("end").dt.convert_time_zone(zone))
        for at, name in enumerate(keys):
            column = group[name].gather(np.zeros(len(table), np.int64))
            table = table.insert_column(at, column.alias(f"{name}_key" if name in found else name))
        tables.append(table)
    return pl.concat(tables)
