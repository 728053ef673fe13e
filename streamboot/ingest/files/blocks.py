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
from streamboot.settings.charsets import evident_encoding, western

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
    errors = "strict" if encoding and encoding != "utf-8-sig" else "surrogateescape"
    characters = codecs.getincrementaldecoder(encoding or "utf-8")(errors)
    decoder, lines, said = io.IncrementalNewlineDecoder(characters, translate=True), 1, False
    for block in chain(blocks, [b""]):
        try:
            text = decoder.decode(block, final=not block)
        except UnicodeError as error:
            if isinstance(error, UnicodeDecodeError):
                lines += error.object[: error.start].count(b"\n")
            raise StreambootError(f"the text near line {lines} is not {encoding}") from None
        try:
            yield text.encode()
        except UnicodeEncodeError as error:
            if not said:
                line = lines + text.count("\n", 0, error.start)
                notify(f"line {line} is not UTF-8; unless it is cp1252, {_HINT}")
            said = True
            yield western(text).encode(errors="surrogateescape")
        lines += text.count("\n")


def text_blocks(
    file: io.BufferedReader, encoding: str | None, notify: Callable[[str], None]
) -> Iterator[bytes]:
    """`notify` is told of a guess at the encoding."""
    blocks = _plain_blocks(file)
    head = next(blocks, b"")
    for magic, kind in _UNREADABLE.items():
        if re.match(magic, head):
            raise StreambootError(f"the file is {kind}")
    blocks = filter(None, chain([head], blocks))
    return filter(None, _transcoded(blocks, evident_encoding(head) or encoding, notify))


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
    """A table's whole lines. It stops at an unknown code page, where JSON loses only that line."""
    for block in whole_lines(blocks):
        try:
            yield block.decode()
        except UnicodeDecodeError as error:
            line += block.count(b"\n", 0, error.start)
            raise SettingsError(f"line {line} is not UTF-8; {_HINT}") from None
        line += block.count(b"\n")
