"""No bytes raise anything but a rejection, and no record's result depends on its neighbours."""

import csv
import io
import json
import random
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from streamboot.errors import StreambootError
from streamboot.ingest.extract import Extractor
from streamboot.ingest.files import blocks
from streamboot.inspection.advice import Sample, advise
from streamboot.settings import MonitorSettings, load_config
from tests.ingest.test_files import FIELDS, SAVED
from tests.support.extraction import batch_of, extract_batches, file_batches

MONITORS = [
    {"key": "k", "time": "t", "value": "v"},
    {"time": "t", "time_unit": "ms", "value": "value"},
    {"time": "t", "time_unit": "spreadsheet", "value": "value"},
    {"key": "d.k", "value": "log(d.v) + v-1", "where": "k != 'b' or t > v"},
    {"each": "d", "key": "k", "time": "t", "value": "coalesce(v, d[0], decimal(k, 2))"},
    {"each": "d.d", "key": "$.k", "value": "v", "where": "k == t or exists(v)"},
    {"value": "[0]", "key": '`"`'},
]
TIMES = [
    lambda rng: 1_700_000_000_000 + rng.randrange(10**6),
    lambda rng: 1.7e9 + rng.random(),
    lambda rng: str(1_700_000_000 * 10**9 + rng.randrange(10**9)),
    lambda rng: f"{1.7e9 + rng.random():.{rng.randrange(9)}f}",
    lambda rng: (
        f"2024-{rng.randrange(14):02}-{rng.randrange(26, 33)}T{rng.randrange(25):02}:00:59Z"
    ),
    lambda rng: f"2024-02-29 10:00:00.{rng.randrange(10**9)}+01:30",
]
ODD = [
    *(None, True, 0, -0.0, -5, 1.5, 2**63, -(2**63), 10**400, 1e308, 99_999_999_999, 10**17 - 1),
    *("", " 1", "-0", "1_0", "1e5", "0x1", "+1", "nan", "null", "TRUE", "1,2", "\u0661", "BfY="),
    *("a", "b", "e\u0301", "\ud800", "a\nb", "k" * 1025, "1e999", "1" * 30, "2024-01-01", "1]"),
    *([], {}, [1, "2"], {"scale": 1, "value": "AQ=="}, {"scale": "9" * 30, "value": "AQ=="}),
]
SCHEMA = {"fields": [{"field": "v", "name": "org.apache.kafka.connect.data.Decimal"}, 1]}
SPLICES = [*(bytes([octet]) for octet in b'{}[]",;:\n\r\t \\\0\xff\xe4-.e1'), b"NaN", b"[" * 300]


def _mutated(data, rng):
    at = rng.randrange(len(data) + 1)
    return rng.choice(
        [data[:at], data[at:], data[:at] + rng.choice(SPLICES) + data[at + rng.randrange(3) :]]
    )


def _message(rng, time, oddness, depth=2):
    message = {"k": rng.choice("ab"), "t": time(rng), "v": rng.choice([2.5, "3.25"])}
    if depth:
        inner = _message(rng, time, oddness, depth - 1)
        message["d"] = rng.choice([inner, [inner, inner]])
    if rng.random() < oddness:
        message[rng.choice(["k", "t", "t", "v", "d", "d.k", "schema", '"'])] = rng.choice(ODD)
    if rng.random() < oddness / 2:
        return rng.choice([[message], {"schema": SCHEMA, "payload": message}, rng.choice(ODD)])
    return message


def _records(rng):
    time, oddness, depth = rng.choice(TIMES), rng.choice([0.003, 0.02, 0.5]), rng.randrange(3)
    for _ in range(220):
        value = json.dumps(_message(rng, time, oddness, depth)).encode()
        if rng.random() < oddness / 2:
            value = rng.choice([None, _mutated(value, rng), _mutated(value, rng)])
        yield value, rng.choice([b"a", None, b"\xc3", b"\n" if oddness > 0.1 else b""])


