"""Where the tokens of JSON end. Arguments and results are addresses in padded text."""

import numpy as np

from streamboot.ingest.scanning.memory import first_flagged, octet, prefix, word
from streamboot.jit import compiled

QUOTE, MINUS, PLUS, POINT, ZERO, COLON, COMMA, _BACKSLASH = b'"-+.0:,\\'
BRACE, _SPACE, _TAB, _NEWLINE, _RETURN, _EXPONENT, _U = b"{ \t\n\reu"
TRUE, FALSE, NULL = (int.from_bytes(text, "little") for text in (b"true", b"false", b"null"))
_ONES, _QUOTES, _BACKSLASHES, _SPACES, _ZEROS, _PAST_NINE = (
    np.uint64(each * 0x0101010101010101) for each in (1, QUOTE, _BACKSLASH, 32, ZERO, 0x80 - COLON)
)
_ESCAPES = np.isin(range(256), list(b'"\\/bfnrt'))
_HEX = np.array([int(chr(c), 16) if chr(c) in "0123456789abcdefABCDEF" else -1 for c in range(256)])
_LONGEST_NUMBER = 100


@compiled
def plain_end(at: int) -> int:
    """The next quote, backslash, control character or byte outside ASCII."""
    while True:
        eight = word(at)
        stops = (eight ^ _QUOTES) - _ONES | (eight ^ _BACKSLASHES) - _ONES | eight - _SPACES | eight
        plain = first_flagged(stops)
        if plain < 8:
            return at + plain
        at += 8


@compiled
def digits_end(at: int) -> int:
    while True:
        eight = word(at)
        digits = first_flagged(eight + _PAST_NINE | eight - _ZEROS)
        if digits < 8:
            return at + digits
        at += 8


@compiled
def closing_quote(at: int, escapes: bool) -> int:
    """From inside a string. 0 if it is not valid, or has an escape where none is allowed."""
    paired = False  # whether the first half of a surrogate pair came just before
    while True:
        lead = octet(at)
        if escapes and lead == _BACKSLASH and octet(at + 1) == _U:
            unit = 0
            for place in range(2, 6):
                unit = unit << 4 | _HEX[octet(at + place)]
            if unit < 0 or paired != (unit >> 10 == 0xDC00 >> 10):
                return 0
            paired, at = unit >> 10 == 0xD800 >> 10, at + 6
        elif paired or lead < _SPACE:
            return 0
        elif lead == QUOTE:
            return at
        elif lead == _BACKSLASH:
            if not (escapes and _ESCAPES[octet(at + 1)]):
                return 0
            at += 2
        elif lead < 0x80:
            at = plain_end(at)
        else:
            size = 2 + (lead >= 0xE0) + (lead >= 0xF0)
            point = lead & 0x7F >> size
            for place in range(1, size):
                if octet(at + place) >> 6 != 2:
                    return 0
                point = point << 6 | octet(at + place) & 0x3F
            overlong = lead < 0xC2 or point < 1 << 5 * size - 4
            if overlong or lead > 0xF4 or point > 0x10FFFF or 0xD800 <= point < 0xE000:
                return 0
            at += size


@compiled
def number_end(start: int) -> int:
    """0 if there is no number here, or one that might be too large for a double."""
    first = start + (octet(start) == MINUS)
    at = digits_end(first)
    if at == first or (at > first + 1 and octet(first) == ZERO):
        return 0
    if octet(at) == POINT:
        first = at + 1
        at = digits_end(first)
        if at == first:
            return 0
    if octet(at) | 0x20 == _EXPONENT:
        first = at + 1 + (octet(at + 1) == MINUS or octet(at + 1) == PLUS)
        at = digits_end(first)
        if not first < at <= first + 2:
            return 0
    return at if at - start <= _LONGEST_NUMBER else 0


@compiled
def skip_space(at: int, end: int) -> int:
    while octet(at) <= _SPACE and at < end:
        if not 1 << octet(at) & (1 << _SPACE | 1 << _TAB | 1 << _NEWLINE | 1 << _RETURN):
            break
        at += 1
    return at


@compiled
def same_bytes(one: int, other: int, length: int) -> bool:
    at = 0
    while at < length and prefix(one + at, length - at) == prefix(other + at, length - at):
        at += 8
    return at >= length
