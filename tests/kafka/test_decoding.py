"""Records from Confluent's own serializers, through a registry on loopback."""

import asyncio
import base64
import json
import math
import ssl
import struct
import sys
import uuid
from contextlib import closing
from dataclasses import replace
from datetime import UTC, date, datetime
from decimal import Decimal
from types import SimpleNamespace
from typing import get_args

import pytest
import trustme
from confluent_kafka.schema_registry import SchemaReference
from google.protobuf import descriptor_pb2, text_format
from hypothesis import given, settings
from hypothesis import strategies as st

from streamboot.errors import SettingsError, StreambootError
from streamboot.ingest.batches import Blobs
from streamboot.ingest.formats import DECODERS
from streamboot.kafka.decoding import Decoding
from streamboot.settings import MonitorSettings
from streamboot.settings.connection import ConnectionSettings
from streamboot.settings.fields import settings_of
from tests.support.commands import json_lines
from tests.support.extraction import batch_of, extract_batches
from tests.support.registry import Registry, message_types, record

NOON = datetime(2024, 8, 8, 12, 0, 0, 123456, UTC)
NOON_NS = 1_723_118_400_123_456_000
TICK = record("Tick", symbol="string", price="double")
TREE = record("Tree", size="int", next=["null", "Tree"], marks={"type": "array", "items": "null"})

VENUE_FILE = """
name: "venue.proto" package: "market" syntax: "proto3"
message_type { name: "Venue" field { name: "code" number: 1 type: TYPE_STRING } }
"""
TRADE_FILE = """
name: "trade.proto" package: "market" syntax: "proto3"
dependency: ["venue.proto", "google/protobuf/timestamp.proto", "google/protobuf/duration.proto",
             "google/protobuf/wrappers.proto", "google/protobuf/struct.proto",
             "confluent/type/decimal.proto"]
enum_type { name: "Side" value { name: "BUY" number: 0 } value { name: "SELL" number: 1 } }
message_type {
  name: "Trade"
  field { name: "last_price" number: 1 type: TYPE_DOUBLE }
  field { name: "id" number: 2 type: TYPE_UINT64 }
  field { name: "side" number: 3 type_name: ".market.Side" }
  field { name: "at" number: 4 type_name: ".google.protobuf.Timestamp" }
  field { name: "took" number: 5 type_name: ".google.protobuf.Duration" }
  field { name: "fee" number: 6 type_name: ".google.protobuf.DoubleValue" }
  field { name: "venue" number: 7 type_name: ".market.Venue" }
  field { name: "sizes" number: 8 type: TYPE_SINT64 label: LABEL_REPEATED }
  field { name: "tags" number: 9 type_name: ".market.Trade.TagsEntry" label: LABEL_REPEATED }
  field { name: "bid" number: 10 type: TYPE_DOUBLE proto3_optional: true oneof_index: 0 }
  field { name: "exact" number: 11 type_name: ".confluent.type.Decimal" }
  field { name: "legs" number: 12 type_name: ".market.Trade" label: LABEL_REPEATED }
  field { name: "extra" number: 13 type_name: ".google.protobuf.Struct" }
  oneof_decl { name: "_bid" }
  nested_type {
    name: "TagsEntry" options { map_entry: true }
    field { name: "key" number: 1 type: TYPE_INT32 }
    field { name: "value" number: 2 type_name: ".market.Side" }
  }
}
message_type {
  name: "Book" field { name: "depth" number: 1 type: TYPE_INT32 }
  nested_type { name: "Unused" }
  nested_type { name: "Level" field { name: "size" number: 1 type: TYPE_INT32 } }
}
"""
OLD_FILE = """
name: "old.proto" syntax: "proto2"
message_type {
  name: "Old"
  field { name: "lot" number: 1 type: TYPE_INT32 default_value: "100" }
  field { name: "price" number: 2 type: TYPE_DOUBLE }
}
"""
proto = message_types(VENUE_FILE, TRADE_FILE, OLD_FILE)
Trade = proto("market.Trade")
ZEROS = {"last_price": 0, "id": 0, "side": "BUY", "sizes": [], "tags": {}, "legs": []}


@pytest.fixture
def registry():
    with closing(Registry()) as server:
        yield server


@pytest.fixture(autouse=True)
def impatient_and_on_one_loop(monkeypatch):
    monkeypatch.setattr("streamboot.kafka.registry._PATIENCE_SECONDS", 0)
    with asyncio.Runner() as runner:  # a reader keeps to one event loop
        monkeypatch.setattr(asyncio, "run", runner.run)
        yield


def reading(url, **more):
    """Decodes lists of values, and of their keys, as one reader of a topic would."""
    decoder = Decoding(ConnectionSettings(schema_registry_url=url, **more), topic="topic")
    return lambda values, keys=None: asyncio.run(decoder.decode(batch_of(values, keys)))


def documents(registry, *values):
    batch = reading(registry.url)(values)
    assert not batch.undecodable
    return json_lines(batch.values.data.decode())


def reasons(batch):
    return {row: reason for row, (reason, _) in batch.undecodable.items()}


def framed(number, payload=b""):
    return struct.pack(">bI", 0, number) + payload


def logical(kind, name, /, **more):
    return {"type": kind, "logicalType": name, **more}


