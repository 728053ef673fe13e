"""The Faust application: its agents, and the life of each partition.

Each source topic has one Faust agent and one RocksDB-backed table with a compacted changelog.
Faust runs the consumer group and users' own agents. The worker does three things itself:

- It fetches whole batches, at offsets taken from the state. Faust's path for each event costs far
  more than the work, and in a rebalance it fetches, drops and seeks in no fixed order.
- It writes the table, at checkpoints. `table[key] = value` lets RocksDB run ahead of the changelog,
  and Faust's `exactly_once` never rolls RocksDB back.
- It restores the table, in bulk. That must come after fencing, and a failed write must stop it,
  where Faust only logs the failure.

For these it has its own Kafka client, on aiokafka's connections. aiokafka's producer retries in
tasks that cannot be stopped and wraps its sequence numbers wrongly, and its clients create the
topics that they look up.

A batch has a fixed cost, so a partition that has caught up lets records gather at the broker until
just before its next checkpoint, for a second at most. On a backlog, checkpoints come every 5 s
unless memory calls for one sooner. Partitions take them a few at a time, and while ones with much
state are under way no batch is applied. Batches and checkpoints go through their monitors one by
one, with pauses in which probes are answered.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from streamboot.worker.app import create_app
    from streamboot.worker.summary_table import SummaryTable

__all__ = ["SummaryTable", "create_app"]
_MODULES = {"SummaryTable": "summary_table", "create_app": "app"}


def __getattr__(name: str) -> Any:
    # On first use, so that `streamboot reset` loads without Faust.
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
