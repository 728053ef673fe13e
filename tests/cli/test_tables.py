import io
import json
import os
import pty
import subprocess

from rich.console import Console

from devtools.worker import STREAMBOOT
from streamboot.cli.tables import LiveTable, alert_table, summary_table
from tests.support.commands import write_json_lines
from tests.support.timeline import Timeline


def drawn(table):
    console = Console(file=io.StringIO(), width=80)
    console.print(table)
    return [line.split() for line in console.file.getvalue().splitlines()]


def test_a_key_is_shown_alerting_until_all_its_sets_resolve():
    alert = [{"name": "warn", "above": 10}, {"name": "page", "above": 100}]
    line = Timeline(window="tumbling:10s", min_n=2, alert=alert)
    line.send(*((at, (1000 if at < 20 else 50) + at % 2) for at in range(61)))
    assert [each.name for each in line.alerts if each.state == "resolved"] == ["page"]
    live = LiveTable("")
    live.show([*line.summaries, *line.alerts])
    assert any(row[-1:] == ["ALERT"] for row in drawn(live.renderable))


def test_a_row_is_one_line_of_plain_text_in_80_columns():
    line = Timeline(name="volatility", window="tumbling:10s", min_n=2, alert={"below": 0.5})
    line.send(*(("[b]\x1b", at, -1.5e-6 * (1 + at % 2)) for at in range(11)))
    *heading, _, row = drawn(summary_table(line.summaries))
    assert "2023-11-14" in heading[-1]
    assert row[:5] == ["volatility", "[b]\\x1b", "22:20:10", "10", "-2.25e-06"]
    *heading, _, row = drawn(alert_table(line.alerts))
    assert row[:5] == ["22:20:10", "volatility", "[b]\\x1b", "below", "firing"]


def test_json_on_a_terminal_cannot_drive_it(tmp_path):
    key = "é\x9b\u202e\x7f\U000e0001"
    file = write_json_lines(tmp_path / "in.jsonl", [{"k": key, "v": 1}])
    terminal, end = pty.openpty()
    command = [*STREAMBOOT, "replay", file, "--key", "k", "--value", "v", "--json"]
    subprocess.run(command, stdout=end, check=True, timeout=240)
    os.close(end)
    with open(terminal, "rb", buffering=0) as screen:
        shown = screen.read(4096).decode().strip()
    assert shown.isprintable() and "é" in shown and json.loads(shown)["key"] == key
