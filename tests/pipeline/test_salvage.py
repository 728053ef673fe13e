"""State whose oldest records were deleted, as by a changelog's retention."""

from streamboot.pipeline.salvage import salvage
from streamboot.state.store import MemoryStore
from tests.support.timeline import Timeline

SETTINGS = {"window": "sliding:40s/10s", "replicates": "exact"}


class Compacted(MemoryStore):
    """Its records are in the order of their last writing."""

    def put(self, writes):
        super().put(dict.fromkeys(writes))
        super().put(writes)


def test_wherever_the_cut_falls_a_key_is_whole_or_starts_afresh():
    line = Timeline(store=Compacted(), **SETTINGS)
    for pane, keys in enumerate(("abc", "abc", "bd")):
        line.send(
            *(
                (key, 10 * pane + n / 100, n)
                for key in keys
                for n in range(600 if key == "b" else 2)
            )
        )
        line.restart()
    line.send(("d", 25, 1))
    line.restart()
    line.send(("c", 35, 1))
    line.restart()
    records, whole, seen = (
        list(line.store.records.items()),
        {"a": 4, "b": 1800, "c": 5, "d": 3},
        set(),
    )
    for cut in range(len(records) + 1):
        store = MemoryStore()
        store.put(dict(records[cut:]))
        list(salvage(line.settings, store))
        rest = Timeline(store=store, **SETTINGS)
        known = rest.pipeline.monitors[0].cache.key_count
        for _ in range(2):
            rest.send(*((key, 36, 1) for key in whole))
            rest.restart()
        rest.finish()
        found = {
            key: max(each["n"] for each in finals) - 2 for key, finals in rest.finals().items()
        }
        kept = "".join(key for key in whole if found[key])
        assert {key: found[key] for key in kept} == {key: whole[key] for key in kept}
        assert known == len(kept)
        seen.add(kept)
    assert {"abcd", "cd", "c", ""} <= seen
