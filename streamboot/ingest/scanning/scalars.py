"""Numbers and ISO 8601 times, from their text in a message."""

from fractions import Fraction
from typing import NamedTuple

import numpy as np

from streamboot.ingest.iso import UNREAD, time_at
from streamboot.ingest.scanning.memory import high_product, leading_zeros, octet, prefix
from streamboot.ingest.scanning.structure import Spans
from streamboot.ingest.scanning.tokens import (
    COLON,
    FALSE,
    MINUS,
    POINT,
    QUOTE,
    TRUE,
    ZERO,
    digits_end,
    number_end,
)
from streamboot.jit import Floats, Ints, Octets, compiled

ABSENT, INTEGER, FRACTION, TRUTH, ZONED_TIME, LOCAL_TIME, OTHER = (1 << bit for bit in range(7))
"""The forms of a value. An integer or a fraction may be in quotes."""

_MOST_DIGITS, _MOST_DECIMALS, _MOST_POWER = 19, 20, 120
_ZERO, _ONE = np.uint64(0), np.uint64(1)
_EXACT, _SIGNED = np.uint64(2**53), np.uint64(2**63)
_TENS = np.array([float(10**power) for power in range(23)])
_WHOLE_TENS = _TENS[:9].astype(np.uint64)


def _power_of_ten(power: int) -> tuple[int, int, float]:
    """Its first 128 bits as two words; and the scale of the upper word of a product."""
    exact = Fraction(10) ** power
    shift = 127 - (exact.numerator.bit_length() - exact.denominator.bit_length()) + (power < 0)
    return *divmod(int(exact * Fraction(2) ** shift), 2**64), 2.0 ** (128 - shift)


_POWERS = [_power_of_ten(power) for power in range(-_MOST_POWER, _MOST_POWER + 1)]
_POWER_WORDS = np.array([each[:2] for each in _POWERS], np.uint64)
_POWER_UNITS = np.array([each[2] for each in _POWERS])


class Scalars(NamedTuple):
    forms: Octets
    numbers: Floats  # NaN unless the form is INTEGER, FRACTION or TRUTH
    integers: Ints  # an INTEGER, or a time's nanoseconds since 1970
    seen: int  # all the forms, joined


@compiled
def _nearest(digits: np.uint64, power: int) -> float:
    """The double nearest to digits * 10**power, or NaN if that is too close to a tie to tell.

    See Clinger, *How to Read Floating Point Numbers Accurately*, for the first case, and Lemire,
    *Number Parsing at a Gigabyte per Second*, for the second.
    """
    if digits <= _EXACT and abs(power) < len(_TENS):  # both are doubles, so this rounds once
        return float(digits / _TENS[-power] if power < 0 else digits * _TENS[power])
    if power == 0 or digits == _ZERO:
        return float(digits)
    zeros, at = leading_zeros(digits), power + _MOST_POWER
    digits <<= np.uint64(zeros)
    carried = high_product(digits, _POWER_WORDS[at, 1])
    low = digits * _POWER_WORDS[at, 0] + carried
    high = high_product(digits, _POWER_WORDS[at, 0]) + np.uint64(low < carried)
    # The true product is less than two units of `low` above this one. Its last bit is set below,
    # so that what was cut off counts when the 64 bits are rounded to 53.
    if low + _ONE <= _ONE:
        half = np.uint64(0x400 if high >= _SIGNED else 0x200)
        if high + (low & _ONE) & half + half - _ONE == half:
            return np.nan
    return float(high | _ONE) * float(_POWER_UNITS[at]) / float(_ONE << np.uint64(zeros))


@compiled
def _followed_by(number: np.uint64, at: int, end: int) -> np.uint64:
    """The number with these digits after it. Eight at a time are summed in pairs, then fours."""
    while at < end:
        size = min(end - at, 8)
        part = (prefix(at, size) & 0x0F0F0F0F0F0F0F0F) << 64 - 8 * size
        part = part * 10 + (part >> 8) & 0x00FF00FF00FF00FF
        part = part * 100 + (part >> 16) & 0x0000FFFF0000FFFF
        part = (part & 0xFFFF) * 10_000 + (part >> 32)
        number, at = number * _WHOLE_TENS[size] + np.uint64(part), at + 8
    return number


@compiled
def _number(at: int, end: int) -> tuple[int, float, int]:
    """The form, the double and the integer of a valid JSON number."""
    sign = -1 if octet(at) == MINUS else 1
    at += sign < 0
    point = digits_end(at)
    stop = digits_end(point + 1) if octet(point) == POINT else point
    decimals, exponent, significant = max(stop - point - 1, 0), 0, at
    while significant < stop and (octet(significant) == ZERO or significant == point):
        significant += 1
    digits = _followed_by(_followed_by(_ZERO, at, point), point + 1, stop)
    for place in range(stop + 1, end):
        if octet(place) >= ZERO:
            exponent = exponent * 10 + octet(place) - ZERO
    whole, count = point == end, stop - significant - (significant < point < stop)
    if count > _MOST_DIGITS or decimals > _MOST_DECIMALS or (whole and digits >= _SIGNED):
        return OTHER, np.nan, 0
    value = _nearest(digits, (-exponent if octet(stop + 1) == MINUS else exponent) - decimals)
    form = OTHER if np.isnan(value) else INTEGER if whole else FRACTION
    return form, sign * value + 0.0, sign * np.int64(digits)  # type: ignore[return-value]


@compiled
def _parse(data: Octets, spans: Spans, forms: Octets, numbers: Floats, integers: Ints) -> int:
    base, seen = np.int64(data.ctypes.data), 0
    for row in range(len(spans)):
        at, end = base + spans[row, 0], base + spans[row, 1]
        form, number, integer = OTHER, np.nan, 0
        quoted = octet(at) == QUOTE
        at, end = at + quoted, end - quoted
        if spans[row, 1] == 0:
            form = ABSENT
        elif quoted and end - at >= 10 and octet(at + 4) == MINUS:
            integer, is_wall = time_at(data, at - base, end - base)
            form = OTHER if integer == UNREAD else LOCAL_TIME if is_wall else ZONED_TIME
        elif number_end(at) == end if quoted else octet(at) < COLON:
            form, number, integer = _number(at, end)
        elif not quoted and (prefix(at, 4) == TRUE or prefix(at, 5) == FALSE):
            form, number = TRUTH, 1.0 if end - at == 4 else 0.0
        forms[row], numbers[row], integers[row] = form, number, integer
        seen |= form
    return seen


def parse(data: Octets, spans: Spans) -> Scalars:
    size = len(spans)
    columns = np.empty(size, np.uint8), np.empty(size), np.empty(size, np.int64)
    return Scalars(*columns, _parse(data, spans, *columns))
