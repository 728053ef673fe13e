"""From a topic's own format to the JSON that `ingest` reads."""

import logging
from collections import Counter
from collections.abc import Sequence
from functools import lru_cache
from itertools import islice
from typing import Any

import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import formats, paths
from streamboot.ingest.batches import Blobs, Faults, Messages
from streamboot.ingest.extract import Extractor
from streamboot.ingest.formats.schemas import Use
from streamboot.ingest.messages.envelopes import key_text
from streamboot.ingest.paths import Field
from streamboot.jit import Ints
from streamboot.kafka.frames import DAMAGED, KEY_HEADER, NO_FRAME, VALUE_HEADER, Frames, Name
from streamboot.kafka.registry import Denied, Fault, Reader, Readers
from streamboot.settings.connection import NO_REGISTRY, ConnectionSettings
from streamboot.settings.monitor import MonitorSettings

log = logging.getLogger(__name__)

_MOST_STRAYS = 100
_MOST_KEYS = 100_000
_LONG_BYTES = 8
_MOST_GUESSES = 8  # ids that the registry lacks, before keys of that size are taken for longs
_NEED_A_SCHEMA = ("avro", "protobuf")


def _format_of(topic: str, monitors: Sequence[MonitorSettings]) -> str | None:
    """A monitor's `format` is that of its own topics, and not of those that it joins."""
    named = {each.format for each in monitors if "" in each.sides(topic)} - {"auto"}
    if len(named) > 1:
        raise SettingsError(f"format: the monitors of the topic {topic!r} must agree")
    return named.pop() if named else None


def _fields_of(monitors: Sequence[MonitorSettings]) -> list[Field]:
    """All that the monitors read, or none if that is not plain from each one's own settings."""
    if any(each.join or each.histogram for each in monitors):
        return []
    arrays = [paths.field(each.each) for each in monitors if each.each]
    return [*arrays, *(field for each in monitors for field in Extractor(each).fields)]


def _key_text(decoder: formats.Decoder, payload: bytes, key: bytes | None) -> bytes | None:
    try:
        return key_text(decoder([payload])[0] or b"")
    except Exception:  # the libraries raise a dozen kinds
        return key


def _without(values: list[Any], faults: Faults) -> Blobs:
    for row in faults:
        values[row] = None
    return Blobs.of(values)


