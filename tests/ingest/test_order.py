import io
import json
import tracemalloc

import pytest

from streamboot.ingest.extract import Extractor
from streamboot.ingest.files import blocks, sorting
from streamboot.ingest.files.reading import FileFormat, read_batches
from streamboot.ingest.order import arrays_oldest_first
from streamboot.settings import MonitorSettings
from tests.support.commands import json_lines, write_json_lines
from tests.support.extraction import batch_of, extract_batches, file_batches, invoke

FIELDS = {"key": "k", "time": "t", "value": "v"}
START = 1_700_000_000
# Each series has pairs of events at one time, and no two series share a time.
EVENTS = [{"k": "ab"[at % 2], "t": START + at // 4 * 2 + at % 2, "v": at} for at in range(400)]
SORTED = sorted(EVENTS, key=lambda event: event["t"])
NEWEST_FIRST = {
    "throughout": SORTED[::-1],
    "by series": sorted(SORTED, key=lambda event: event["k"])[::-1],
    "by page": [event for at in range(0, 400, 40) for event in SORTED[at : at + 40][::-1]],
}
WRITERS = {
    "csv": lambda events: "k,t,v\n" + "".join("{k},{t},{v}\n".format(**e) for e in events),
    "lines": lambda events: "".join(json.dumps(event) + "\n" for event in events),
    "array": json.dumps,
}


@pytest.fixture(autouse=True)
def small_blocks(monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1000)
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 1000)


def read(text, **settings):
    remarks, settings = [], FIELDS | settings
    batches = sorting.oldest_first(
        file_batches(text), [MonitorSettings(**settings)], remarks.append
    )
    return extract_batches(batches, **settings), remarks


@pytest.mark.parametrize("format", WRITERS)
@pytest.mark.parametrize("order", NEWEST_FIRST)
def test_a_newest_first_file_reads_as_the_sorted_one(order, format):
    found, remarks = read(WRITERS[format](NEWEST_FIRST[order]))
    assert found.values == [event["v"] for event in SORTED]
    assert len(remarks) == 1


def test_a_file_with_some_disorder_is_left_as_it_is():
    events = [*SORTED[8:0:-1], *SORTED[9:], SORTED[0]]
    found, remarks = read(WRITERS["lines"](events))
    assert (found.values, remarks) == ([event["v"] for event in events], [])


@pytest.mark.parametrize("last", [1, 9])
def test_rejects_keep_their_lines(last):
    found, _ = read(f"k,t,v\na,8,3\na,7,2,2\na,soon,2\na,5,1\nb,{last},0\n")
    assert found.offsets == ([6, 5, 2] if last == 1 else [5, 2, 6])
    rejects = sorted((reject.offset, reject.reason) for reject in found.rejects)
    assert rejects == [(3, "malformed"), (4, "bad_time")]


@pytest.mark.parametrize("series", [1, 2])
def test_memory_does_not_grow_with_the_file(series, monkeypatch):
    monkeypatch.setattr(blocks, "BLOCK_BYTES", 1 << 16)
    monkeypatch.setattr(sorting, "BLOCK_BYTES", 1 << 16)

    def peak(count):
        rows = (f"{k},{START - t},1,{'x' * 1000}\n" for k in range(series) for t in range(count))
        file = io.BufferedReader(io.BytesIO(("k,t,v,note\n" + "".join(rows)).encode()))
        tracemalloc.start()
        try:
            batches = read_batches(file, FileFormat())
            batches = sorting.oldest_first(batches, [MonitorSettings(**FIELDS)], print)
            assert sum(map(len, batches)) == series * count
            return tracemalloc.get_traced_memory()[1]
        finally:
            tracemalloc.stop()

    assert peak(2500) < 1.5 * peak(500)


@pytest.mark.parametrize(
    ("array", "values"),
    [
        ("a3 a2 a2 a1", [3, 2, 1, 0]),
        ("a1 a2 a2 a3", [0, 1, 2, 3]),
        ("a5 a5 a6 b1 b1 b2", [0, 1, 2, 3, 4, 5]),
        ("a4 a2 b3 b3", [1, 3, 2, 0]),
        ("a1 a3 a2 a4", [0, 1, 2, 3]),
    ],
)
def test_only_a_newest_first_array_is_turned(array, values):
    events = [{"k": k, "t": int(t), "v": at} for at, (k, t) in enumerate(array.split())]
    batch = batch_of([{"k": "a", "t": 9, "v": -1}, events, {"k": "a", "t": 0, "v": -2}])
    found = arrays_oldest_first(Extractor(MonitorSettings(**FIELDS)).extract(batch).events)
    assert found.values[:, 0].tolist() == [-1, *values, -2]
    assert list(found.keys)[1:-1] == [events[at]["k"] for at in values]


@pytest.mark.parametrize("pages", [1, -1])
def test_replay_gives_the_sorted_result_for_newest_first_arrays(pages, tmp_path):
    def replayed(messages):
        path = write_json_lines(tmp_path / "a.jsonl", messages)
        flags = "--each data --key k --time t --value v --transform diff --window tumbling:1m"
        rows = json_lines(invoke("replay", path, *flags.split()).stdout)
        return sorted(rows, key=lambda row: row["key"])

    arrays = [{"data": SORTED[at : at + 40][::-1]} for at in range(0, 400, 40)]
    assert replayed(arrays[::pages]) == replayed([{"data": SORTED}])


@pytest.mark.parametrize(
    ("flags", "says"),
    [
        ("--transform log_return --grace 0s", "out of order: 2, up to 3 s behind"),
        ("--transform diff --grace 2s", "out of order: 1, up to 1 s behind"),
        ("--transform diff --grace 3s", None),
        ("--transform log", None),
    ],
)
def test_replay_says_when_steps_are_taken_out_of_order(flags, says):
    text = "t,v\n" + "".join(f"{START + t},1\n" for t in (1, 3, 5, 2, 6, 8, 7, 9))
    told = invoke("replay", "-", "--time", "t", "--value", "v", *flags.split(), input=text).stderr
    assert says in told if says else "order" not in told


@pytest.mark.parametrize("step", [1, -1])
def test_steps_go_forwards_through_a_file_whose_time_is_not_named(step):
    text = "Date,Close\n" + "".join(f"2024-03-0{day},{day}\n" for day in range(1, 5)[::step])
    done = invoke("replay", "-", "--value", "Close", "--transform", "diff", input=text)
    assert [row["estimate"] for row in json_lines(done.stdout)] == [1]
    assert ("taken to be in Date" in done.stderr) == (step < 0)


def test_the_clock_is_found_though_only_later_rows_tell_the_day_from_the_month(monkeypatch):
    monkeypatch.undo()  # of the small blocks
    days = ["31/01/2024"] * 60 + ["01/02/2024"] * 60
    rows = [f"{day} 10:{at % 60:02},{at}\n" for at, day in enumerate(days)]
    text = "when,v\n" + "".join(rows[::-1])
    done = invoke("replay", "-", "--value", "v", "--transform", "diff", input=text)
    assert [row["estimate"] for row in json_lines(done.stdout)] == [1]
