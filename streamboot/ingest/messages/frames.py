"""Records that are stored by column, as a Parquet file's are."""

from collections.abc import Callable, Mapping
from functools import cache, cached_property

import msgspec

from streamboot.ingest.batches import Blobs, Messages
from streamboot.ingest.cells import Cells
from streamboot.ingest.paths import Path
from streamboot.jit import Ints


class Frame(Messages):
    """A monitor reads only its own columns. JSON is written for what needs whole records."""

    def __init__(self, columns: Mapping[Path, Callable[[], Cells]], offsets: Ints) -> None:
        """`columns` has the top level, and may have members of those columns too."""
        self.columns = {path: cache(read) for path, read in columns.items()}
        self.offsets, self.undecodable = offsets, {}

    @cached_property
    def values(self) -> Blobs:  # type: ignore[override]
        whole = {path[0]: read() for path, read in self.columns.items() if not path[1:]}
        rows = (dict(zip(whole, row, strict=True)) for row in zip(*whole.values(), strict=True))
        return Blobs.of(list(map(msgspec.json.encode, rows)))

    def cells(self, path: Path, rows: Ints) -> Cells:
        if path not in self.columns:
            return [None] * len(rows)
        return list(map(self.columns[path]().__getitem__, rows.tolist()))