class Decoding:
    """For one topic. Given its `monitors`, only what they read need be decoded.

    `format` holds unless they name one.
    """

    def __init__(
        self,
        settings: ConnectionSettings,
        monitors: Sequence[MonitorSettings] = (),
        *,
        topic: str,
        format: str = "auto",
    ) -> None:
        self._settings, self._format = settings, _format_of(topic, monitors) or format
        if self._format in _NEED_A_SCHEMA and not settings.has_registry:
            raise SettingsError(f"format: {self._format} needs schema_registry_url")
        self._wants_keys = not monitors or any(
            not each.key and each.key_format != "integer" for each in monitors
        )
        self._value_readers = Readers(settings, topic, Use(fields=_fields_of(monitors)))
        self._key_readers = Readers(settings, topic, Use(as_key=True))
        self._denied, self._not_schemas = Counter[Name](), set[Name]()
        self._key_text = lru_cache(_MOST_KEYS)(_key_text)
        self._seen_plain, self._strays = False, 0

    async def decode(self, records: Messages) -> Messages:
        """A ConnectionError from here makes the reader wait, and fetch the same records again."""
        return formats.decode(await self._unframed(records), self._format)

    async def _unframed(self, records: Messages) -> Messages:
        if not self._settings.has_registry:
            return self._without_registry(records)
        values, faults = await self._values(records)
        keys = await self._keys(records) if self._wants_keys else records.keys
        if values is records.values and keys is records.keys:
            return records
        return records.decoded(values, faults, keys)

    def _without_registry(self, records: Messages) -> Messages:
        """A stray among JSON is rejected. A run of them stops the reader, so none is lost."""
        blobs = records.values
        # An object is JSON whatever its header says, so the usual topic's headers are never read.
        if (initials := blobs.initials) and not initials.strip(b"{"):
            self._seen_plain, self._strays = True, 0
            return records
        others = np.frombuffer(initials, np.uint8) != ord("{")
        likely = Frames.of(blobs, records.header(VALUE_HEADER)).likely & others
        framed = likely[blobs.lengths >= 0]
        plain = np.flatnonzero(~framed)
        self._seen_plain |= len(plain) > 0
        runs = np.diff(plain, prepend=-1 - self._strays, append=len(framed)) - 1
        self._strays = int(runs[-1])
        if not (rows := np.flatnonzero(likely).tolist()):
            return records
        cause = "in the Schema Registry's format, and schema_registry_url is not set"
        if self._settings.schema_registry_url != NO_REGISTRY and (
            runs.max() >= _MOST_STRAYS or not self._seen_plain
        ):
            raise SettingsError(
                f"the topic has records {cause}; set it to the registry's address, "
                f"or to {NO_REGISTRY!r} to reject such records"
            )
        faults: Faults = dict.fromkeys(rows, ("no_registry", f"the record is {cause}"))
        return records.decoded(_without(blobs.tolist(), faults), faults)

    async def _values(self, records: Messages) -> tuple[Blobs, Faults]:
        frames = Frames.of(records.values, records.header(VALUE_HEADER))
        plain = (frames.codes == NO_FRAME) & (records.values.lengths >= 0)
        self._seen_plain |= bool(records.values.lengths[plain].any())
        damage = Fault("malformed", f"the header {VALUE_HEADER} names no schema")
        faults: Faults = dict.fromkeys(np.flatnonzero(frames.codes == DAMAGED).tolist(), damage)
        other = Fault("malformed", f"the record does not fit the format {self._format}")
        if self._format in _NEED_A_SCHEMA:
            faults |= dict.fromkeys(np.flatnonzero(plain).tolist(), other)
        if not (groups := frames.rows_by_name(frames.codes >= 0)) and not faults:
            return records.values, faults
        values = records.values.tolist() if plain.any() else [None] * len(plain)
        readers = await self._value_readers.of(groups)
        for (name, rows), reader in zip(groups.items(), readers, strict=True):
            if isinstance(reader, Denied):
                reader = await self._stray(name, rows, reader)
            elif isinstance(reader, Reader) and self._format not in ("auto", reader.format):
                reader = other
            if isinstance(reader, Fault):
                faults |= dict.fromkeys(rows.tolist(), reader)
            else:
                some, form = frames.payloads(name, rows), f"schema {name}"
                faults |= formats.decode_into(values, rows.tolist(), reader.decoder, some, form)
        return _without(values, faults), faults

    async def _stray(self, name: Name, rows: Ints, denial: Denied) -> Fault:
        """A few records among readable ones are strays. More stop the reader, so none is lost."""
        count = self._denied[name] + len(rows)
        if count >= _MOST_STRAYS or not (
            await self._value_readers.confirm_access() or self._seen_plain
        ):
            raise denial
        self._denied[name] = count
        return Fault("unknown_schema", f"the registry lacks schema {name}, or denies access to it")

    async def _readers_of_keys(self, groups: dict[Name, Ints], sizes: Ints) -> dict[Name, Reader]:
        """A Java long looks framed, and each 16 million of them name another id."""
        readers = self._key_readers
        guesses = [
            name
            for name, rows in groups.items()
            if isinstance(name, int) and not readers.knows(name)
            if (sizes[rows] == _LONG_BYTES).all()
        ]
        untried = (name for name in guesses if name not in self._not_schemas)
        room = max(_MOST_GUESSES - len(self._not_schemas), 0)
        asked = [*(groups.keys() - guesses), *islice(untried, room)]
        found = {}
        for name, reader in zip(asked, await readers.of(asked), strict=True):
            if isinstance(reader, Reader):
                found[name] = reader
            elif name in guesses:
                if isinstance(reader, Denied) and not self._not_schemas:
                    log.warning("keys of 8 bytes are read as numbers: for id %s, %s", name, reader)
                self._not_schemas.add(name)
            elif isinstance(reader, Denied):
                raise reader
        return found

    async def _keys(self, records: Messages) -> Blobs | None:
        """A key that only looks framed, as a Java long does, stays as it is."""
        if records.keys is None:
            return None
        frames = Frames.of(records.keys, records.header(KEY_HEADER))
        groups = frames.rows_by_name(frames.likely)
        if not (readers := await self._readers_of_keys(groups, records.keys.lengths)):
            return records.keys
        keys = records.keys.tolist()
        for name, reader in readers.items():
            rows = groups[name]
            for row, payload in zip(rows.tolist(), frames.payloads(name, rows), strict=True):
                keys[row] = self._key_text(reader.decoder, payload, keys[row])
        return Blobs.of(keys)
