"""Protobuf. Unlike its own JSON mapping, this keeps zeros, field names and 64-bit numbers.

Google's library reads each record. ptars, which gives columns, is ten times as fast, but is at an
early version, needs Arrow, and fails a whole batch for one damaged record.
"""

import base64
import re
from collections.abc import Callable, Iterable
from functools import lru_cache
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeAlias

import confluent_kafka.schema_registry.protobuf  # noqa: F401  (loads the files that need no reference)
from google.protobuf import descriptor_pb2, descriptor_pool, json_format, message_factory
from google.protobuf.unknown_fields import UnknownFieldSet

from streamboot.errors import StreambootError
from streamboot.ingest.formats import Decoder
from streamboot.ingest.formats.schemas import Schema, Use, to_json
from streamboot.ingest.logical_types import decimal
from streamboot.settings.units import SECOND

_Convert: TypeAlias = Callable[[Any], Any]

_WRAPPED = ("Double", "Float", "Int64", "UInt64", "Int32", "UInt32", "Bool", "String", "Bytes")
_WELL_KNOWN: dict[str, _Convert] = {
    "google.protobuf.Timestamp": lambda time: time.seconds * SECOND + time.nanos,
    "google.protobuf.Duration": lambda span: span.seconds + span.nanos / SECOND,
    "google.protobuf.Struct": json_format.MessageToDict,
    "google.protobuf.ListValue": json_format.MessageToDict,
    "google.protobuf.Value": json_format.MessageToDict,
    "google.type.Decimal": lambda number: number.value or "0",
    "confluent.type.Decimal": lambda number: decimal(number.value, number.scale),
    **{f"google.protobuf.{kind}Value": attrgetter("value") for kind in _WRAPPED},
}


def _file(name: str, text: str) -> Any:
    if ";" in text or "{" in text:
        raise StreambootError(
            "the Schema Registry sent a Protobuf schema as source text; "
            "streamboot needs one that supports format=serialized"
        )
    file = descriptor_pb2.FileDescriptorProto.FromString(base64.b64decode(text))
    file.name = name
    return file


def _built_in(name: str) -> Any:
    """A file that every serializer has, and for which it therefore registers no reference."""
    if found := re.fullmatch(r"google/(type|protobuf)/(\w+)\.proto", name):
        import_module(f"google.{found[1]}.{found[2]}_pb2")
    known = descriptor_pool.Default().FindFileByName(name)
    return descriptor_pb2.FileDescriptorProto.FromString(known.serialized_pb)


def _load(schema: Schema) -> tuple[Any, Any]:
    """The file that has the schema's messages, and a pool of it and its imports."""
    pool, added = descriptor_pool.DescriptorPool(), dict[str, Any]()

    def add(file: Any) -> None:
        added[file.name] = file
        for name in file.dependency:
            if name not in added:
                text = schema.references.get(name)
                add(_built_in(name) if text is None else _file(name, text))
        pool.Add(file)

    add(root := _file("streamboot-message.proto", schema.text))
    while not root.message_type and root.public_dependency:  # it only stands for another file
        root = added[root.dependency[root.public_dependency[0]]]
    return root, pool


class _Converters:
    def __init__(self) -> None:
        self._known = dict(_WELL_KNOWN)

    def of_message(self, descriptor: Any) -> _Convert:
        if (name := descriptor.full_name) not in self._known:
            self._known[name] = lambda message: self._known[name](message)  # for its own fields
            self._known[name] = self._of_fields(descriptor.fields)
        return self._known[name]

    def of_record(self, descriptor: Any, use: Use) -> _Convert:
        if descriptor.full_name in _WELL_KNOWN:
            return self.of_message(descriptor)
        wanted = use.wanted(descriptor.fields_by_name)
        return self._of_fields(field for field in descriptor.fields if field.name in wanted)

    def _of_fields(self, described: Iterable[Any]) -> _Convert:
        fields = []
        for field in described:
            defaulted = field.has_default_value and not field.containing_oneof
            fields.append((field.name, field.has_presence and not defaulted, self._of_field(field)))

        def convert(message: Any) -> dict[str, Any]:
            members = {}
            for name, optional, change in fields:
                if not optional or message.HasField(name):
                    value = getattr(message, name)
                    members[name] = change(value) if change else value
            return members

        return convert

    def _of_value(self, field: Any) -> _Convert | None:
        if field.enum_type:
            names = {value.number: value.name for value in reversed(field.enum_type.values)}
            return lambda number: names.get(number, number)
        return self.of_message(field.message_type) if field.message_type else None

    def _of_field(self, field: Any) -> _Convert | None:
        if field.message_type and field.message_type.GetOptions().map_entry:
            of_member = self._of_value(field.message_type.fields_by_name["value"])
            return lambda members: {
                str(name): of_member(members[name]) if of_member else members[name]
                for name in sorted(members)  # a map's own order changes from run to run
            }
        of_item = self._of_value(field)
        if field.has_presence or field.default_value != []:  # not repeated
            return of_item
        return (lambda items: list(map(of_item, items))) if of_item else list


def _varint(payload: bytes, at: int) -> tuple[int, int]:
    value = 0
    for shift, octet in enumerate(payload[at : at + 5]):
        value |= (octet & 0x7F) << 7 * shift
        if octet < 0x80 and not value & 1:  # zigzag, and never negative
            return value >> 1, at + shift + 1
        if octet < 0x80:
            break
    raise ValueError("its message index is damaged")


def _message_index(payload: bytes) -> tuple[tuple[int, ...], int]:
    """The way to a message type through the file's nested types, and where the message starts."""
    count, at = _varint(payload, 0)
    steps = []
    for _ in range(count):
        step, at = _varint(payload, at)
        steps.append(step)
    return tuple(steps) or (0,), at


def decoder(schema: Schema, use: Use) -> Decoder:
    (root, pool), converters = _load(schema), _Converters()

    @lru_cache(maxsize=256)
    def message_type(index: tuple[int, ...]) -> tuple[Any, _Convert]:
        names, choices = [root.package], root.message_type
        for step in index:
            if step >= len(choices):
                raise ValueError("its message index names no message")
            names.append(choices[step].name)
            choices = choices[step].nested_type
        descriptor = pool.FindMessageTypeByName(".".join(filter(None, names)))
        convert = converters.of_record(descriptor, use)
        return message_factory.GetMessageClass(descriptor), convert

    def read(payloads: list[bytes]) -> list[bytes]:
        values, last = [], None
        for payload in payloads:
            index, at = ((0,), 1) if payload[:1] == b"\0" else _message_index(payload)
            if index != last:  # to make a message costs more than to fill it
                kind, convert = message_type(last := index)
                message = kind()
            message.ParseFromString(payload[at:])
            if use.as_key and len(UnknownFieldSet(message)):  # to drop them would merge keys
                raise ValueError("it has fields that the schema lacks")
            values.append(convert(message))
        return to_json(values)

    return read
