import pytest

from devtools.cluster import eventually
from streamboot.errors import StreambootError
from tests.support.commands import json_lines, write_json_lines
from tests.support.extraction import invoke

SPREADSHEET = """Kursliste März

Symbol;Day;Last Price
MÜV;02/01/2024;1.234,50
1.100;02/01/2024;7
MÜV;13/01/2024;1.235,50
MÜV;13/01/2024;1;5
1.100;01/02/2024;8,5
"""


def _results(summaries):
    names = ("key", "n", "estimate", "window_start", "window_end")
    return sorted([row[name] for name in names] for row in summaries if row["final"])


def test_a_spreadsheet_gives_on_a_topic_what_it_gives_in_replay(
    kafka, start_worker, app_id, tmp_path
):
    path, topic = tmp_path / "a.csv", kafka.create(2)
    path.write_bytes(SPREADSHEET.encode("cp1252"))
    monitor = [
        "--key",
        "SYMBOL",
        "--time",
        "day",
        "--value",
        "last_price",
        "--window",
        "tumbling:2",
    ]
    expected = _results(json_lines(invoke("replay", path, *monitor).stdout))
    assert [row[:3] for row in expected] == [["1.100", 2, 7.75], ["MÜV", 2, 1235.0]]

    invoke("produce", path, "--brokers", kafka.address, "--topic", topic, "--key", "symbol")
    assert {record.key().decode() for record in kafka.records(topic) if record.key()} == {
        "1.100",
        "MÜV",
    }
    start_worker("--topic", topic, *monitor)
    eventually(lambda: len(_results(kafka.read(f"{app_id}.summaries"))) == 2)
    assert _results(kafka.read(f"{app_id}.summaries")) == expected
    (letter,) = eventually(lambda: kafka.records(f"{app_id}.dead-letters"))
    assert letter.value() == "MÜV;13/01/2024;1;5".encode()
    assert dict(letter.headers())["reason"] == b"malformed"


def test_a_record_too_large_for_kafka_is_named(kafka, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", [{"v": 1}, {"v": "x" * 2_000_000}, {"v": 3}])
    with pytest.raises(StreambootError, match=r"2000009 bytes, on line 2;.*max\.message\.bytes"):
        invoke("produce", path, "--brokers", kafka.address, "--topic", kafka.create())


def test_a_misspelt_key_leaves_no_topic(kafka, tmp_path):
    path = write_json_lines(tmp_path / "a.jsonl", [{"symbol": "A"}])
    with pytest.raises(StreambootError, match="did you mean 'symbol'"):
        invoke("produce", path, "--brokers", kafka.address, "--topic", "unmade", "--key", "symbl")
    assert "unmade" not in kafka.topics()


DAYS = range(1, 29)
NEWEST_FIRST = {
    "by time": "Date,k,Close\n"
    + "".join(f"2024-02-{day:02},{k},{day}\n" for day in DAYS[::-1] for k in "ab"),
    "by series": "Date,k,Close\n"
    + "".join(f"2024-02-{day:02},{k},{day}\n" for k in "ab" for day in DAYS[::-1]),
    "with no numbers": "Date,k\n"
    + "".join(f"2024-02-{day:02},{k}\n" for day in DAYS[::-1] for k in "ab"),
}


@pytest.mark.parametrize("name", NEWEST_FIRST)
def test_a_file_that_is_newest_first_is_sent_oldest_first(name, kafka):
    topic = kafka.create(1)
    invoke("produce", "-", "--brokers", kafka.address, "--topic", topic, input=NEWEST_FIRST[name])
    sent = [message["Date"] for message in kafka.read(topic)]
    assert sent == [f"2024-02-{day:02}" for day in DAYS for _ in "ab"]
