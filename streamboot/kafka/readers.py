"""A reader for each registered schema, made when a record first names it."""

import asyncio
import time
from importlib import import_module
from typing import Any, NamedTuple

import msgspec
import numpy as np

from streamboot.errors import StreambootError, needing
from streamboot.ingest import limits
from streamboot.ingest.batches import Blobs, Faults
from streamboot.ingest.schemas import Schema
from streamboot.ingest.schemas.transcoding import transcode
from streamboot.jit import Ints
from streamboot.kafka.frames import Name, frame_size
from streamboot.settings.connection import ConnectionSettings

_KINDS = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json-schema"}
_RECHECK_SECONDS = 30.0
_MOST_SCHEMAS = 10_000


class Denied(ConnectionError):
    """HTTP 403, which under ACLs is also Redpanda's answer for an id that it lacks."""


class Fault(NamedTuple):
    reason: str
    detail: str


def _told(error: Exception) -> str:
    return "it ends too soon" if isinstance(error, EOFError) else f"{error}"[:200] or repr(error)


def _key_text(document: bytes) -> bytes | None:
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


class SchemaReader:
    """Its methods take records with their frames."""

    def __init__(self, name: Name, schema: Schema, module: Any) -> None:
        self._name, self._skip = name, frame_size(name)
        self._value, self._key = (module.reader(schema, for_key=key) for key in (False, True))
        self._program = module.program(schema)
        if self._program:  # compiles the kernels here, off the event loop
            transcode(self._program, b"", *np.zeros((2, 0), np.int64))

    def key(self, key: bytes) -> bytes | None:
        return _key_text(self._key(key[self._skip :]))

    def values(self, framed: Blobs, rows: Ints, faults: Faults) -> Blobs:
        """The JSON of these rows, or null for each that this adds to `faults`."""
        texts: list[bytes | None] = [None] * len(rows)
        left = np.arange(len(rows))
        if self._program:
            spans = framed.starts[rows] + self._skip, framed.lengths[rows] - self._skip
            done = transcode(self._program, framed.data, *spans)
            if not len(left := np.flatnonzero(done.lengths < 0)):
                return done
            texts = done.tolist()
        places = (each[rows[left]].tolist() for each in (framed.starts, framed.lengths))
        for at, start, length in zip(left.tolist(), *places, strict=True):
            text = self._singly(framed.data[start : start + length])
            if isinstance(text, Fault):
                faults[int(rows[at])] = text
            else:
                texts[at] = text
        return Blobs.of(texts)

    def _singly(self, value: bytes) -> bytes | Fault:
        if len(value) > limits.MESSAGE_BYTES:
            return value  # for `ingest` to refuse
        try:
            return bytes(self._value(value[self._skip :]))
        except RecursionError:
            return Fault("too_deep", "the message nests too deeply")
        except Exception as error:  # the libraries raise a dozen kinds at damaged bytes
            return Fault(
                "malformed", f"the record does not fit schema {self._name}: {_told(error)}"
            )


class Readers:
    def __init__(self, settings: ConnectionSettings) -> None:
        self._settings = settings
        self._registry: Any = None
        self._lookup = asyncio.Lock()
        self._readers: dict[Name, SchemaReader] = {}
        self._faults: dict[Name, tuple[Fault, float]] = {}

    async def of(self, name: Name) -> SchemaReader | Fault:
        """Raises ConnectionError for a failure that might pass."""
        if reader := self._readers.get(name):
            return reader
        async with self._lookup:
            fault, until = self._faults.get(name, (None, 0.0))
            if fault and time.monotonic() < until:
                return fault
            if reader := self._readers.get(name):  # another fetch has just loaded it
                return reader
            found = await asyncio.to_thread(self._load, name)
        for cache in (self._readers, self._faults):
            if len(cache) >= _MOST_SCHEMAS:
                cache.clear()
        if isinstance(found, Fault):
            self._faults[name] = found, time.monotonic() + _RECHECK_SECONDS
        else:
            self._readers[name] = found
        return found

    def knows(self, name: Name) -> bool:
        return name in self._readers

    async def confirm_access(self) -> bool:
        """Ask again for a schema that was served, raising if it no longer is. False if none was."""
        if self._readers:
            async with self._lookup:
                await asyncio.to_thread(self._load, next(iter(self._readers)))
        return bool(self._readers)

    def _load(self, name: Name) -> SchemaReader | Fault:
        with needing("the Schema Registry", *_KINDS.values()):
            from streamboot.kafka.registry import NotRegistered, Registry
        self._registry = self._registry or Registry(self._settings)
        try:
            schema = self._registry.schema(name)
        except NotRegistered:
            detail = f"the registry lacks schema {name}, or one that it refers to"
            return Fault("unknown_schema", detail)
        if (extra := _KINDS.get(schema.kind)) is None:
            return Fault("bad_schema", f"schema {name} is of the unknown type {schema.kind!r}")
        with needing(f"schema {name} ({schema.kind})", extra):
            module = import_module(f"streamboot.ingest.schemas.{extra.replace('-', '_')}")
        try:
            return SchemaReader(name, schema, module)
        except StreambootError:
            raise
        except Exception as error:
            return Fault("bad_schema", f"schema {name} cannot be used: {_told(error)}")
