"""The Schema Registry, and a decoder for each schema, made when a record first names it."""

import asyncio
import re
import ssl
import time
from collections.abc import Callable, Collection
from contextlib import suppress
from importlib import import_module
from typing import Any, NamedTuple
from uuid import UUID

from streamboot.errors import StreambootError, needing
from streamboot.ingest.formats import Decoder, cause_of
from streamboot.ingest.formats.schemas import Schema, Use
from streamboot.kafka.credentials import location, tls_context
from streamboot.kafka.frames import Name, is_likely
from streamboot.settings.connection import ConnectionSettings

_TIMEOUT_SECONDS = 5.0
_MOST_ID = (1 << 31) - 1  # past it, Confluent's registry answers as for a wrong address
_ABSENT = (40401, 40402, 40403)  # subject, version, schema; any other 404 is a wrong address
_EXTRAS = {"AVRO": "avro", "PROTOBUF": "protobuf", "JSON": "json-schema"}
_PATIENCE_SECONDS = 10.0  # for a new schema to reach every node of the registry
_RECHECK_SECONDS = 1.0
_MOST_SCHEMAS = 10_000


class _NotRegistered(Exception):
    """The registry itself says that it has no such schema."""


class Denied(ConnectionError):
    """HTTP 403, which under ACLs is also Redpanda's answer for an id that it lacks."""


def _client_options(settings: ConnectionSettings) -> dict[str, Any]:
    tls_context(settings, "schema_registry")  # for its plain words about a bad file
    options = {
        "url": settings.schema_registry_url,
        "basic.auth.user.info": settings.registry_login(),
        "ssl.key.password": settings.secret("schema_registry_key_password"),
    }
    for name in ("ca", "certificate", "key"):
        options[f"ssl.{name}.location"] = location(settings, f"schema_registry_{name}_location")
    given = {name: value for name, value in options.items() if value}
    return {**given, "timeout": _TIMEOUT_SECONDS, "max.retries": 0}


def _trouble(error: BaseException) -> str:
    """Never in the server's own words, which might repeat what we sent it."""
    if status := getattr(error, "http_status_code", None):
        if status in (401, 403):
            return f"refuses access (HTTP {status}); see schema_registry_username"
        return f"answers with HTTP {status}"
    while not isinstance(error, OSError) and (cause := error.__cause__ or error.__context__):
        error = cause
    if isinstance(error, ssl.SSLCertVerificationError):
        return (
            f"has a certificate that is not trusted ({error.verify_message}); "
            "see schema_registry_ca_location"
        )
    if isinstance(error, OSError):
        return f"cannot be reached ({re.sub(r' [(]_ssl.*', '', error.strerror or 'timed out')})"
    return f"gives no usable answer ({type(error).__name__})"


class _Registry:
    """Every call blocks, and raises ConnectionError for any failure that might pass."""

    def __init__(self, settings: ConnectionSettings) -> None:
        with needing("the Schema Registry", "avro", "protobuf", "json-schema"):
            from confluent_kafka.schema_registry import SchemaRegistryClient
        self._url = settings.schema_registry_url
        self._client = SchemaRegistryClient(_client_options(settings))

    def schema(self, name: Name, subject: str) -> Schema:
        """By its GUID, or by its id. Each context counts its own ids, and `subject` tells which."""
        if isinstance(name, int):
            if name > _MOST_ID:
                raise _NotRegistered
            with suppress(_NotRegistered, Denied):  # its subject may be named after its record
                return self._schema(name, subject)
        return self._schema(name, None)

    def _schema(self, name: Name, subject: str | None) -> Schema:
        def fetch() -> Any:
            if isinstance(name, UUID):
                return self._client.get_schema_by_guid(str(name), form)
            return self._client.get_schema(name, subject, form, "qualified")

        form: str | None = None
        found = self._ask(fetch)
        if found.schema_type == "PROTOBUF":  # older registries refuse a format for the other kinds
            form = "serialized"
            found = self._ask(fetch)
        references: dict[str, str] = {}
        if found.schema_type != "JSON":
            self._gather(found, form, references, set(), "")
        return Schema(found.schema_type or "AVRO", found.schema_str, references)

    def _gather(
        self, schema: Any, form: str | None, into: dict[str, str], seen: set[str], context: str
    ) -> None:
        """A subject that names no context, as `:.east:money` does, is in that of its referrer."""
        for reference in schema.references or ():
            if reference.name not in seen:
                seen.add(reference.name)
                own = re.match(r":\.[^:]*:", reference.subject)
                subject = reference.subject if own else context + reference.subject
                found = self._version(subject, reference.version, form)
                self._gather(found, form, into, seen, own[0] if own else context)
                into[reference.name] = found.schema_str

    def _version(self, subject: str, version: int, form: str | None) -> Any:
        return self._ask(lambda: self._client.get_version(subject, version, True, form).schema)

    def _ask(self, question: Callable[[], Any]) -> Any:
        self._client.clear_caches()  # they ignore the format, and would keep a bad answer for good
        try:
            found = question()
            if not isinstance(found.schema_str, str):
                raise ValueError
        except Exception as error:
            if getattr(error, "error_code", None) in _ABSENT:
                raise _NotRegistered from None
            kind = Denied if getattr(error, "http_status_code", None) == 403 else ConnectionError
            raise kind(f"the Schema Registry at {self._url} {_trouble(error)}") from None
        return found


