"""Source partitions and receivers without Kafka: the test carries their records."""

import json

import numpy as np

from streamboot.ingest.batches import Blobs, Messages
from streamboot.pipeline.intake import Tally
from streamboot.pipeline.summaries import Source
from streamboot.routing.merging import Ends
from streamboot.routing.sending import NEWS_PACE, Origin
from streamboot.settings import load_config
from streamboot.state.budget import Budget
from streamboot.state.store import MemoryStore
from streamboot.worker.topology import MERGED, subtopologies_of, topology_of
from tests.support.timeline import EPOCH, SECOND, recovered

FIELDS = {"key": "k", "time": "t", "value": "v", "repartition": True}


def event(time, key="a", **fields):
    return {"k": key, "t": round((EPOCH + time) * 1000), "v": 1.0, **fields}


def batch(values, start=0):
    return Messages(Blobs.of(values), start + np.arange(len(values)))


class Network:
    """`topics` has the partitions of each. A number stands for the one topic `t`, whose partitions
    then go by their numbers alone; otherwise they go by (topic, number).
    """

    def __init__(self, topics, *monitors, memory=1 << 22, receivers=2):
        self.topics = {"t": topics} if isinstance(topics, int) else dict(topics)
        self.count = topics if isinstance(topics, int) else receivers
        self.wall, self._memory = (EPOCH + 86_400) * SECOND, memory
        self.stores, self.offsets, self.origins, self.topic_ids = {}, {}, {}, {}
        self.summaries, self.alerts, self.rejects, self.tally = [], [], [], Tally()
        self.configure(*monitors)
        for topic, count in list(self.topics.items()):
            for number in range(count):
                self.restart_origin(number if isinstance(topics, int) else (topic, number))
        self.receivers = [self.new_receiver(n) for n in range(self.count)]

    def configure(self, *monitors):
        tables = [
            {**FIELDS, **({} if "topic_pattern" in m else {"topic": "t"}), **m} for m in monitors
        ]
        self.config = load_config({"monitor": tables})
        self._merging = topology_of(self.config)[-1]
        self._merging.partitions = self.topics

    def restart_origin(self, name):
        topic, number = ("t", name) if isinstance(name, int) else name
        source, count = subtopologies_of(self.config, topic)[0], self.topics[topic]
        source.partitions = {self._merging.topic: self.count}
        origin = Origin(number, count, topic, self.topic_ids.get(topic, "first"))
        store = self.stores.setdefault(("origin", name), MemoryStore())
        self.origins[name] = source.pipeline(store, Budget(self._memory), origin, count)
        self.offsets.setdefault(name, 0)

    def new_receiver(self, number):
        store = self.stores.setdefault(number, MemoryStore())
        origin = Origin(number, self.count)
        return recovered(self._merging.pipeline(store, Budget(self._memory), origin, self.count))

    def restart_receiver(self, number):
        self.receivers[number].save()
        self.receivers[number] = self.new_receiver(number)

    def route(self, name, *messages):
        records = batch([json.dumps(each).encode() for each in messages], self.offsets[name])
        self.origins[name].apply(records, self.wall, Source(*_place(name), 0))
        self.offsets[name] += len(records)

    def send(self, name, *messages):
        self.route(name, *messages)
        self.carry()

    def carry(self):
        sent = [each for origin in self.origins.values() for each in self.collect(origin)]
        for number, receiver in enumerate(self.receivers):
            records = batch([each.record for each in sent if each.partition == number])
            receiver.apply(records, self.wall, Source("repartition", number, 0))
            self.collect(receiver)

    def collect(self, pipeline, output=None):
        output = pipeline.output.take() if output is None else output
        self.summaries += [each for each in output.summaries if each.final]
        self.alerts += output.alerts
        self.rejects += [reject for _, reject in output.rejects]
        for tally in pipeline.take_tallies().values():
            self.tally.add(tally)
        return output.repartitioned

    def wait(self, seconds, alive=None):
        for _ in range(seconds):
            self.wall += SECOND
            for name in self.origins if alive is None else alive:
                self.origins[name].backlog.caught_up(self.wall)
                for outlet in self.origins[name].outlets:
                    outlet.sender.read_to = int(self.offsets[name])
                self.origins[name].tick(self.wall, self.wall)
            self.carry()
            self.tell_ends(alive)
            for receiver in self.receivers:
                receiver.backlog.caught_up(self.wall)
                receiver.tick(self.wall, self.wall)
                self.collect(receiver)

    def tell_ends(self, alive):
        """A partition that is not `alive` has a record that nobody has read."""
        ends = {}
        for name in self.origins:
            topic, number = _place(name)
            unread = alive is not None and name not in alive
            ends.setdefault(topic, {})[number] = self.offsets[name] + unread
        for topic in ends.keys() & self.topics.keys() if self.wall % NEWS_PACE == 0 else ():
            named = topic, self.topic_ids.get(topic, "first")
            names = named if self._merging.origin == MERGED else ("", "")
            for chain in (chain for receiver in self.receivers for chain in receiver.chains):
                chain.merger.hear_ends(Ends(*names, ends[topic], self.wall, 0))

    def finish(self):
        for receiver in self.receivers:
            for output in receiver.finish():
                self.collect(receiver, output)
        return [each.n for each in self.summaries]

    def runs_ahead(self):
        watermarks = self.receivers[0].input_watermarks()
        return [origin.runs_ahead(watermarks) for origin in self.origins.values()]

    def deliver_unevenly(self, logs, random, most=80):
        """Each origin's messages, in any interleaving, with restarts and repeats."""
        while unread := [name for name in logs if self.offsets[name] < len(logs[name])]:
            name = unread[0 if random.random() < 0.7 else random.integers(len(unread))]
            if random.random() < 0.2:  # as without transactions: records sent, their offset lost
                self.restart_origin(name)
                self.offsets[name] = max(self.offsets[name] - random.integers(most * 3 // 4), 0)
            if random.random() < 0.2:
                self.restart_receiver(random.integers(self.count))
            self.send(name, *logs[name][self.offsets[name] :][: random.integers(1, most)])


def _place(name):
    return ("t", name) if isinstance(name, int) else name
