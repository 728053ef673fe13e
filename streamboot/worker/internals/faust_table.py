"""A Faust table whose partitions are written and restored a batch at a time.

Faust assigns its changelog with the source and places its RocksDB folders. Its own write path lets
RocksDB run ahead of the changelog, and its recovery takes a record at a time, cannot be ordered
after fencing and only logs a failed write, so the worker does those two things itself.
"""

import shutil
from pathlib import Path
from typing import Any

import faust
from faust.stores import rocksdb
from rocksdict import Options, Rdict


class _Store(rocksdb.Store):
    def persisted_offset(self, tp: Any) -> None:
        return None

    async def on_rebalance(self, *args: Any, **kwargs: Any) -> None:
        """Databases open and close with the worker's partitions."""


class BatchTable(faust.Table):
    def _new_store(self) -> Any:
        codecs = {"key_serializer": "raw", "value_serializer": "raw"}
        return _Store("rocksdb://", self.app, self, table_name=self.name, loop=self.loop, **codecs)

    def folder(self, partition: int) -> Path:
        return Path(self.data.partition_path(partition))

    def open_partition(self, partition: int, options: Options) -> Rdict:
        database = self.data._dbs[partition] = Rdict(str(self.folder(partition)), options)
        return database

    def close_partition(self, partition: int) -> None:
        if (database := self.data._dbs.pop(partition, None)) is not None:
            database.close()

    def remove_partition(self, partition: int) -> None:
        if self.folder(partition).exists():
            shutil.rmtree(self.folder(partition))
