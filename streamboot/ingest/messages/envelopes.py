"""Kafka Connect's envelope: `{"schema": ..., "payload": ...}`, as Debezium also writes it."""

from functools import lru_cache
from typing import Any

import msgspec

from streamboot.ingest import cells
from streamboot.ingest.cells import Cells
from streamboot.ingest.messages.documents import whole
from streamboot.ingest.paths import Path

PAYLOAD = "payload"
_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_DAYS = ("org.apache.kafka.connect.data.Date", "io.debezium.time.Date")
_LONGEST_CACHED = 100_000


def _inside(schema: Any, step: str | int) -> Any:
    if isinstance(step, int):
        return schema.get("items")
    while isinstance(schema.get("items"), dict):  # `each` passes through arrays
        schema = schema["items"]
    fields = schema.get("fields")
    named = (f for f in fields if isinstance(f, dict)) if isinstance(fields, list) else ()
    return next((f for f in named if f.get("field") == step), schema.get("values"))


@lru_cache(maxsize=256)
def _logical_type(schema: bytes, path: Path) -> tuple[Any, Any]:
    """The name and the scale that a schema gives to a place in its payload."""
    described = whole(schema)
    for step in path:
        described = _inside(described, step) if isinstance(described, dict) else None
    if not isinstance(described, dict):
        return None, None
    parameters = described.get("parameters")
    return described.get("name"), parameters.get("scale") if isinstance(parameters, dict) else None


def plain_value(cell: Any, schema: bytes, path: Path) -> Any:
    """A decimal as a number, and a count of days as seconds."""
    lookup = _logical_type if len(schema) <= _LONGEST_CACHED else _logical_type.__wrapped__
    name, scale = lookup(schema, path)
    if name == _DECIMAL and isinstance(cell, str):
        number = cells.decimal(cell, scale)
        return f"undecodable decimal {cell}" if number is None else number
    return cell * 86400 if name in _DAYS and type(cell) is int and abs(cell) < 10**9 else cell


def plain_values(column: Cells, schemas: Cells, path: Path) -> Cells:
    """`path` starts inside the payload."""
    return [
        cell
        if schema is None or not isinstance(cell, str | int)
        else plain_value(cell, msgspec.json.encode(schema), path)
        for cell, schema in zip(column, schemas, strict=True)
    ]
