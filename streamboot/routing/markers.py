"""Which records of a repartition topic are for a monitor as it is now, and not as it once was."""

from streamboot.routing.records import RepartitionRecord
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.manifest import meaning_of
from streamboot.state.names import REBUILT, monitor_prefix
from streamboot.state.sections import FORMAT_VERSION
from streamboot.state.store import Store, Writes

_VERSION = bytes([FORMAT_VERSION])


def reset_key(monitor: str) -> bytes:
    """Where format 1 noted a reset, as the serial that each origin had reached."""
    return b"\0reset\0" + monitor.encode()


def _start_key(monitor: str) -> bytes:
    """Outside the monitor's own prefix, as it outlives the monitor's state."""
    return b"\0start\0" + monitor.encode()


def _rebuilt_key(monitor: str) -> bytes:
    return monitor_prefix(monitor) + REBUILT


def ignoring_earlier_records(monitor: str, offset: int) -> Writes:
    """State that makes a receiver drop all that was routed to it before an offset of its own."""
    return {_start_key(monitor): _VERSION + b"%d" % offset, reset_key(monitor): None}


def ignoring_other_meanings(monitor: str) -> Writes:
    """State that makes it drop the records of older releases, which do not say their meaning."""
    return {_rebuilt_key(monitor): _VERSION, reset_key(monitor): None}


class Gate:
    def __init__(self, settings: MonitorSettings, store: Store) -> None:
        self._settings, self._meaning = settings, meaning_of(settings)
        start, rebuilt = store.get([_start_key(settings.name), _rebuilt_key(settings.name)])
        self._start, self._rebuilt = int(start[1:]) if start else 0, rebuilt is not None

    def admits(self, offset: int, record: RepartitionRecord) -> bool:
        if record.monitor != self._settings.name or offset < self._start:
            return False
        if not record.meaning:
            return not self._rebuilt
        # Without `backfill` an origin refuses another meaning, so only the spelling can differ.
        return record.meaning == self._meaning or not (record.rebuilds or self._settings.backfill)
