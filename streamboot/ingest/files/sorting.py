"""A file that lists its newest record first, read oldest first by way of the disk."""

import sqlite3
import tempfile
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import closing
from itertools import chain
from typing import IO, Any

import msgspec
import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest.batches import Batch
from streamboot.ingest.extract import Extractor
from streamboot.ingest.files.blocks import BLOCK_BYTES
from streamboot.ingest.files.records import as_batch, as_columns, size_of
from streamboot.ingest.order import Steps
from streamboot.jit import Ints
from streamboot.settings.monitor import MonitorSettings

_UNTIMED = np.iinfo(np.int64).max
_CONVINCING = 20  # falls in time, before a pipe that may never end is read to its end
_MOST_HELD = 8 * BLOCK_BYTES


def _record_times(extractors: Sequence[Extractor], batch: Batch) -> Ints:
    """That of each record's oldest event, for the first monitor that finds one in it."""
    times = np.full(len(batch), _UNTIMED)
    for extractor in extractors:
        if not (untimed := times == _UNTIMED).any():
            break
        events = extractor.extract(batch).events
        wanted = untimed[events.rows]
        np.minimum.at(times, events.rows[wanted], events.times[wanted])
    return times


class _Trend:
    """The way that one monitor's times run from record to record, at the start of a file."""

    def __init__(self, monitor: MonitorSettings) -> None:
        self._extractor = Extractor(monitor)
        self._numbers: dict[str, int] = {}
        self._series, self._times = np.empty(0, np.int64), np.empty(0, np.int64)
        self.steps = Steps(0, 0)

    def add(self, batch: Batch) -> None:
        (keys, times, _, rows), numbers = self._extractor.extract(batch).events, self._numbers
        known = np.array([numbers.setdefault(name, len(numbers)) for name in keys.names], np.int64)
        firsts = np.unique(rows * len(known) + keys.codes, return_index=True)[1]
        self._series = np.append(self._series, known[keys.codes[firsts]])
        self._times = np.append(self._times, times[firsts])
        self.steps = Steps.of(self._series, self._times)

    def overall(self) -> Steps:
        """Until some series has two times, the order of the records is all there is to go by."""
        return self.steps if any(self.steps) else Steps.of(self._series * 0, self._times)


def _look_ahead(
    batches: Iterator[Batch], monitors: Sequence[MonitorSettings]
) -> tuple[list[Batch], bool]:
    """The first batches, and whether they are newest first for every monitor that can tell."""
    trends, held, size = [_Trend(monitor) for monitor in monitors], [], 0
    for batch in batches:
        held.append(batch)
        for trend in trends:
            trend.add(batch)
            if trend.steps.rises and not trend.steps.newest_first:
                return held, False
        if any(trend.steps.falls >= _CONVINCING for trend in trends):
            return held, True
        if (size := size + size_of(batch)) > _MOST_HELD:
            return held, any(trend.overall().newest_first for trend in trends)
    return held, any(trend.steps.newest_first for trend in trends)


def _unstacked(file: IO[bytes], starts: list[int], model: Batch) -> Iterator[Batch]:
    """The batches that begin at these places, last record first. The file shrinks as they go."""
    for start in reversed(starts):
        file.seek(start)
        columns = msgspec.msgpack.decode(file.read())
        file.truncate(start)
        yield as_batch(model, [column[::-1] for column in columns])


def _sorted(
    batches: Iterable[Batch], model: Batch, extractors: Sequence[Extractor]
) -> Iterator[Batch]:
    """A stable sort by time, in a temporary database. Records without one come last."""
    with closing(sqlite3.connect("")) as database:
        database.execute("PRAGMA temp_store = FILE")
        database.execute("CREATE TABLE records (time INTEGER, record BLOB)")
        for batch in batches:
            records = map(msgspec.msgpack.encode, zip(*as_columns(batch), strict=True))
            rows = zip(_record_times(extractors, batch).tolist(), records, strict=True)
            database.executemany("INSERT INTO records VALUES (?, ?)", rows)
        found = database.execute("SELECT record FROM records ORDER BY time, rowid")
        while True:
            cells, size, width = list[Any](), 0, 0
            for (record,) in found:
                cells += msgspec.msgpack.decode(record)
                width = width or len(cells)
                if (size := size + len(record)) >= BLOCK_BYTES:
                    break
            if not cells:
                return
            yield as_batch(model, [cells[at::width] for at in range(width)])


def _turned(
    batches: Iterable[Batch], model: Batch, monitors: Sequence[MonitorSettings]
) -> Iterator[Batch]:
    """Last record first; and then sorted, if the file is newest first only by series or by page."""
    with tempfile.TemporaryFile() as file:
        starts, extractors = list[int](), [*map(Extractor, monitors)]
        falling, last = True, np.empty(0, np.int64)
        for batch in batches:
            starts.append(file.tell())
            file.write(msgspec.msgpack.encode(as_columns(batch)))
            if falling:
                times = np.append(last, _record_times(extractors, batch))
                times = times[times != _UNTIMED]
                falling, last = bool((times[1:] <= times[:-1]).all()), times[-1:]
        turned = _unstacked(file, starts, model)
        yield from turned if falling else _sorted(turned, model, [*map(Extractor, monitors)])


def oldest_first(
    batches: Iterator[Batch], monitors: Sequence[MonitorSettings], notify: Callable[[str], None]
) -> Iterator[Batch]:
    """Any other file passes as it is. Records keep their line numbers."""
    timed = [monitor for monitor in monitors if monitor.has_times]
    held, newest_first = _look_ahead(batches, timed) if timed else ([], False)
    if not newest_first:
        while held:
            yield held.pop(0)
        yield from batches
        return
    notify("the file lists its newest records first, so it is read in the order of their times")
    try:
        yield from _turned(chain(held, batches), held[0], timed)
    except (OSError, sqlite3.Error) as error:
        raise StreambootError(
            f"cannot sort the file on disk: {error}; set TMPDIR to a folder with room for it"
        ) from None
