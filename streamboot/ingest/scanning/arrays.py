"""Arrays of events: where their elements lie, and where an event's fields may be."""

from collections.abc import Collection, Iterator

import numpy as np

from streamboot.ingest.messages.documents import PAIR_NAMES
from streamboot.ingest.messages.events import within
from streamboot.ingest.paths import Field, Path
from streamboot.ingest.scanning.memory import octet
from streamboot.ingest.scanning.structure import Spans
from streamboot.ingest.scanning.tokens import BRACE, COMMA, QUOTE, closing_quote, plain_end
from streamboot.jit import Ints, Octets, compiled

_BRACKET = ord("[")


def inner_paths(field: Field, route: Path) -> list[Path]:
    """From an element of the array at `route`. These are tried first."""
    return [] if field.rooted else [path for path in within(field, route) if path]


def _around(field: Field, route: Path) -> Iterator[Path]:
    for length in reversed(range(1 if field.rooted else len(route))):
        yield from ((*route[:length], *path) for path in within(field, route[:length]))


def _enters_by_name(path: Path, route: Path) -> bool:
    return path[: len(route)] == route and any(isinstance(s, str) for s in path[len(route) :][:1])


def outer_paths(field: Field, route: Path) -> list[Path]:
    """From the message, through the objects around the array from the innermost on."""
    return [path for path in _around(field, route) if path and not _enters_by_name(path, route)]


def can_split(fields: Collection[Field], route: Path) -> bool:
    """Whether names lead to the array, and fields cannot take it for a value or a list of pairs."""
    paths = {path for field in fields for path in _around(field, route)}
    as_pairs = any(step in PAIR_NAMES for path in paths for step in path)
    entered = any(_enters_by_name(path, route) for path in paths)
    named = bool(route) and all(isinstance(step, str) for step in route)
    return named and route not in paths and not (as_pairs and entered)


@compiled
def _cut(data: Octets, arrays: Spans, rows: Ints, found: Ints) -> int:
    base, count = np.int64(data.ctypes.data), 0
    for row in rows:
        at, end = base + arrays[row, 0], base + arrays[row, 1]
        if end <= at or octet(at) != _BRACKET:
            continue
        start, depth = at + 1, 0
        while at < end:
            lead = octet(at)
            if lead == QUOTE:
                at = plain_end(at + 1)
                if octet(at) != QUOTE:
                    at = closing_quote(at, at > 0)  # a literal True would be compiled apart
            depth += (lead | 0x20 == BRACE) - (lead | 0x20 == BRACE + 2)
            if depth == 0 or (depth == 1 and lead == COMMA):
                found[0, count], found[1, count], found[2, count] = row, start - base, at - start
                start, count = at + 1, count + 1
            at += 1
    return count


def elements(data: Octets, arrays: Spans, rows: Ints) -> Ints:
    """The row, start and length of each element of the arrays in these rows, which must be valid.

    An empty array has one element, with no text.
    """
    found = np.empty((3, np.maximum(arrays[:, 1] - arrays[:, 0], 0).sum() // 2), np.int64)
    return found[:, : _cut(data, arrays, rows, found)]
