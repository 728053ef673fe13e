"""One fixture for each released format of stored state: the changelogs of a real worker.

`python -m tests.stored` writes that of the current version. A released one is never rewritten.
"""

from pathlib import Path

from devtools.cluster import eventually

FOLDER = Path(__file__).parent
CONFIG = FOLDER / "monitors.toml"
STORED_EVENTS = 2400


def events(count):
    """By formula, as no random generator promises its stream for ever. Times are out of order."""
    return [
        {
            "s": "AB"[i % 11 % 2],
            "t": 1_700_000_000_000 + 100 * i + i * 31 % 7 * 100,
            "p": 100 + i * i * 7919 % 1009 / 100,
            "q": 1 + i * 13 % 17,
        }
        for i in range(count)
    ]


def changelogs(app_id, topic):
    return {
        "source": f"{app_id}.{topic}.changelog",
        "routed": f"{app_id}.{topic}.repartition.changelog",
    }


def wait_until_applied(worker, count):
    wanted = dict.fromkeys(["sliding", "decay", "all", "routed"], count)
    eventually(lambda: worker.by("monitor", "streamboot_events_total") == wanted, "every event")
