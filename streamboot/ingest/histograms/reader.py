"""From a batch's points to events. Settings that read labels are applied once to each series."""

import math
import re
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain
from typing import TypeAlias

import msgspec
import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import limits
from streamboot.ingest.batches import Batch, Blobs, Events, Faults, Keys, Messages, Reject
from streamboot.ingest.cells import Texts
from streamboot.ingest.formats import cause_of
from streamboot.ingest.histograms.points import FAILURES, Point, points_in
from streamboot.ingest.keys import identities
from streamboot.ingest.quoting import Quoting
from streamboot.ingest.times import UNREAD, TimeReader
from streamboot.jit import Flags, Floats, Ints
from streamboot.reports import COLUMNS, COUNT, EDGE, SERIES, SINCE, SUM
from streamboot.settings.monitor import MonitorSettings

Extraction: TypeAlias = tuple[Events, list[Reject], int]

_MOST = 1e30
_LABELS = msgspec.json.Encoder(order="sorted")


def _records(batch: Batch) -> list[bytes | None]:
    if not isinstance(batch, Messages):
        raise SettingsError("histogram: it reads the messages of a collector, and not a table")
    return batch.values.tolist()


def all_points(batch: Batch) -> Iterator[Point]:
    """Of every histogram in the records that can be read."""
    for record in filter(None, _records(batch)):
        with suppress(*FAILURES):
            yield from points_in(record, None)


class HistogramReader:
    """`of_labels` extracts a key and any `value` from records that each hold a series' labels."""

    def __init__(self, settings: MonitorSettings, of_labels: Callable[[Batch], Extraction]) -> None:
        self._settings, self._of_labels = settings, of_labels
        self._name = settings.histogram or ""
        # A record without this needs no parsing. JSON has only one spelling for it.
        self._word = max(re.split(rb"\W", self._name.encode()), key=len)
        self._clock = TimeReader(settings.time_unit, settings.time_format, settings.time_zone)
        self._series: Batch | None = None

    def _points(self, batch: Batch) -> tuple[list[Point], Ints, Faults]:
        points, faults = list[Point](), dict(getattr(batch, "undecodable", {}))
        name, word, counts = self._name, self._word, [0] * len(batch)
        for row, record in enumerate(_records(batch)):
            if record and word in record and row not in faults:
                try:
                    found = points_in(record, name)
                except FAILURES as error:
                    detail = "the histogram cannot be read"
                    faults[row] = "malformed", Quoting(f"{detail}: {cause_of(error)}", detail)
                else:
                    points += found
                    counts[row] = len(found)
        return points, np.arange(len(batch)).repeat(counts), faults

    def read(self, batch: Batch) -> Extraction:
        points, rows, faults = self._points(batch)
        rejects = [batch.reject(row, *why) for row, why in faults.items()]
        labels, stamps, sinces, edges, counts = zip(*points, strict=True) if points else [()] * 5
        sizes = np.fromiter(map(len, edges), np.int64, len(points))
        point_of, kept = np.arange(len(points)).repeat(sizes), np.ones(len(points), np.bool_)

        def refuse(failed: Flags, reason: str, detail: str) -> None:
            rejects.extend(batch.reject_events(rows[failed & kept].tolist(), reason, detail))
            kept[failed] = False

        values = np.empty((len(point_of), COLUMNS))
        values[:, SINCE] = np.array(sinces)[point_of]
        for column, lists in ((EDGE, edges), (COUNT, counts)):
            values[:, column] = np.fromiter(chain.from_iterable(lists), float, len(values))
        edge, count = values[:, EDGE], values[:, COUNT]
        sound = (np.abs(count) < _MOST) & ((edge == SUM) | ((count >= 0) & (edge > SUM)))
        unsound = np.bincount(point_of, ~sound, len(points)) > 0
        refuse(unsound, "out_of_domain", "a count is negative, or a number is not finite")
        crowded = np.bincount(rows, sizes)[rows] > limits.EVENTS_PER_MESSAGE
        refuse(crowded, "too_large", f"the message has over {limits.EVENTS_PER_MESSAGE} buckets")
        spelt = Keys.of(list(map(str, stamps)))
        times = self._clock.read([*spelt.names]).times[spelt.codes]
        refuse(times == UNREAD, "bad_time", "the report has no time that can be read")
        if self._settings.statistic == "mean":
            lacks = np.array([len(each) > 1 and SUM not in each for each in edges], np.bool_)
            refuse(lacks, "missing_field", "the report has no sum, which a mean needs")

        texts, series = Texts.of(list(map(_LABELS.encode, labels)))
        earliest = np.full(len(texts), limits.LATEST_NS)
        np.minimum.at(earliest, series[kept], times[kept])
        described, refused = self._describe(texts, earliest, batch)
        for reject in refused:
            refuse(series == reject.offset, reject.reason, reject.detail)
        places = np.full(len(texts), -1)
        places[described.rows] = np.arange(len(described.rows))
        without_points = len(batch) - len(faults) - np.count_nonzero(np.bincount(rows))
        filtered = without_points + (kept & (places[series] < 0)).sum()
        kept &= places[series] >= 0

        values[:, SERIES] = identities(Keys([each.decode() for each in texts], series))[point_of]
        chosen = kept[point_of] & self._is_needed(edge)
        values, point_of = values[chosen], point_of[chosen]
        if self._settings.value:  # the sum of a proportion is the count of those that pass its test
            values, point_of = values.repeat(2, axis=0), point_of.repeat(2)
            values[::2, EDGE] = SUM
            values[::2, COUNT] *= described.values[places[series[point_of[::2]]], 0] != 0
        keys = described.keys.select(places[series[point_of]])
        return Events(keys, times[point_of], values, rows[point_of]), rejects, int(filtered)

    def _is_needed(self, edges: Floats) -> Flags:
        statistic = self._settings.statistic
        if statistic in ("rate", "proportion"):
            return np.asarray(edges == math.inf)
        return np.asarray(np.isinf(edges) if statistic == "mean" else edges != SUM)

    def _describe(
        self, labels: list[bytes], times: Ints, batch: Batch
    ) -> tuple[Events, list[Reject]]:
        series = Messages(Blobs.of(labels), np.arange(len(labels)), times)
        series.topic, self._series = batch.topic, series if labels else None
        return self._of_labels(series)[:2]

    def why_filtered(self, batch: Batch, of_labels: Callable[[Batch], str]) -> str:
        """Of the batch that was read last."""
        if self._series:
            return of_labels(self._series)
        names = ", ".join(sorted({point[0]["__name__"] for point in all_points(batch)})[:10])
        bare = f"there is no histogram named {self._name}"
        return Quoting(f"{bare}, only {names}" if names else bare, bare)
