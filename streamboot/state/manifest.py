"""A monitor's own record: the settings that give its state meaning, and how many keys it has."""

from typing import Any

import msgspec

from streamboot.errors import StateError
from streamboot.settings.fields import settings_of
from streamboot.settings.monitor import MonitorSettings
from streamboot.settings.parts import parts
from streamboot.settings.units import duration_ns, parse_window
from streamboot.state.names import MANIFEST, monitor_prefix
from streamboot.state.sections import FORMAT_VERSION, check_version
from streamboot.state.store import Store

MEANING = (
    *("value", "weight", "other", "key", "time", "each", "where", "repartition"),
    *("time_unit", "time_format", "time_zone"),
    *("sample", "transform", "statistic", "window", "replicates", "beta", "seed"),
    *("per", "max_gap", "against"),
)
"""State made under one value of these cannot be continued under another."""


class _Manifest(msgspec.Struct):
    settings: dict[str, Any]
    keys: int


def _name(settings: MonitorSettings) -> bytes:
    return monitor_prefix(settings.name) + MANIFEST


def _canonical(setting: str, value: Any) -> Any:
    if setting == "window":
        return parse_window(value)
    if setting in ("key", "time"):
        return tuple(parts(value))
    return duration_ns(value) if setting in ("sample", "per", "max_gap") and value else value


def write_manifest(store: Store, settings: MonitorSettings, keys: int) -> None:
    manifest = _Manifest({name: getattr(settings, name) for name in MEANING}, keys)
    store.put({_name(settings): bytes([FORMAT_VERSION]) + msgspec.json.encode(manifest)})


def stored_keys(store: Store, settings: MonitorSettings) -> int:
    """How many keys the monitor has in the store. Refuses state made under other settings."""
    (record,) = store.get([_name(settings)])
    if record is None:
        return 0
    check_version(record[0])
    manifest = msgspec.json.decode(record[1:], type=_Manifest)
    if not manifest.keys:
        return 0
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
    return manifest.keys
