import pytest

from tests.support.commands import replay, streamboot

START = 1_709_510_400  # 2024-03-04
RULE = (
    "--key",
    "k",
    "--time",
    "t",
    "--value",
    "v",
    "--window",
    "tumbling:1m",
    "--alert-above",
    "5",
)


@pytest.fixture
def events(tmp_path):
    """Key a is high in minutes 10 to 15 and 30 to 32, and key b|c in minutes 20 to 25."""
    high = {"a": {*range(10, 15), 30, 31}, "b|c": set(range(20, 25))}
    rows = (
        f"{k},{START + t},{9 * (t // 60 in at) + t % 2}\n"
        for t in range(2400)
        for k, at in high.items()
    )
    (file := tmp_path / "events.csv").write_text("k,t,v\n" + "".join(rows))
    return file


def test_each_rule_gets_its_catches_delays_and_other_alerts(events, tmp_path):
    (incidents := tmp_path / "incidents.csv").write_text(
        "key,start,end\n"
        "a,2024-03-04 00:09:30,2024-03-04 00:15:00\n"
        "a,2024-03-04 00:20:00,2024-03-04 00:25:00\n"
        "b|c,2024-03-04 00:20:00,2024-03-04 00:25:00\n"
        ",2024-03-04 00:18:00,2024-03-04 00:22:00\n"
    )
    scores = replay(events, *RULE, "--alert-below", "-1", "--incidents", incidents)
    assert [(s["rule"], s["caught"], s["delays"], s["other_alerts"]) for s in scores] == [
        ("above", 3, [90, None, 60, 180], 1),
        ("below", 0, [None] * 4, 0),
    ]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        (f"key,start,end\na,{START + 9},{START}\n", "incident 1 ends before it starts"),
        (f"key,from,to\na,{START},{START}\n", "needs the columns key, start and end"),
    ],
)
def test_a_file_that_cannot_be_used_is_refused(events, tmp_path, text, words):
    (incidents := tmp_path / "incidents.csv").write_text(text)
    done = streamboot("replay", events, *RULE, "--incidents", incidents)
    assert (done.returncode, words in done.stderr) == (2, True), done.stderr
