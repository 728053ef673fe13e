"""The messages in JSON files: one a line, or printed over many lines."""

import re
from collections.abc import Iterable, Iterator

import numpy as np

from streamboot.errors import StreambootError
from streamboot.ingest import limits
from streamboot.ingest.batches import Blobs, Messages
from streamboot.ingest.files.blocks import BLOCK_BYTES, whole_lines
from streamboot.ingest.messages.documents import whole
from streamboot.jit import Ints

_OPENING = re.compile(rb"""\s*(?:\{\s*(?:["'}]|\Z)|\[\s*(?:[-\d"{\[\]]|null|true|false|\Z))""")
_UNTIDY = np.isin(range(256), list(b" \t\n,\xef"))


def is_json(head: bytes) -> bool:
    """Whether a file that starts like this holds JSON, and not a table."""
    lines = [line for line in head[:100_000].split(b"\n", 100)[:100] if line.strip()]
    if (
        not lines
        or _OPENING.match(head)
        or sum(bool(_OPENING.match(x)) for x in lines) * 2 >= len(lines)
    ):
        return True
    return type(whole(lines[0])) in (int, float)


def _one_a_line(head: bytes) -> bool:
    first, _, rest = head.lstrip().partition(b"\n")
    first = first.rstrip()
    if first.startswith(b"[") and not rest.strip():  # as json.dump writes a list
        return not re.match(rb"\[\s*\{", first) and len(first) < BLOCK_BYTES // 2
    if not first.startswith((b"[", b"{")) or whole(first.rstrip(b",")) is not None:
        return True
    goes_on = first in (b"[", b"{") or rest.lstrip(b"\n").startswith((b" ", b"\t", b'"'))
    return not (goes_on or (first.startswith(b"[") and first.endswith((b"},", b"],", b"{"))))


def _messages(texts: Iterable[tuple[int, bytes]]) -> Iterator[Messages]:
    if numbered := [(line, text) for line, text in texts if text]:
        lines, values = zip(*numbered, strict=True)
        yield Messages(Blobs.of(values), np.array(lines))


def _tidy(line: bytes) -> bytes:
    if len(line) > limits.MESSAGE_BYTES:
        return line
    line = line.removeprefix(b"\xef\xbb\xbf").strip()
    return line[:-1] if line.endswith((b"},", b"],")) else line


def line_batches(blocks: Iterable[bytes], line: int) -> Iterator[Messages]:
    for block in whole_lines(blocks):
        octets = np.frombuffer(block, np.uint8)
        ends = np.flatnonzero(octets == ord("\n"))
        starts = np.append(0, ends[:-1] + 1)
        if _UNTIDY[octets[starts]].any() or _UNTIDY[octets[ends - 1]].any():
            yield from _messages(enumerate(map(_tidy, block.split(b"\n")), line))
        else:
            yield Messages(Blobs(block, starts, ends - starts), line + np.arange(len(ends)))
        line += len(ends)


def _cuts(text: bytes, depth: int, floor: int) -> tuple[Ints, Ints]:
    """Where messages that lie `floor` arrays deep part, and the depth after each such place."""
    octets = np.frombuffer(text.replace(b"\\\\", b"__").replace(b'\\"', b"__"), np.uint8)
    outside = ~np.logical_xor.accumulate(octets == ord('"'))
    folded = octets | 0x20  # [ and ] become { and }
    marks = np.flatnonzero(
        outside & ((folded == ord("{")) | (folded == ord("}")) | (octets == ord(",")))
    )
    steps = (folded[marks] == ord("{")).astype(np.int64) - (folded[marks] == ord("}"))
    depths = depth + np.cumsum(steps)
    parts = (depths <= floor) & (steps >= 0) | (depths < floor) if floor else depths <= 0
    return marks[parts], depths[parts]


def _documents(blocks: Iterable[bytes], line: int, floor: int) -> Iterator[Messages]:
    """The elements of a top-level array if `floor` is 1, or objects in a row if it is 0."""
    rest, depth = b"", 0

    def numbered(piece: bytes) -> tuple[int, bytes]:
        nonlocal line
        text = piece.lstrip()
        first = line + piece.count(b"\n", 0, len(piece) - len(text))
        line += piece.count(b"\n")
        return first, b"" if text == b"," else text.rstrip()

    for block in blocks:
        rest += block
        cuts, depths = _cuts(rest, depth, floor)
        if len(cuts):
            ends = (cuts + 1).tolist()
            spans = zip([0, *ends], ends, strict=False)
            yield from _messages(numbered(rest[start : end - floor]) for start, end in spans)
            rest, depth = rest[ends[-1] :], int(depths[-1])
        if len(rest) > limits.MESSAGE_BYTES:
            raise StreambootError(
                f"the JSON value on line {line} does not end within the limit of "
                f"{limits.MESSAGE_BYTES} bytes; put its events on a line each, "
                "or in a top-level array"
            )
    yield from _messages([numbered(rest)])


def json_batches(head: bytes, blocks: Iterable[bytes], line: int) -> Iterator[Messages]:
    """`blocks` is all the text, which starts with `head` on this line."""
    if _one_a_line(head):
        return line_batches(blocks, line)
    return _documents(blocks, line, floor=int(head.lstrip().startswith(b"[")))
