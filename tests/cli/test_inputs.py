import os
import pty
import sys

import numpy as np
import pytest

from streamboot.cli.inputs import file_batches
from streamboot.errors import SettingsError
from streamboot.settings import MonitorSettings
from tests.support.commands import json_lines
from tests.support.extraction import invoke


@pytest.fixture
def path(tmp_path):
    (tmp_path / "a.csv").write_text("Symbol,Price (USD)\nA,1\nA,3\n")
    return tmp_path / "a.csv"


def test_text_that_is_no_expression_must_be_a_column(path):
    (summary,) = json_lines(invoke("replay", path, "--value", "price (usd)").stdout)
    assert summary["estimate"] == 2
    with pytest.raises(SettingsError, match=r"no function 'Price'.*mean 'Price \(USD\)'"):
        invoke("replay", path, "--value", "Price (EUR)")


def test_monitors_must_agree_on_how_to_read_the_file(path):
    monitors = [MonitorSettings(value="v", decimal=mark) for mark in ("point", "comma")]
    with pytest.raises(SettingsError, match=r"decimal: .* must agree"):
        next(file_batches(path, monitors))


def test_a_terminal_gets_a_progress_bar_that_is_then_erased(path, monkeypatch):
    screen, terminal = pty.openpty()
    with open(terminal, "w") as stderr, open(screen, "rb", buffering=0) as shown:
        monkeypatch.setattr(sys, "stderr", stderr)
        list(file_batches(path, [MonitorSettings(value="v")]))
        text = b""
        while not text.endswith(b"\r\x1b[K"):
            text += shown.read(1000)
    assert b"27/27 bytes" in text


def test_lines_from_a_slow_pipe_are_not_kept_waiting(monkeypatch):
    reading, writing = os.pipe()
    with open(reading) as stdin, open(writing, "wb", buffering=0) as feed:
        monkeypatch.setattr(sys, "stdin", stdin)
        batches = file_batches("-", [MonitorSettings(value="v")])
        for line in (1, 2):
            feed.write(b'{"v":1}\n')
            assert next(batches).offsets.tolist() == [line]


@pytest.mark.parametrize(("steady", "says"), [(9, "(1 of the monitor's 10 windows)"), (199, None)])
def test_unreliable_windows_are_counted_unless_they_are_very_few(tmp_path, steady, says):
    values = [*np.random.default_rng(0).normal(size=300 * steady).tolist(), *range(300)]
    (path := tmp_path / "a.csv").write_text("v\n" + "\n".join(map(str, values)))
    done = invoke("replay", path, "--value", "v", "--window", "tumbling:300")
    assert [each["status"] for each in json_lines(done.stdout)] == ["ok"] * steady + ["unreliable"]
    assert done.stderr.count(says or "hint") == bool(says)


@pytest.mark.parametrize(("gap", "hinted"), [(1, False), (5, True)])
def test_a_last_window_that_is_cut_short_is_not_called_sparse(tmp_path, gap, hinted):
    rows = (f"{1_700_000_040 + at},{at * at % 7}" for at in range(0, 305, gap))
    (path := tmp_path / "a.csv").write_text("t,v\n" + "\n".join(rows))
    done = invoke("replay", path, "--time", "t", "--value", "v", "--window", "tumbling:1m")
    assert json_lines(done.stdout)[-1]["status"] == "warming_up"
    assert ("min_n" in done.stderr) == hinted
