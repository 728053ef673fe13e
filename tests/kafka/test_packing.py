"""Batches that the kernels build, as aiokafka and librdkafka read them."""

import asyncio
import random

import pytest
from aiokafka.partitioner import murmur2
from aiokafka.record.default_records import DefaultRecordBatch
from hypothesis import given
from hypothesis import strategies as st

from streamboot.ingest.batches import Blobs
from streamboot.kafka.codecs import CODECS, COMPRESSORS
from streamboot.kafka.connection import explain
from streamboot.kafka.internals.codes import InvalidRecord
from streamboot.kafka.packing import BATCH_BYTES, Records, encode_headers, pack, partitions_of
from streamboot.kafka.producer import producing
from streamboot.settings.connection import ConnectionSettings

# Lengths on both sides of each size of varint.
blobs = st.none() | st.binary(max_size=70) | st.integers(8180, 8200).map(bytes)
headers = st.dictionaries(st.text(max_size=3), st.binary(max_size=70), max_size=2)


def columns(rows):
    keys, values, extra = zip(*rows, strict=True)
    return Records(Blobs.of(keys), Blobs.of(values), Blobs.of([encode_headers(e) for e in extra]))


def javas_partition(key, count):
    return 0 if key is None else (murmur2(key) & 0x7FFFFFFF) % count


@given(
    st.lists(st.tuples(blobs, blobs, headers), min_size=1, max_size=20),
    st.integers(1, 7),
    st.sampled_from(sorted(COMPRESSORS)),
)
def test_each_record_reaches_javas_partition_in_order(rows, count, codec):
    records, found = columns(rows), []
    for packed in pack("t", partitions_of(records.keys, count), records, codec):
        batch = DefaultRecordBatch(packed.framed(7, 3, 11, True))
        assert batch.validate_crc() and batch.is_transactional
        assert (batch.producer_id, batch.producer_epoch, batch.base_sequence) == (7, 3, 11)
        found += [(packed.partition, (r.key, r.value, dict(r.headers))) for r in batch]
    wanted = [(javas_partition(row[0], count), row) for row in rows]
    assert found == sorted(wanted, key=lambda each: each[0])


def test_batches_stay_small_and_only_compress_what_gains():
    values = [random.Random(n).randbytes(100_000) for n in range(20)] + [bytes(2 * BATCH_BYTES)]
    *noise, zeros = pack("t", 0, Records(Blobs.of([None] * 21), Blobs.of(values)), "gzip")
    assert [(each.records, each.codec) for each in noise] == [(8, 0), (8, 0), (4, 0)]
    assert (zeros.records, zeros.codec) == (1, CODECS["gzip"])


@pytest.mark.parametrize("codec", COMPRESSORS)
def test_kafka_takes_them_and_librdkafka_reads_them(kafka, codec):
    topic = kafka.create(3)
    rows = [(b"k%d" % (n % 50), b"%0300d" % n, {"n": b"%d" % n}) for n in range(12_000)]

    async def send():
        records = columns(rows)
        async with producing(ConnectionSettings(brokers=kafka.address), topic) as producer:
            ends = await producer.send(pack(topic, partitions_of(records.keys, 3), records, codec))
            await producer.commit()
        return ends

    assert sum(asyncio.run(send()).values()) == len(rows)
    found = [(r.partition(), (r.key(), r.value(), dict(r.headers()))) for r in kafka.records(topic)]
    wanted = [(javas_partition(row[0], 3), row) for row in rows]
    assert sorted(found, key=lambda each: each[0]) == sorted(wanted, key=lambda each: each[0])


def test_sequences_wrap_as_kafkas_do(kafka):
    topic, rows = kafka.create(), [(b"k", b"%d" % n, {}) for n in range(3)]

    async def send():
        async with producing(ConnectionSettings(brokers=kafka.address), topic) as producer:
            producer._sequences[topic, 0] = 2**31 - 4  # a new producer may start anywhere
            for _ in range(3):
                await producer.send(pack(topic, 0, columns(rows), "none"))
                await producer.commit()

    asyncio.run(send())
    assert [record.value() for record in kafka.records(topic)] == [b"0", b"1", b"2"] * 3


def test_nobody_is_told_to_let_retention_delete_a_changelog():
    assert "cleanup.policy=delete" in explain(InvalidRecord("app.dead-letters"))
    assert "cleanup.policy" not in explain(InvalidRecord("app.ticks.changelog"))
