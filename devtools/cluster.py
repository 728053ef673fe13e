"""Filling and reading topics with librdkafka, a client that shares no code with the worker's."""

import json
import secrets
import time
from collections.abc import Callable, Generator, Iterable, Mapping
from contextlib import closing
from typing import Any, TypeVar

from confluent_kafka import (
    OFFSET_BEGINNING,
    Consumer,
    ConsumerGroupTopicPartitions,
    KafkaError,
    Producer,
    TopicPartition,
)
from confluent_kafka.admin import (
    AdminClient,
    AlterConfigOpType,
    ConfigEntry,
    ConfigResource,
    NewTopic,
    OffsetSpec,
)

_T = TypeVar("_T")


def eventually(check: Callable[[], _T], what: str = "the condition", seconds: float = 90) -> _T:
    """The first true result of `check`."""
    deadline = time.monotonic() + seconds
    while not (result := check()):
        if time.monotonic() > deadline:
            raise TimeoutError(f"{what} did not come about in {seconds} s")
        time.sleep(0.1)
    return result


def _dotted(settings: Mapping[str, _T]) -> dict[str, _T]:
    return {name.replace("_", "."): value for name, value in settings.items()}


class Cluster:
    """`options` are librdkafka's, for a secured cluster."""

    def __init__(
        self, address: str, options: Mapping[str, Any] | None = None, *, replicas: int = 1
    ) -> None:
        self.address, self._replicas = address, replicas
        self.options = {"bootstrap.servers": address, "log_level": 0, **(options or {})}
        self.reconnect()

    def reconnect(self) -> None:
        """After a broker restart, when librdkafka may never find a group's coordinator again."""
        self.admin = AdminClient({**self.options, "allow.auto.create.topics": False})

    def topics(self) -> dict[str, int]:
        """Partition counts, by topic."""
        found = self.admin.list_topics(timeout=30).topics
        return {name: len(topic.partitions) for name, topic in found.items()}

    def create(self, partitions: int = 1, name: str | None = None, **config: str) -> str:
        """A new topic. Underscores in `config` stand for dots."""
        name = name or f"topic-{secrets.token_hex(4)}"
        wanted = NewTopic(name, partitions, self._replicas, config=_dotted(config))
        self.admin.create_topics([wanted])[name].result(30)
        eventually(lambda: self.topics().get(name) == partitions, f"topic {name}")
        return name

    def delete(self, topic: str) -> None:
        self.admin.delete_topics([topic])[topic].result(30)
        eventually(lambda: topic not in self.topics(), f"the deletion of {topic}")

    def committed(self, group: str) -> dict[tuple[str, int], int]:
        found = self.admin.list_consumer_group_offsets([ConsumerGroupTopicPartitions(group)])
        return {(p.topic, p.partition): p.offset for p in found[group].result(30).topic_partitions}

    def ends(self, topic: str) -> dict[int, int]:
        """By partition, the offset after the last record, whether or not that is committed."""
        wanted = {
            TopicPartition(topic, n): OffsetSpec.latest() for n in range(self.topics()[topic])
        }
        found = self.admin.list_offsets(wanted)
        return {place.partition: end.result(30).offset for place, end in found.items()}

    def configure(self, topic: str, **config: str) -> None:
        change = AlterConfigOpType.SET
        entries = [
            ConfigEntry(*each, incremental_operation=change) for each in _dotted(config).items()
        ]
        wanted = ConfigResource("topic", topic, incremental_configs=entries)
        self.admin.incremental_alter_configs([wanted])[wanted].result(30)

    def producer(self, **options: Any) -> Any:
        defaults = {"enable.idempotence": True, "linger.ms": 20}
        return Producer({**self.options, **defaults, **_dotted(options)})

    def send(
        self,
        topic: str,
        messages: Iterable[Any],
        *,
        key: str | None = None,
        partition: int = -1,
        **options: Any,
    ) -> None:
        """Bytes and None go as they are, all else as JSON. `key` names the field to key by."""
        producer, failures = self.producer(**options), list[Any]()
        for count, message in enumerate(messages, 1):
            raw = message is None or isinstance(message, bytes)
            producer.produce(
                topic,
                message if raw else json.dumps(message),
                None if raw or key is None else str(message[key]),
                partition=partition,
                on_delivery=lambda error, _: failures.append(error) if error else None,
            )
            if count % 50_000 == 0:
                producer.flush(120)
        if producer.flush(120) or failures:
            raise RuntimeError(f"could not send to {topic}: {failures[:1]}")

    def scan(self, topic: str, partitions: Iterable[int]) -> Generator[Any, None, None]:
        """The committed records now in some partitions."""
        reading = {
            "enable.partition.eof": True,
            "enable.auto.commit": False,
            "fetch.wait.max.ms": 10,
        }
        consumer = Consumer({**self.options, **reading, "group.id": "reader"})
        try:
            unfinished = set(partitions)
            consumer.assign([TopicPartition(topic, n, OFFSET_BEGINNING) for n in unfinished])
            deadline = time.monotonic() + 300
            while unfinished:
                if time.monotonic() > deadline:
                    raise TimeoutError(f"could not read {topic} to its end")
                for record in consumer.consume(10_000, 0.05):
                    if not record.error():
                        yield record
                    elif record.error().code() == KafkaError._PARTITION_EOF:
                        unfinished.discard(record.partition())
        finally:
            consumer.close()

    def records(self, topic: str) -> list[Any]:
        """Every committed record now in a topic."""
        return list(self.scan(topic, range(self.topics().get(topic, 0))))

    def first_offset(self, topic: str, partition: int, key: bytes) -> int:
        """Of the key's oldest record that compaction has left."""
        with closing(self.scan(topic, [partition])) as records:
            return next(int(record.offset()) for record in records if record.key() == key)

    def read(self, topic: str) -> list[Any]:
        """Every committed record, as JSON."""
        return [json.loads(record.value()) for record in self.records(topic)]
