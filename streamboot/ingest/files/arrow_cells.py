"""Arrow's columns as the cells that JSON would give."""

import base64
from itertools import pairwise
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from streamboot.ingest import cells
from streamboot.ingest.cells import Cells
from streamboot.jit import Ints

_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NUMBER_BYTES = 16  # about, with the field's name
_BYTES = (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())
_VIEWS = {pa.string_view(): pa.large_string(), pa.binary_view(): pa.large_binary()}


def _plain(column: Any) -> Any:
    """The same values with no extension type or view of bytes, and a map as a list of pairs."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return pa.array([each and str(each) for each in column.to_pylist()], pa.string())
        return _plain(column.storage)
    if types.is_map(kind):
        return column.cast(pa.list_(pa.struct([kind.key_field, kind.item_field])))
    return column.cast(_VIEWS[kind]) if kind in _VIEWS else column


def _ends(lists: Any) -> Ints:
    """Where each list starts among the flattened items, and where the last ends."""
    return np.append(0, np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy()))


def sizes(column: Any) -> Ints:
    """About how many bytes each row takes once it is spelt out."""
    column = _plain(column)
    least = np.full(len(column), _NUMBER_BYTES)
    if types.is_dictionary(column.type):
        entries = np.append(sizes(column.dictionary), 0)
        return np.asarray(entries[column.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    if types.is_struct(column.type):
        return sum(map(sizes, column.flatten()), least)
    if types.is_nested(column.type):
        return np.diff(np.append(0, np.cumsum(sizes(column.flatten())))[_ends(column)])
    if column.type in _BYTES:
        return np.asarray(least + pc.binary_length(column).fill_null(0).to_numpy())
    return least


def _text(data: bytes) -> str:
    """Each value goes by its own bytes, so that a key is the same in every row group."""
    try:
        return data.decode()
    except UnicodeDecodeError:
        return base64.b64encode(data).decode()


def _listed(column: Any) -> Cells:
    return list(column.to_numpy(zero_copy_only=False).tolist())


def _floats(floats: Any) -> Cells:
    """A whole number is an integer, as a key needs. NaN and the infinities are text."""
    whole, odd = (floats == np.floor(floats)) & (np.abs(floats) < 2**53), ~np.isfinite(floats)
    found = floats.astype(object)
    found[whole], found[odd] = floats[whole].astype(np.int64), floats[odd].astype(str)
    return list(found.tolist())


def _scalars(column: Any) -> Cells:
    """Of a column without nulls."""
    kind = column.type
    if types.is_timestamp(kind):  # as text, since a count before 1973 would not show its unit
        texts = column.cast(pa.timestamp(kind.unit)).cast(pa.string())
        return _listed(pc.binary_join_element_wise(texts, "Z", "") if kind.tz else texts)
    if types.is_duration(kind):
        return _floats(column.cast(pa.int64()).to_numpy() / _PER_SECOND[kind.unit])
    if types.is_temporal(kind):
        return _listed(column.cast(pa.string()))
    if types.is_decimal(kind) and kind.scale == 0:
        return list(map(int, _listed(column.cast(pa.string()))))
    if types.is_decimal(kind) or types.is_floating(kind):
        if not types.is_float64(kind):  # by its digits, so that 0.1 stays 0.1
            column = (column.cast(pa.float32()) if types.is_float16(kind) else column).cast(
                "string"
            )
        return _floats(column.cast(pa.float64()).to_numpy())
    if types.is_integer(kind) or types.is_boolean(kind):
        return _listed(column)
    try:
        return _listed(column.cast(pa.large_binary()).cast(pa.large_string()))
    except pa.ArrowInvalid:
        return list(map(_text, _listed(column.cast(pa.large_binary()))))


def cells_of(column: Any) -> Cells:
    is_map, column = types.is_map(column.type), _plain(column)
    if types.is_dictionary(column.type):
        return cells_of(column.dictionary_decode())
    if column.null_count == len(column):
        return [None] * len(column)
    if types.is_struct(column.type):
        rows = zip(*map(cells_of, column.flatten()), strict=True)
        names = column.type.names
        found: Cells = [dict(zip(names, row, strict=True)) for row in rows]
    elif types.is_nested(column.type):
        if is_map:
            keys, values = map(cells_of, column.flatten().flatten())
            items = list(zip(map(str, cells.texts(keys)), values, strict=True))
        else:
            items = cells_of(column.flatten())
        found = [items[start:end] for start, end in pairwise(_ends(column).tolist())]
        found = list(map(dict, found)) if is_map else found
    elif column.null_count:
        filled = iter(_scalars(column.drop_null()))
        return [next(filled) if valid else None for valid in _listed(column.is_valid())]
    else:
        return _scalars(column)
    for row in np.flatnonzero(_listed(column.is_null())) if column.null_count else ():
        found[row] = None
    return found
