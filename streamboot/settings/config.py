"""A whole configuration: one `[kafka]` table and its monitors."""

import logging
import os
import re
import tomllib
from collections import Counter
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeAlias

from streamboot.errors import SettingsError, suggestion
from streamboot.settings.charsets import WESTERN, encoding_of
from streamboot.settings.fields import layer
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.monitor import MonitorSettings

log = logging.getLogger(__name__)

Source: TypeAlias = str | os.PathLike[str] | Mapping[str, Any] | None

_MOST_BYTES = 4 << 20


@dataclass(frozen=True)
class Config:
    kafka: KafkaSettings
    monitors: tuple[MonitorSettings, ...]

    def __post_init__(self) -> None:
        for name, count in Counter(monitor.name for monitor in self.monitors).items():
            if count > 1:
                raise SettingsError(f"{count} monitors are named {name!r}; give each its own name")


def _text(path: Path) -> str:
    try:
        with path.open("rb") as file:
            data = file.read(_MOST_BYTES + 1)
        if len(data) > _MOST_BYTES:
            raise SettingsError(f"{path} is past the limit of {_MOST_BYTES} bytes for a config")
        text = data.decode(encoding := encoding_of(data))
    except OSError as error:
        raise SettingsError(f"cannot read {path}: {error.strerror}") from None
    except UnicodeError:
        raise SettingsError(f"{path} is in an unknown encoding; save it as UTF-8") from None
    if encoding == WESTERN:
        log.warning("%s is read as %s; if it is in another, save it as UTF-8", path, WESTERN)
    return re.sub(r"\r\n?", "\n", text)


def _unpasted(text: str) -> str:
    """Without what copying from a page adds: a code fence, and no-break spaces around values."""
    text = re.sub(r"(?m)^```\w*[ \t]*$", "", text)
    return re.sub(r"""("(?:[^"\\\n]|\\.)*"|'[^'\n]*')|\u00a0""", lambda m: m[1] or " ", text)


def _read(path: Path) -> dict[str, Any]:
    text = _text(path)
    with suppress(ValueError, RecursionError):
        return tomllib.loads(text)
    try:
        return tomllib.loads(_unpasted(text))
    except RecursionError:
        raise SettingsError(f"{path} is not valid TOML: it nests too deeply") from None
    except ValueError as error:
        curly = re.search(r"=\s*[\u201c\u201e\u2018]", text)
        hint = "; use straight quotes, not curly ones" if curly else ""
        raise SettingsError(f"{path} is not valid TOML: {error}{hint}") from None


def _tables(source: Source) -> tuple[Mapping[str, Any], list[Mapping[str, Any]]]:
    if source is None:
        return {}, []
    document = source if isinstance(source, Mapping) else _read(Path(source))
    for name in document.keys() - {"kafka", "monitor"}:
        raise SettingsError(f"unknown table {name!r}; {suggestion(name, ['kafka', 'monitor'])}")
    kafka, monitors = document.get("kafka", {}), document.get("monitor", [])
    monitors = list(monitors) if isinstance(monitors, list | tuple) else [monitors]
    if not all(isinstance(table, Mapping) for table in (kafka, *monitors)):
        raise SettingsError("write the settings under [kafka] and [[monitor]] headings")
    if "backfill" in kafka:  # beside start_from, it stands for every monitor's
        monitors = [{"backfill": kafka["backfill"], **table} for table in monitors or [{}]]
    return {name: value for name, value in kafka.items() if name != "backfill"}, monitors


def load_kafka(source: Source = None, flags: Mapping[str, Any] | None = None) -> KafkaSettings:
    """Only the `[kafka]` table, for commands that need no monitor."""
    return layer(KafkaSettings, _tables(source)[0], flags or {})


def load_config(source: Source = None, flags: Mapping[str, Any] | None = None) -> Config:
    """Read a TOML file, or a mapping of its shape. Flags and variables apply to every monitor."""
    kafka, tables = _tables(source)
    monitors = []
    for number, table in enumerate(tables or [{}], start=1):
        try:
            monitors.append(layer(MonitorSettings, table, flags or {}))
        except SettingsError as error:
            if len(tables) < 2:
                raise
            raise SettingsError(f"monitor {table.get('name', number)!r}: {error}") from None
    return Config(layer(KafkaSettings, kafka, flags or {}), tuple(monitors))
