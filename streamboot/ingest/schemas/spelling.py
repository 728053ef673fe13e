"""Kernels that write one JSON value at `end`, where there must be room, and return its end."""

from typing import Any

import numpy as np

from streamboot.jit import Octets, compiled

_QUOTE, _BACKSLASH, _MINUS, _ZERO, _EQUALS = b'"\\-0='
_HEX = np.frombuffer(b"0123456789abcdef", np.uint8)
_ESCAPE = np.frombuffer(b"\\u00", np.uint8)
_BASE64 = np.frombuffer(
    b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/", np.uint8
)


@compiled
def integer(out: Octets, end: int, value: int, least_digits: Any) -> int:
    """Of any 64-bit number but the lowest. A literal `least_digits` would compile it anew."""
    if value < 0:
        out[end], end, value = _MINUS, end + 1, -value
    digits, bound = 1, 10
    while digits < 19 and (digits < least_digits or value >= bound):
        digits, bound = digits + 1, bound * 10
    rest, ten = np.uint64(value), np.uint64(10)
    for place in range(end + digits - 1, end - 1, -1):
        out[place], rest = np.uint64(_ZERO) + rest % ten, rest // ten
    return end + digits


@compiled
def date(out: Octets, end: int, days: int) -> int:
    """Of the years 1 to 9999. Counting years from March puts each leap day last."""
    cycle, day = divmod(days + 719_468, 146_097)  # of 400 years, from the year 0
    year = (day - day // 1460 + day // 36_524 - day // 146_096) // 365
    day -= 365 * year + year // 4 - year // 100
    month = (5 * day + 2) // 153
    day -= (153 * month + 2) // 5
    digits = (400 * cycle + year + month // 10) * 10**6 + ((month + 2) % 12 + 1) * 1000 + day + 1
    integer(out, end + 1, digits, np.int64(10))
    out[end] = out[end + 11] = _QUOTE
    out[end + 5] = out[end + 8] = _MINUS
    return end + 12


@compiled
def _character_end(data: Octets, at: int, stop: int) -> int:
    """Of a character of several bytes, or -1 if it is not UTF-8."""
    lead = data[at]
    end = at + (2 if lead < 0xE0 else 3 if lead < 0xF0 else 4)
    if not 0xC2 <= lead <= 0xF4 or end > stop:
        return -1
    # The second byte rules out overlong forms, surrogates and what lies past Unicode.
    low = 0xA0 if lead == 0xE0 else 0x90 if lead == 0xF0 else 0x80
    high = 0x9F if lead == 0xED else 0x8F if lead == 0xF4 else 0xBF
    for place in range(at + 1, end):
        if not low <= data[place] <= high:
            return -1
        low, high = 0x80, 0xBF
    return end


@compiled
def string(out: Octets, end: int, data: Octets, start: int, stop: int) -> int:
    """Takes up to six bytes for one. Returns -1 if the text is not UTF-8."""
    out[end], end, checked = _QUOTE, end + 1, start
    for at in range(start, stop):
        octet = data[at]
        if octet >= 0x80 and at >= checked:
            checked = _character_end(data, at, stop)
            if checked < 0:
                return -1
        if octet < 0x20:
            for place in range(4):
                out[end + place] = _ESCAPE[place]
            out[end + 4], octet, end = _HEX[octet >> 4], _HEX[octet & 15], end + 5
        elif octet == _QUOTE or octet == _BACKSLASH:  # noqa: SIM109
            out[end], end = _BACKSLASH, end + 1
        out[end], end = octet, end + 1
    out[end] = _QUOTE
    return end + 1


@compiled
def base64(out: Octets, end: int, data: Octets, start: int, stop: int) -> int:
    out[end], end = _QUOTE, end + 1
    for at in range(start, stop, 3):
        bits = 0
        for place in range(at, at + 3):
            bits = bits << 8 | (np.int64(data[place]) if place < stop else 0)  # type: ignore[assignment]
        for place in range(4):
            out[end + place] = (
                _BASE64[bits >> 18 - 6 * place & 63] if at + place <= stop else _EQUALS
            )
        end += 4
    out[end] = _QUOTE
    return end + 1
