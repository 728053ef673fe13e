"""How soon a new user sees a result: from a clone of the last commit, with every cache empty."""

import json
import os
import signal
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from benchmarks.speed.report import table
from benchmarks.speed.workload import Workload

_ROOT = Path(__file__).parents[2]
_REPLAY = "streamboot replay ticks.csv --key symbol --time time --value price"
_LIBRARY = """
import sys, numpy, streamboot
bootstrap = streamboot.OnlineBootstrap(sys.argv[1])
bootstrap.update(numpy.random.default_rng(0).random(4000))
assert bootstrap.summary().upper > 0
"""
_JOBS = {
    "`replay` of 4,000 rows": _REPLAY,
    "The same, a `p99`": f"{_REPLAY} --statistic p99",
    "The same, a `stddev` on 400 windows": f"{_REPLAY} --statistic stddev --window sliding:60/10",
    "`OnlineBootstrap` on 4,000 values": "python library.py mean",
    "The same, a `median`": "python library.py median",
}


class _Machine:
    """A folder with a clone, and caches of its own."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        inherited = ("NUMBA_", "STREAMBOOT_", "PYTHON", "MAKE")
        self._env = {k: text for k, text in os.environ.items() if not k.startswith(inherited)}
        self._env |= {"XDG_CACHE_HOME": str(folder / "cache"), "PYTHON": sys.executable}
        self.run(f"git clone --quiet '{_ROOT}' clone")
        (folder / "library.py").write_text(_LIBRARY)
        rows = (f"A,{at},{price}\n" for _, at, price, _ in Workload(4000).rows())
        (folder / "ticks.csv").write_text("symbol,time,price\n" + "".join(rows))

    def run(self, command: str) -> float:
        began = time.monotonic()
        done = subprocess.run(
            command, shell=True, cwd=self._folder, env=self._env, capture_output=True, text=True
        )
        if done.returncode:
            sys.exit(f"{command}: {done.stderr}")
        return time.monotonic() - began

    def demo(self) -> float:
        began, command = time.monotonic(), ["make", "demo", "ARGS=--json --duration 60s"]
        with subprocess.Popen(
            command,
            cwd=self._folder / "clone",
            env=self._env,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        ) as make:
            next(line for line in make.stdout or () if json.loads(line)["lower"] is not None)
            seconds = time.monotonic() - began
            os.killpg(make.pid, signal.SIGINT)
            make.communicate()
        return seconds

    def install(self, environment: str, what: str) -> None:
        self.run(f"$PYTHON -m venv {environment}")
        self.run(f"{environment}/bin/pip install -c clone/constraints.txt {what}")

    def jobs(self, environment: str, *, forget: bool) -> Iterator[float]:
        for job in _JOBS.values():
            if forget:
                self.run("rm -rf cache/streamboot")
            yield self.run(f"{environment}/bin/{job}")


def measure() -> None:
    with tempfile.TemporaryDirectory() as folder:
        machine = _Machine(Path(folder))
        waits: list[list[str | float]] = [["`make demo`, to its first interval", machine.demo()]]
        machine.install("source", f"'git+{Path(folder, 'clone').as_uri()}'")
        columns = {"From a git URL": [*machine.jobs("source", forget=True)]}
        machine.run("rm -rf cache/streamboot")
        waits.append(["`streamboot compile`", machine.run("clone/.venv/bin/streamboot compile")])
        columns["Compiled by another environment"] = [*machine.jobs("source", forget=False)]
        waits.append(["`make wheel`", machine.run("make -C clone wheel")])
        machine.install("wheel", "clone/dist/*.whl")
        columns["From the wheel"] = [*machine.jobs("wheel", forget=True)]
    table("With empty caches", ["Command", "Seconds"], waits)
    rows = zip(_JOBS, *columns.values(), strict=True)
    table("Seconds to the first result", ["Job", *columns], rows)
