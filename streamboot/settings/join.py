"""One `[monitor.join.NAME]` table."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.fields import about, build
from streamboot.settings.parts import Fields
from streamboot.settings.topics import check_name
from streamboot.settings.units import duration_ns

_RESERVED = ("and", "or", "not", "in", "true", "false", "null")


class JoinSettings(msgspec.Struct, frozen=True, kw_only=True):
    """Makes `NAME.field` that field of the key's last record in another topic."""

    topic: Annotated[str, about("Topic to look in.")]
    key: Annotated[Fields, about("Field with the record's key. Default: the monitor's.")] = None
    time: Annotated[Fields, about("Field with the record's time. Default: the monitor's.")] = None
    where: Annotated[str | None, about("Filter on the topic's records.")] = None
    within: Annotated[str | None, about("The oldest that a match may be. Default: learnt.")] = None
    offset: Annotated[str, about("Added to the event's time, such as -100ms.")] = "0s"
    columns: Annotated[tuple[str, ...] | None, about("Names for a CSV file with no header.")] = None

    def __post_init__(self) -> None:
        check_name(self.topic, "topic", 249)
        duration_ns("0" if self.within is None else self.within, "within")
        duration_ns(self.offset.lstrip("+-"), "offset")

    @property
    def shift(self) -> int:
        """`offset` in nanoseconds."""
        return duration_ns(self.offset.lstrip("+-")) * (-1 if self.offset.startswith("-") else 1)

    @property
    def oldest(self) -> int | None:
        """`within` in nanoseconds."""
        return None if self.within is None else duration_ns(self.within)


class Joins(dict[str, JoinSettings]):
    """By name. It can be hashed, as the settings that hold it can."""

    def __hash__(self) -> int:  # type: ignore[override]
        return hash(frozenset(self.items()))

    @classmethod
    def of(cls, tables: Mapping[str, Any]) -> "Joins":
        joins = cls()
        for name, table in sorted(tables.items()):
            if not re.fullmatch(r"[^\W\d]\w{0,49}", name) or name.lower() in _RESERVED:
                raise SettingsError(f"join: {name!r} cannot begin a field; use a word like quote")
            if not isinstance(table, JoinSettings | Mapping):
                raise SettingsError("join: write each under a heading like [monitor.join.quote]")
            if isinstance(table, Mapping) and "topic" not in table:
                raise SettingsError(f"join {name!r}: topic is required")
            try:
                joins[name] = build(JoinSettings, table) if isinstance(table, Mapping) else table
            except SettingsError as error:
                raise SettingsError(f"join {name!r}: {error}") from None
        return joins
