"""Faust as its tutorial uses it: one event at a time, with `table[key] = value`."""

import asyncio
from typing import Any

import faust

from benchmarks.speed.peers.algorithm_1 import update
from benchmarks.speed.peers.meter import Meter


async def main() -> None:
    meter = Meter()
    app = faust.App(
        meter.group,
        broker=f"kafka://{meter.brokers}",
        store="rocksdb://",
        datadir=meter.folder,
        web_enabled=False,
        topic_partitions=4,
        table_standby_replicas=0,
        producer_linger=0.05,
    )
    table = app.Table("chains", key_type=bytes, value_type=bytes)
    summaries = app.topic(f"{meter.group}-summaries", internal=True)

    def get(key: str) -> Any:
        return table.data.get(key.encode())

    def put(key: str, value: bytes) -> None:
        table[key.encode()] = value

    async def volatility(ticks: Any) -> None:
        async for event in ticks.events():
            tick, message = event.value, event.message
            count, summary = update(tick["symbol"], tick["time"], tick["price"], get, put)
            if summary:
                await summaries.send(key=message.key, value=summary)
            meter.note(tick["symbol"], count, message.partition, message.offset)

    app.agent(app.topic(meter.topic, key_type=bytes))(volatility)
    await app.start()
    await app.wait_until_stopped()


if __name__ == "__main__":
    asyncio.run(main())
