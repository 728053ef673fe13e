"""statsd and DogStatsD lines as JSON, with an event for each value."""

import re
from collections.abc import Iterator
from typing import Any

import msgspec

_METRIC = re.compile(r"([^:|\s]++):([^|]++)\|(c|g|ms|h|d|s)((?:\|[^|]*+)*+)")
_NUMBER = re.compile(r"[-+]?(?:\d++\.?\d*+|\.\d++)(?:[eE][-+]?\d++)?", re.ASCII)
_NOT_METRICS = ("_e{", "_sc|")  # DogStatsD's events and service checks


def _number(text: str) -> float:
    if not _NUMBER.fullmatch(text):
        raise ValueError("a statsd value or sample rate is not a number")
    return float(text)


def _events(series: str, values: str, kind: str, sections: str) -> Iterator[dict[str, Any]]:
    name, *pairs = series.split(",")  # Telegraf's tags
    tags: dict[str, Any] = dict(pair.partition("=")[::2] for pair in pairs)
    event: dict[str, Any] = {"name": name, "type": kind, "tags": tags}
    rate, is_datadog = 1.0, False
    for section in sections.split("|"):
        if section.startswith("@"):
            rate = _number(section[1:])
        elif section.startswith("#"):
            for tag, colon, value in (each.partition(":") for each in section[1:].split(",")):
                tags[tag] = value if colon else True
        elif section.startswith("T"):
            event["timestamp"] = _number(section[1:])
        elif section.startswith("c:"):
            event["container"] = section[2:]
        is_datadog |= section[:1] not in ("", "@")
    if not 0.0 < rate <= 1.0:
        raise ValueError("a statsd sample rate is not above 0 and at most 1")
    event["sample_rate"] = rate
    if kind == "s":
        yield event | {"member": values}
        return
    for text in values.split(":"):
        # To statsd a gauge's sign means a step from its last value. To DogStatsD it does not.
        is_step = kind == "g" and text.startswith(("+", "-")) and not is_datadog
        yield event | {
            "change" if is_step else "value": _number(text) / (rate if kind == "c" else 1)
        }


def as_json(record: bytes) -> bytes | None:
    """None if these are not statsd lines. A sampled count is scaled up to what it stands for.

    >>> as_json(b"hits:1|c|@0.25|#env:prod")
    b'{"name":"hits","type":"c","tags":{"env":"prod"},"sample_rate":0.25,"value":4.0}'
    """
    if b"|" not in record:
        return None
    lines = record.decode(errors="replace").split("\n")
    events: list[dict[str, Any]] = []
    for line in filter(None, map(str.strip, lines)):
        if found := _METRIC.fullmatch(line):
            events += _events(*found.groups())
        elif not line.startswith(_NOT_METRICS):
            return None
    return msgspec.json.encode(events[0] if len(events) == 1 else events)
