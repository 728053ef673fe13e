"""A file as blocks of UTF-8 with plain newlines, whatever its encoding."""

import codecs
import io
import re
import select
import time
from collections.abc import Callable, Iterable, Iterator
from itertools import chain

from streamboot.errors import SettingsError, StreambootError
from streamboot.ingest import limits
from streamboot.settings.charsets import WESTERN, encoding_of

BLOCK_BYTES = 1 << 20
_PATIENCE_SECONDS = 0.25
_HINT = "name the file's code page with --encoding, such as cp1251, gbk, cp932 or cp949"
_UNREADABLE = {
    rb"\xd0\xcf\x11\xe0": "an Excel file; save it as CSV",
    rb"Obj\x01": "an Avro file; convert it to JSON Lines",
    rb"ARROW1\0|FEA1": "an Arrow or Feather file; convert it to Parquet",
    rb"SQLite format 3\0": "an SQLite database; export a table as CSV",
    rb"(?s).{257}ustar[ \0]": "a tar archive; pipe one of its files through `tar -xOf`",
    rb"7z\xbc\xaf|Rar!\x1a|\x04\x22\x4d\x18": "packed with 7-Zip, RAR or lz4; unpack it",
}


def _ready(file: io.BufferedReader, deadline: float) -> bool:
    try:
        wait = deadline - time.monotonic()
        return file.seekable() or (wait > 0 and bool(select.select([file], [], [], wait)[0]))
    except (OSError, ValueError):
        return True


def _plain_blocks(file: io.BufferedReader) -> Iterator[bytes]:
    """Whole blocks, except from a pipe that is slow to fill them."""
    while block := file.read1(BLOCK_BYTES):
        deadline = time.monotonic() + _PATIENCE_SECONDS
        while len(block) < BLOCK_BYTES and _ready(file, deadline):
            if not (more := file.read1(BLOCK_BYTES - len(block))):
                yield block
                return
            block += more
        yield block


def _transcoded(
    blocks: Iterable[bytes], encoding: str | None, notify: Callable[[str], None]
) -> Iterator[bytes]:
    """Unless it is given, the encoding is left open for as long as the file is plain ASCII."""
    decoder, line = codecs.getincrementaldecoder(encoding or "ascii")(), 1
    newlines = io.IncrementalNewlineDecoder(None, translate=True)
    for block in chain(blocks, [b""]):
        if not encoding and (not block.isascii() or b"\0" in block):
            if (encoding := encoding_of(block)) == WESTERN:
                notify(f"the file is not UTF-8, and is read as {WESTERN}; if it is not, {_HINT}")
            # A damaged line of UTF-8 is left for the file's reader to reject.
            errors = "surrogateescape" if encoding.lower().startswith("utf-8") else "strict"
            decoder = codecs.getincrementaldecoder(encoding)(errors)
        try:
            text = newlines.decode(decoder.decode(block, not block), not block)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                line += error.object[: error.start].count(b"\n")
            raise SettingsError(f"the text near line {line} is not {encoding}; {_HINT}") from None
        yield (text.removeprefix("\ufeff") if line == 1 else text).encode(errors="surrogateescape")
        line += text.count("\n")


def text_blocks(
    file: io.BufferedReader, encoding: str | None, notify: Callable[[str], None]
) -> Iterator[bytes]:
    """`notify` is told of a guess at the encoding."""
    blocks = _plain_blocks(file)
    head = next(blocks, b"")
    for magic, kind in _UNREADABLE.items():
        if re.match(magic, head):
            raise StreambootError(f"the file is {kind}")
    return filter(None, _transcoded(filter(None, chain([head], blocks)), encoding, notify))


def whole_lines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    """Blocks that end with a newline. A line past the limit is cut, to a length still past it."""
    rest = b""
    for block in blocks:
        if end := block.rfind(b"\n") + 1:
            yield rest + block[:end]
            rest = block[end:]
        elif len(rest) <= limits.MESSAGE_BYTES:
            rest += block
    if rest:
        yield rest + b"\n"


def texts(blocks: Iterable[bytes], line: int) -> Iterator[str]:
    """A table's whole lines. It stops at one that is not UTF-8, where JSON loses only that line."""
    for block in whole_lines(blocks):
        try:
            yield block.decode()
        except UnicodeDecodeError as error:
            line += block.count(b"\n", 0, error.start)
            raise SettingsError(f"line {line} is not UTF-8; {_HINT}") from None
        line += block.count(b"\n")
