"""Avro, read by fastavro with the schema that each record was written with.

pyruhvro, which gives columns, is many times as fast, but has no recursive types and panics at
`local-timestamp-millis`. cavro saves a third of the time, and has had no release since 2023.

Each call of fastavro costs as much as three fields, so records are read together, as the values of
a map. Its keys are secret, and come out right only if no record ran into the next.
"""

import json
import math
import secrets
from contextlib import suppress
from functools import partial
from io import BytesIO
from itertools import chain, pairwise
from typing import Any

import fastavro
from fastavro import _read_py as checked_fastavro
from fastavro.read import LOGICAL_READERS

from streamboot.ingest import limits
from streamboot.ingest.formats import GROUP, Decoder
from streamboot.ingest.formats.schemas import Schema, Use, to_json
from streamboot.ingest.logical_types import CONNECT_DECIMAL, OF_COUNTS, decimal

_MOST_READS = 2 * limits.EVENTS_PER_MESSAGE
_LARGEST_SCALE = 2**31 - 1
_OURS = "streamboot "  # before a logical type's name, since fastavro's readers are the process's
_KEYS = [f"{secrets.token_hex(6)}{at:03}" for at in range(GROUP)]


def _decimal(data: bytes, schema: Any, _: Any) -> Any:
    return decimal(data, schema["scale"])


for _kind in ("bytes", "fixed"):
    LOGICAL_READERS[f"{_kind}-{_OURS}decimal"] = _decimal
for _kind in ("int", "long"):
    for _name, _read in OF_COUNTS.items():
        LOGICAL_READERS[f"{_kind}-{_OURS}{_name}"] = lambda count, *_, read=_read: read(count)


def _scale(schema: dict[str, Any]) -> int | None:
    """Of a decimal. Connect's own allows any scale, as Oracle's NUMBER needs."""
    scale, precision = schema.get("scale", 0), schema.get("precision")
    if schema.get("connect.name") == CONNECT_DECIMAL:
        with suppress(KeyError, TypeError, ValueError):
            return int(schema["connect.parameters"]["scale"])
    if schema.get("logicalType") != "decimal" or type(scale) is not int or scale < 0:
        return None
    if precision is None:  # though the specification asks for it, nothing depends on it
        return scale
    most = math.log10(2) * (8 * schema["size"] - 1) if schema["type"] == "fixed" else math.inf
    return scale if type(precision) is int and max(scale, 1) <= precision <= most else None


def _adapted(schema: Any) -> Any:
    """A schema's JSON, with our logical types in place of its own. Invalid ones are ignored."""
    if isinstance(schema, list):
        return list(map(_adapted, schema))
    if not isinstance(schema, dict):
        return schema
    kind, new = schema.get("type"), {**schema}
    names = map(str, (new.pop("logicalType", None), schema.get("connect.name")))
    for part in {"type", "items", "values", "fields"} & new.keys():
        new[part] = _adapted(new[part])
    if kind in ("bytes", "fixed"):
        if (scale := _scale(schema)) is not None and abs(scale) <= _LARGEST_SCALE:
            new |= {"logicalType": f"{_OURS}decimal", "scale": scale}
    elif kind in ("int", "long") and (name := next(filter(OF_COUNTS.get, names), None)):
        new["logicalType"] = _OURS + name
    return new


class _Metered(BytesIO):
    reads = 0

    def read(self, size: int | None = -1, /) -> bytes:
        self.reads += 1
        if self.reads > _MOST_READS:
            raise ValueError("it holds too many values")
        return super().read(size)


class _Survey:
    """Adapts a parsed schema in place, and notes whether a few bytes could run away with it."""

    def __init__(self, named: dict[str, Any]) -> None:
        self._named = named
        self._open: set[str] = set()
        self._weighty: dict[str, bool] = {}
        self.risky = False

    def visit(self, schema: Any) -> bool:
        """Returns whether every value of this type takes at least one byte."""
        if isinstance(schema, list):
            for branch in schema:
                self.visit(branch)
            return True
        if isinstance(schema, str):
            return self._visit_named(schema) if schema in self._named else schema != "null"
        if "name" in schema and schema["name"] in self._named:
            return self._visit_named(schema["name"])
        return self._visit_parts(schema)

    def _visit_named(self, name: str) -> bool:
        if name in self._open:
            self.risky = True  # the compiled reader would recurse until the process crashed
            return True
        if name not in self._weighty:
            self._open.add(name)
            self._weighty[name] = self._visit_parts(self._named[name])
            self._open.remove(name)
        return self._weighty[name]

    def _visit_parts(self, schema: dict[str, Any]) -> bool:
        if "fields" in schema:
            return any([self.visit(field["type"]) for field in schema["fields"]])  # noqa: C419
        if schema["type"] == "array" and not self.visit(schema["items"]):
            # Nothing else bounds their count. An empty `fixed` costs a read, which is metered.
            schema["items"], self.risky = {"type": "fixed", "name": "nothing", "size": 0}, True
        elif schema["type"] == "map":
            self.visit(schema["values"])
        return bool(schema["type"] != "null" and schema.get("size") != 0)


def _parse(schema: Schema) -> tuple[Any, bool]:
    """The schema, and whether a few bytes could run away with it."""
    named: dict[str, Any] = {}
    # Registries hold schemas with ill-typed defaults, and reading never uses a default.
    parse = partial(fastavro.parse_schema, named_schemas=named, _ignore_default_error=True)
    for text in schema.references.values():
        parse(_adapted(json.loads(text)))
    # In a record, which is the only kind of schema that fastavro does not parse again at each read.
    field = {"name": "all", "type": {"type": "map", "values": _adapted(json.loads(schema.text))}}
    parsed = parse({"type": "record", "name": "streamboot_message", "fields": [field]})
    survey = _Survey(named)
    survey.visit(parsed)
    return parsed, survey.risky


def _written(kind: str, value: Any) -> bytes:
    fastavro.schemaless_writer(stream := BytesIO(), kind, value)
    return stream.getvalue()


def _narrow(fields: list[dict[str, Any]], use: Use) -> None:
    """Gives each unwanted field the name of the next, whose value then takes its place.

    A reader's schema would do the same, but slows fastavro by more than it saves.
    """
    wanted = use.wanted([field["name"] for field in fields])
    for later, field in pairwise(reversed(fields)):
        if field["name"] not in wanted:
            field["name"] = later["name"]


def decoder(schema: Schema, use: Use) -> Decoder:
    parsed, risky = _parse(schema)
    library: Any = checked_fastavro if risky else fastavro
    top, keys = parsed["fields"][0]["type"]["values"], [_written("string", key) for key in _KEYS]
    bare = (top["type"] if isinstance(top, dict) else top) == "bytes"
    if isinstance(top, dict) and not risky:  # a record that holds itself is wanted whole
        _narrow(top.get("fields", []), use)

    def read(payloads: list[bytes]) -> list[bytes]:
        if bare:  # Confluent's serializers leave out its length
            payloads = [_written("bytes", payload) for payload in payloads]
        entries = chain.from_iterable(zip(keys, payloads, strict=False))
        data = b"".join([_written("long", len(payloads)), *entries, b"\0"])
        stream = (_Metered if risky else BytesIO)(data)
        values = library.schemaless_reader(stream, parsed)["all"]
        if list(values) != _KEYS[: len(payloads)] or stream.tell() < len(data):
            raise ValueError("bytes are left over")
        return to_json(list(values.values()))

    return read
