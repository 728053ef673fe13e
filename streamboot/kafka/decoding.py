"""From a topic's own format to the JSON that `ingest` reads."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import lines
from streamboot.ingest.batches import Blobs, Faults, Messages, Reject
from streamboot.jit import Ints
from streamboot.kafka.frames import DAMAGED, KEY_HEADER, NO_FRAME, VALUE_HEADER, Frames, Name
from streamboot.kafka.readers import Denied, Fault, Readers, SchemaReader
from streamboot.settings.connection import NO_REGISTRY, ConnectionSettings
from streamboot.settings.monitor import MonitorSettings

log = logging.getLogger(__name__)

_MOST_STRAYS = 100
_MOST_KEYS = 100_000
_LONG_BYTES = 8
_MOST_GUESSES = 8  # ids that the registry lacks, before keys of that size are taken for longs


@dataclass(kw_only=True)
class Decoded(Messages):
    """JSON values and text keys, whose rejects carry the bytes that were in the topic."""

    original: Messages

    def raw(self, row: int) -> bytes | None:
        return self.original.raw(row)

    def reject(self, row: int, reason: str, detail: str) -> Reject:
        return self.original.reject(row, reason, detail)


def _decoded(records: Messages, **changes: Any) -> Decoded:
    parts: dict[str, Any] = {"original": records, **vars(records), **changes}
    return Decoded(**parts)


class Decoding:
    """For one topic."""

    def __init__(
        self, settings: ConnectionSettings, monitors: Sequence[MonitorSettings] | None = None
    ) -> None:
        """Keys are decoded if one of the `monitors` reads them, or if those are not known."""
        self._wants_keys = monitors is None or any(
            not each.key and each.key_format != "integer" for each in monitors
        )
        self._denied, self._not_schemas = Counter[Name](), set[Name]()
        self._settings, self._readers = settings, Readers(settings)
        self._key_texts: dict[bytes | None, bytes | None] = {}  # by framed key
        self._seen_plain, self._strays = False, 0

    async def decode(self, records: Messages) -> Messages:
        """A ConnectionError from here makes the reader wait, and fetch the same records again."""
        decoded = await self._unframed(records)
        if (values := lines.translated(decoded.values)) is decoded.values:
            return decoded
        return _decoded(decoded, values=values)

    async def _unframed(self, records: Messages) -> Messages:
        if not self._settings.has_registry:
            return self._without_registry(records)
        values, faults = await self._values(records)
        keys = await self._keys(records) if self._wants_keys else records.keys
        if values is records.values and keys is records.keys:
            return records
        return _decoded(records, values=values, keys=keys, undecodable=faults)

    def _without_registry(self, records: Messages) -> Messages:
        """A stray among JSON is rejected. A run of them stops the reader, so none is lost."""
        blobs = records.values
        # An object is JSON whatever its header says, so the usual topic's headers are never read.
        others = np.frombuffer(blobs.data, np.uint8)[blobs.starts] != ord("{")
        headers = records.header(VALUE_HEADER) if others.any() else None
        likely = Frames.of(blobs, headers).likely & others
        framed = likely[blobs.lengths >= 0]
        if not framed.any():
            if len(framed):
                self._seen_plain, self._strays = True, 0
            return records
        plain = np.flatnonzero(~framed)
        self._seen_plain |= len(plain) > 0
        runs = np.diff(plain, prepend=-1 - self._strays, append=len(framed)) - 1
        self._strays = int(runs[-1])
        rows = np.flatnonzero(likely).tolist()
        cause = "in the Schema Registry's format, and schema_registry_url is not set"
        if self._settings.schema_registry_url != NO_REGISTRY and (
            runs.max() >= _MOST_STRAYS or not self._seen_plain
        ):
            raise SettingsError(
                f"the topic has records {cause}; set it to the registry's address, "
                f"or to {NO_REGISTRY!r} to reject such records"
            )
        values = records.values.tolist()
        for row in rows:
            values[row] = None
        faults = dict.fromkeys(rows, Fault("no_registry", f"the record is {cause}"))
        return _decoded(records, values=Blobs.of(values), undecodable=faults)

    async def _values(self, records: Messages) -> tuple[Blobs, Faults]:
        frames = Frames.of(records.values, records.header(VALUE_HEADER))
        damage = Fault("malformed", f"the header {VALUE_HEADER} names no schema")
        faults: Faults = dict.fromkeys(np.flatnonzero(frames.codes == DAMAGED).tolist(), damage)
        parts, denied = [], []
        self._seen_plain |= bool(((frames.codes == NO_FRAME) & (records.values.lengths > 0)).any())
        for name, rows in frames.rows_by_name(frames.codes >= 0).items():
            try:
                reader = await self._readers.of(name)
            except Denied as denial:
                denied.append((name, rows, denial))
                continue
            if isinstance(reader, Fault):
                faults |= dict.fromkeys(rows.tolist(), reader)
            else:
                parts.append((rows, reader.values(frames.framed, rows, faults)))
        for name, rows, refusal in denied:
            faults |= dict.fromkeys(rows.tolist(), await self._stray(name, rows, refusal))
        if parts and len(parts[0][0]) == len(records):
            return parts[0][1], faults
        if not parts and not faults:
            return records.values, faults
        values = records.values.tolist()
        for rows, texts in parts:
            for row, text in zip(rows.tolist(), texts.tolist(), strict=True):
                values[row] = text
        for row in faults:
            values[row] = None
        return Blobs.of(values), faults

    async def _stray(self, name: Name, rows: Ints, denial: Denied) -> Fault:
        """A few records among readable ones are strays. More stop the reader, so none is lost."""
        count = self._denied[name] + len(rows)
        if count >= _MOST_STRAYS or not (await self._readers.confirm_access() or self._seen_plain):
            raise denial
        self._denied[name] = count
        return Fault("unknown_schema", f"the registry lacks schema {name}, or denies access to it")

    async def _key_reader(self, name: Name, sizes: Ints) -> SchemaReader | Fault | None:
        """A Java long looks framed, and each 16 million of them name another id."""
        if self._readers.knows(name) or not isinstance(name, int) or (sizes != _LONG_BYTES).any():
            return await self._readers.of(name)
        if name in self._not_schemas or len(self._not_schemas) >= _MOST_GUESSES:
            return None
        try:
            if isinstance(reader := await self._readers.of(name), SchemaReader):
                return reader
        except Denied as denial:
            if not self._not_schemas:
                log.warning("keys of 8 bytes are read as numbers: for id %s, %s", name, denial)
        self._not_schemas.add(name)
        return None

    async def _keys(self, records: Messages) -> Blobs | None:
        """A key that only looks framed, as a Java long does, stays as it is."""
        if records.keys is None:
            return None
        frames = Frames.of(records.keys, records.header(KEY_HEADER))
        groups = frames.rows_by_name(frames.likely)
        readers = [
            (await self._key_reader(name, records.keys.lengths[rows]), rows)
            for name, rows in groups.items()
        ]
        usable = [(reader, rows) for reader, rows in readers if isinstance(reader, SchemaReader)]
        if not usable:
            return records.keys
        if len(texts := self._key_texts) > _MOST_KEYS:
            texts.clear()
        framed = frames.framed.tolist()
        keys = framed if frames.framed is records.keys else records.keys.tolist()
        for reader, rows in usable:
            for row in rows.tolist():
                if (key := framed[row]) not in texts:
                    try:
                        texts[key] = reader.key(key or b"")
                    except Exception:  # the libraries raise a dozen kinds
                        texts[key] = keys[row]
                keys[row] = texts[key]
        return Blobs.of(keys)
