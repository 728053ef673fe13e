"""Making usable what is left of a monitor's state after its oldest records were deleted."""

import logging
import sys
from collections.abc import Iterator, Sequence

from streamboot.errors import StateError
from streamboot.pipeline.messages import Output
from streamboot.pipeline.monitor import Monitor
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.budget import Budget
from streamboot.state.journal import mend_journal
from streamboot.state.manifest import Manifest, read_manifest, write_manifest
from streamboot.state.names import HEAD, monitor_prefix
from streamboot.state.store import Store, Writes

log = logging.getLogger(__name__)

_KEYS_A_STEP = 256


class _Trial:
    """A store that drops what is written to it, such as the changes of a migration."""

    def __init__(self, store: Store) -> None:
        self.get, self.scan = store.get, store.scan

    def put(self, writes: Writes) -> None:
        pass


def _broken(settings: MonitorSettings, store: Store, keys: Sequence[str]) -> list[str]:
    """Those that do not load, as a part of them is missing."""
    monitor = Monitor(settings, _Trial(store), Output(), Budget(sys.maxsize))
    try:
        list(monitor.cache.assign_slots(list(keys), most=0))
    except StateError:
        if half := len(keys) // 2:
            return _broken(settings, store, keys[:half]) + _broken(settings, store, keys[half:])
        return list(keys)
    return []


def salvage(settings: MonitorSettings, store: Store) -> Iterator[None]:
    """Keep the keys that are whole, and count them again. It works in steps."""
    prefix = monitor_prefix(settings.name) + HEAD
    keys = [name[len(prefix) :].decode() for name, _ in store.scan(prefix)]
    manifest = read_manifest(store, settings)
    if not any(store.scan(monitor_prefix(settings.name))):
        return
    mend_journal(settings.name, store)
    # Only before format version 3 could keys outlive the manifest.
    manifest, broken = manifest if manifest.keys else Manifest(), list[str]()
    write_manifest(store, settings, len(keys), manifest)
    for start in range(0, len(keys), _KEYS_A_STEP):
        broken += _broken(settings, store, keys[start : start + _KEYS_A_STEP])
        yield
    if broken:
        log.warning(
            "monitor %s: %d keys have lost part of their state, and start afresh",
            settings.name,
            len(broken),
        )
        store.put({prefix + key.encode(): None for key in broken})
        write_manifest(store, settings, len(keys) - len(broken), manifest)
