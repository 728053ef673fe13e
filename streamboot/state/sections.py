"""A key's head record: a version byte, then sections of a tag, a length and so many bytes.

docs/state-format.md is the specification. A section of zeros is left out, and one that is missing
or short reads as zeros. So a release can add a section, or fields at the end of one.
"""

from collections.abc import Mapping, Sequence
from typing import TypeAlias

import numpy as np

from streamboot.errors import StateError
from streamboot.jit import Ints, Octets, Structs, compiled
from streamboot.jit.ragged import Ragged, copy_bytes

FORMAT_VERSION = 4

HEADER_BYTES = 5

Sections: TypeAlias = dict[str, Ragged]
"""By name, each with a string of bytes for every record."""

FIXED_TAGS = {
    "series": 1,
    "carried": 2,
    "tail": 3,
    "weights": 4,
    "records": 5,
    "serial": 6,
    "mark": 7,
    "interval": 8,
    "version 2 alerts": 9,
    "version 1 block": 10,
    "version 2 change": 11,
    "backlog": 12,
    "stretch tail": 13,
    "stretch pane": 14,
    "stretch misses": 15,
    "memory": 16,
    "thresholds": 17,
    "misses": 18,
    "cut": 24,
}
"""Those of version 2, and of buffers. A monitor's manifest gives any other name its tag."""
FREE_TAGS = range(32, 256)


def check_version(version: int) -> None:
    if not 1 <= version <= FORMAT_VERSION:
        raise StateError(
            f"the stored state has format version {version}, and this streamboot reads up to "
            f"version {FORMAT_VERSION}; upgrade streamboot, or start afresh with `streamboot reset`"
        )


def damaged(what: str) -> StateError:
    return StateError(
        f"{what}: the state is damaged, or belongs to another statistic; drop it with "
        "`streamboot reset`"
    )


def nonzero_rows(array: Structs) -> Ragged:
    """The bytes of each row, without the zeros at its end."""
    rows = Ragged.of_rows(array)
    texts = rows.data.view(f"S{array[:1].nbytes}")  # whose length NumPy takes in just that way
    return rows._replace(lengths=np.char.str_len(texts).astype(np.int64))


@compiled
def _write(
    target: Octets, places: Ints, tag: int, data: Octets, starts: Ints, lengths: Ints
) -> None:
    """The sections that are not empty. The places move past them."""
    for row in range(len(places)):
        if lengths[row]:
            at = places[row]
            target[at] = tag
            for octet in range(4):
                target[at + 1 + octet] = lengths[row] >> (8 * octet) & 0xFF
            places[row] = copy_bytes(data, starts[row], lengths[row], target, at + HEADER_BYTES)


def join_sections(count: int, sections: Sections, tags: Mapping[str, int]) -> list[bytes]:
    least = np.full(count, 1 + HEADER_BYTES * len(sections))
    room = np.sum([least, *(section.lengths for section in sections.values())], axis=0)
    starts, data = np.cumsum(room) - room, np.empty(room.sum(), np.uint8)
    data[starts], places = FORMAT_VERSION, starts + 1
    for name, section in sections.items():
        _write(data, places, tags[name], *map(np.ascontiguousarray, section))
    return Ragged(data, starts, places - starts).tolist()


@compiled
def _locate(data: Octets, starts: Ints, lengths: Ints, found: Ints) -> bool:
    """Fill in each section's start and length, by tag and record. False if a record is unsound."""
    for row in range(len(starts)):
        at, end = starts[row] + 1, starts[row] + lengths[row]
        while at + HEADER_BYTES <= end:
            tag, length = data[at], np.int64(0)
            for octet in range(4):
                length += np.int64(data[at + 1 + octet]) << (8 * octet)
            if tag >= len(found):
                return False
            found[tag, 0, row], found[tag, 1, row] = at + HEADER_BYTES, length
            at += HEADER_BYTES + length
        if at != end:
            return False
    return True


def split_sections(records: Sequence[bytes], tags: Mapping[str, int]) -> Sections:
    """Every section, with length 0 in the records that lack it."""
    for version in {record[0] for record in records if record}:
        check_version(version)
    whole, found = Ragged.of(records), np.zeros((max(tags.values()) + 1, 2, len(records)), np.int64)
    if not _locate(*whole, found):
        raise damaged("a stored record ends in the middle of a section")
    return {name: Ragged(whole.data, *found[tag]) for name, tag in tags.items()}


def rows_like(array: Structs, section: Ragged) -> Structs:
    """A section as rows of the array's type and shape."""
    rows = np.zeros((len(section.starts), *array.shape[1:]), array.dtype)
    target = Ragged.of_rows(rows)
    if (section.lengths > target.lengths).any():
        raise damaged(f"a stored section has {section.lengths.max()} bytes, which is too many")
    section.copy_to(target.data, target.starts)
    return rows
