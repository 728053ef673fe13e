"""A Faust table whose partitions are written and restored a batch at a time.

Faust assigns its changelog with the source and places its RocksDB folders. Its own write path lets
RocksDB run ahead of the changelog, and its recovery takes a record at a time, cannot be ordered
after fencing and only logs a failed write, so the worker does those two things itself.
"""

from pathlib import Path
from typing import Any

import faust
from faust.stores import rocksdb
from rocksdict import Rdict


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

    @property
    def databases(self) -> dict[int, Rdict]:
        """Those that are open, by partition. Reading the table looks in these."""
        databases: dict[int, Rdict] = self.data._dbs
        return databases
