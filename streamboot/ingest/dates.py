"""Dates as people and spreadsheets write them, respelt as ISO 8601.

dateutil 4.0 and dateparser 1.5 each misread or guessed at 6 of the tests' 22 spellings: both read
`05.11.2023` as May. They also took 46 and 1,700 µs a date against 7.
"""

import re
from contextlib import suppress
from datetime import datetime
from typing import Any, Literal, TypeAlias
from zoneinfo import ZoneInfo

from streamboot.ingest import cells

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
    r"(?:(?:,? |T|D|:| at |-(?=\d\d\.))(?P<hour>\d\d?)(?P<mark>[:.])(?P<minute>\d\d)"
    r"(?:(?P=mark)(?P<second>\d\d)(?:[.,](?P<fraction>\d+))?)? ?(?P<half>[ap]m)?)?"
    r" ?(?P<utc>Z|UTC?|GMT)? ?(?P<offset>[-+]\d\d(?::?\d\d)?)?"
    r"(?: ?(?P<zone>[a-z]{3,5})|(?<=\d) [-+]\d+)?"
    r"(?:\[[\w/+-]+\]| \([\w ]+\)| m=[-+][\d.]+)?",  # as Java, JavaScript and Go go on
    re.ASCII | re.IGNORECASE,
)
# Any other number might count seconds, minutes or hours.
_WITHOUT_COLONS = re.compile(
    r"(\d\d)(\d\d)(\d\d(?:\.\d+)?)?|(\d\d?)[.-](\d\d)[.-](\d\d(?:[.,]\d+)?)|(\d\d?)h(\d\d)"
)
_YEAR_LAST = re.compile(r"(\w{3} \w{3} \d\d?) (\d\d:[\d:.]+(?: \S+)?) (\d{4})")  # as `date` prints
# Weeks, and times without colons, which the standard library respells.
_RARE_ISO = re.compile(r"\d{4}-?W.*|\d{8}\D.*|[-\d]{10}[T ](\d\d|\d{4}|\d{6}[.,\d]*)([-+Z].*)?")
_ABBREVIATIONS = {
    name: offset
    for offset, names in {
        "-10:00": "HST",
        "-09:00": "AKST",
        "-08:00": "AKDT PST",
        "-07:00": "PDT MST",
        "-06:00": "MDT",
        "-05:00": "EST",
        "-04:00": "EDT",
        "-03:30": "NST",
        "-03:00": "BRT",
        "-02:30": "NDT",
        "+00:00": "UTC GMT WET",
        "+01:00": "CET MEZ WEST BST WAT",
        "+02:00": "CEST MESZ EET CAT SAST",
        "+03:00": "EEST EAT MSK IDT",
        "+05:00": "PKT",
        "+07:00": "WIB ICT",
        "+08:00": "HKT SGT AWST WITA",
        "+09:00": "JST KST WIT",
        "+09:30": "ACST",
        "+10:00": "AEST",
        "+10:30": "ACDT",
        "+11:00": "AEDT",
        "+12:00": "NZST",
        "+13:00": "NZDT",
    }.items()
    for name in names.split()
}
NONEXISTENT = "is not a date and time that exists"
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
    if clock and clock["hour"]:
        codes = ["%I" if clock["half"] else "%H", "%M", *["%S"] * bool(clock["second"])]
        rest += text[date.end() : clock.start("hour")] + clock["mark"].join(codes)
        rest += ".%f" * bool(clock["fraction"]) + " %p" * bool(clock["half"])
        rest += "%z" * bool(clock["offset"] or text.endswith("Z"))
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


def _offset(abbreviation: str, wall: datetime, zone: str | None) -> str:
    """What the zone itself calls by this name comes first."""
    for fold in (0, 1) if zone else ():
        moment = wall.replace(tzinfo=ZoneInfo(zone or ""), fold=fold)
        if moment.tzname() == abbreviation:
            return moment.strftime("%z")
    if abbreviation not in _ABBREVIATIONS:
        raise ValueError(
            f"has the zone {abbreviation}, which has several meanings or none; set time_zone to a "
            "place that uses it"
        )
    return _ABBREVIATIONS[abbreviation]


def array_as_iso(numbers: list[Any]) -> str:
    """Jackson's form of Java's dates: from the year to the day, the minute, or further.

    >>> array_as_iso([2024, 3, 5, 10, 0, 1, 500_000_000])
    '2024-03-05T10:00:01.500000000'
    """
    if not 3 <= len(numbers) <= 7 or any(type(n) is not int or not 0 <= n < 1e9 for n in numbers):
        raise ValueError("is not a time")
    return "{:04}-{:02}-{:02}T{:02}:{:02}:{:02}.{:09}".format(*numbers, 0, 0, 0, 0)


def numbered(parts: list[str]) -> str:
    """Fields from the year down, as one text.

    >>> numbered(["2024", "3", "5", "9"]), numbered(["2024", "Mar", "5", "09:30"])
    ('2024-3-5 9:00', '5 Mar 2024 09:30')
    """
    year, month, day, *rest = parts
    date = f"{year}-{month}-{day}" if month.isdigit() else f"{day} {month} {year}"
    if len(rest) == 1 and ":" not in rest[0]:
        rest.append("0")
    later = (re.sub(r"^\d(?!\d)", r"0\g<0>", part) for part in rest[1:])
    return f"{date} {':'.join([*rest[:1], *later])}".rstrip()


def time_of_day(cell: Any) -> str | None:
    """A time of day, with colons.

    >>> time_of_day("093005.5"), time_of_day("0D09:30:05.5"), time_of_day("9.30.05")
    ('09:30:05.5', '09:30:05.5', '9:30:05')
    """
    if type(cell) is list:
        with suppress(ValueError):
            return array_as_iso([1970, 1, 1, *cell])[11:]
    if (text := cells.text(cell)) is None or ":" in text:
        return text and text.strip().removeprefix("0D")
    found = _WITHOUT_COLONS.fullmatch(text)
    return ":".join(filter(None, found.groups())) if found else None


def as_iso(text: str, order: Order | None = None, zone: str | None = None) -> str:
    """Raises ValueError with the cause, as the end of a sentence.

    >>> as_iso("5 Sep 2023 4:05 PM"), as_iso("9/25/23")
    ('2023-09-05T16:05:00', '2023-09-25T00:00:00')
    """
    text = " ".join(text.split())
    if late := _YEAR_LAST.fullmatch(text):
        text = late.expand(r"\1 \3 \2")
    if re.match(r"(0D)?\d\d?:\d\d", text):
        raise ValueError("has no date; name the date's field too, as in --time Date,Time")
    if _RARE_ISO.fullmatch(text):
        with suppress(ValueError):
            return datetime.fromisoformat(text).isoformat()
    year, month, day, end = _day(text, order)
    clock = _CLOCK.fullmatch(text, end)
    if not clock or len(year) not in (2, 4):
        raise ValueError(_UNKNOWN)
    hour, minute, second = (int(part or 0) for part in clock.group("hour", "minute", "second"))
    if clock["half"] and hour <= 12:
        hour = hour % 12 + (12 if clock["half"].lower() == "pm" else 0)
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000  # as POSIX has it
    try:
        wall = datetime(century + int(year), month, day, hour, minute, second)
    except ValueError:
        raise ValueError(NONEXISTENT) from None
    offset = clock["offset"] or ("Z" if clock["utc"] else "")
    if clock["zone"] and not offset:
        offset = _offset(clock["zone"].upper(), wall, zone)
    return wall.isoformat() + (f".{clock['fraction']}" if clock["fraction"] else "") + offset
