"""The scanner takes the usual messages, and changes no result."""

import gc
import json
import random
import weakref

import numpy as np
import pytest

from streamboot.ingest import paths
from streamboot.ingest.scanning import scalars
from streamboot.ingest.scanning.scanner import Scanner
from tests.support import fuzzing
from tests.support.extraction import batch_of, extract


def scanner_of(*names):
    scanner = Scanner()
    assert scanner.register(list(map(paths.field, names)))
    return scanner


def test_the_scanner_and_msgspec_agree_on_hostile_messages():
    shares = [fuzzing.compare(seed) for seed in range(40)]
    assert 0.3 < np.mean(shares) < 0.8


def test_numbers_are_rounded_as_python_rounds_them():
    rng = random.Random(0)
    texts = [fuzzing.number(rng) for _ in range(30_000)]
    scan = scanner_of("v").scan(batch_of([b'{"v":%s}' % text.encode() for text in texts]))
    forms, numbers, integers, _ = scan.scalars(paths.field("v"))
    read = np.flatnonzero(forms & (scalars.INTEGER | scalars.FRACTION))
    assert len(read) > 20_000
    assert numbers[read].tolist() == [float(texts[row]) for row in read]
    whole = np.flatnonzero(forms == scalars.INTEGER)
    assert integers[whole].tolist() == [int(texts[row]) for row in whole]


@pytest.mark.parametrize(
    ("message", "name", "form"),
    [
        ({"v": 0.1 + 0.2, "note": 'é "quoted" 😀'}, "v", scalars.FRACTION),
        ({"data": {"e": [{}, None], "p": "10.50"}}, "data.p", scalars.FRACTION),
        ({"bids": [["1.5", "2"], ["1.4", "7"]]}, "bids[1][1]", scalars.INTEGER),
        ({"last_price": None, "Last Price": True}, "Last Price", scalars.TRUTH),
        ({"t": 1709600000123456789}, "t", scalars.INTEGER),
        ({"t": "2024-02-29T10:00:00.123456789+01:00"}, "t", scalars.ZONED_TIME),
        ({"t": "2024-02-29 10:00:00"}, "t", scalars.LOCAL_TIME),
    ],
)
def test_usual_messages_need_no_python_object(message, name, form):
    texts = [json.dumps(message), json.dumps(message, indent=2, ensure_ascii=False)]
    scan = scanner_of(name).scan(batch_of([text.encode() for text in texts]))
    assert (scan.accepted.tolist(), scan.scalars(paths.field(name)).seen) == ([0, 1], form)


def test_a_message_cannot_borrow_from_its_neighbour():
    found = extract(b'{"v":', b"1}", b'{"v":2', b"}", b'{"k":"', b'","v":3}', {"v": 4}, value="v")
    assert (found.values, found.reasons) == ([4], ["malformed"] * 6)


def test_many_keys_stay_apart():
    keys = [f"{'k' * (number % 19)}{number % 5000}" for number in range(20_000)]
    assert extract(*({"k": key, "v": 1} for key in keys), key="k", value="v").keys == keys


def test_a_batch_is_scanned_once_and_its_scan_goes_with_it():
    scanner, batch = scanner_of("v"), batch_of([{"v": 1}])
    scan = weakref.ref(scanner.scan(batch))
    assert scanner.scan(batch) is scan()
    del batch
    gc.collect()
    assert scan() is None


def test_an_array_of_events_is_scanned_with_what_lies_around_it():
    messages = [
        {"s": "a", "data": [{"p": 1}, {"p": 2, "s": 'b"],[{', "x": [[1, 2], {"p": 9}]}]},
        {"s": "c", "data": []},
        {"s": "d", "data": [{"p": 3}, 4]},
        {"s": "e", "data": {"p": 5}},
        {"data": [{"p": 6}], "s": "f"},
    ]
    scanner = Scanner()
    assert scanner.register([paths.field("data.p")], ("data",))
    scan = scanner.scan(batch_of(messages), ("data",))
    assert (scan.rows.tolist(), scan.declined.tolist()) == ([0, 0, 4], [1, 2, 3])
    found = extract(*messages, each="data", key="s", value="data.p")
    assert (found.keys, found.values) == (["a", 'b"],[{', "d", "e", "f"], [1, 2, 3, 5, 6])
