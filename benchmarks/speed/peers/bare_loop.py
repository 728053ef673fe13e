"""aiokafka and msgspec, decoding every tick and doing nothing with it."""

import asyncio
import gc

import msgspec
from aiokafka import AIOKafkaConsumer

from benchmarks.speed.peers.meter import Meter


class Tick(msgspec.Struct, gc=False):
    symbol: str
    time: int
    price: float


async def main() -> None:
    meter, decode, decoded = Meter(), msgspec.json.Decoder(Tick).decode, 0
    options = {"auto_offset_reset": "earliest", "max_partition_fetch_bytes": 2 << 20}
    async with AIOKafkaConsumer(
        meter.topic, bootstrap_servers=meter.brokers, **options
    ) as consumer:
        gc.freeze()
        gc.set_threshold(50_000, 20, 20)  # as the worker does
        meter.start()
        while decoded < meter.events:
            for place, records in (await consumer.getmany(timeout_ms=1000)).items():
                decoded += len([decode(record.value) for record in records])
                meter.offsets[place.partition] = records[-1].offset + 1
        meter.counts["all"] = decoded
        meter.finish()


if __name__ == "__main__":
    asyncio.run(main())
