"""What must hold of alert groups, whatever the order in which the partitions' alerts were read.

That order decides which alerts share a group, and the wall clock decides when one is told of again.
So the messages cannot be compared with `replay`'s one by one.
"""

from collections import Counter
from collections.abc import Iterable
from typing import Any

from devtools.chaos.scene import Scene
from devtools.chaos.workload import AILING, REGIONAL

_PATIENCE_SECONDS = 60


def _firing(alerts: Iterable[Any]) -> Counter[tuple[str, str]]:
    """Keys, by monitor and rule. History pages nobody, so it is in no group."""
    paged = set[tuple[str, str, str]]()
    for alert in alerts:
        name = alert["monitor"], alert["rule"], alert["key"]
        if alert["state"] == "resolved":
            paged.discard(name)
        elif not alert["historical"]:
            paged.add(name)
    return Counter(name[:2] for name in paged)


def _grouped(scene: Scene) -> Counter[tuple[str, str]]:
    found = Counter[tuple[str, str]]()
    for worker in scene.workers.values():
        for labels, keys in worker.samples("streamboot_group_keys"):
            if "escalated" not in labels:  # that is a second series of the same group
                found[labels["monitor"], labels["rule"]] += int(keys)
    return found


def problems(scene: Scene, *, repeats: bool) -> list[str]:
    """Call it when the workers have applied all events, and are still running."""
    firing, found = _firing(scene.cluster.read(f"{scene.app_id}.alerts")), []
    try:
        scene.until(lambda: _grouped(scene) == firing, "the groups", _PATIENCE_SECONDS)
    except TimeoutError:
        found.append(f"they hold {dict(_grouped(scene))} keys, and {dict(firing)} fire")
    messages, last = scene.cluster.read(f"{scene.app_id}.alert-groups"), dict[str, Any]()
    for message in messages:
        before = last.get(message["id"])
        if before is None and message["state"] == "resolved":
            found.append(f"one ended that had not begun: {message}")
        elif before and not repeats and (before == message or before["state"] == "resolved"):
            found.append(f"one was told of twice, or after its end: {message}")
        last[message["id"]] = message
    still_open = [each for each in last.values() if each["state"] == "firing"]
    if (rules := {(each["monitor"], each["rule"]) for each in still_open}) != firing.keys():
        found.append(f"those left open are of {sorted(rules)}, and {sorted(firing)} fire")
    causes = [each["shared"] for each in still_open if each["monitor"] == REGIONAL]
    if AILING not in causes or any(each not in (AILING, {}) for each in causes):
        found.append(f"the cause is {AILING}, and they say {causes}")
    print(f"{len(messages):,} messages of {len(last):,} groups hold {firing.total()} firing keys")
    return [f"groups: {each}" for each in found[:5]]
