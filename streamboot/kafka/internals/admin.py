"""Creating, growing, deleting and reading the settings of topics."""

from collections.abc import Iterable, Mapping
from typing import Any

from aiokafka import errors
from aiokafka.protocol.admin import (
    CreatePartitionsRequest,
    CreateTopicsRequest,
    DeleteTopicsRequest,
    DescribeConfigsRequest,
)

from streamboot.kafka.internals.client import Client, only
from streamboot.kafka.internals.codes import check, error_for

_WAIT_MS = 30_000
_TOPIC = 2  # among the kinds of resource


async def _ask_controller(client: Client, request: Any) -> Any:
    if (controller := client.connections.controller) is None:
        return await client.connections.send_to_any(request)
    return await client.connections.send(controller, request)


async def create_topic(
    client: Client, topic: str, partitions: int, replicas: int, configs: Mapping[str, str]
) -> str | None:
    """Returns why the cluster refused, if it did and the topic does not exist."""
    wanted: Any = (topic, partitions, replicas, [], list(configs.items()))
    response = await _ask_controller(client, CreateTopicsRequest([wanted], _WAIT_MS, False))
    _, code, message = only(response.topic_errors, topic)[:3]
    error = error_for(code)
    return (
        message or error.__name__ if error and error is not errors.TopicAlreadyExistsError else None
    )


async def add_partitions(client: Client, topic: str, count: int) -> None:
    request = CreatePartitionsRequest([(topic, (count, None))], _WAIT_MS, False)
    check(only((await _ask_controller(client, request)).topic_errors, topic)[1], topic)


async def delete_topics(client: Client, topics: Iterable[str]) -> dict[str, str]:
    """Returns those that the cluster refused to delete, with its reason."""
    response = await _ask_controller(client, DeleteTopicsRequest(list(topics), _WAIT_MS))
    found = ((topic, error_for(code)) for topic, code in response.topic_error_codes)
    gone = errors.UnknownTopicOrPartitionError
    return {topic: error.__name__ for topic, error in found if error and error is not gone}


async def topic_configs(client: Client, topic: str, names: list[str]) -> dict[str, str]:
    """Those that the cluster will tell."""
    try:
        request = DescribeConfigsRequest([(_TOPIC, topic, names)])
        response = await client.connections.send_to_any(request)
    except errors.IncompatibleBrokerVersion:
        return {}
    return {name: value for each in response.resources for name, value, *_ in each[4] if value}
