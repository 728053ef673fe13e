"""The events in the rows of a delimited file."""

import numpy as np

from streamboot.ingest.batches import Rows
from streamboot.ingest.cells import Cells
from streamboot.ingest.paths import Field
from streamboot.ingest.tables import Table


class RowTable(Table):
    def __init__(self, batch: Rows) -> None:
        super().__init__(batch, np.arange(len(batch)))
        self._batch = batch

    def cells(self, field: Field) -> Cells:
        header, lines = self._batch.header, self._batch.cells
        at = next((header.index(p[0]) for p in field.paths if len(p) == 1 and p[0] in header), None)
        return [
            (lines[row][at] or None) if at is not None and at < len(lines[row]) else None
            for row in self.rows.tolist()
        ]

    def names(self, row: int) -> list[str]:
        return list(self._batch.header)
