"""Each guide's first commands, run as written, print the table that the guide shows."""

import os
import pty
import re
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from tests.support.machine import ROOT


def block(text, language):
    return re.search(rf"^```{language}\n(.*?)^```", text, re.S | re.M)[1]


def on_a_terminal(script, folder):
    ours, theirs = pty.openpty()
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    env = os.environ | {"PATH": path, "COLUMNS": "120", "NO_COLOR": "1"}
    printed = b""
    with subprocess.Popen(["sh", "-ec", script], cwd=folder, env=env, stdout=theirs) as process:
        os.close(theirs)
        with suppress(OSError):  # which is how a terminal ends
            while data := os.read(ours, 1 << 16):
                printed += data
    os.close(ours)
    assert process.returncode == 0
    return re.sub(r"\x1b\[[0-9;]*[A-Za-z]", "", printed.decode())


def assert_shown(text, output):
    printed = [line.split() for line in output.splitlines()]
    shown = [line.split() for line in block(text, "text").splitlines()]
    assert [line for line in shown if line not in printed] == []


@pytest.mark.parametrize("guide", ["paging", "market"])
def test_a_guide_gives_its_result(guide, tmp_path):
    text = (ROOT / "docs" / f"{guide}.md").read_text()
    config = block(text, "toml")
    (tmp_path / re.match(r"# (\S+)", config)[1]).write_text(config)
    (tmp_path / "examples").symlink_to(ROOT / "examples")
    assert_shown(text, on_a_terminal(block(text, "sh"), tmp_path))


def test_the_notebook_gives_its_table_and_picture(tmp_path):
    text = (ROOT / "docs" / "notebook.md").read_text()
    (tmp_path / "cell.py").write_text(block(text, "python"))
    assert_shown(text, on_a_terminal("MPLBACKEND=agg python cell.py", tmp_path))
    assert (tmp_path / "latency.png").stat().st_size
