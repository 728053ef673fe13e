"""A partition's RocksDB, behind the writes that Kafka has not yet committed.

RocksDB only ever receives what the changelog already holds, and after that the changelog offset
that it reflects. It is therefore a cache: it can be stale, lost or thrown away, but never ahead.
"""

import shutil
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from functools import cache
from pathlib import Path
from typing import Protocol, cast

import msgspec
from rocksdict import (
    BlockBasedOptions,
    Cache,
    DBCompressionType,
    Options,
    Rdict,
    WriteBatch,
    WriteBufferManager,
    WriteOptions,
)

from streamboot.errors import StreambootError
from streamboot.kafka.files import open_files_limit, out_of_files, raise_if_out_of_files
from streamboot.state.store import Writes

_SYNC_KEY = b"\0sync"
_BATCH_BYTES = 4 << 20
_PAGE_RECORDS = 512
_OTHER_FILES = 100  # sockets, for the most part
_FIXED_FILES = 6  # of a database: its lock, logs, manifest and folders
_FEWEST_TABLES, _MOST_TABLES = 2, 256
_OUTSIDE_CAUSES = (
    "lock",
    "no space",
    "permission",
    "read-only",
    "not permitted",
    "quota",
    "too large",
)

Record = tuple[bytes, bytes | None]


class LocalDamage(Exception):
    """The database is unreadable, and has to be rebuilt from the changelog."""


class Table(Protocol):
    """Where the partitions' databases lie, and which of them are open."""

    @property
    def databases(self) -> dict[int, Rdict]: ...

    def folder(self, partition: int) -> Path: ...


@dataclass
class Scratch:
    """A `Table` outside any Faust app."""

    path: Path
    databases: dict[int, Rdict] = field(default_factory=dict)

    def folder(self, partition: int) -> Path:
        return self.path / str(partition)


class Sync(msgspec.Struct):
    """How far into which changelog the database reaches, and when (in seconds) it got there."""

    changelog_id: str
    offset: int
    at: float


@cache
def _shared_cache() -> Cache:
    return Cache(24 << 20)


@cache
def _shared_write_buffers() -> WriteBufferManager:
    return WriteBufferManager(32 << 20, False)


_open_tables = _MOST_TABLES


def share_files(databases: int) -> None:
    """Divide the limit on open files among the databases that are about to be opened."""
    global _open_tables
    if (need := _OTHER_FILES + databases * (_FIXED_FILES + _FEWEST_TABLES)) > open_files_limit():
        raise out_of_files(f"{databases} partitions need {need}")
    each = (open_files_limit() - _OTHER_FILES) // max(databases, 1)
    _open_tables = min(each - _FIXED_FILES, _MOST_TABLES)


