"""What a worker learns of a topic's keys, for the monitors with `repartition = "auto"`.

It looks at the newest records of every partition when it starts. If there are none, it looks again
when the first ones come, before it applies them.

Workers need not agree at once. A monitor only ever goes one way, to being repartitioned, and loses
nothing on the way. So it is enough that each worker follows any partition that has gone.
"""

import asyncio
from contextlib import suppress

from streamboot.errors import StreambootError
from streamboot.ingest.batches import Messages
from streamboot.ingest.extract import Extractor
from streamboot.kafka.connection import PASSING
from streamboot.kafka.decoding import Decoding
from streamboot.kafka.internals.client import EARLIEST, LATEST, Client, TopicInfo
from streamboot.kafka.records import read_records
from streamboot.pipeline.keying import Keying
from streamboot.worker.checkpoint.position import Position
from streamboot.worker.topology import Subtopology

_RECORDS, _FEWEST_A_PARTITION = 2000, 20

_Sighting = tuple[str, bytes | None, int]
"""A series, its Kafka key and its partition."""


async def _newest(
    client: Client, source: Subtopology, info: TopicInfo
) -> list[tuple[int, Messages]]:
    """Each batch with its partition. What cannot be read is left for the tasks to report."""
    decoding, found = Decoding(source.kafka, source.monitors, topic=source.topic), []
    share = max(_RECORDS // len(info.leaders), _FEWEST_A_PARTITION)
    with suppress(StreambootError, *PASSING):
        for number, leader in info.leaders.items():
            place = leader, source.topic, number
            first, end = await client.offset(*place, EARLIEST), await client.offset(*place, LATEST)
            if (start := max(first, end - share)) < end:
                fetched = await client.fetch_one(*place, start)
                records, _ = read_records(fetched, start, source.topic, share)
                records.topic = source.topic
                found += [(number, await decoding.decode(records))] if len(records) else []
    return found


def _sightings(keying: Keying, batches: list[tuple[int, Messages]]) -> list[_Sighting]:
    extractor, found = Extractor(keying.settings), list[_Sighting]()
    for partition, batch in batches:
        events = extractor.extract(batch).events
        for name, row in dict.fromkeys(zip(events.keys, events.rows.tolist(), strict=True)):
            found.append((keying.series(name), batch.keys[row] if batch.keys else None, partition))
    return found


def _judge_new(keying: Keying, sightings: list[_Sighting]) -> None:
    """A monitor with no state stays on the source's partitions only if the records speak for it."""
    series = {name for name, *_ in sightings}
    named = bool(series) and all(name.encode() == key for name, key, _ in sightings)
    if len({(name, partition) for name, _, partition in sightings}) > len(series):
        keying.split("a series lies in several partitions")
    elif keying.settings.key is not None and not named and len(sightings) == len(series):
        keying.split("its topic's records do not show that each series stays in one partition")


class Survey:
    """Of one topic. `positions` are those in its changelog."""

    def __init__(self, source: Subtopology, positions: list[Position]) -> None:
        self._source, self._looking = source, asyncio.Lock()
        self._begun = [each for each in positions if each.offset]
        self.keyings = {m.name: Keying(m) for m in source.monitors if m.repartition == "auto"}
        for name, keying in self.keyings.items():
            keying.has_begun = any((each.routed or {}).get(name) for each in positions)
        self._undecided = [each for each in self.keyings.values() if not each.has_begun]

    async def look(self, client: Client, info: TopicInfo, *, may_wait: bool = False) -> None:
        """Decide what is not yet decided. It `may_wait` for records, if it finds none."""
        async with self._looking:
            if self._undecided and len(info.leaders) > 1:
                batches = await _newest(client, self._source, info)
                if may_wait and not batches:
                    return
                for keying in self._undecided:
                    self._judge(keying, _sightings(keying, batches))
            self._undecided = []

    def _judge(self, keying: Keying, sightings: list[_Sighting]) -> None:
        name = keying.settings.name
        has_run = any(each.routed is None or name in each.routed for each in self._begun)
        keying.may_lack_keys = has_run and any(key is None for _, key, _ in sightings)
        for sighting in sightings:
            keying.observe(*sighting)
        if not has_run:
            _judge_new(keying, sightings)
