import json
import math

import pytest

from streamboot.ingest import limits
from tests.support.extraction import extract


def test_a_top_level_array_needs_no_setting():
    found = extract([{"v": 1}, {"v": 2}], [], {"v": 3}, [4, "5"], value="coalesce(v, value)")
    assert (found.values, found.offsets) == ([1, 2, 3, 4, 5], [0, 0, 2, 3, 3])


@pytest.mark.parametrize("name", ["value", ".", "$"])
def test_bare_numbers(name):
    assert extract(b"1.5", b' "2.5"\n', b"-3e0", value=name).values == [1.5, 2.5, -3]


@pytest.mark.parametrize("value", ["p", "data.p"])
def test_each_looks_in_the_element_and_then_around_it(value):
    found = extract(
        {"s": "A", "p": 0, "data": [{"p": 1}, {"p": 2, "s": "B"}]},
        {"s": "C", "data": {"p": 3}},
        {"s": "D", "data": []},
        each="data",
        key="s",
        value=value,
    )
    assert (found.keys, found.values, found.rejects) == (["A", "B", "C"], [1, 2, 3], [])


def test_each_passes_through_nested_arrays():
    message = {"s": "A", "a": [{"on": 1, "b": [{"p": 1}, {"p": 2}]}, {"on": 0, "b": [{"p": 3}]}]}
    found = extract(message, each="a.b", where="on", key="s", value="p")
    assert (found.keys, found.values, found.filtered) == (["A", "A"], [1, 2], 1)


def test_positions_name_the_items_of_an_array():
    assert extract(["A", 1.5], key="[0]", value="[1]").values == [1.5]
    found = extract([7, [[1, "x"], [2, "y"]], "A"], each="[1]", key="$[-1]", value="[0]")
    assert (found.keys, found.values) == (["A", "A"], [1, 2])


def test_a_message_without_its_array_is_rejected_unless_filtered():
    messages = {"type": "ping", "p": 1}, None
    assert extract(*messages, each="data", value="p").reasons == ["missing_field", "tombstone"]
    found = extract(*messages, each="data", value="p", where="type == 'trade'")
    assert (found.filtered, found.rejects) == (2, [])


def test_a_record_is_rejected_once_for_all_its_bad_events():
    found = extract([{"v": 1}, {}, {}, {"v": "x"}], value="v")
    assert [(r.reason, r.events) for r in found.rejects] == [
        ("missing_field", 2),
        ("not_a_number", 1),
    ]
    assert found.values == [1]


def test_a_missing_field_is_told_with_those_that_exist():
    (reject,) = extract({"e": "t", "data": {"price": 1}}, value="price").rejects
    assert reject.detail == (
        "no field 'price' (did you mean 'data.price'?); the record has e, data.price"
    )


def test_one_letter_names_keep_their_case():
    assert extract({"t": 1, "v": 1}, value="v", time="T").reasons == ["missing_field"]


def test_keys_are_text():
    cells = ["007", 42, 1.5, True, "", ["x"], None]
    found = extract(*({"k": cell, "v": 1} for cell in cells), key="k", value="v")
    assert found.keys == ["007", "42", "1.5", "true", ""]
    assert found.reasons == ["bad_key", "missing_field"]


@pytest.mark.parametrize("odd", [b"c", b"c\nd"])
def test_the_kafka_key_names_the_series(odd):
    found = extract(1, b"{", 2, 3, 4, keys=[b"a", b"b", None, b"\xff", odd], value="value")
    assert found.keys == ["a", "all", "\\xff", odd.decode()]


def test_nan_from_python_spoils_only_its_own_field():
    message = {"k": "NaN -Infinity", "v": 1, "w": math.nan, "x": -math.inf}
    found = extract(message, key="k", value="v")
    assert (found.keys, found.values) == (["NaN -Infinity"], [1])
    assert extract(message, value="x").values == [-math.inf]


