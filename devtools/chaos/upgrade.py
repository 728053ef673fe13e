"""A rolling upgrade from a release, in mid-window and with alerts firing.

The monitors have the change rule, a learnt season, a join and a comparison if the release has them.

Bounds may differ between releases, and with them the moments of alerts. Counts, estimates and dead
letters may not, and each key's alerts must still fire and resolve in turn. The season must
still be known: its bursts pass unremarked, and the one that is left out does not.
"""

import json
import math
import subprocess
import sys
from collections import Counter
from pathlib import Path
from typing import Any

from devtools.chaos import faults
from devtools.chaos.scene import Scene, differences
from devtools.chaos.workload import COMPARED, CYCLIC, MONITORS, NEWER, SEASONAL, SEVERAL, Workload

RELEASES = ("5d269f6", "7fbb2b8", "57be1f3")

_ROOT = Path(__file__).parents[2]
_REFUSAL = "the stored state has format version"


def install(release: str, folder: Path) -> Path:
    """A virtual environment with the release, from this repository's history."""
    source, environment = folder / "source", folder / "venv"
    source.mkdir(parents=True)
    archive = subprocess.check_output(["git", "archive", release], cwd=_ROOT)
    subprocess.run(["tar", "-x"], input=archive, cwd=source, check=True)
    subprocess.run([sys.executable, "-m", "venv", environment], check=True)
    pip = (environment / "bin" / "python", "-m", "pip", "--disable-pip-version-check", "-q")
    subprocess.run([*pip, "install", "-c", "constraints.txt", "."], cwd=source, check=True)
    return environment


def monitors_for(environment: Path) -> dict[str, str]:
    ask = "from importlib.metadata import version; print(version('streamboot').split('.')[1])"
    minor = int(subprocess.check_output([environment / "bin" / "python", "-I", "-c", ask]))
    added = {2: {"level": NEWER["level"]}, 3: {"joined": SEVERAL["joined"]} | COMPARED | SEASONAL}
    return MONITORS | {k: v for n, new in added.items() if n <= minor for k, v in new.items()}


def _estimates(messages: Counter[str]) -> tuple[Counter[tuple[Any, ...]], dict[Any, float]]:
    """How often each window was published, with its counts; and its estimate."""
    times, estimates = Counter[tuple[Any, ...]](), {}
    for text, count in messages.items():
        each = json.loads(text)
        # Release 0.3 began a comparison by the order of arrival, and did not weigh its baseline.
        if each["monitor"] in COMPARED:
            if each["n"] == each["total_n"]:
                continue
            each |= {"total_n": None, "estimate": each["compare"]["cohort_estimate"]}
        window = tuple(each[name] for name in ("monitor", "key", "window_end", "n", "total_n"))
        times[window] += count
        estimates[window] = each["estimate"]
    return times, estimates


def _changed_results(
    workload: Workload, published: dict[str, Counter[str]], repeats: bool
) -> list[str]:
    found = differences(workload, {"dead_letters": published["dead_letters"]}, repeats=repeats)
    for kind in ("finals", "totals"):
        (wanted, right), (seen, given) = map(_estimates, (getattr(workload, kind), published[kind]))
        seen = Counter(set(seen)) if repeats else seen
        wrong = [*(wanted - seen), *(seen - wanted)] or [
            window
            for window, estimate in right.items()
            if not math.isclose(given[window], estimate, rel_tol=1e-9, abs_tol=1e-9)
        ]
        found += [f"{kind}: {len(wrong)} differ, such as {window}" for window in wrong[:1]]
    return found


def _firing(scene: Scene) -> tuple[int, int]:
    """How many alerts are firing, and how many messages were out of turn."""
    firing, out_of_turn = set[tuple[str, ...]](), 0
    for alert in scene.alerts():
        name = alert["monitor"], alert["key"], alert["rule"]
        expected = alert["state"] == "resolved" or alert["cause"] == "escalated"
        out_of_turn += (name in firing) != expected
        (firing.add if alert["state"] == "firing" else firing.discard)(name)
    return len(firing), out_of_turn


def _forgotten_season(workload: Workload, published: Counter[str], since: str) -> list[str]:
    def firings(alerts: Counter[str]) -> set[tuple[str, str]]:
        own = (each for each in map(json.loads, alerts) if each["monitor"] == CYCLIC)
        return {(a["key"], a["time"]) for a in own if a["state"] == "firing" and a["time"] > since}

    if not (wanted := firings(workload.alerts)):
        raise AssertionError("replay has not learnt the season; give it more events")
    wrong = sorted(wanted ^ firings(published))
    return [f"the season: {len(wrong)} alerts differ, such as {each}" for each in wrong[:1]]


def _try_going_back(scene: Scene, names: tuple[str, ...], old: tuple[str, ...]) -> list[str]:
    """The rebalances may have given no old worker new state, so this gives one all of it."""
    for name in names:
        faults.stop(scene, name)
    worker = scene.start(names[0], command=old)
    refused = worker.process.wait(120) == 1 and _REFUSAL in worker.log[-500:]
    for name in names:
        scene.start(name)
    scene.settle()
    return [] if refused else ["the release did not refuse the new state"]


def run(scene: Scene, names: tuple[str, ...], environment: Path, *, repeats: bool) -> list[str]:
    """The first worker is stopped, the second killed, and the rest lose their disks."""
    # Isolated, or the working folder's own streamboot would stand in for the release.
    old = (str(environment.absolute() / "bin" / "python"), "-I", "-m", "streamboot", "run")
    workload = scene.workload
    scene.start(names[0], command=old)
    scene.settle(600)  # alone, as a new install has its kernels to compile
    for name in names[1:]:
        scene.start(name, command=old)
    scene.settle()
    scene.feed(workload.count // 2)
    scene.catch_up()
    if not (firing := _firing(scene)[0]):
        raise AssertionError("no alert is firing at the upgrade; give it more events")
    if (checked := scene.check()).returncode:
        raise AssertionError(f"check would refuse the upgrade: {checked.stdout}{checked.stderr}")
    for number, name in enumerate(names):
        scene.feed(workload.count // 20)
        if name in scene.workers and number == 0:
            faults.stop(scene, name)
        elif name in scene.workers and number > 1:
            data = scene.workers[name].data
            scene.remove(name)
            faults.delete(data)
        scene.start(name)
        # An old worker that is handed new state must stop, and leave that state as it is.
        scene.may_refuse = dict.fromkeys(names[number + 1 :], _REFUSAL)
        scene.settle()
        scene.catch_up()
    problems = _try_going_back(scene, names, old)
    published = scene.finish()
    problems += _changed_results(workload, published, repeats)
    if CYCLIC in workload.monitors:
        problems += _forgotten_season(workload, published["alerts"], workload.halfway)
    if not repeats and (out_of_turn := _firing(scene)[1]):
        problems.append(f"{out_of_turn} alerts fired or resolved out of turn")
    print(
        f"upgraded: {workload.count:,} events, "
        f"{published['finals'].total():,} finals, {firing} alerts firing at the time",
        flush=True,
    )
    return [f"upgrade: {problem}" for problem in problems]
