"""Files with a record on each line that is not plain JSON: line protocol, or a log."""

import operator
import re
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from streamboot.ingest import formats
from streamboot.ingest.batches import Blobs, Messages
from streamboot.ingest.messages.documents import whole

_PREFIXED = re.compile(rb'([^{"]{1,300}?)(\{\s*".*\}|\[\s*\{.*\])\s*')
_WORD = re.compile(r"\d{4}-\d\d-\d\d \d\d:\d\d[^\s\]|]*|[^\s\[\]|]+")
_COMMENT = (b"#", b"CREATE DATABASE ")  # the second is in `influx_inspect export`


def _first_lines(head: bytes) -> list[bytes]:
    lines = head[:200_000].split(b"\n", 50)[:50]
    return [line for line in lines if line.strip() and not line.startswith(_COMMENT)]


def have_a_format(head: bytes) -> bool:
    lines = _first_lines(head)
    read = formats.decode(Messages(Blobs.of(lines), np.arange(len(lines))), "auto").values.tolist()
    return sum(map(operator.ne, lines, read)) * 2 >= max(len(lines), 1)


def has_prefixes(head: bytes) -> bool:
    """A table with JSON in its last column does not count, if it has a header."""
    lines = _first_lines(head)
    found = [each for line in lines if (each := _PREFIXED.fullmatch(line)) and whole(each[2])]
    if not found or len(found) * 2 < len(lines):
        return False
    last = found[0][1][-1:]
    return found[0].string is lines[0] or last not in b"\t;|," or last not in lines[0]


def _without_prefix(line: bytes) -> bytes:
    """The prefix's words become the fields `prefix_1`, `prefix_2` and so on."""
    if not (found := _PREFIXED.fullmatch(line)) or found[1].strip() == b"[":
        return line
    words = (word.rstrip(":,;") for word in _WORD.findall(found[1].decode(errors="replace")))
    fields = {f"prefix_{at}": word for at, word in enumerate(filter(None, words), 1)}
    if not fields:
        return found[2]
    opening = msgspec.json.encode(fields)[:-1]
    if found[2].startswith(b"{"):
        return b"%s,%s" % (opening, found[2][1:])
    return b'%s,"events":%s}' % (opening, found[2])


def decoded(batches: Iterable[Messages], format: str) -> Iterator[Messages]:
    for batch in batches:
        lines = batch.values.tolist()
        kept = [at for at, line in enumerate(lines) if line and not line.startswith(_COMMENT)]
        values = batch.values if len(kept) == len(lines) else Blobs.of([lines[at] for at in kept])
        if kept:
            yield formats.decode(Messages(values, batch.offsets[kept]), format)


def without_prefixes(batches: Iterable[Messages]) -> Iterator[Messages]:
    for batch in batches:
        lines = [line and _without_prefix(line) for line in batch.values.tolist()]
        yield Messages(Blobs.of(lines), batch.offsets)
