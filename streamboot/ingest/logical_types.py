"""The decimals, dates and times that Avro, Kafka Connect and Debezium store as whole numbers.

A moment in UTC stays a count, whose size tells its unit. A wall clock's time becomes ISO 8601 with
no zone, so that `time_zone` applies, and a time of day becomes text such as `09:30:00.250`.
"""

from collections.abc import Callable
from decimal import Decimal
from functools import partial
from typing import Any

import numpy as np

CONNECT_DECIMAL = "org.apache.kafka.connect.data.Decimal"
_LONGEST_DECIMAL = 150  # bytes; the work grows with the square


def decimal(unscaled: bytes, scale: int) -> Decimal:
    if len(unscaled) > _LONGEST_DECIMAL:
        raise ValueError(f"a decimal is past the limit of {_LONGEST_DECIMAL} bytes")
    return Decimal(f"{int.from_bytes(unscaled, signed=True)}e{-scale}")


def _calendar(unit: Any, count: int) -> str:
    return str(np.datetime64(count, unit))


def _time_of_day(digits: int, count: int) -> str:
    """MySQL's TIME may be negative, or longer than a day."""
    seconds, fraction = divmod(abs(count), 10**digits)
    clock = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{'-' * (count < 0)}{clock}.{fraction:0{digits}}"


def _seconds(days: int) -> int:
    return days * 86_400


OF_COUNTS: dict[str, Callable[[int], str | int]] = {
    "date": partial(_calendar, "D"),
    "time-millis": partial(_time_of_day, 3),
    "time-micros": partial(_time_of_day, 6),
    "local-timestamp-millis": partial(_calendar, "ms"),
    "local-timestamp-micros": partial(_calendar, "us"),
    "local-timestamp-nanos": partial(_calendar, "ns"),
    "org.apache.kafka.connect.data.Date": _seconds,
    "org.apache.kafka.connect.data.Time": partial(_time_of_day, 3),
    "io.debezium.time.Date": _seconds,
    "io.debezium.time.Time": partial(_time_of_day, 3),
    "io.debezium.time.MicroTime": partial(_time_of_day, 6),
    "io.debezium.time.NanoTime": partial(_time_of_day, 9),
    "io.debezium.time.Timestamp": partial(_calendar, "ms"),
    "io.debezium.time.MicroTimestamp": partial(_calendar, "us"),
    "io.debezium.time.NanoTimestamp": partial(_calendar, "ns"),
}
"""By the type's name, what a monitor sees of a count of up to 64 bits."""