class Fault(NamedTuple):
    reason: str
    detail: str


class Reader(NamedTuple):
    format: str
    decoder: Decoder


class Readers:
    """For the keys or the values of one topic."""

    def __init__(self, settings: ConnectionSettings, topic: str, use: Use) -> None:
        self._settings, self._use = settings, use
        self._subject = f"{topic}-{'key' if use.as_key else 'value'}"
        self._registry: _Registry | None = None
        self._lookup = asyncio.Lock()
        self._readers: dict[Name, Reader] = {}
        self._faults: dict[Name, tuple[Fault, float]] = {}
        self._missed_at: dict[Name, float] = {}

    async def of(self, names: Collection[Name]) -> list[Reader | Fault | Denied]:
        """Raises ConnectionError for a failure that might pass."""
        if all(map(self.knows, names)):
            return [self._readers[name] for name in names]
        return await asyncio.gather(*map(self._await, names))

    async def _await(self, name: Name) -> Reader | Fault | Denied:
        """Waits a while for a schema that the registry lacks, the first time that it is missed."""
        while not isinstance(found := await self._ask(name), Reader):
            missed_at = self._missed_at.setdefault(name, time.monotonic())
            may_come = isinstance(found, Denied) or found.reason == "unknown_schema"
            is_early = time.monotonic() < missed_at + _PATIENCE_SECONDS
            if not (may_come and is_likely(name) and is_early):
                break
            await asyncio.sleep(_RECHECK_SECONDS)
        return found

    async def _ask(self, name: Name) -> Reader | Fault | Denied:
        async with self._lookup:
            fault, until = self._faults.get(name, (None, 0.0))
            if fault and time.monotonic() < until:
                return fault
            if reader := self._readers.get(name):
                return reader
            for cache in (self._readers, self._faults, self._missed_at):
                if len(cache) >= _MOST_SCHEMAS:
                    cache.clear()
            try:
                found = await asyncio.to_thread(self._load, name)
            except Denied as denial:
                return denial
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

    def _load(self, name: Name) -> Reader | Fault:
        self._registry = self._registry or _Registry(self._settings)
        try:
            schema = self._registry.schema(name, self._subject)
        except _NotRegistered:
            detail = f"the registry lacks schema {name}, or one that it refers to"
            return Fault("unknown_schema", detail)
        if (extra := _EXTRAS.get(schema.kind)) is None:
            return Fault("bad_schema", f"schema {name} is of the unknown type {schema.kind!r}")
        with needing(f"schema {name} ({schema.kind})", extra):
            module = import_module(f"streamboot.ingest.formats.{extra.replace('-', '_')}")
        try:
            return Reader(schema.kind.lower(), module.decoder(schema, self._use))
        except StreambootError:
            raise
        except Exception as error:
            return Fault("bad_schema", f"schema {name} cannot be used: {cause_of(error)}")
