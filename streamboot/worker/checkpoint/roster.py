"""The record of which monitors a partition runs, and of those that still read its past."""

import msgspec

from streamboot.pipeline.messages import Output
from streamboot.pipeline.resolving import resolve_alerts
from streamboot.state.names import monitor_prefix
from streamboot.state.sections import FORMAT_VERSION, check_version
from streamboot.state.store import Store

_KEY = b"\0roster"


class Roster(msgspec.Struct, frozen=True):
    running: frozenset[str] = frozenset()  # so a monitor that has no state yet is not taken for new
    backfills: dict[str, int] = {}  # the next offset of each monitor that is behind the position
    meanings: dict[str, int] = {}  # a checksum of the settings that each last ran with
    replaced: dict[str, int] = {}  # the same, of the settings that each had before those

    @classmethod
    def of(cls, store: Store) -> "Roster":
        if not (record := store.get([_KEY])[0]):
            return cls()
        check_version(record[0])
        return msgspec.json.decode(record[1:], type=cls)

    def save(self, store: Store) -> None:
        store.put({_KEY: bytes([FORMAT_VERSION]) + msgspec.json.encode(self, order="sorted")})


def drop_monitor(store: Store, monitor: str, output: Output) -> None:
    """Resolve its alerts, and forget all of it with the next checkpoint."""
    resolve_alerts(store, monitor, output)
    store.put({key: None for key, _ in store.scan(monitor_prefix(monitor))})
    running, *by_monitor = msgspec.structs.astuple(Roster.of(store))
    for each in by_monitor:
        each.pop(monitor, None)
    Roster(running - {monitor}, *by_monitor).save(store)