def test_halves_of_messages_do_not_join():
    found = extract(b'{"v":1}{"v":2}', b'{"v":', b"3}", b'{"v":4}', value="v")
    assert (found.values, found.reasons) == ([4], ["malformed"] * 3)


def _envelope(payload, scale="2"):
    decimal = {"name": "org.apache.kafka.connect.data.Decimal", "parameters": {"scale": scale}}
    row = [{"field": "px", **decimal}, {"field": "day", "name": "io.debezium.time.Date"}]
    fields = [*row, {"field": "after", "fields": row}, {"field": "all", "items": {"fields": row}}]
    return {"schema": {"type": "struct", "fields": fields}, "payload": payload}


@pytest.mark.parametrize("prefix", ["", "payload."])
def test_connect_decimals_take_their_own_records_scale(prefix):
    found = extract(
        _envelope({"after": {"px": "BfY="}}),
        _envelope({"after": {"px": "+go="}}, scale="1"),
        _envelope({"after": {"px": "1234"}}),  # base64, though it looks like a number
        _envelope({"after": {"px": 2.5}}),
        _envelope({"after": {"px": {"scale": 3, "value": "BfY="}}}),
        _envelope({"after": {"px": "12"}}),
        value=f"{prefix}after.px",
    )
    assert found.values == [15.26, -152.6, -26588.24, 2.5, 1.526]
    assert found.reasons == ["not_a_number"]


@pytest.mark.parametrize("each", ["all", "payload.all"])
def test_envelopes_hold_arrays_and_dates(each):
    found = extract(
        _envelope({"day": 2, "all": [{"px": "BfY="}]}), each=each, value="px", time="day"
    )
    assert (found.values, found.times) == ([15.26], [2 * 86400 * 10**9])


def test_a_decimal_without_a_schema_needs_its_scale():
    assert extract({"px": "BfY="}, value="decimal(px, 2)").values == [15.26]


def test_a_payload_is_opened_only_in_an_envelope():
    found = extract({"payload": {"v": 1}}, {"schema": None, "payload": {"v": 2}}, value="v")
    assert (found.values, found.reasons) == ([2], ["missing_field"])


def _nested(depth):
    return (
        b'{"v":1,"text":"' + b"[" * 300 + b'","x":' + b"[" * (depth - 1) + b"]" * (depth - 1) + b"}"
    )


@pytest.mark.parametrize(
    ("make", "limit", "reason"),
    [
        (_nested, limits.NESTING, "too_deep"),
        (lambda size: b'{"v":1}'.rjust(size), limits.MESSAGE_BYTES, "too_large"),
        (lambda size: json.dumps([1] * size).encode(), limits.EVENTS_PER_MESSAGE, "too_large"),
        (lambda size: {"v": 1, "k": "é" * size}, limits.KEY_CHARACTERS, "bad_key"),
    ],
)
def test_limits(make, limit, reason):
    key = "k" if reason == "bad_key" else None
    found = extract(make(limit), make(limit + 1), value="coalesce(v, value)", key=key)
    assert set(found.offsets) == {0}
    assert [(r.offset, r.reason) for r in found.rejects] == [(1, reason)]
    assert str(limit) in found.rejects[0].detail


def test_a_long_kafka_key_is_rejected():
    assert extract(1, 2, keys=[b"k" * 1024, b"k" * 1025], value="value").reasons == ["bad_key"]


def test_half_a_surrogate_pair_spoils_only_its_own_character():
    notes = [rb"cut \ud83d", rb"\uDE00 \ud83d\ud83d\ude00", rb"\\ud83d \ud83d"]
    messages = [b'{"note":"%s","v":4}' % note for note in notes]
    assert extract(*messages, value="v").values == [4] * 3
    keys = extract(*messages, key="note", value="v").keys
    assert keys == ["cut \ufffd", "\ufffd \ufffd\U0001f600", "\\ud83d \ufffd"]
