"""`streamboot run` as a child process."""

import signal
import subprocess
import sys
import urllib.error
import urllib.request
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import Any, Self

from prometheus_client.parser import text_string_to_metric_families

from devtools.cluster import eventually
from streamboot.web.ports import free_port

STREAMBOOT = (sys.executable, "-m", "streamboot")


class WorkerProcess:
    """Its data and log lie in `folder`, so a second one there is a restart."""

    def __init__(
        self,
        folder: Path,
        arguments: Sequence[Any],
        *,
        command: Sequence[str] = (*STREAMBOOT, "run"),
        env: Mapping[str, str] | None = None,
        launch: Callable[..., Any] = subprocess.Popen,
    ) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        self.port, self.data, self._log = free_port(), folder / "data", folder / "worker.log"
        own = ["--web-port", str(self.port), "--data-dir", str(self.data)]
        with self._log.open("wb") as log:
            full = [*command, *own, *map(str, arguments)]
            self.process: subprocess.Popen[bytes] = launch(full, stdout=log, stderr=log, env=env)

    @property
    def log(self) -> str:
        return self._log.read_text(errors="replace")

    def get(self, path: str) -> tuple[int, str]:
        """Status and body; status 0 if nothing answers."""
        opener = urllib.request.build_opener(urllib.request.ProxyHandler({}))
        try:
            with opener.open(f"http://127.0.0.1:{self.port}{path}", timeout=30) as response:
                return response.status, response.read().decode()
        except urllib.error.HTTPError as error:
            return error.code, error.read().decode()
        except OSError:
            return 0, ""

    def samples(self, name: str) -> list[tuple[dict[str, str], float]]:
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker exited with {self.process.returncode}:\n{self.log}")
        families = text_string_to_metric_families(self.get("/metrics")[1])
        return [
            (s.labels, s.value) for family in families for s in family.samples if s.name == name
        ]

    def by(self, label: str, name: str) -> dict[str, float]:
        """A metric's values by one of its labels."""
        return {labels[label]: value for labels, value in self.samples(name)}

    def wait_ready(self) -> Self:
        eventually(
            lambda: self.process.poll() is not None or self.get("/readyz")[0] == 200,
            "readiness",
            180,
        )
        if self.process.poll() is not None:
            raise RuntimeError(f"the worker exited with {self.process.returncode}:\n{self.log}")
        return self

    def stop(self, how: signal.Signals = signal.SIGTERM) -> int:
        self.process.send_signal(how)
        return self.process.wait(60)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.stop(signal.SIGKILL)
