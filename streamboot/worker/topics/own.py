"""The topics that an app needs, and as many partitions in them as their sources have."""

from collections.abc import Sequence

from streamboot.errors import SettingsError
from streamboot.kafka.internals.client import Client, TopicInfo
from streamboot.kafka.topics import ensure_changelog, ensure_topic, existing_topic, grow_topics
from streamboot.settings.kafka import KafkaSettings
from streamboot.worker.topology import Subtopology

_LONGEST_NAME = 249


def _followers(kafka: KafkaSettings, subtopology: Subtopology) -> list[str]:
    """The topics that have a partition for each of the origin's."""
    return [subtopology.topic] * subtopology.merges + [kafka.changelog(subtopology.topic)]


def _check_names(kafka: KafkaSettings, topology: Sequence[Subtopology]) -> None:
    longest = max((name for each in topology for name in _followers(kafka, each)), key=len)
    if (excess := len(longest) - _LONGEST_NAME) > 0:
        shorter = "an app_id" if excess < len(kafka.app_id) else "a source topic with a name"
        raise SettingsError(
            f"the app needs the topic {longest!r}, but Kafka allows {_LONGEST_NAME} characters in "
            f"a name; use {shorter} that is shorter by {excess}"
        )


async def ensure_own_topics(
    client: Client, kafka: KafkaSettings, topology: Sequence[Subtopology]
) -> dict[str, TopicInfo]:
    """Returns the sources, repartition topics and changelogs, by name."""
    _check_names(kafka, topology)
    topics = {each.origin: await existing_topic(client, each.origin) for each in topology}
    largest = max(topics.values(), key=lambda info: len(info.leaders))
    replicas = kafka.replication_factor or largest.replicas
    counts = {
        name: len(topics[each.origin].leaders)
        for each in topology
        for name in _followers(kafka, each)
    }
    await grow_topics(client, kafka, counts)
    for subtopology in topology:
        topic, origin = subtopology.topic, subtopology.origin
        if subtopology.merges:
            topics[topic] = await ensure_topic(client, kafka, topic, counts[topic], replicas)
            if len(topics[topic].leaders) != counts[topic]:
                raise SettingsError(
                    f"topic {topic!r} needs {counts[topic]} partitions, as {origin!r} has"
                )
        topics[kafka.changelog(topic)] = await ensure_changelog(client, kafka, topic, topics[topic])
    for topic in (kafka.summaries, kafka.alerts, kafka.dead_letters):
        await ensure_topic(client, kafka, topic, len(largest.leaders), replicas)
    return topics