def _options() -> Options:
    options, tables = Options(raw_mode=True), BlockBasedOptions()
    options.create_if_missing(True)
    options.set_compression_type(DBCompressionType.none())  # floats do not compress
    options.set_write_buffer_size(8 << 20)
    # The shared limit counts whole blocks. With the default of 1 MB, 30 databases fill it, and
    # every write then flushes one of them to disk.
    options.set_arena_block_size(64 << 10)
    options.set_write_buffer_manager(_shared_write_buffers())
    options.set_max_open_files(_open_tables + 10)  # it sets ten aside, and keeps at least ten
    options.set_level_zero_file_num_compaction_trigger(min(_open_tables // 2, 4))
    options.set_table_cache_num_shard_bits(0)  # or each of 64 shards would keep a file open
    options.set_keep_log_file_num(2)
    tables.set_block_cache(_shared_cache())
    tables.set_block_size(4 << 10)
    tables.set_bloom_filter(10, False)
    options.set_block_based_table_factory(tables)
    return options


class LocalStore:
    def __init__(self, table: Table, partition: int) -> None:
        self._table, self._partition = table, partition
        self._folder = table.folder(partition)
        self._pending: Writes = {}
        self._sealed: Writes = {}
        self.pending_bytes = 0

    @contextmanager
    def _guarded(self) -> Iterator[None]:
        try:
            yield
        except Exception as error:  # rocksdict raises nothing narrower
            raise_if_out_of_files(error)
            folder = self._folder
            text = str(error).replace(str(folder), "").lower().replace("block", "")
            if isinstance(error, OSError) or any(cause in text for cause in _OUTSIDE_CAUSES):
                hint = "; give each worker its own data_dir" if "lock" in text else ""
                raise StreambootError(f"cannot use {folder}: {error}{hint}") from None
            raise LocalDamage(str(error)) from None

    def open(self) -> None:
        with self._guarded():
            self._folder.parent.mkdir(parents=True, exist_ok=True)
            self._database = Rdict(str(self._folder), _options())
        self._table.databases[self._partition] = self._database

    def close(self) -> None:
        with suppress(Exception):  # whatever was not flushed is still in the changelog
            self._table.databases.pop(self._partition).close()
        # A damaged database cannot flush, and so closes only once nothing refers to it.
        self.__dict__.pop("_database", None)

    def wipe(self) -> None:
        self.close()
        with self._guarded():
            if self._folder.exists():
                shutil.rmtree(self._folder)

    @property
    def sync(self) -> Sync | None:
        (record,) = self.get([_SYNC_KEY])
        with self._guarded():
            return msgspec.json.decode(record, type=Sync) if record else None

    def get(self, keys: Sequence[bytes]) -> list[bytes | None]:
        with self._guarded():
            stored = cast(list[bytes | None], self._database.get(list(keys)))
        pending, sealed = self._pending, self._sealed
        return [
            pending.get(key, sealed.get(key, old)) for key, old in zip(keys, stored, strict=True)
        ]

    def put(self, writes: Writes) -> None:
        self._pending.update(writes)
        self.pending_bytes += sum(map(len, filter(None, writes.values())))

    def _page(self, start: bytes, prefix: bytes, most: int) -> list[tuple[bytes, bytes]]:
        """No cursor outlives this, even in a traceback: one would keep the database open."""
        page: list[tuple[bytes, bytes]] = []
        with self._guarded():
            cursor = self._database.iter()
            try:
                cursor.seek(start)
                while (
                    len(page) < most and cursor.valid() and (key := cursor.key()).startswith(prefix)
                ):
                    page.append((key, cursor.value()))
                    cursor.next()
                cursor.status()
            finally:
                del cursor
        return page

    def scan(self, prefix: bytes) -> Iterator[tuple[bytes, bytes]]:
        start = prefix
        while page := self._page(start, prefix, _PAGE_RECORDS):
            yield from page
            start = page[-1][0] + b"\0"

    def everything(self) -> Iterator[Writes]:
        """The committed records, a few megabytes at a time."""
        writes, size = Writes(), 0
        for key, value in self.scan(b""):
            if key != _SYNC_KEY:
                writes[key], size = value, size + len(key) + len(value)
            if size > _BATCH_BYTES:
                yield writes
                writes, size = {}, 0
        yield writes

    def monitors(self) -> set[str]:
        """The names of all monitors that have records."""
        names, start = set(), b"\1"  # past the worker's own records
        while page := self._page(start, b"", 1):
            name = page[0][0].partition(b"\0")[0]
            names.add(name.decode(errors="replace"))
            start = name + b"\1"
        return names

    def seal(self) -> Writes:
        """Set the writes so far aside for a checkpoint. They stay readable meanwhile."""
        self._sealed, self._pending, self.pending_bytes = self._pending, {}, 0
        return self._sealed

    def committing(self, sync: Sync) -> Iterator[None]:
        """In steps, as RocksDB slows writes down for seconds when its compaction falls behind."""
        yield from self._writing(self._sealed.items(), sync)
        self._sealed = {}

    def write(self, records: Iterable[Record], sync: Sync) -> None:
        for _ in self._writing(records, sync):
            pass

    def _writing(self, records: Iterable[Record], sync: Sync) -> Iterator[None]:
        """Committed records. `sync` goes last: after a crash the others are just written again."""
        batch, size, options = WriteBatch(raw_mode=True), 0, WriteOptions()
        # The changelog is the log. (rocksdict's stubs call this property a method.)
        options.disable_wal = True  # type: ignore[method-assign, assignment]
        with self._guarded():
            for key, value in records:
                if value is None:
                    batch.delete(key)
                    continue
                batch.put(key, value)
                if (size := size + len(value)) > _BATCH_BYTES:
                    self._database.write(batch, options)
                    batch, size = WriteBatch(raw_mode=True), 0
                    yield
            batch.put(_SYNC_KEY, msgspec.json.encode(sync))
            self._database.write(batch, options)
