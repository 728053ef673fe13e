"""JSON Lines and CSV files as batches, in constant memory."""

import csv
import io
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import BinaryIO

import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest.batches import Batch, Blobs, Messages, Rows

_BATCH_RECORDS = 20_000


def read_batches(file: BinaryIO, columns: Sequence[str] | None = None) -> Iterator[Batch]:
    """`columns` names the cells of a CSV file that has no header."""
    buffered = io.BufferedReader(file)  # type: ignore[type-var]
    if buffered.peek(1024).lstrip()[:1] in (b"{", b"[", b""):
        return _json_lines(buffered)
    return _delimited(buffered, columns)


def _json_lines(file: BinaryIO) -> Iterator[Messages]:
    lines = ((number, text) for number, line in enumerate(file, 1) if (text := line.strip()))
    while some := list(islice(lines, _BATCH_RECORDS)):
        numbers, texts = zip(*some, strict=True)
        yield Messages(Blobs.of(texts), np.array(numbers))


def _delimited(file: BinaryIO, columns: Sequence[str] | None) -> Iterator[Rows]:
    reader = csv.reader(io.TextIOWrapper(file, encoding="utf-8-sig", newline=""))
    try:
        header = columns or next(reader)
        rows = ((reader.line_num, row) for row in reader if row)
        while some := list(islice(rows, _BATCH_RECORDS)):
            numbers, cells = zip(*some, strict=True)
            yield Rows(header, cells, np.array(numbers))
    except (csv.Error, UnicodeDecodeError) as error:
        raise StreambootError(f"cannot read past line {reader.line_num}: {error}") from None
