"""What Kafka Connect and Debezium write as JSON.

Decimals and times are plain text and counts there, and a schema says what they are. It comes with
each record in an envelope, `{"schema": ..., "payload": ...}`, or from a registry as JSON Schema.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache, partial
from typing import Any, TypeAlias

import msgspec

from streamboot.ingest import cells
from streamboot.ingest.logical_types import CONNECT_DECIMAL, OF_COUNTS
from streamboot.ingest.messages.documents import PAYLOAD, SCHEMA, as_dict, whole

_Convert: TypeAlias = Callable[[Any], Any]
_LONGEST_CACHED = 100_000


def _decimal(scale: Any, cell: Any) -> Any:
    if not isinstance(cell, str):
        return cell
    number = cells.decimal(cell, scale)
    return f"undecodable decimal {cell}" if number is None else number


def _of_members(converters: dict[str, _Convert], of_others: _Convert | None, value: Any) -> Any:
    if type(members := as_dict(value)) is not dict:
        return value
    return {
        name: convert(member) if (convert := converters.get(name, of_others)) else member
        for name, member in members.items()
    }


def converter(schema: Any) -> _Convert | None:
    """For the values of a schema in either form. None if nothing in them needs converting."""
    match schema:
        case {"name": str(name)} | {"title": str(name)} if name == CONNECT_DECIMAL:
            given = schema.get("parameters") or schema.get("connect.parameters")
            return partial(_decimal, given.get("scale") if isinstance(given, dict) else None)
        case {"name": str(name)} | {"title": str(name)} if "." in name and name in OF_COUNTS:
            read = OF_COUNTS[name]  # the names without a dot are Avro's
            return lambda cell: read(cell) if type(cell) is int and abs(cell) < 2**63 else cell
        case {"items": items} if of_item := converter(items):
            return lambda value: list(map(of_item, value)) if type(value) is list else value
        case {"oneOf": [{"type": "null"}, optional] | [optional, {"type": "null"}] | [optional]}:
            return converter(optional)
        case {"values": values} if of_value := converter(values):
            return partial(_of_members, {}, of_value)
        case {"fields": list(fields)}:
            members = {str(each.get("field")): each for each in fields if isinstance(each, dict)}
            return converter({"properties": members})
        case {"properties": dict(members)}:
            found = {name: each for name, member in members.items() if (each := converter(member))}
            return partial(_of_members, found, None) if found else None
    return None


@lru_cache(maxsize=256)
def _converter_of(schema: bytes) -> _Convert | None:
    return converter(whole(schema))


def plain_payload(schema: Any, payload: Any) -> Any:
    """With its decimals and times converted."""
    text = msgspec.json.encode(schema)
    convert = (_converter_of if len(text) <= _LONGEST_CACHED else _converter_of.__wrapped__)(text)
    return convert(payload) if convert else payload


def key_text(document: bytes) -> bytes | None:
    """A record with one field stands for that field, so `{"symbol": "AAPL"}` is `AAPL`."""
    key = msgspec.json.decode(document, type=msgspec.Raw)
    while bytes(key).startswith(b"{"):
        members = msgspec.json.decode(key, type=dict[str, msgspec.Raw])
        if len(members) != 1:
            break
        (key,) = members.values()
    if (text := bytes(key)).startswith(b'"'):
        return msgspec.json.decode(text, type=str).encode()
    return None if text == b"null" else msgspec.json.format(text, indent=-1)


def opened_key(key: bytes) -> bytes | None:
    """A Kafka key without its envelope, so that its series outlasts a change of schema.

    >>> opened_key(b'{"schema": {"type": "struct"}, "payload": {"id": 7}}'), opened_key(b"{}")
    (b'7', b'{}')
    """
    if key.startswith(b"{"):
        with suppress(ValueError, RecursionError):
            members = msgspec.json.decode(key, type=dict[str, msgspec.Raw])
            if members.keys() == {SCHEMA, PAYLOAD}:
                return key_text(bytes(members[PAYLOAD]))
    return key
