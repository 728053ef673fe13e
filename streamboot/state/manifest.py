"""A monitor's own record: the settings that give its state meaning, and what state it has."""

from typing import Any

import msgspec

from streamboot.errors import StateError
from streamboot.ingest.expressions.syntax import meaning
from streamboot.settings.fields import settings_of
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.parts import parts
from streamboot.settings.units import duration_ns, parse_window
from streamboot.state.names import MANIFEST, monitor_prefix
from streamboot.state.sections import FIXED_TAGS, FORMAT_VERSION, FREE_TAGS, check_version
from streamboot.state.store import Store

MEANING = (
    *("value", "weight", "other", "key", "time", "each", "where", "repartition"),
    *("time_unit", "time_format", "time_zone", "time_shift"),
    *("sample", "transform", "statistic", "window", "replicates", "beta", "seed"),
    *("per", "max_gap", "against"),
)
"""State made under one value of these cannot be continued under another."""


class Manifest(msgspec.Struct):
    settings: dict[str, Any] = {}
    keys: int = 0
    tags: dict[str, int] | None = None  # of every column ever declared; None before version 3
    apart: list[int] = []  # the tags of those that have records of their own

    def tag(self, name: str, *, apart: bool) -> int:
        """A name keeps its tag for ever, since any key in the store may still have it."""
        self.tags = self.tags or {}
        if name not in FIXED_TAGS and name not in self.tags:
            if len(self.tags) == len(FREE_TAGS):
                raise StateError(
                    f"a monitor has had {len(FREE_TAGS)} kinds of state, which is the most, and "
                    f"cannot add {name!r}; rename the monitor, or drop its state with `streamboot "
                    "reset`"
                )
            self.tags[name] = FREE_TAGS[len(self.tags)]
            self.apart += [self.tags[name]] * apart
        return (FIXED_TAGS | self.tags)[name]


def _name(settings: MonitorSettings) -> bytes:
    return monitor_prefix(settings.name) + MANIFEST


def _canonical(setting: str, value: Any) -> Any:
    if setting == "window":
        return parse_window(value)
    if setting in ("key", "time"):
        return tuple(parts(value))
    if setting in ("value", "weight", "other", "where", "time_shift") and value:
        return meaning(value)
    return duration_ns(value) if setting in ("sample", "per", "max_gap") and value else value


def write_manifest(
    store: Store, settings: MonitorSettings, keys: int, known: Manifest | None = None
) -> None:
    meaning = {name: getattr(settings, name) for name in MEANING}
    manifest = msgspec.structs.replace(known or Manifest(), settings=meaning, keys=keys)
    store.put({_name(settings): bytes([FORMAT_VERSION]) + msgspec.json.encode(manifest)})


def stored_keys(store: Store, settings: MonitorSettings) -> int:
    return read_manifest(store, settings).keys


def read_manifest(store: Store, settings: MonitorSettings) -> Manifest:
    """Refuses state made under other settings."""
    (record,) = store.get([_name(settings)])
    if record is None:
        return Manifest(tags={})
    check_version(record[0])
    manifest = msgspec.json.decode(record[1:], type=Manifest)
    if not manifest.keys:
        return Manifest(tags={})
    defaults = {setting.name: setting.default for setting in settings_of(MonitorSettings)}
    for name in MEANING:
        old, new = manifest.settings.get(name, defaults[name]), getattr(settings, name)
        if _canonical(name, old) != _canonical(name, new):
            raise StateError(
                f"monitor {settings.name!r}: its state was made with {name} = {old!r}, "
                f"not {new!r}. Restore the setting, rename the monitor to start it afresh, or drop "
                f"its state with `streamboot reset --monitor {settings.name}`; with "
                "backfill = '1d', a renamed or reset monitor then reads the topic's last day"
            )
    return manifest
