"""Faust's assignor, for topics that may be made again smaller, and workers with two addresses."""

from typing import Any

from faust.assignor import PartitionAssignor
from faust.assignor.client_assignment import ClientMetadata
from yarl import URL

from streamboot.worker.reporting.peers import addresses, advertised


class Assignor(PartitionAssignor):
    @property
    def member(self) -> str:
        """This worker's name in the group."""
        conf = self.app.conf
        return str(URL(advertised(str(conf.canonical_url), conf.web_host, conf.web_port)))

    @property
    def _url(self) -> URL:
        return URL(self.member)

    def key_store(self, topic: str, key: bytes) -> URL:
        return URL(addresses(str(super().key_store(topic, key)))[0])

    def external_key_store(self, topic: str, key: bytes) -> URL:
        return URL(addresses(str(super().external_key_store(topic, key)))[0])

    def assign(self, cluster: Any, member_metadata: Any) -> Any:
        """Faust would keep a member's partition that no longer exists, and fail an assertion."""
        members = {}
        for member, given in member_metadata.items():
            metadata = ClientMetadata.loads(given.user_data)
            for topic, numbers in metadata.assignment.actives.items():
                count = len(cluster.partitions_for_topic(topic) or ())
                numbers[:] = [number for number in numbers if number < count]
            members[member] = type(given)(given.version, given.subscription, metadata.dumps())
        return super().assign(cluster, members)
