"""OpenTelemetry's Protobuf, with the fields that OTLP JSON has for the same request.

The three signals share their outer layers, so only a metric, span or log record tells them apart.
Google's `MessageToDict` is several times slower than this, and writes ids in base64, not in hex.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from typing import Any

from streamboot.ingest.formats.schemas import to_json


@cache
def _member(field: Any) -> tuple[str, Callable[[Any], Any] | None]:
    """A field's name in JSON, and what converts its value."""
    convert: Callable[[Any], Any] | None = None
    if field.message_type:
        convert = _plain
    elif field.type == field.TYPE_BYTES and field.name.endswith("_id"):
        convert = bytes.hex
    if field.default_value != []:  # not repeated
        return field.json_name, convert
    return field.json_name, (lambda items: list(map(convert, items))) if convert else list


def _plain(message: Any) -> dict[str, Any]:
    members = {}
    for field, value in message.ListFields():
        name, convert = _member(field)
        members[name] = convert(value) if convert else value
    return members


@dataclass(frozen=True)
class Signal:
    """Decodes one record. The names are those of the signal's package and of its nested lists."""

    package: str
    message: str
    lists: tuple[str, str, str]
    is_item: Callable[[Any], Any]

    def __call__(self, record: bytes) -> bytes | None:
        if not record.startswith(b"\n"):  # the tag of the list of resources
            return None
        from google.protobuf.message import DecodeError

        module = import_module(f"opentelemetry.proto.{self.package}.v1.{self.package}_pb2")
        try:
            request = getattr(module, self.message).FromString(record)
        except DecodeError:
            return None
        items = [request]
        for name in self.lists:
            items = [item for outer in items for item in getattr(outer, name)]
        return to_json([_plain(request)])[0] if any(map(self.is_item, items)) else None


METRICS = Signal(
    "metrics",
    "MetricsData",
    ("resource_metrics", "scope_metrics", "metrics"),
    lambda metric: metric.name and metric.WhichOneof("data"),
)
TRACES = Signal(
    "trace",
    "TracesData",
    ("resource_spans", "scope_spans", "spans"),
    lambda span: span.trace_id and span.end_time_unix_nano,
)
LOGS = Signal(
    "logs",
    "LogsData",
    ("resource_logs", "scope_logs", "log_records"),
    lambda log: log.time_unix_nano or log.observed_time_unix_nano or log.body.WhichOneof("value"),
)
