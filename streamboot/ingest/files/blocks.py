"""A file as blocks of UTF-8 with plain newlines, whatever its encoding."""

import codecs
import io
import re
import select
import time
from collections.abc import Iterable, Iterator
from itertools import chain

from streamboot.errors import StreambootError
from streamboot.ingest import limits
from streamboot.settings.charsets import marked_encoding

BLOCK_BYTES = 1 << 20
_PATIENCE_SECONDS = 0.25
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


def _transcoded(blocks: Iterable[bytes], encoding: str) -> Iterator[bytes]:
    decoder, lines = codecs.getincrementaldecoder(encoding)(), 1
    for block in chain(blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
            yield text.encode()
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                lines += error.object[: error.start].count(b"\n")
            raise StreambootError(f"the text near line {lines} is not {encoding}") from None
        lines += text.count("\n")


def _plain_newlines(blocks: Iterable[bytes]) -> Iterator[bytes]:
    after_return = False
    for block in filter(None, blocks):
        text = block.removeprefix(b"\n") if after_return else block
        after_return = block.endswith(b"\r")
        yield text.replace(b"\r\n", b"\n").replace(b"\r", b"\n") if b"\r" in text else text


def text_blocks(file: io.BufferedReader, encoding: str | None) -> Iterator[bytes]:
    """Bytes that are not UTF-8 pass as they are, unless an encoding is given or marked."""
    blocks = _plain_blocks(file)
    head = next(blocks, b"")
    for magic, kind in _UNREADABLE.items():
        if re.match(magic, head):
            raise StreambootError(f"the file is {kind}")
    marked = marked_encoding(head)
    blocks = chain([head.removeprefix(codecs.BOM_UTF8)], blocks)
    if (encoding := marked or encoding) and marked != "utf-8":
        blocks = _transcoded(filter(None, blocks), encoding)
    return _plain_newlines(blocks)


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
