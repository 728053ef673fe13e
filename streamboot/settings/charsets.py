"""Telling how a text file is encoded."""

import codecs
import re

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_STRAY = re.compile("[\udc80-\udcff]")
# Western text has an accent here and there. Other code pages fill whole words with high bytes.
_NOT_WESTERN = re.compile("[\udc81\udc83\udc8d\udc8f\udc90\udc9d]|[\udcc0-\udcff]{3}|[^\0-\x7f]{4}")
_WESTERN = {0xDC00 + code: bytes([code]).decode("cp1252", "replace") for code in range(128, 256)}


class UnknownCodePageError(ValueError):
    def __init__(self, line: int) -> None:
        self.line = line
        """Counted from 0."""


def marked_encoding(head: bytes) -> str | None:
    """The encoding that a file's first bytes declare, by a mark or by UTF-16's zeros."""
    for mark, name in _MARKS:
        if head.startswith(mark):
            return name
    even, odd = head[0:200:2], head[1:200:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if high.count(0) * 2 > len(high) > 1 and 0 not in low:
            return name
    return None


def decode_unmarked(data: bytes) -> tuple[str, bool]:
    """UTF-8, with any other bytes read as Windows-1252; and whether there were such bytes.

    >>> decode_unmarked(b"M\\xe4rz")
    ('März', True)
    """
    try:
        return data.decode(), False
    except UnicodeDecodeError:
        text = data.decode(errors="surrogateescape")
    for found in _NOT_WESTERN.finditer(text):
        if _STRAY.search(found[0]):
            raise UnknownCodePageError(text.count("\n", 0, found.start()))
    return text.translate(_WESTERN), True
