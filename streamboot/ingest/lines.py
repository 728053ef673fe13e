"""Records that are lines of text, as JSON: Influx line protocol, and access logs."""

import numpy as np

from streamboot.ingest import access_log, limits, line_protocol
from streamboot.ingest.batches import Blobs

_NO_LINE = np.isin(range(256), list(b'{["\0'))


def as_json(record: bytes) -> bytes | None:
    return line_protocol.as_json(record) or access_log.as_json(record)


def translated(values: Blobs) -> Blobs:
    """With JSON in place of such lines. Without any, these very values."""
    others = ~_NO_LINE[np.frombuffer(values.data, np.uint8)[values.starts]]
    others &= (values.lengths > 0) & (values.lengths <= limits.MESSAGE_BYTES)
    if not others.any() or b" " not in values.data:
        return values
    records, changed = values.tolist(), False
    for row in np.flatnonzero(others).tolist():
        if message := as_json(records[row] or b""):
            records[row], changed = message, True
    return Blobs.of(records) if changed else values
