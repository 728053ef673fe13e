"""Reading stretches of topics from a command. It joins no group, and so commits nothing."""

import asyncio
from collections.abc import Iterator, Sequence
from contextlib import AsyncExitStack, contextmanager

from streamboot.errors import SettingsError, StreambootError
from streamboot.ingest.batches import Batch
from streamboot.kafka.connection import PASSING, connected, explain
from streamboot.kafka.decoding import Decoding
from streamboot.kafka.following import offset_at
from streamboot.kafka.internals.client import Client
from streamboot.kafka.records import read_lots, read_records
from streamboot.kafka.topics import existing_topic, require
from streamboot.pipeline.local import Input
from streamboot.routing.sending import Origin
from streamboot.routing.stage import OWN
from streamboot.settings import Config, MonitorSettings
from streamboot.settings.connection import ConnectionSettings

Place = tuple[int, str, int]  # a leader, its topic and its partition

_MILLISECOND, _MOST_RECORDS = 1_000_000, 50_000


def _margins(readers: Sequence[tuple[MonitorSettings, str]]) -> tuple[int, int]:
    """How much earlier and later a join looks than the stretch, in milliseconds."""
    joins = [monitor.joins[side] for monitor, side in readers if side != OWN]
    earlier = max([0, *((join.oldest or 0) - join.shift for join in joins)])
    return -(-earlier // _MILLISECOND), -(-max([0, *(j.shift for j in joins)]) // _MILLISECOND)


class Reader:
    def __init__(self, runner: asyncio.Runner, client: Client) -> None:
        self._run, self._client = runner.run, client

    def topic_names(self) -> list[str]:
        return list(self._run(self._client.topic_names()))

    def places(self, topic: str) -> list[Place]:
        leaders = self._run(existing_topic(self._client, topic)).leaders
        self._run(require(self._client, topic, "Read"))
        return [(node, topic, number) for number, node in sorted(leaders.items())]

    def offset(self, place: Place, point: str | int, shift: int = 0) -> int:
        """Of a `starting_point`, which if it is a time is moved by `shift` milliseconds."""
        shifted = point if isinstance(point, str) else max(point + shift, 0)
        return self._run(offset_at(self._client, place, shifted))

    def batches(self, place: Place, decoding: Decoding, start: int, end: int) -> Iterator[Batch]:
        name = f"{place[1]}[{place[2]}]"
        try:
            while start < end:
                fetched = self._run(self._client.fetch_one(*place, start))
                for lot in read_lots(fetched, start, name, _MOST_RECORDS):
                    records, count = lot.records, int(lot.records.offsets.searchsorted(end))
                    if 0 < count < len(records):
                        records, _ = read_records(fetched, start, name, count)
                    if count:
                        yield self._run(decoding.decode(records))
                    if (start := lot.following) >= end:
                        return
        except PASSING as error:
            raise StreambootError(f"cannot read {name}: {explain(error)}") from None


@contextmanager
def reading(connection: ConnectionSettings) -> Iterator[Reader]:
    stack = AsyncExitStack()
    with asyncio.Runner() as runner:
        client = runner.run(stack.enter_async_context(connected(connection)))
        try:
            yield Reader(runner, client)
        except PASSING as error:
            raise StreambootError(f"Kafka: {explain(error)}") from None
        finally:
            runner.run(stack.aclose())


def topic_inputs(kafka: Reader, config: Config, since: str | int, until: str | int) -> list[Input]:
    """One for each partition of the monitors' topics, between two starting points."""
    for monitor in config.monitors:
        if monitor.topic is None and monitor.topic_pattern is None:
            raise SettingsError(f"monitor {monitor.name!r} needs a topic: pass --topic")
    inputs, topics = [], {topic for monitor in config.monitors for topic in monitor.named_topics}
    if any(monitor.topic_pattern is not None for monitor in config.monitors):
        topics.update(kafka.topic_names())
    for topic in sorted(topics):
        ours = config.kafka.owns(topic)
        readers = [(m, side) for m in config.monitors for side in m.sides(topic, own=ours)]
        if not readers:
            continue
        places = kafka.places(topic)
        decoding = Decoding(config.kafka, [monitor for monitor, _ in readers], topic=topic)
        own = [each for each in readers if each[1] == OWN]
        # The joined side reaches further, so it is an input of its own.
        for some in filter(None, (own, [each for each in readers if each[1] != OWN])):
            earlier, later = _margins(some)
            for number, place in enumerate(places):
                ends = kafka.offset(place, since, -earlier), kafka.offset(place, until, later)
                origin = Origin(number, len(places), topic)
                inputs.append(Input(origin, some, kafka.batches(place, decoding, *ends)))
    if not inputs:
        raise StreambootError(f"no topic matches {config.monitors[0].topic_pattern!r}")
    return inputs
