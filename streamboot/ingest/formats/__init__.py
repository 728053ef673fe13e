"""The formats of records, in topics and files alike. Each is read as JSON.

A format is one module. One that needs no schema has a function of a record, which is named in
`DECODERS` and in the `format` setting. The Schema Registry's formats make a `Decoder` for each
schema (see `schemas`). Records of every format go through `decode_into`.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

from streamboot.ingest import limits
from streamboot.ingest.batches import Blobs, Faults, Messages
from streamboot.ingest.formats import access_log, influx, otlp, statsd
from streamboot.ingest.messages.documents import TOO_LARGE

Decoder: TypeAlias = Callable[[list[bytes]], Sequence[bytes | None]]
"""From records to the JSON of each: an object for one event, or an array for several.

It gives None for a record in another format, and may raise anything if one is damaged.
"""

DECODERS: dict[str, Callable[[bytes], bytes | None]] = {
    "otlp_metrics": otlp.METRICS,
    "otlp_traces": otlp.TRACES,
    "otlp_logs": otlp.LOGS,
    "influx": influx.as_json,
    "access_log": access_log.as_json,
    "statsd": statsd.as_json,
}
"""Of one record, by the name that the `format` setting gives, in the order that `auto` tries."""

GROUP = 250
"""The most records that a decoder is given. A damaged one slows only those."""

_STARTS_JSON, _IN_NUMBERS = b'{["', b"0123456789+-.eE\n"


def _is_json(values: Blobs) -> bool:
    """Whether all start as JSON does, or all are bare numbers."""
    others = values.initials.translate(None, _STARTS_JSON)
    return not others or not values.data.translate(None, _IN_NUMBERS)


def detected(record: bytes) -> bytes | None:
    for decoder in DECODERS.values():
        if message := decoder(record):
            return message
    return None


def cause_of(error: Exception) -> str:
    return "it ends too soon" if isinstance(error, EOFError) else f"{error}"[:200] or repr(error)


def _attempt(decoder: Decoder, records: list[bytes], form: str) -> Sequence[Any]:
    """What the decoder gives, with a fault in the place of each record at which it fails."""
    fault = TOO_LARGE
    try:
        if max(map(len, records)) <= limits.MESSAGE_BYTES:
            return decoder(records)
    except RecursionError:
        fault = "too_deep", "the message nests too deeply"
    except Exception as error:  # the libraries raise a dozen kinds
        fault = "malformed", f"the record does not fit {form}: {cause_of(error)}"
    return [_attempt(decoder, [each], form)[0] for each in records] if records[1:] else [fault]


def decode_into(
    values: list[Any], rows: list[int], decoder: Decoder, records: list[bytes], form: str | None
) -> Faults:
    """Puts the JSON of the records in these rows of `values`, and gives the others' faults.

    `form` is what the records must fit. Without one, those in another format have no fault.
    """
    faults: Faults = {}
    for start in range(0, len(rows), GROUP):
        found = _attempt(decoder, records[start : start + GROUP], form or "its format")
        for row, message in zip(rows[start : start + GROUP], found, strict=True):
            if type(message) is bytes:
                values[row] = message
            elif message or form:
                faults[row] = message or ("malformed", f"the record does not fit {form}")
    return faults


def decode(records: Messages, format: str) -> Messages:
    """As JSON, by the `format` setting. If they all are JSON already, these very records."""
    blobs = records.values
    if format in DECODERS:
        read, form, passed = DECODERS[format], f"the format {format}", b""
    elif format == "auto" and not _is_json(blobs):
        read, form, passed = detected, None, _STARTS_JSON
    else:
        return records
    given: list[Any] = blobs.tolist()
    rows = [at for at, first in enumerate(blobs.initials) if first not in passed]
    rows, values = [row for row in rows if given[row] is not None], given.copy()
    some = [given[row] for row in rows]
    faults = decode_into(values, rows, lambda group: list(map(read, group)), some, form)
    return records if values == given and not faults else records.decoded(Blobs.of(values), faults)
