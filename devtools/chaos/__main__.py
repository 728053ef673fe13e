"""`make chaos`: a long, seeded run of faults; upgrades; and a backlog and a flood for memory."""

import argparse
import json
import random
import re
import signal
import sys
import tempfile
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from functools import partial
from pathlib import Path

from devtools.chaos import faults, groups, memory, upgrade
from devtools.chaos.faults import Fault
from devtools.chaos.scene import Scene, differences
from devtools.chaos.traps import DELAYED, HEARTBEAT, STEPS
from devtools.chaos.workload import EVERY_MONITOR, Workload
from devtools.cluster import Cluster, eventually
from devtools.kafka import Kafka, Unavailable

_WORKERS, _KEYS = ("a", "b", "c"), 120
_SMALL_CACHE = "16MB"  # of one worker, so that keys keep leaving its memory

_REPLICATED = {
    "offsets.topic.replication.factor": "3",
    "transaction.state.log.replication.factor": "3",
    "transaction.state.log.min.isr": "2",
    "min.insync.replicas": "2",
    "broker.session.timeout.ms": "4000",
    "broker.heartbeat.interval.ms": "1000",
    "leader.imbalance.check.interval.seconds": "10",  # so that leaders also move back
}


def _plan(
    brokers: list[Kafka], options: argparse.Namespace, chance: random.Random
) -> list[tuple[str, Fault]]:
    """The slow faults once each, and the others in turn, shuffled."""

    def broker(away: float, gracefully: bool) -> Fault:
        kafka = chance.choice(brokers[1:] or brokers)  # if it can, it spares the controller
        return lambda scene, _: faults.restart_broker(scene, kafka, away, gracefully=gracefully)

    count, steps = options.faults - 2, list(STEPS)
    slow: list[tuple[str, Fault]] = [
        ("quotas, and a disk lost", faults.throttle),
        ("broker killed and restarted", broker(0, False)),
        ("broker stopped and restarted", broker(0, True)),
        ("broker away for over a minute", broker(65, False)),
    ]
    if options.transactions:
        slow.append(("changelog compacted, disk lost", faults.compact_changelog))
    else:
        steps.remove("committing")
    others: list[tuple[str, Fault]] = []
    slow = [each for each in slow if re.search(options.only, each[0])]
    while len(slow) + len(others) < count:
        delays = (chance.uniform(0, 0.5) for _ in range(3))
        others += [("kill -9 at a random moment", partial(faults.kill, after=s)) for s in delays]
        for kind, fault, some in (
            ("kill -9 at a step of a checkpoint", faults.kill_at, steps),
            ("frozen past its session timeout", faults.freeze_at, chance.sample(steps, 3)),
            ("failed send or commit", faults.fail_at, steps[:-1]),
        ):
            others += [(kind, partial(fault, step=step)) for step in some]
        others += [
            ("SIGTERM, and back to a stale disk", faults.leave_and_return),
            ("SIGTERM to all, during rebalances", faults.leave_during_a_rebalance),
            ("disk lost, kill -9 while restoring", faults.lose_disk),
            ("disk corrupted", partial(faults.corrupt_disk, seed=chance.randrange(1000))),
            ("disk deleted under a running worker", faults.pull_disk),
            ("disk full", faults.fill_disk),
            (
                "a topic comes and goes",
                partial(faults.pass_through, partitions=chance.randint(1, 4)),
            ),
            ("kill -9, and replaced with another disk", faults.replace),
            (
                "a task cancelled from within",
                partial(faults.cancel_at, step=chance.choice([HEARTBEAT, *steps])),
            ),
        ]
        if options.transactions:
            others.append(("a commit arrives late", partial(faults.kill_at, step=DELAYED)))
        others = [each for each in others if re.search(options.only, each[0])]
        if not others:
            sys.exit(f"--only {options.only!r} matches none of the faults that can be repeated")
    chance.shuffle(others)
    plan = [*slow, *others][:count]
    chance.shuffle(plan)
    # The workload needs its new partition from the middle on.
    plan.insert(count // 3, ("monitors added, with backfill", faults.add_monitors))
    plan.insert((count + 2) // 2, ("partition added, and kill -9", faults.add_partition))
    return plan


def _flags(options: argparse.Namespace) -> list[str]:
    return [] if options.transactions else ["--no-transactions"]


def _run_faults(
    cluster: Cluster, brokers: list[Kafka], folder: Path, options: argparse.Namespace
) -> list[str]:
    chance, began = random.Random(options.seed), time.monotonic()
    workload = Workload(
        folder, options.events, _KEYS, options.seed, options.quiet_keys, EVERY_MONITOR, grows=True
    )
    plan = _plan(brokers, options, chance)
    with ThreadPoolExecutor() as pool, Scene(cluster, workload, folder, _flags(options)) as scene:
        replayed = pool.submit(lambda: (workload.finals, workload.alerts))  # while faults wait
        scene.own_flags[_WORKERS[0]] = ("--cache-size", _SMALL_CACHE)
        try:
            for name in _WORKERS:
                scene.start(name)
            for number, (kind, fault) in enumerate(plan, 1):
                scene.settle()
                # Just before the fault, so that it strikes a busy worker.
                scene.feed(max(options.events * number // (len(plan) + 2) - scene.sent, 0))
                victim = chance.choice(_WORKERS)
                print(
                    f"{time.monotonic() - began:5.0f} s  {number:3}  {victim}: {kind}", flush=True
                )
                fault(scene, victim)
            scene.settle()
            scene.apply_all()
            problems = groups.problems(scene, repeats=not options.transactions)
            published = scene.finish()
            replayed.result()
        finally:
            if options.log:
                options.log.write_text(scene.logs)
    print(f"\n{len(plan)} faults over {workload.count:,} events, seed {options.seed}")
    for kind, count in Counter(kind for kind, _ in plan).most_common():
        print(f"{count:9}  {kind}")
    print("compared with replay:")
    for kind, messages in published.items():
        print(f"{messages.total():9,}  {kind.replace('_', ' ')}")
    rules = Counter(json.loads(alert)["rule"] for alert in published["alerts"].elements())
    finals = Counter(json.loads(each)["monitor"] for each in published["finals"].elements())
    print(f"finals by monitor: {dict(finals)}")
    print(f"alerts by rule: {dict(rules)}")
    return problems + differences(workload, published, repeats=not options.transactions)


def _run_upgrade(
    cluster: Cluster, release: str, folder: Path, options: argparse.Namespace
) -> list[str]:
    print(f"upgrading from {release}", flush=True)
    folder.mkdir()
    environment = upgrade.install(release, folder) if release in upgrade.RELEASES else Path(release)
    quiet, monitors = options.quiet_keys // 4, upgrade.monitors_for(environment)
    workload = Workload(folder, options.upgrade, _KEYS, options.seed, quiet, monitors)
    with Scene(cluster, workload, folder, _flags(options)) as scene:
        try:
            return upgrade.run(scene, _WORKERS, environment, repeats=not options.transactions)
        finally:
            if options.log:
                Path(f"{options.log}.upgrade").write_text(scene.logs)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m devtools.chaos", description=__doc__)
    parser.add_argument("--faults", type=int, default=100, help="0 skips them")
    parser.add_argument("--only", default="", help="a regular expression for the faults' names")
    parser.add_argument("--events", type=int, default=5_000_000, help="sent during the faults")
    parser.add_argument("--quiet-keys", type=int, default=20_000, help="beside the busy ones")
    parser.add_argument("--upgrade", type=int, default=300_000, help="events; 0 skips it")
    parser.add_argument(
        "--released",
        nargs="+",
        default=upgrade.RELEASES,
        help="commits to upgrade from, or virtual environments that have one; default: %(default)s",
    )
    parser.add_argument("--backlog", type=int, default=10_000_000, help="events; 0 skips it")
    parser.add_argument("--flood", type=int, default=500_000, help="new keys; 0 skips it")
    parser.add_argument("--no-transactions", dest="transactions", action="store_false")
    parser.add_argument("--replicated", action="store_true", help="three brokers, not one")
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--log", type=Path, help="file for the workers' logs")
    options, problems = parser.parse_args(), []
    if options.faults == 1 or options.quiet_keys < 100:
        parser.error("a run needs at least 2 faults and 100 quiet keys")
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that the servers are stopped
    try:
        with ExitStack() as stack:
            folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            settings = _REPLICATED if options.replicated else {}
            brokers = [stack.enter_context(Kafka(folder / "kafka", settings))]
            for name in ("second", "third") if options.replicated else ():
                brokers.append(
                    stack.enter_context(Kafka(folder / name, settings, joins=brokers[0]))
                )
            cluster = Cluster(",".join(each.address for each in brokers), replicas=len(brokers))
            eventually(lambda: len(cluster.admin.list_topics(timeout=30).brokers) == len(brokers))
            if options.faults:
                problems += _run_faults(cluster, brokers, folder, options)
            for number, release in enumerate(options.released if options.upgrade else ()):
                problems += _run_upgrade(cluster, release, folder / f"upgrade-{number}", options)
            if options.backlog:
                problems += memory.check(cluster, folder / "backlog", options.backlog, 1000)
                routed = (folder / "repartition", options.backlog // 2, 1000, "--repartition")
                problems += memory.check(cluster, *routed)
            if options.flood:
                problems += memory.check(cluster, folder / "flood", options.flood, options.flood)
    except Unavailable as error:
        sys.exit(str(error))
    print("\n".join(problems) or "Nothing was lost, repeated or changed.")
    sys.exit(bool(problems))


if __name__ == "__main__":
    main()
