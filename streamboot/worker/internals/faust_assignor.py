"""Faust's assignor, for topics that may be made again with fewer partitions."""

from typing import Any

from faust.assignor import PartitionAssignor
from faust.assignor.client_assignment import ClientMetadata


class Assignor(PartitionAssignor):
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
