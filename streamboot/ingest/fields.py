"""Picking named fields out of a batch."""

from collections.abc import Sequence
from operator import attrgetter
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamboot.arrays import Ints
from streamboot.ingest.batches import Batch, Blobs, Messages, Reject, Rows


class Table(NamedTuple):
    """One row per event. A field that is absent or null is None."""

    columns: dict[str, list[Any]]
    rows: Ints
    rejects: list[Reject]


def lookup(message: Any, field: str) -> Any:
    """A field by its whole name, or else by its dotted path."""
    if not isinstance(message, dict):
        return None
    if field in message:
        return message[field]
    head, dot, rest = field.partition(".")
    return lookup(message.get(head), rest) if dot else None


def _shape(paths: Sequence[Sequence[str]]) -> tuple[type[msgspec.Struct], list[str]]:
    """A struct that keeps these paths and skips all else, and where in it each path ends up."""
    names = {name: f"f{at}" for at, name in enumerate(dict.fromkeys(path[0] for path in paths))}
    fields: list[tuple[str, Any]] = []
    places = {}
    for name, attribute in names.items():
        tails = [tuple(path[1:]) for path in paths if path[0] == name]
        kind, inner = _shape(tails) if all(tails) else (Any, [""] * len(tails))
        fields.append((attribute, kind))
        for tail, place in zip(tails, inner, strict=True):
            places[name, *tail] = f"{attribute}.{place}".rstrip(".")
    renames = {attribute: name for name, attribute in names.items()}
    struct = msgspec.defstruct("Shape", fields, rename=renames, gc=False)
    return struct, [places[tuple(path)] for path in paths]


def _all_objects(values: Blobs) -> bool:
    """JSON never has `}`, a newline and `{` in a row, so such records cannot run together."""
    if values.lengths.min() < 2:
        return False
    octets = np.frombuffer(values.data, np.uint8)
    first, last = octets[values.starts], octets[values.starts + values.lengths - 1]
    return bool(((first == ord("{")) & (last == ord("}"))).all())


class FieldReader:
    def __init__(self, fields: Sequence[str]) -> None:
        self._fields = list(dict.fromkeys(fields))
        shape, places = _shape([field.split(".") for field in self._fields])
        self._typed = msgspec.json.Decoder(shape)
        self._getters = [attrgetter(place) for place in places]

    def read(self, batch: Batch) -> Table:
        if isinstance(batch, Rows):
            return self._from_cells(batch)
        assert isinstance(batch, Messages)
        return self._all_at_once(batch) or self._one_by_one(batch)

    def _from_cells(self, batch: Rows) -> Table:
        columns: dict[str, list[Any]] = {}
        for field in self._fields:
            at = batch.header.index(field) if field in batch.header else None
            columns[field] = [
                (row[at] or None) if at is not None and at < len(row) else None
                for row in batch.cells
            ]
        return Table(columns, np.arange(len(batch)), [])

    def _all_at_once(self, batch: Messages) -> Table | None:
        """One typed call for the whole batch, if every record has the expected shape."""
        if not len(batch) or not _all_objects(batch.values):
            return None
        try:
            decoded = self._typed.decode_lines(batch.values.data)
        except (ValueError, RecursionError):
            return None
        if len(decoded) != len(batch):
            return None
        columns = [list(map(getter, decoded)) for getter in self._getters]
        return Table(dict(zip(self._fields, columns, strict=True)), np.arange(len(batch)), [])

    def _one_by_one(self, batch: Messages) -> Table:
        messages, rows, rejects = [], [], []
        for row, value in enumerate(batch.values.tolist()):
            if value is None:
                why = batch.undecodable.get(row, ("tombstone", "the record has no value"))
                rejects.append(batch.reject(row, *why))
                continue
            try:
                messages.append(msgspec.json.decode(value))
                rows.append(row)
            except (ValueError, RecursionError) as error:
                rejects.append(batch.reject(row, "malformed", str(error)))
        columns = {field: [lookup(each, field) for each in messages] for field in self._fields}
        return Table(columns, np.array(rows, np.int64), rejects)
