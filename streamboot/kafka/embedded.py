"""A broker that needs only pip: librdkafka's test cluster, on loopback and in memory.

It keeps a few megabytes a partition and fences nothing, so it shows the product and proves nothing
about faults.
"""

from collections.abc import Iterator
from contextlib import contextmanager

from confluent_kafka import Producer


@contextmanager
def embedded_broker() -> Iterator[str]:
    """Yields its address. It lives as long as the client that owns it."""
    owner = Producer({"test.mock.num.brokers": 1, "log_level": 0})
    (broker,) = owner.list_topics(timeout=10).brokers.values()
    try:
        yield f"{broker.host}:{broker.port}"
    finally:
        del owner