def _outcome(extractor, records, first=0):
    values, keys = zip(*records, strict=True)
    events, rejects, filtered = extractor.extract(batch_of(values, keys))
    assert (events.rows[1:] >= events.rows[:-1]).all()
    assert all(abs(time) <= 8 * 10**18 for time in events.times.tolist())
    rows = zip(
        *(column.tolist() for column in events[1:]), map(str.encode, events.keys), strict=True
    )
    return (
        [(time, repr(value), row + first, key) for time, value, row, key in rows],
        [reject._replace(offset=reject.offset + first) for reject in rejects],
        filtered,
    )


@pytest.mark.parametrize("seed", range(10))
@pytest.mark.parametrize("monitor", range(len(MONITORS)))
def test_a_record_gives_the_same_alone_as_in_a_batch(monitor, seed):
    extractor = Extractor(MonitorSettings(**MONITORS[monitor]))
    records = list(_records(random.Random(f"{monitor} {seed}")))
    alone = [_outcome(extractor, [record], row) for row, record in enumerate(records)]
    events, rejects, filtered = _outcome(extractor, records)
    assert events == [event for each in alone for event in each[0]]
    assert rejects == [reject for each in alone for reject in each[1]]
    assert filtered == sum(each[2] for each in alone)


@given(st.lists(st.binary(max_size=30) | st.lists(st.sampled_from(SPLICES)).map(b"".join)))
def test_any_bytes_in_a_message_are_read_or_rejected(values):
    found = extract_batches([batch_of(values)], **MONITORS[0])
    empty = {row for row, value in enumerate(values) if b"".join(value.split()) == b"[]"}
    assert {reject.offset for reject in found.rejects} == set(range(len(values))) - empty


def _use_in_every_way(data):
    with suppress(StreambootError):
        extract_batches(file_batches(data, ["price"]), **FIELDS)
    with suppress(StreambootError):
        batches = list(file_batches(data, columns=()))
        for advice in advise(Sample({0: batches})):
            MonitorSettings(**advice.settings)


@given(st.binary(max_size=60) | st.lists(st.sampled_from(SPLICES)).map(b"".join))
def test_any_bytes_in_a_file_are_read_or_refused(data):
    _use_in_every_way(data)


@pytest.mark.parametrize("name", SAVED)
def test_a_damaged_file_is_read_or_refused(name):
    rng = random.Random(name)
    for _ in range(8):
        data = SAVED[name] if isinstance(SAVED[name], bytes) else SAVED[name].encode()
        for _ in range(rng.randrange(1, 5)):
            data = _mutated(data, rng)
        _use_in_every_way(data)


@pytest.mark.parametrize("seed", range(10))
def test_inspect_takes_any_messages(seed):
    _use_in_every_way(b"\n".join(value or b"" for value, _ in _records(random.Random(seed))))


def test_a_damaged_config_is_read_or_refused(tmp_path):
    rng, path, loaded = random.Random(0), tmp_path / "a.toml", 0
    for _ in range(300):
        text = '[kafka]\nweb_port = 1\n[[monitor]]\nvalue = "a"\ncolumns = ["a"]\nlevel = 0.9\n'
        path.write_bytes(_mutated(text.encode(rng.choice(["utf-8", "utf-16"])), rng))
        with suppress(StreambootError):
            loaded += len(load_config(path).monitors)
    assert 0 < loaded < 300


@pytest.mark.parametrize("seed", range(20))
def test_a_table_reads_as_the_csv_module_wrote_it_wherever_blocks_end(seed, monkeypatch):
    rng, text = random.Random(seed), io.StringIO()
    monkeypatch.setattr(blocks, "BLOCK_BYTES", rng.choice([50, 300, 1 << 20]))
    names = ["a"] * rng.choice([1, 30]) + ["b c", "d,e", "f;g", 'h"i', "j\nk\n\nl", "Total", "é"]
    rows = [(rng.choice(names), rng.randrange(-999, 999) / 4) for _ in range(100)] + [("a", 1)]
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    csv.writer(text, delimiter=rng.choice(",;\t"), quoting=quoting).writerows([("k", "v"), *rows])
    found = extract_batches(file_batches(text.getvalue()), key="k", value="v")
    assert (list(zip(found.keys, found.values, strict=True)), found.rejects) == (rows, [])
