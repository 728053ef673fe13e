"""An agent of the user's on a monitored topic, with a table of summaries."""

import os
import re
import sys

import pytest

from devtools.cluster import eventually
from devtools.worker import WorkerProcess
from streamboot.errors import SettingsError
from streamboot.worker import SummaryTable, create_app
from tests.worker.test_app import FAUST

APP = """
import asyncio, os
from streamboot.worker import SummaryTable, create_app

monitors = [{"name": name, "value": value} for name, value in (("v", "v"), ("other", "-v"))]
app = create_app({"monitor": monitors}, broker_commit_interval=0.2)
latest, closed = SummaryTable(app, "v"), SummaryTable(app, "v", final=True)

@app.agent(app.topic(os.environ["STREAMBOOT_TOPIC"], key_serializer="raw"))
async def own(events):
    async for event in events:
        if event["v"] == int(os.environ["STICKS_AT"]):
            await asyncio.Event().wait()
        print(f"<{event['v']} {latest.get('K', {}).get('estimate')} {len(closed)}>", flush=True)
"""


def test_an_agent_keeps_its_own_offset_and_finds_the_table_full_after_a_crash(
    kafka, app_id, tmp_path
):
    (tmp_path / "own.py").write_text(APP)
    kafka.send(topic := kafka.create(), [{"k": "K", "v": v} for v in range(1, 6)], key="k")
    settings = {"BROKERS": kafka.address, "APP_ID": app_id, "TOPIC": topic}
    env = os.environ | {f"STREAMBOOT_{name}": value for name, value in settings.items()}
    env["PYTHONPATH"] = os.pathsep.join([str(tmp_path), *sys.path])

    def start(sticks_at):
        command = ("sh", "-c", FAUST, sys.executable)
        return WorkerProcess(
            tmp_path / "a", [], command=command, env=env | {"STICKS_AT": sticks_at}
        )

    with start("4").wait_ready():
        eventually(lambda: {each["n"] for each in kafka.read(f"{app_id}.summaries")} == {5})
        eventually(lambda: kafka.committed(app_id) == {(topic, 0): 3})
    with start("0").wait_ready() as worker:
        eventually(lambda: kafka.committed(app_id) == {(topic, 0): 5})
        assert re.findall("<([0-9].*)>", worker.log) == ["4 3.0 0", "5 3.0 0"]
        eventually(lambda: worker.by("monitor", "streamboot_observations") == {"v": 5, "other": 5})


def test_a_table_of_an_unknown_monitor_is_refused():
    app = create_app({"monitor": [{"name": "risk", "topic": "t", "value": "v"}]})
    with pytest.raises(SettingsError, match="did you mean 'risk'"):
        SummaryTable(app, "rsik")
