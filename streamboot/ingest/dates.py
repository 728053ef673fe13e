"""Dates as people and spreadsheets write them, respelt as ISO 8601."""

import re
from datetime import datetime
from typing import Literal, TypeAlias

Order: TypeAlias = Literal["dmy", "mdy"]

_MONTHS = ("jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec")
_NUMBERED = re.compile(r"(\d{1,4})([-/.]) ?(\d{1,2})\2 ?(\d{1,4})(?![\d.])\.?", re.ASCII)
_MONTH = rf"(?P<month>{'|'.join(_MONTHS)})[a-z]{{0,6}}\.?"
_WEEKDAY = r"(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]{0,6},? )?"
_DAY, _YEAR = r"(?P<day>\d\d?)(?:st|nd|rd|th|\.)?", r"(?P<year>\d{4}|\d\d)(?!\d)"
_NAMED = [
    re.compile(rf"{_WEEKDAY}{order},?[-/ ]{_YEAR}", re.ASCII | re.IGNORECASE)
    for order in (rf"{_DAY}[-/ ]{_MONTH}", rf"{_MONTH}[-/ ]{_DAY}")
]
_CLOCK = re.compile(
    r"(?:(?:,? |T|:| at )(\d\d?):(\d\d)(?::(\d\d)(?:[.,](\d+))?)? ?([ap]m)?)?"
    r" ?(?:Z|UTC|GMT)? ?([-+]\d\d(?::?\d\d)?)?(?: UTC)?(?:\[[\w/+-]+\])?",
    re.ASCII | re.IGNORECASE,
)
_UNKNOWN = "is not a time that can be read without time_format"


class AmbiguousDateError(ValueError):
    """A date such as 01/02/2024."""


def may_need_order(text: str) -> bool:
    return bool(re.match(r"\d\d?([-/])\d\d?\1\d\d", text))


def order_shown(text: str) -> Order | None:
    """Which of day and month comes first, if the date itself tells."""
    date = _NUMBERED.match(text)
    if not date or len(date[1]) > 2:
        return None
    if int(date[3]) > 12:
        return "mdy"
    return "dmy" if int(date[1]) > 12 or date[2] == "." else None


def _formats(text: str, date: re.Match[str]) -> str:
    clock = _CLOCK.fullmatch(text, date.end())
    rest = "%Y" if len(date[4]) == 4 else "%y"
    if clock and clock[1]:
        rest += text[date.end() : clock.start(1)] + ("%I:%M" if clock[5] else "%H:%M")
        rest += ":%S" * bool(clock[3]) + ".%f" * bool(clock[4]) + " %p" * bool(clock[5])
        rest += "%z" * bool(clock[6] or text.endswith("Z"))
    return " or ".join(repr(date[2].join([*order, rest])) for order in (("%d", "%m"), ("%m", "%d")))


def _day(text: str, order: Order | None) -> tuple[str, int, int, int]:
    """The year as written, the month, the day, and where the date ends."""
    if date := _NUMBERED.match(text):
        first, second = int(date[1]), int(date[3])
        if len(date[1]) == 4:
            return date[1], second, int(date[4]), date.end()
        order = order or order_shown(text)
        if order is None and first != second and len(date[4]) in (2, 4):
            raise AmbiguousDateError(
                f"may have the day or the month first; set time_format to {_formats(text, date)}"
            )
        month, day = (first, second) if order == "mdy" else (second, first)
        return date[4], month, day, date.end()
    for pattern in _NAMED:
        if date := pattern.match(text):
            month = _MONTHS.index(date["month"].lower()) + 1
            return date["year"], month, int(date["day"]), date.end()
    raise ValueError(_UNKNOWN)


def as_iso(text: str, order: Order | None = None) -> str:
    """Raises ValueError with the cause, as the end of a sentence.

    >>> as_iso("5 Sep 2023 4:05 PM"), as_iso("9/25/23")
    ('2023-09-05T16:05:00', '2023-09-25T00:00:00')
    """
    text = " ".join(text.split())
    year, month, day, end = _day(text, order)
    clock = _CLOCK.fullmatch(text, end)
    if not clock or len(year) not in (2, 4):
        raise ValueError(_UNKNOWN)
    hour, minute, second = (int(part or 0) for part in clock.group(1, 2, 3))
    if clock[5] and hour <= 12:
        hour = hour % 12 + (12 if clock[5].lower() == "pm" else 0)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    fraction = f".{clock[4][:9]}" if clock[4] else ""
    iso = (
        f"{century + int(year):04}-{month:02}-{day:02}T{hour:02}:{minute:02}:{second:02}"
        f"{fraction}{clock[6] or ''}"
    )
    try:
        datetime.fromisoformat(iso)
    except ValueError:
        raise ValueError("is not a date and time that exists") from None
    return iso
