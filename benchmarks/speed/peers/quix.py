"""Quix Streams with RocksDB state, a changelog and transactions, at its default commit interval."""

from typing import Any

from quixstreams import Application, message_context

from benchmarks.speed.peers.algorithm_1 import update
from benchmarks.speed.peers.meter import Meter


def main() -> None:
    meter = Meter()
    app = Application(
        meter.brokers,
        consumer_group=meter.group,
        auto_offset_reset="earliest",
        state_dir=meter.folder,
        processing_guarantee="exactly-once",
        loglevel="ERROR",
    )

    def volatility(tick: Any, state: Any) -> Any:
        key, place = tick["symbol"], message_context()
        count, summary = update(key, tick["time"], tick["price"], state.get_bytes, state.set_bytes)
        meter.note(key, count, place.partition, place.offset)
        return summary

    summaries = app.dataframe(app.topic(meter.topic)).apply(volatility, stateful=True).filter(bool)
    summaries.to_topic(app.topic(f"{meter.group}-summaries"))
    app.run()


if __name__ == "__main__":
    main()
