"""The command line: replay's speed and memory, and how soon commands answer."""

import json
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from benchmarks.speed.peers.meter import peak_bytes
from benchmarks.speed.report import table
from benchmarks.speed.workload import JOB, Workload
from devtools.worker import STREAMBOOT


def _replay(rows: int) -> Sequence[str | float]:
    with tempfile.TemporaryDirectory() as folder:
        path, peak = Path(folder, "ticks.csv"), 0
        with path.open("w") as file:
            file.write("symbol,time,price,id\n")
            file.writelines("SYM%07d,%d,%.4f,%d\n" % row for row in Workload(rows).rows())  # noqa: UP031
        began, command = time.monotonic(), [*STREAMBOOT, "replay", str(path), *JOB]
        with subprocess.Popen(
            command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, text=True
        ) as process:
            while process.poll() is None:
                with suppress(IndexError):  # it has just exited
                    peak = peak_bytes(process.pid)
                time.sleep(0.02)
            seconds, account = time.monotonic() - began, process.communicate()[1]
    if f"{rows} used" not in account.replace(",", ""):
        sys.exit(f"replay miscounted: {account}")
    return [rows, rows / seconds, peak / 1e6]


def replay(rows: int) -> None:
    table(
        "`replay` of CSV, start-up included",
        ["Rows", "Rows/s", "Peak MB"],
        map(_replay, (rows // 5, 2 * rows)),
    )


def _help_seconds() -> float:
    began = time.monotonic()
    subprocess.run([*STREAMBOOT, "--help"], check=True, capture_output=True)
    return time.monotonic() - began


def _demo_seconds() -> float:
    began, command = time.monotonic(), [*STREAMBOOT, "demo", "--json", "--duration", "30s"]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as demo:
        next(line for line in demo.stdout or () if json.loads(line)["lower"] is not None)
        seconds = time.monotonic() - began
        demo.terminate()
    return seconds


def start_up(repeats: int) -> None:
    measures = {
        "`streamboot --help`": _help_seconds,
        "`streamboot demo`, to its first interval": _demo_seconds,
    }
    rows = (
        [name, statistics.median(measure() for _ in range(repeats))]
        for name, measure in measures.items()
    )
    table("Start-up, with the kernels cached", ["Command", "Seconds"], rows)  # type: ignore[arg-type]