def test_avro_logical_types(registry):
    money = {"precision": 12, "scale": 4}
    write = registry.avro(
        record(
            "Logical",
            price=logical("bytes", "decimal", **money),
            fee=["null", logical("fixed", "decimal", name="Fee", size=8, **money)],
            rebate="Fee",
            millis=logical("long", "timestamp-millis"),
            micros=logical("long", "timestamp-micros"),
            nanos=logical("long", "timestamp-nanos"),
            never=logical("long", "timestamp-millis"),
            day=logical("int", "date"),
            id=logical("string", "uuid"),
        )
    )
    amounts = {"price": Decimal("-12.3456"), "fee": Decimal("0.0001"), "rebate": Decimal("2.5")}
    times = {"millis": NOON, "micros": NOON, "nanos": NOON_NS + 789, "never": 2**63 - 1}
    value = write({**amounts, **times, "day": date(2024, 8, 8), "id": uuid.UUID(int=1)})
    assert documents(registry, value) == [
        {"price": -12.3456, "fee": 0.0001, "rebate": 2.5}
        | {**times, "millis": NOON_NS // 10**6, "micros": NOON_NS // 1000}
        | {"day": "2024-08-08", "id": str(uuid.UUID(int=1))}
    ]
    batch = reading(registry.url)([value])
    for field, step in (("millis", 10**6), ("micros", 1), ("day", 86400 * 10**9)):
        found = extract_batches([batch], value="price", time=field)
        assert (found.values, found.times) == ([-12.3456], [NOON_NS // step * step])


@pytest.mark.parametrize(
    "invalid",
    [
        logical("bytes", "decimal", precision=64, scale=127),
        logical("bytes", "decimal", precision=5, scale=-2),
        logical("bytes", "decimal", precision=0),
        logical("bytes", "decimal", precision="5", scale="2"),
        logical("fixed", "decimal", name="Small", size=1, precision=3),
        logical("bytes", "date"),
        logical("bytes", ["unheard", "of"]),
    ],
)
def test_an_invalid_avro_logical_type_is_ignored(registry, invalid):
    number = registry.register("t", {"schema": json.dumps(record("T", odd=invalid, size="int"))})
    odd = b"\x07" if invalid["type"] == "fixed" else b"\x02\x07"
    assert documents(registry, framed(number, odd + b"\x04")) == [{"odd": "Bw==", "size": 2}]


@pytest.mark.parametrize(("scale", "unscaled"), [(127, 15 * 10**128), (-1, 15)])
def test_a_decimal_of_kafka_connect_may_have_any_scale(registry, scale, unscaled):
    kind = logical("bytes", "decimal", precision=64, scale=scale)
    kind["connect.name"] = "org.apache.kafka.connect.data.Decimal"
    kind["connect.parameters"] = {"scale": str(scale)}
    number = registry.register("t", {"schema": json.dumps(record("T", amount=["null", kind]))})
    value = framed(number, b"\x02\x78" + unscaled.to_bytes(60))
    assert extract_batches([reading(registry.url)([value])], value="amount").values == [150]


def test_a_date_outside_the_calendar_troubles_only_a_monitor_that_reads_it(registry):
    write = registry.avro(record("T", day=logical("int", "date"), size="int"))
    days = (-(2**31), -719_163, 2_932_897, 1)
    batch = reading(registry.url)([write({"day": day, "size": 5}) for day in days])
    assert extract_batches([batch], value="size").values == [5] * 4
    found = extract_batches([batch], value="size", time="day")
    assert (found.reasons, found.times) == (["bad_time"] * 3, [86_400 * 10**9])


def test_debezium_dates_are_alike_in_every_format(registry):
    name, row = "io.debezium.time.Date", {"day": 19_943, "size": 1}
    envelope = {"fields": [{"field": "day", "type": "int32", "name": name}]}
    optional = {"oneOf": [{"type": "null"}, {"type": "integer", "title": name}]}
    values = [
        {"schema": envelope, "payload": row},
        registry.avro(record("T", day=["null", {"type": "int", "connect.name": name}]))(row),
        registry.json({"type": "object", "title": "T", "properties": {"day": optional}})(row),
    ]
    found = extract_batches([reading(registry.url)(values)], value="day", time="day")
    midnight = int(NOON.replace(hour=0).timestamp())
    assert (found.values, found.times) == ([midnight] * 3, [midnight * 10**9] * 3)


def connect_forms(registry, name, counts):
    """A row of counts with this Connect type, in an envelope, in Avro and in JSON Schema."""
    envelope = {"fields": [{"field": field, "type": "int64", "name": name} for field in counts]}
    in_avro = {field: {"type": "long", "connect.name": name} for field in counts}
    in_json = {field: {"type": "integer", "title": name} for field in counts}
    return [
        {"schema": envelope, "payload": counts},
        registry.avro(record("T", **in_avro))(counts),
        registry.json({"type": "object", "title": "T", "properties": in_json})(counts),
    ]


@pytest.mark.parametrize(
    ("unit", "prefix", "per_second"),
    [("millis", "", 10**3), ("micros", "Micro", 10**6), ("nanos", "Nano", 10**9)],
)
def test_times_without_a_zone_are_on_the_wall_clock(registry, unit, prefix, per_second):
    counts = {"at": NOON_NS * per_second // 10**9}
    values = connect_forms(registry, f"io.debezium.time.{prefix}Timestamp", counts)
    values.append(registry.avro(record("L", at=logical("long", f"local-timestamp-{unit}")))(counts))
    values.append(registry.avro(record("U", at=logical("long", f"timestamp-{unit}")))(counts))
    batch, count = reading(registry.url)(values), counts["at"] * 10**9 // per_second
    found = extract_batches([batch], value="1", time="at", time_zone="Asia/Tokyo")
    assert found.times == [count - 9 * 3600 * 10**9] * 4 + [count]


@pytest.mark.parametrize(
    ("name", "per_second"),
    [
        ("time-millis", 10**3),
        ("time-micros", 10**6),
        ("org.apache.kafka.connect.data.Time", 10**3),
        ("io.debezium.time.Time", 10**3),
        ("io.debezium.time.MicroTime", 10**6),
        ("io.debezium.time.NanoTime", 10**9),
    ],
)
def test_a_time_of_day_keeps_its_unit(registry, name, per_second):
    counts = {"sent": 34_200 * per_second, "done": 34_202 * per_second + per_second // 100}
    kind = logical("int" if name == "time-millis" else "long", name)
    values = (
        connect_forms(registry, name, counts)
        if "." in name
        else [registry.avro(record("T", sent=kind, done=kind))(counts)]
    )
    batch = reading(registry.url)(values)
    for value, wanted in ("elapsed(sent, done)", 2.01), ("hour(sent)", 9.5):
        assert extract_batches([batch], value=value).values == [wanted] * len(values)


def test_a_protobuf_schema_may_only_import_its_messages(registry):
    venue = proto("market.Venue")
    value = registry.protobuf(venue)(venue(code="XNAS"))
    file = descriptor_pb2.FileDescriptorProto(dependency=["venue.proto"], public_dependency=[0])
    schema = {
        "schema": base64.b64encode(file.SerializeToString()).decode(),
        "schemaType": "PROTOBUF",
    }
    schema["references"] = [{"name": "venue.proto", "subject": "topic-value", "version": 1}]
    assert documents(registry, framed(registry.register("alias", schema), value[5:])) == [
        {"code": "XNAS"}
    ]


def monitored(url, values, *monitors):
    monitors = [MonitorSettings(topic="t", **each) for each in monitors]
    decoding = Decoding(ConnectionSettings(schema_registry_url=url), monitors, topic="t")
    return asyncio.run(decoding.decode(batch_of(values)))


def test_only_the_protobuf_fields_that_monitors_name_are_decoded(registry):
    trade = Trade(last_price=2, id=3, venue={"code": "X"}, legs=[{"last_price": 5}])
    value, usual = registry.protobuf(Trade)(trade), {"value": "Last Price", "key": "venue.code"}
    for other, names in (
        ({"value": "id"}, {"id"}),
        ({"value": "last_price", "each": "legs"}, {"legs"}),
    ):
        batch = monitored(registry.url, [value], usual, other)
        assert json.loads(batch.values[0]).keys() == {"last_price", "venue", *names}
    mistaken = monitored(registry.url, [value], usual, {"value": "sises"})
    assert "did you mean 'sizes'" in extract_batches([mistaken], value="sises").rejects[0].detail


@pytest.mark.parametrize("wanted", ["a", "b", "d", "e", "a + d", "b * e"])
def test_avro_fields_that_no_monitor_names_are_left_out_and_change_no_other(registry, wanted):
    row = {"a": 1, "b": 2.5, "c": "x", "d": 4, "e": 5}
    write = registry.avro(record("T", a="int", b="double", c="string", d=["null", "long"], e="int"))
    batch = monitored(registry.url, [write(row)], {"value": wanted})
    found = json.loads(batch.values[0])
    assert found.items() <= row.items() and found.keys() >= {*wanted.split()[::2]}
    assert ("c" in found) == (" " in wanted)  # an expression might be the whole name of a field


def test_a_named_format_rejects_records_in_any_other(registry):
    forms = {
        "json": {"bytes": 0},
        "avro": registry.avro(record("T", bytes="int"))({"bytes": 1}),
        "protobuf": registry.protobuf(Trade)(Trade(id=2)),
        "influx": b"disk bytes=3",
        "access_log": b'::1 - - [05/Mar/2024:10:00:00 +0100] "GET /" 200 4',
        "statsd": b"size:5|g",
    }
    tested_apart = {"otlp_metrics", "otlp_traces", "otlp_logs"}  # on the SDK's own bytes
    (setting,) = (each for each in settings_of(MonitorSettings) if each.name == "format")
    assert {*get_args(setting.type)} == {"auto", *forms, *tested_apart} >= DECODERS.keys()
    value = "coalesce(bytes, id, fields.bytes, value)"
    for format, wanted in ("auto", range(6)), *((name, [n]) for n, name in enumerate(forms)):
        batch = monitored(registry.url, forms.values(), {"value": value, "format": format})
        found = extract_batches([batch], value=value)
        assert (found.values, found.reasons) == ([*wanted], ["malformed"] * (6 - len(wanted)))
    with pytest.raises(SettingsError, match="must agree"):
        monitored(registry.url, [], *({"value": "v", "format": name} for name in forms))
    with pytest.raises(SettingsError, match="needs schema_registry_url"):
        monitored(None, [], {"value": "v", "format": "avro"})


def test_google_types_need_no_reference(registry):
    """Java's serializer registers none for them."""
    file = text_format.Parse(
        """name: "order.proto" syntax: "proto3"
        dependency: ["google/type/decimal.proto", "google/type/interval.proto",
                     "google/type/phone_number.proto", "google/type/localized_text.proto"]
        message_type {
          name: "Order"
          field { name: "price" number: 1 type_name: ".google.type.Decimal" }
          field { name: "valid" number: 2 type_name: ".google.type.Interval" }
          field { name: "phone" number: 3 type_name: ".google.type.PhoneNumber" }
        }""",
        descriptor_pb2.FileDescriptorProto(),
    )
    text = base64.b64encode(file.SerializeToString()).decode()
    number = registry.register("order", {"schema": text, "schemaType": "PROTOBUF"})
    rest = b"\x12\x04\x0a\x02\x08\x05" + b"\x1a\x04\x0a\x02+1"
    prices = (b"\x0a\x07\x0a\x052.5e1", b"\x0a\x00")
    batch = reading(registry.url)([framed(number, b"\0" + price + rest) for price in prices])
    found = extract_batches([batch], value="price", key="phone.e164_number")
    assert (found.values, found.keys) == ([25, 0], ["+1"] * 2)
    assert json.loads(batch.values[0])["valid"] == {"start_time": 5 * 10**9}


def with_headers(url, records):
    """Decodes triples of a key, a value and a dict of headers."""
    keys, values, headers = zip(*records, strict=True)
    batch = replace(
        batch_of(values, keys), headers=lambda name: Blobs.of([each.get(name) for each in headers])
    )
    return asyncio.run(
        Decoding(ConnectionSettings(schema_registry_url=url), topic="t").decode(batch)
    )


def test_schemas_named_in_headers(registry):
    level, records = proto("market.Book.Level"), []
    for serializer, value in (
        (
            lambda h: registry.avro(record("A", zero="int", size="int"), headers=h),
            {"zero": 0, "size": 1},
        ),
        (lambda h: registry.protobuf(level, h), level(size=2)),
        (lambda h: registry.json({"type": "object", "title": "J"}, h), {"size": 3}),
    ):
        headers = {}
        key = registry.avro("string", headers=headers)(f"K{len(records)}", "key")
        records.append((key, serializer(headers)(value), headers))
    prefixed = registry.avro(record("B", size="int"))({"size": 4})
    records += [
        (b"K3", prefixed, {}),
        (b"K4", prefixed[5:], {"__value_schema_id": prefixed[:5]}),
        (b"gone", None, records[0][2]),
        (b"odd", b"\x02", {"__value_schema_id": b"\x01short"}),
        (b"new", b"\x02", {"__value_schema_id": b"\x01" + uuid.UUID(int=99).bytes}),
    ]
    found = extract_batches([with_headers(registry.url, records)], value="size")
    assert (found.keys, found.values) == ([f"K{n}" for n in range(5)], [1, 2, 3, 4, 4])
    assert found.reasons == ["tombstone", "malformed", "unknown_schema"]
    assert [(each.key, each.value) for each in found.rejects] == [each[:2] for each in records[5:]]
    with pytest.raises(SettingsError, match="schema_registry_url"):
        with_headers(None, records[:2])
    assert with_headers(None, records[2:3]).values[0] == records[2][1]


def test_avro_unions_and_collections_are_plain_json(registry):
    write = registry.avro(
        record(
            "Mixed",
            either=["null", "long", "string", record("Quote", bid="double")],
            side={"type": "enum", "name": "Side", "symbols": ["BUY", "SELL"]},
            sizes={"type": "map", "values": {"type": "array", "items": "int"}},
        )
    )
    sent = [
        {"either": either, "side": "SELL", "sizes": {"é\n": [1, 2]}}
        for either in (None, 2**63 - 1, "null", {"bid": 1.5})
    ]
    assert documents(registry, *map(write, sent)) == sent


def test_avro_messages_need_not_be_records(registry):
    ticks = [{"symbol": "A", "price": 1.0}] * 2
    array = registry.avro({"type": "array", "items": TICK})
    assert documents(registry, registry.avro("double")(1.5), array(ticks)) == [1.5, ticks]


def test_avro_references_at_any_depth(registry):
    def refer(name):
        return {"name": f"m.{name}", "subject": f"m/{name}", "version": 1}

    money = record("m.Money", amount=logical("bytes", "decimal", precision=5, scale=2))
    registry.register("m/Money", {"schema": json.dumps(money)})
    quote = {"schema": json.dumps(record("m.Quote", bid="Money")), "references": [refer("Money")]}
    registry.register("m/Quote", quote)
    references = [SchemaReference(**refer(name)) for name in ("Quote", "Money")]
    write = registry.avro(record("Both", quote="m.Quote", fee="m.Money"), references)
    value = write({"quote": {"bid": {"amount": Decimal("1.25")}}, "fee": {"amount": Decimal(2)}})
    assert documents(registry, value) == [
        {"quote": {"bid": {"amount": 1.25}}, "fee": {"amount": 2}}
    ]
    del registry.subjects["m/Money"]
    assert reasons(reading(registry.url)([value])) == {0: "unknown_schema"}


def test_an_avro_default_of_the_wrong_type_does_no_harm(registry):
    schema = record("Sloppy", size="int")
    schema["fields"][0]["default"] = "none"
    number = registry.register("sloppy", {"schema": json.dumps(schema)})
    assert documents(registry, framed(number, b"\x04")) == [{"size": 2}]


def test_a_few_avro_bytes_cannot_run_away(registry, monkeypatch):
    monkeypatch.setattr("streamboot.ingest.formats.avro._MOST_READS", 10_000)
    tree = {"size": 1, "next": {"size": 2, "next": None, "marks": []}, "marks": []}
    good = registry.avro(TREE)(tree)
    endless = framed(1, b"\x02\x02" * 400_000)
    countless = framed(1, b"\x02\x00" + b"\xfe" * 8 + b"\x01")
    registry.register("bare", {"schema": json.dumps(logical("bytes", "decimal", precision=9))})
    huge = framed(2, b"\x01" * 1_000_000)
    batch = reading(registry.url)([good, endless, countless, huge])
    assert json.loads(batch.values[0]) == tree
    assert reasons(batch) == {1: "too_deep", 2: "malformed", 3: "malformed"}
    assert "limit of 150 bytes" in batch.undecodable[3][1]


def test_protobuf_keeps_zeros_and_leaves_out_what_is_unset(registry):
    write, old = registry.protobuf(Trade), registry.protobuf(proto("Old"))
    assert documents(
        registry, write(Trade()), write(Trade(bid=0, fee={})), old(proto("Old")())
    ) == [
        ZEROS,
        {**ZEROS, "bid": 0, "fee": 0},
        {"lot": 100},
    ]


def test_protobuf_types(registry):
    plain = {"last_price": 1.5, "id": 2**64 - 1, "side": "SELL", "sizes": [-(2**63), 1]}
    plain |= {"venue": {"code": "X"}, "extra": {"a": [1.0, "b"]}}
    trade = Trade(
        **plain,
        at={"seconds": NOON_NS // 10**9, "nanos": 123_456_789},
        took={"seconds": -1, "nanos": -500_000_000},
        fee={"value": 0.25},
        tags={7: "SELL"},
        exact={"value": b"\xfb\x2e", "scale": 2},
        legs=[{"side": 9}],
    )
    value = registry.protobuf(Trade)(trade)
    assert documents(registry, value) == [
        {**plain, "at": NOON_NS + 789, "took": -1.5, "fee": 0.25, "tags": {"7": "SELL"}}
        | {"exact": -12.34, "legs": [{**ZEROS, "side": 9}]}
    ]
    found = extract_batches([reading(registry.url)([value])], key="id", time="at", value="exact")
    assert (found.keys, found.times, found.values) == ([str(2**64 - 1)], [NOON_NS + 789], [-12.34])


def test_protobuf_message_indexes(registry):
    book, level = proto("market.Book"), proto("market.Book.Level")
    values = registry.protobuf(book)(book(depth=3)), registry.protobuf(level)(level(size=4))
    assert values[0][:5] == values[1][:5]
    assert documents(registry, *values) == [{"depth": 3}, {"size": 4}]
    assert reasons(reading(registry.url)([values[0][:5] + b"\x02\x08"])) == {0: "malformed"}


def test_a_registry_that_cannot_serialize_protobuf_stops_the_reader(registry):
    value, registry.serializes = registry.protobuf(Trade)(Trade()), False
    with pytest.raises(StreambootError, match="format=serialized"):
        reading(registry.url)([value])


def test_a_topic_may_change_its_schema_and_its_format(registry):
    wider = record("Tick", size="long", price=["null", "float"], symbol="string")
    values = [
        {"symbol": "A", "price": 1},
        registry.avro(TICK)({"symbol": "A", "price": 2}),
        None,
        registry.avro(wider)({"symbol": "B", "price": 3, "size": 1}),
        registry.json({"type": "object", "title": "Tick"})({"symbol": "C", "price": 4}),
    ]
    read = reading(registry.url)
    found = extract_batches([read(values)], key="symbol", value="price")
    assert (found.keys, found.values, found.reasons) == (list("AABC"), [1, 2, 3, 4], ["tombstone"])
    asked = len(registry.requests)
    read(values)
    assert len(registry.requests) == asked


@pytest.mark.parametrize("number", [math.nan, math.inf, -math.inf])
def test_a_non_finite_number_is_rejected_as_it_is_in_json(registry, number):
    values = [
        {"last_price": number, "id": 1},
        registry.avro(record("T", last_price="float", id="int"))({"last_price": number, "id": 1}),
        registry.protobuf(Trade)(Trade(last_price=number, id=1)),
    ]
    batches = [reading(registry.url)([value]) for value in values]
    outcomes = [extract_batches([batch], value="last_price") for batch in batches]
    assert len({repr((each.values, [r[:2] for r in each.rejects])) for each in outcomes}) == 1
    assert extract_batches(batches, value="id").values == [1, 1, 1]


def test_rejects_carry_the_original_bytes(registry):
    key = registry.avro("string")("A")
    good = registry.avro(TICK)({"symbol": "A", "price": 1})
    broken = registry.register("broken", {"schema": '{"type": "nonsense"}'})
    values = [good, good[:-1], good + b"\0", framed(99), framed(broken)]
    found = extract_batches([reading(registry.url)(values, [key] * 5)], value="size")
    assert found.reasons[1:] == ["malformed", "malformed", "unknown_schema", "bad_schema"]
    assert [(each.key, each.value) for each in found.rejects] == [(key, value) for value in values]


def test_an_unknown_id_is_asked_about_again_only_later(registry, monkeypatch):
    read = reading(registry.url)
    for _ in range(3):
        assert reasons(read([framed(1, b"\x02")])) == {0: "unknown_schema"}
    assert len(registry.requests) == 2  # with the topic's subject, and without
    monkeypatch.setattr("streamboot.kafka.registry._RECHECK_SECONDS", 0)
    read = reading(registry.url)
    assert reasons(read([framed(1, b"\x02")])) == {0: "unknown_schema"}
    assert read([registry.avro("int")(1)]).values[0] == b"1"


@pytest.mark.parametrize("hidden", [False, True])
def test_a_node_that_lacks_a_new_schema_for_a_moment_loses_nothing(registry, monkeypatch, hidden):
    monkeypatch.setattr("streamboot.kafka.registry._PATIENCE_SECONDS", 60)
    monkeypatch.setattr("streamboot.kafka.registry._RECHECK_SECONDS", 0.01)
    registry.hides_unknown, read = hidden, reading(registry.url)
    old, new = (registry.avro(kind)(7) for kind in ("int", "long"))
    key = registry.avro(record("Key", id="int"))({"id": 100_000})
    assert len(key) == 8  # as a Java long is
    for values, keys, named in (
        ([old], None, "all"),
        ([old, new], None, "all"),
        ([old], [key], "100000"),
    ):
        registry.lags = 5
        found = extract_batches([read(values, keys)], value="value")
        assert (found.values, found.keys) == ([7] * len(values), [named] * len(values))


def test_unknown_ids_are_waited_for_together_and_once(registry, monkeypatch):
    waits, clock = [], SimpleNamespace(now=0.0)

    async def sleep(seconds):
        waits.append(until := clock.now + seconds)
        await asyncio.sleep(0.05)
        clock.now = max(clock.now, until)

    monkeypatch.setattr("streamboot.kafka.registry._PATIENCE_SECONDS", 2)
    monkeypatch.setattr(
        "streamboot.kafka.registry.time", SimpleNamespace(monotonic=lambda: clock.now)
    )
    monkeypatch.setattr(
        "streamboot.kafka.registry.asyncio", SimpleNamespace(**vars(asyncio) | {"sleep": sleep})
    )
    read = reading(registry.url)
    assert set(reasons(read([framed(1 << 24)])).values()) == {"unknown_schema"} and not waits
    assert reasons(read([framed(1), framed(2)])) == {0: "unknown_schema", 1: "unknown_schema"}
    assert clock.now >= 2 and waits.count(1) == 2
    waits.clear()
    assert len(reasons(read([framed(1), framed(2)]))) == 2 and not waits


def test_an_id_is_looked_up_in_the_context_of_the_topics_subject(registry):
    def register(subject, schema, *names):
        references = [{"name": n.split(":")[-1], "subject": n, "version": 1} for n in names]
        return registry.register(subject, {"schema": json.dumps(schema), "references": references})

    number = register("other-value", record("Other", size="double", price="double"))
    register("Price", {"type": "fixed", "name": "Price", "size": 8})
    register(":.east:Price", record("Price", amount="double"))
    register(":.east:Quote", record("Quote", price="Price"), "Price")
    ours = register(":.east:topic-value", record("T", q="Quote", size="double"), ":.east:Quote")
    registry.elsewhere["topic-value", str(number)] = ours
    registry.elsewhere["topic-key", str(number)] = register(":.east:topic-key", "string")
    value = framed(number, struct.pack("<2d", 100.5, 5))
    batch = reading(registry.url)([value], [framed(number, b"\x02A")])
    found = extract_batches([batch], value="q.price.amount")
    assert (found.keys, found.values) == (["A"], [100.5])


def test_decoded_records_keep_the_name_of_their_topic():
    (batch := batch_of([b"cpu idle=1"])).topic = "metrics"
    decoded = asyncio.run(Decoding(ConnectionSettings(), topic="metrics").decode(batch))
    assert extract_batches([decoded], value="fields.idle", key="$topic").keys == ["metrics"]


def test_keys_become_text(registry):
    venue = proto("market.Venue")
    keys = {
        registry.avro("string")("é"): "é",
        registry.avro("long")(2**62): str(2**62),
        registry.avro(record("One", symbol="string"))({"symbol": "AAPL"}): "AAPL",
        registry.avro(record("Deep", key=record("Id", id="int")))({"key": {"id": 7}}): "7",
        registry.avro(record("Two", a="string", b="int"))({"a": "x", "b": 1}): '{"a":"x","b":1}',
        registry.avro(record("Maybe", id=["null", "int"]))({"id": None}): "all",
        registry.protobuf(venue)(venue(code="XNAS")): "XNAS",
        registry.json({"type": "object", "title": "Key"})({"symbol": "MSFT"}): "MSFT",
        registry.avro("bytes")(b"abc"): "YWJj",
        b"plain": "plain",
        None: "all",
    }
    batch = reading(registry.url)([1] * len(keys), list(keys))
    assert extract_batches([batch], value="value").keys == list(keys.values())


def test_binary_keys_that_start_with_a_zero_byte_stay_as_they_are(registry):
    registry.protobuf(proto("market.Venue"))(proto("market.Venue")())
    registry.avro(TICK)({"symbol": "A", "price": 1})
    longs = [0, 42, 0x01001001, 0x01001002, 0x02000001, 0x63000000, NOON_NS // 10**6, 2**53 - 1]
    keys = [*(struct.pack(">q", each) for each in longs), struct.pack(">i", 1), b"\0", b""]
    for url in (registry.url, None):
        batch = reading(url)([1] * len(keys), keys)
        assert (batch.keys.tolist(), reasons(batch)) == (keys, {})


def test_an_id_that_no_registry_can_hold_blocks_nothing(registry):
    batch = reading(registry.url)([b"\0\x80\0\0\0?", b"\0\xff\xff\xff\xff", b"{}"])
    assert reasons(batch) == {0: "unknown_schema", 1: "unknown_schema"}


@pytest.mark.parametrize("hidden", [False, True])
def test_java_longs_cost_a_few_requests_and_none_if_the_key_is_unused(registry, hidden):
    registry.hides_unknown = hidden
    keys = [struct.pack(">q", 10**12 + n * 10**8) for n in range(300)]
    read = reading(registry.url)
    for some in (keys[:1], keys[1:]):
        assert read([b"{}"] * len(some), some).keys.tolist() == some
    assert 0 < len(registry.requests) <= 2 * 8
    registry.requests.clear()
    for unused in ({"key": "k"}, {"key_format": "integer"}):
        monitors = [MonitorSettings(value="v", **unused)]
        decoder = Decoding(
            ConnectionSettings(schema_registry_url=registry.url), monitors, topic="t"
        )
        asyncio.run(decoder.decode(batch_of([b"{}"] * len(keys), keys)))
    assert registry.requests == []


def test_a_denied_id_is_a_stray_only_while_it_is_rare_and_others_are_served(registry):
    registry.hides_unknown = True
    tick, read = registry.avro(TICK)({"symbol": "A", "price": 1.0}), reading(registry.url)
    with pytest.raises(ConnectionError, match="refuses access"):
        read([framed(77)])
    assert reasons(read([framed(77), tick])) == {0: "unknown_schema"}
    with pytest.raises(ConnectionError, match="refuses access"):
        read([tick, *[framed(77)] * 99])
    registry.outage = 403, {"error_code": 403, "message": "Forbidden"}
    with pytest.raises(ConnectionError, match="refuses access"):
        read([tick, framed(78)])


def test_plain_json_passes_untouched_and_asks_nothing(registry):
    for url in (registry.url, None):
        for values, keys in (([{"a": 1}, None, b"", b"\0"], [b"k", None, b"", b"\0"]), ([], None)):
            batch = batch_of(values, keys)
            decoder = Decoding(ConnectionSettings(schema_registry_url=url), topic="t")
            assert asyncio.run(decoder.decode(batch)) is batch
    assert not registry.requests


def test_without_a_registry_a_framed_topic_stops_the_reader():
    with pytest.raises(SettingsError, match="schema_registry_url"):
        reading(None)([None, framed(1, b"\x02")])
    assert reasons(reading("none")([framed(1)] * 200)) == dict.fromkeys(range(200), "no_registry")


def test_without_a_registry_strays_are_rejected_until_they_are_the_rule():
    read, stray = reading(None), framed(1, b"\x02")
    found = extract_batches([read([*[stray] * 99, 1, *[stray] * 60])], value="value")
    assert (found.values, set(found.reasons)) == ([1], {"no_registry"})
    assert found.rejects[0].value == stray and "schema_registry_url" in found.rejects[0].detail
    read([stray] * 39)
    with pytest.raises(SettingsError, match="schema_registry_url"):
        read([stray, 1])


@pytest.mark.parametrize(
    ("outage", "words"),
    [
        ((500, {"error_code": 50001, "message": "Error in the backend"}), "HTTP 500"),
        ((503, b"<html>Unavailable</html>"), "HTTP 503"),
        ((429, {}), "HTTP 429"),
        ((403, {"error_code": 40301, "message": "Denied"}), "refuses access"),
        ((404, {"error_code": 404, "message": "Not Found"}), "HTTP 404"),
        ((200, b"<html>Sign in</html>"), "no usable answer"),
        ((200, {}), "no usable answer"),
    ],
)
def test_a_failing_registry_rejects_nothing(registry, outage, words):
    value, read = registry.avro("int")(1), reading(registry.url)
    registry.outage = outage
    for values, keys in (([value], None), ([1], [value])):
        with pytest.raises(ConnectionError, match=words):
            read(values, keys)
    registry.outage = None
    assert read([value]).values[0] == b"1"


def test_a_registry_that_is_down_and_one_to_fall_back_on(registry):
    down = Registry()
    down.close()
    value = registry.avro("int")(1)
    with pytest.raises(ConnectionError, match=f"{down.url} cannot be reached"):
        reading(down.url)([value])
    assert reading(f"{down.url},{registry.url}")([value]).values[0] == b"1"


def test_a_slow_registry_does_not_block_the_loop(registry):
    value, decoder = (
        registry.avro("int")(1),
        Decoding(ConnectionSettings(schema_registry_url=registry.url), topic="t"),
    )

    async def meanwhile():
        registry.open.clear()
        registry.requests.clear()
        tasks = [asyncio.create_task(decoder.decode(batch_of([value]))) for _ in range(2)]
        while not registry.requests:
            await asyncio.sleep(0.01)
        assert not any(task.done() for task in tasks)
        registry.open.set()
        return [batch.values[0] for batch in await asyncio.gather(*tasks)]

    assert asyncio.run(meanwhile()) == [b"1", b"1"]
    assert len(registry.requests) == 1


def test_registry_logins(registry, monkeypatch, tmp_path, caplog):
    caplog.set_level("DEBUG")
    value, registry.login = registry.avro("int")(1), "me:hunter2@/,"
    (tmp_path / "password").write_text("hunter2@/,\n")
    login = {"schema_registry_username": "me"}
    login["schema_registry_password_file"] = str(tmp_path / "password")
    assert reading(registry.url, **login)([value]).values[0] == b"1"
    for password in ("hunter2%40%2F%2C", "hunter2@/,"):
        url = registry.url.replace("://", f"://me:{password}@")
        monkeypatch.setenv("STREAMBOOT_SCHEMA_REGISTRY_URL", url)
        assert reading(url)([value]).values[0] == b"1"
    registry.login = "me:another"
    with pytest.raises(ConnectionError, match="refuses access") as refusal:
        reading(url)([value])
    assert "hunter2" not in f"{refusal.value} {caplog.text}"


def test_a_registry_with_mutual_tls(tmp_path):
    authority, context = trustme.CA(), ssl.create_default_context(ssl.Purpose.CLIENT_AUTH)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.configure_trust(context)
    context.verify_mode = ssl.CERT_REQUIRED
    authority.cert_pem.write_to_path(ca := str(tmp_path / "ca.pem"))
    client = authority.issue_cert("client").private_key_and_cert_chain_pem
    client.write_to_path(certificate := str(tmp_path / "client.pem"))
    with closing(Registry(context)) as registry:
        values = [framed(registry.register("int", {"schema": '"int"'}), b"\x02")]
        with pytest.raises(ConnectionError, match=r"not trusted.*schema_registry_ca_location"):
            reading(registry.url)(values)
        trust = {"schema_registry_ca_location": ca}
        with pytest.raises(ConnectionError):
            reading(registry.url, **trust)(values)
        read = reading(registry.url, **trust, schema_registry_certificate_location=certificate)
        assert read(values).values[0] == b"1"


@pytest.mark.parametrize(
    ("package", "extra"),
    [
        ("fastavro", "avro"),
        ("confluent_kafka.schema_registry", "json-schema"),
    ],
)
def test_a_missing_extra_is_named(registry, monkeypatch, package, extra):
    value = registry.avro("int")(1)
    monkeypatch.delitem(sys.modules, "streamboot.ingest.formats.avro", raising=False)
    monkeypatch.setitem(sys.modules, package, None)
    with pytest.raises(StreambootError, match=rf"install the extra .*streamboot\[{extra}\]"):
        reading(registry.url)([value])


def test_no_bytes_raise_anything_but_a_rejection(registry, monkeypatch):
    monkeypatch.setattr("streamboot.ingest.formats.avro._MOST_READS", 10_000)
    rich = record(
        "Rich",
        price=logical("bytes", "decimal", precision=5, scale=2),
        day=["null", logical("int", "date")],
        tags={"type": "map", "values": {"type": "array", "items": "float"}},
    )
    seeds = [
        registry.avro(rich)({"price": Decimal(1), "day": NOON.date(), "tags": {"a": [1.0]}}),
        registry.avro(TREE)({"size": 1, "next": None, "marks": [None]}),
        registry.protobuf(Trade)(
            Trade(id=1, at={"seconds": 1}, tags={1: 1}, exact={"scale": 1}, extra={"a": 1})
        ),
        registry.json({"type": "object", "title": "Tick"})({"price": [1.5, "a"]}),
    ]

    @st.composite
    def damaged(draw):
        seed = draw(st.sampled_from(seeds))
        start = draw(st.integers(4, len(seed)))
        return (
            seed[:start] + draw(st.binary(max_size=12)) + seed[start + draw(st.integers(0, 30)) :]
        )

    blobs, read = st.none() | st.binary(max_size=20) | damaged(), reading(registry.url)
    seen = set()

    @settings(max_examples=200)
    @given(st.lists(st.tuples(blobs, blobs), min_size=1, max_size=12))
    def check(records):
        values, keys = zip(*records, strict=True)
        found = extract_batches([read(values, keys)], value="price")
        assert {*found.offsets, *(each.offset for each in found.rejects)} <= {*range(len(values))}
        for reject in found.rejects:
            assert (reject.value, reject.key) == records[reject.offset]
        seen.update(found.reasons, ["used"] * len(found.values))

    check()
    assert {"used", "malformed", "unknown_schema"} <= seen


def test_an_avro_record_cannot_borrow_from_its_neighbour(registry):
    write = registry.avro(record("T", note="string", size="int"))
    good = [write({"note": "n", "size": size}) for size in range(600)]
    # Each claims a note that ends somewhere in the records after it.
    greedy = [good[0][:5] + bytes([2 * length]) for length in range(1, 64)]
    values = [each for pair in zip(greedy, good, strict=False) for each in pair] + good[63:]
    found = extract_batches([reading(registry.url)(values)], value="size")
    assert (found.values, found.reasons) == ([*range(600)], ["malformed"] * 63)
