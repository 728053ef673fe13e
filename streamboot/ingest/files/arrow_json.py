"""Arrow's columns as JSON text, a column at a time."""

import base64
from typing import Any

import msgspec
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from pyarrow import types

from streamboot.jit import Ints

_TEXT = pa.large_string()
_PER_SECOND = {"s": 1.0, "ms": 1e3, "us": 1e6, "ns": 1e9}
_NUMBER_BYTES = 16  # about, with the field's name


def is_bytes(kind: Any) -> bool:
    return kind in (pa.string(), pa.large_string(), pa.binary(), pa.large_binary())


def _joined(*parts: Any) -> Any:
    """Row by row. A row is null if one of its parts is."""
    texts = (pa.scalar(part, _TEXT) if isinstance(part, str) else part for part in (*parts, ""))
    return pc.binary_join_element_wise(*texts)


def _plain(column: Any) -> Any:
    """The same values, with every kind of list as one, and no extension type."""
    kind = column.type
    if isinstance(kind, pa.BaseExtensionType):
        if kind.extension_name == "arrow.uuid":
            return pa.array([each and str(each) for each in column.to_pylist()], _TEXT)
        return _plain(column.storage)
    if types.is_map(kind):
        items = pa.struct([kind.key_field, kind.item_field])
        return column.cast(pa.list_(items)).cast(pa.large_list(items))
    if types.is_list(kind) or types.is_fixed_size_list(kind):
        return column.cast(pa.large_list(kind.value_field))
    return column


def _ends(lists: Any) -> Ints:
    """Where each list starts among the flattened items, and where the last ends."""
    return np.append(0, np.cumsum(pc.list_value_length(lists).fill_null(0).to_numpy()))


def sizes(column: Any) -> Ints:
    """About how long each row's JSON is, found without making it."""
    column = _plain(column)
    if types.is_dictionary(column.type):
        entries = np.append(sizes(column.dictionary), 0)
        return np.asarray(entries[column.indices.cast(pa.int64()).fill_null(-1).to_numpy()])
    if types.is_large_list(column.type):
        return np.diff(np.append(0, np.cumsum(sizes(column.flatten())))[_ends(column)])
    least = np.full(len(column), _NUMBER_BYTES)
    if types.is_struct(column.type):
        return sum(map(sizes, column.flatten()), least)
    if is_bytes(column.type):
        return np.asarray(least + pc.binary_length(column).fill_null(0).to_numpy())
    return least


def _strings(column: Any) -> Any:
    """Bytes that are not text become base64."""
    try:
        texts = column.cast(pa.large_binary()).cast(_TEXT)
    except pa.ArrowInvalid:
        listed = column.cast(pa.large_binary()).to_pylist()
        texts = pa.array([each and base64.b64encode(each) for each in listed], _TEXT)
    if not pc.any(pc.match_substring_regex(texts, r'["\\\x00-\x1f]')).as_py():
        return _joined('"', texts, '"')
    return pa.array(map(msgspec.json.encode, texts.to_pylist()), _TEXT, size=len(texts))


def _objects(column: Any) -> Any:
    parts: list[Any] = []
    for field, member in zip(column.type, column.flatten(), strict=True):
        name = msgspec.json.encode(field.name).decode()
        parts += [f"{',' if parts else '{'}{name}:", as_json(member)]
    return pc.if_else(column.is_valid(), _joined(*(parts or "{"), "}"), None)


def _arrays(column: Any, *, is_map: bool) -> Any:
    items, brackets = column.flatten(), "{}" if is_map else "[]"
    if is_map:
        names, values = items.flatten()
        items = _joined(_strings(names.cast(_TEXT)), ":", as_json(values))
    else:
        items = as_json(items)
    lists = pa.LargeListArray.from_arrays(_ends(column), items, mask=column.is_null())
    return _joined(brackets[0], pc.binary_join(lists, pa.scalar(",", _TEXT)), brackets[1])


def _scalars(column: Any) -> Any:
    kind = column.type
    if types.is_timestamp(kind):  # as text, since a count before 1973 would not show its unit
        return _joined('"', column.cast(pa.timestamp(kind.unit)).cast(_TEXT), 'Z"'[not kind.tz :])
    if types.is_duration(kind):
        counts = column.cast(pa.int64()).cast(pa.float64(), safe=False)
        return pc.divide(counts, _PER_SECOND[kind.unit]).cast(_TEXT)
    if types.is_temporal(kind):
        return _joined('"', column.cast(_TEXT), '"')
    if types.is_floating(kind):
        column = column.cast(pa.float32()) if types.is_float16(kind) else column
        texts, finite = column.cast(_TEXT), pc.is_finite(column)
        return texts if pc.all(finite).as_py() else pc.if_else(finite, texts, _strings(texts))
    if any(test(kind) for test in (types.is_integer, types.is_decimal, types.is_boolean)):
        return column.cast(_TEXT)
    return pa.nulls(len(column), _TEXT) if types.is_null(kind) else _strings(column)


def as_json(column: Any) -> Any:
    is_map, column = types.is_map(column.type), _plain(column)
    if types.is_dictionary(column.type):
        return as_json(column.dictionary_decode())
    if types.is_struct(column.type):
        texts = _objects(column)
    elif types.is_large_list(column.type):
        texts = _arrays(column, is_map=is_map)
    else:
        texts = _scalars(column)
    return texts.fill_null("null")


def as_lines(rows: Any) -> tuple[bytes, Ints]:
    """JSON Lines, and where each line starts and the last ends."""
    lines = _joined(as_json(rows), "\n")
    _, offsets, data = lines.buffers()
    edges = np.frombuffer(offsets, np.int64, len(lines) + 1)
    return data[: edges[-1]].to_pybytes(), edges
