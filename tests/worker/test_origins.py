"""Receivers of routed events tell silence from the source's end offsets, not from heartbeats."""

import time

from devtools.cluster import eventually
from tests.support.market import as_toml

MONITOR = {"key": "k", "value": "v", "window": "tumbling:1s", "idle_after": "1s"}


def test_an_idle_app_writes_nothing_and_still_notices_silence(
    kafka, app_id, start_worker, tmp_path
):
    topic, other = kafka.create(4), kafka.create(4)
    patient = MONITOR | {"expire_after": "12s", "alert": {"above": 0}, "min_n": 2}
    monitors = (
        patient | {"name": "own", "topic": topic, "repartition": True},
        patient | {"name": "merged", "topic": [topic, other]},
    )
    (tmp_path / "app.toml").write_text(as_toml(*monitors))
    start_worker(tmp_path / "app.toml").wait_ready()
    kafka.send(topic, [{"k": "A", "v": 9 + n % 7 / 100} for n in range(500)])

    def expired():
        return {a["monitor"] for a in kafka.read(f"{app_id}.alerts") if a["cause"] == "expired"}

    def written():
        own = (name for name in kafka.topics() if name.endswith(".repartition") and app_id in name)
        return [kafka.ends(name) for name in sorted(own)]

    time.sleep(9)  # by when each origin has said all that it has to say
    before = written()
    assert not expired()
    eventually(lambda: expired() == {"own", "merged"})
    assert len(before) == 2 and written() == before
