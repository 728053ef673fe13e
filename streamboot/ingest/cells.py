"""Columns of loosely typed cells as numbers and text.

Each conversion has a rule for one cell, and a quicker way for a column that must agree with it.
"""

import base64
import math
import re
import struct
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any, NamedTuple, TypeAlias

import msgspec
import numpy as np

from streamboot.ingest import logical_types
from streamboot.ingest.batches import Keys, renumbered, taken
from streamboot.jit import Floats, Ints

Cells: TypeAlias = list[Any]
"""JSON values or a file's text. A field that is absent or null is None."""

_TRUTH = {"true": 1.0, "false": 0.0}
_PERCENTAGE = re.compile(r"[-+]?\d+(\.\d+)? ?%")
_NOT_TEXT = re.compile(rb"^[\xff\t\n\r]|[\0-\x08\x0b\x0c\x0e-\x1f]")
_SPELT_CONTROLS = {code: f"\\x{code:02x}" for code in range(32) if chr(code) not in "\t\n\r"}


class Texts(NamedTuple):
    """A dictionary-encoded column: row i is `names[codes[i]]`, which is None if it has no text."""

    names: Cells
    codes: Ints

    @classmethod
    def of(cls, texts: Cells) -> "Texts":
        keys = Keys.of(texts)
        return cls(keys.names, keys.codes)

    def select(self, rows: Ints | slice) -> "Texts":
        used, codes = renumbered(self.codes[rows], len(self.names))
        return Texts(taken(self.names, used), codes)

    def merged(self) -> "Texts":
        """With names that are equal made one."""
        names, codes = Texts.of(self.names)
        return Texts(names, codes[self.codes])


_list_of = cache(list.__class_getitem__)  # msgspec is slow to take up a type that it has not met


def uniform(cells: Cells, kind: Any) -> bool:
    """Whether every cell is of this type."""
    try:
        msgspec.convert(cells, _list_of(kind))
    except msgspec.ValidationError:
        return False
    return True


def each_once(convert: Callable[[Any], Any], cells: Cells) -> Cells:
    """Converts a text only once, however often it comes."""
    if not uniform(cells, str | None):
        return list(map(convert, cells))
    return list(map({cell: convert(cell) for cell in set(cells)}.__getitem__, cells))


def decimal(cell: Any, scale: Any) -> float | None:
    """Kafka Connect's decimal: a big-endian integer in base64, over 10 to the `scale`.

    >>> decimal("BfY=", 2)
    15.26
    """
    try:
        unscaled = base64.b64decode(cell, validate=True)
        return float(logical_types.decimal(unscaled, int(scale))) if unscaled else None
    except (ValueError, TypeError, ArithmeticError):
        return None


def number(cell: Any) -> float | None:
    try:
        return float(cell)
    except OverflowError:
        return math.inf if cell > 0 else -math.inf
    except ValueError:
        text = cell.strip()  # unlike other units, a percent has no multiples to be mixed with
        return float(text[:-1]) if _PERCENTAGE.fullmatch(text) else _TRUTH.get(text.lower())
    except TypeError:
        if isinstance(cell, dict):  # Debezium's VariableScaleDecimal
            return decimal(cell.get("value"), cell.get("scale"))
        return None


def _floats(cells: Cells) -> Floats:
    pack = struct.Struct(f"{len(cells)}d").pack
    try:
        packed = pack(*cells)
    except struct.error:
        packed = pack(*msgspec.convert(cells, _list_of(float), strict=False))
    # Adding zero makes the array writable, and "-0" the same however it was parsed.
    return np.frombuffer(packed) + 0.0


def numbers(cells: Cells, span: int = 128) -> Floats:
    """NaN where a cell is not a number. A bad cell slows only the `span` that it is in."""
    try:
        return _floats(cells)
    except (msgspec.ValidationError, OverflowError, UnicodeError):
        if len(cells) <= span:
            found = [None if cell is None else number(cell) for cell in cells]
            return np.array(found, np.float64) + 0.0
    return np.concatenate([numbers(cells[at : at + span]) for at in range(0, len(cells), span)])


def text(cell: Any) -> str | None:
    if isinstance(cell, str):
        return unicodedata.normalize("NFC", cell)
    return msgspec.json.encode(cell).decode() if isinstance(cell, int | float) else None


def texts(cells: Cells) -> Cells:
    """Text with its accents composed, and numbers spelt as in JSON. Anything else is None."""
    try:
        joined = "\n".join(cells)
    except TypeError:
        if not uniform(cells, str | None):
            return list(map(str if uniform(cells, int) else text, cells))
        joined = "\n".join(filter(None, cells))
    return cells if unicodedata.is_normalized("NFC", joined) else list(map(text, cells))


def bytes_text(data: bytes) -> str:
    r"""A Kafka key or header: text, or what Java's integer and long serializers write.

    >>> bytes_text(b"AAPL"), bytes_text(b"\0\0\1\0"), bytes_text(b"a\0\xff")
    ('AAPL', '256', 'a\\x00\\xff')
    """
    if len(data) in (4, 8) and _NOT_TEXT.search(data):
        return str(int.from_bytes(data, signed=True))
    return data.decode(errors="backslashreplace").translate(_SPELT_CONTROLS)


def remainders(cells: Cells) -> Floats:
    """What a double loses of each whole number."""
    found = np.zeros(len(cells))
    for at, cell in enumerate(cells):
        if type(cell) in (int, str):
            with suppress(ValueError, OverflowError):
                found[at] = int(cell) - int(float(cell))
    return found


def shown(cell: Any) -> str:
    """A cell, for a message about it."""
    if isinstance(cell, str):
        return repr(cell if len(cell) <= 60 else cell[:57] + "...")
    return (text(cell) or ("an array" if isinstance(cell, list) else "an object"))[:60]
