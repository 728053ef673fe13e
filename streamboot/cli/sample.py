"""The first records of a file, or the newest of a topic."""

import os
from contextlib import closing
from itertools import islice

import numpy as np

from streamboot.cli.inputs import read_file
from streamboot.cli.topics import reading
from streamboot.errors import StreambootError
from streamboot.ingest.batches import Batch
from streamboot.ingest.files.reading import FileFormat
from streamboot.ingest.files.records import excerpt, size_of
from streamboot.inspection.sampling import Sample
from streamboot.kafka.decoding import Decoding
from streamboot.settings.connection import ConnectionSettings

_MOST_BYTES = 32 << 20
_FEWEST_PER_PARTITION = 50
_MOST_AT_FIRST = 25_000  # records; a file within this and one batch is taken whole
_MOST_GLIMPSED, _RUNS, _RUN = 256, 8, 10  # batches of about a megabyte; runs in each; records


def _glimpses(batch: Batch, start: int = 0) -> list[Batch]:
    """Runs from the start to the very end, so that no long stretch of one series is missed."""
    if len(batch) - start <= _RUN * _RUNS:
        return [excerpt(batch, start, len(batch))] if len(batch) > start else []
    starts = np.linspace(start, len(batch) - _RUN, _RUNS).astype(int).tolist()
    return [excerpt(batch, at, at + _RUN) for at in starts]


def sample_file(path: str, format: FileFormat, records: int) -> Sample:
    """Columns without a header are numbered. A pipe, which may not end, is not looked into."""
    sample, most = Sample({0: []}), max(records, _MOST_AT_FIRST)
    with closing(read_file(path, format._replace(columns=format.columns or ()))) as batches:
        for count, batch in enumerate(batches, 1):
            room = most - len(sample)
            sample.partitions[0].append(excerpt(batch, 0, room) if len(batch) > room else batch)
            sample.glimpses = _glimpses(batch, room)
            if len(sample) >= records or count > _MOST_BYTES >> 20:
                break
        if os.path.isfile(path):
            size = 0
            for batch in islice(batches, _MOST_GLIMPSED):
                if len(batch) <= _RUN and not sample.glimpses:  # a last line without its newline
                    sample.partitions[0].append(batch)
                else:
                    sample.glimpses += _glimpses(batch)
                if (size := size + sum(map(size_of, sample.glimpses[-_RUNS:]))) > _MOST_BYTES:
                    break
    return sample


def sample_topic(connection: ConnectionSettings, topic: str, format: str, records: int) -> Sample:
    decoding = Decoding(connection, topic=topic, format=format)
    partitions: dict[int, list[Batch]] = {}
    with reading(connection) as kafka:
        for number, place in enumerate(places := kafka.places(topic)):
            first, end = kafka.offset(place, "earliest"), kafka.offset(place, "latest")
            start = max(first, end - max(records // len(places), _FEWEST_PER_PARTITION))
            partitions[number], room = [], _MOST_BYTES // len(places)
            for batch in kafka.batches(place, decoding, start, end):
                partitions[number].append(batch)
                if (room := room - size_of(batch)) <= 0:
                    break
    if not any(partitions.values()):
        raise StreambootError(f"topic {topic!r} has no records yet")
    return Sample(partitions)
