"""The commands and their flags. Each does its work in the module of its name.

Heavy imports wait until a command runs, so that help and the errors of flags are quick.
"""

import asyncio
import json
import os
import signal
import sys
import time
from collections.abc import Coroutine
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import click

from streamboot.cli.options import (
    SectionedCommand,
    app_options,
    config_argument,
    duration_option,
    file_options,
    json_option,
    log_level_option,
    setting_options,
    start_logging,
)
from streamboot.cli.verdict import address_of, explanation, wait_for
from streamboot.errors import SettingsError, StreambootError, printable
from streamboot.settings import KafkaSettings, MonitorSettings, load_config
from streamboot.settings.config import load_kafka
from streamboot.settings.connection import ConnectionSettings
from streamboot.settings.fields import layer
from streamboot.settings.starts import starting_point
from streamboot.settings.topics import check_name

_WORKER_ONLY = ("idle_after", "stale_after", "expire_after", "backfill")
_EXIT_CODES = {"pass": 0, "fail": 3, "undecided": 4}


@click.group(context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100})
@click.version_option(package_name="streamboot")
def streamboot() -> None:
    """Honest error bars on live data."""


streamboot.command_class = SectionedCommand


def _until_interrupted(work: Coroutine[Any, Any, None], seconds: float | None = None) -> None:
    """A signal, or the end of its time, is a normal end, and lets the coroutine clean up."""

    async def main() -> None:
        loop, task = asyncio.get_running_loop(), asyncio.create_task(work)

        def cancel_once() -> None:
            if not task.cancelling():
                task.cancel()

        for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP):
            loop.add_signal_handler(number, cancel_once)
        if seconds is not None:
            loop.call_later(seconds, cancel_once)
        with suppress(asyncio.CancelledError):
            await task

    asyncio.run(main())


@streamboot.command()
@app_options
@log_level_option
def run(config: str | None, log_level: str, **flags: Any) -> None:
    """Run a worker.

    It runs the monitors in the TOML file CONFIG, or one monitor given by flags.
    """
    settings = load_config(config, flags)
    start_logging(log_level)

    for number in (signal.SIGINT, signal.SIGTERM):  # until the worker has something to save
        signal.signal(number, lambda *_: os._exit(0))
    signal.signal(signal.SIGHUP, signal.SIG_IGN)

    # Arrays keep room to grow, which costs no memory as long as its pages are small and untouched.
    os.environ.setdefault("NUMPY_MADVISE_HUGEPAGE", "0")

    from streamboot.worker.runner import run_worker

    run_worker(settings, lambda: load_config(config, flags))


@streamboot.command()
@app_options
def check(config: str | None, **flags: Any) -> None:
    """Check a config before it is deployed.

    This needs no broker, and exits with 2 if the TOML file CONFIG is not valid. With --brokers it
    also lists what a deploy would do to each monitor's state, and exits with 1 if a worker would
    refuse that. It writes nothing to Kafka, so the app may be running.
    """
    settings = load_config(config, flags)
    start_logging()

    from streamboot.worker.validation import check_config, check_thresholds

    check_config(settings)
    check_thresholds(settings)
    count = len(settings.monitors)
    click.echo(f"The config is valid, with {count} monitor{'s' * (count > 1)}.", err=True)
    if not (flags["brokers"] or os.environ.get("STREAMBOOT_BROKERS")):
        return

    from streamboot.cli.check import effects_of

    effects = asyncio.run(effects_of(settings))
    for effect in effects:
        click.echo(printable(f"{effect.subject}: {effect.text}"))
    if refused := [effect.subject for effect in effects if effect.refused]:
        raise StreambootError(f"a worker would refuse {', '.join(dict.fromkeys(refused))}")


def _confirm(question: str) -> None:
    try:
        agreed = click.confirm(question, err=True)
    except click.Abort:
        if sys.stdin.isatty():
            raise
        raise SettingsError("nothing was dropped: there was no answer; pass --yes") from None
    if not agreed:
        raise click.Abort


@streamboot.command()
@click.option("--monitor", metavar="NAME", help="Drop this monitor's state, and keep the rest.")
@click.option("--yes", "-y", is_flag=True, help="Do not ask for confirmation.")
@app_options
def reset(config: str | None, monitor: str | None, yes: bool, **flags: Any) -> None:
    """Drop an app's state, or one monitor's.

    Stop the workers, then give the CONFIG or flags that they ran with; --brokers and --app-id are
    usually enough. Firing alerts are resolved. Your topics and the results are left alone.
    """
    kafka = load_kafka(config, flags)
    named = (flags["topic"] or os.environ.get("STREAMBOOT_TOPIC", "")).split(",")
    if config:
        named = [t for each in load_config(config, flags).monitors for t in each.named_topics]
    start_logging()

    from streamboot.worker.checkpoint.reset import find_holdings, reset_app, reset_monitor
    from streamboot.worker.topology import MERGED

    holdings, app = asyncio.run(find_holdings(kafka, filter(None, named))), repr(kafka.app_id)
    if not holdings.topics:
        click.echo(f"App {app} has no state. If its topic is gone, name it with --topic.", err=True)
    elif monitor is None:
        if not yes:
            _confirm(f"Drop all state of app {app}, deleting {', '.join(holdings.topics)}?")
        asyncio.run(reset_app(kafka, holdings))
        sources = ", ".join(each for each in holdings.sources if each != MERGED)
        start = f"start_from = {kafka.start_from!r} in {sources}"
        click.echo(f"Dropped the state of app {app}. It will read from {start}.", err=True)
    else:
        what = printable(f"the state of monitor {monitor!r} in app {app}")
        if not yes:
            _confirm(f"Drop {what}?")
        asyncio.run(reset_monitor(kafka, holdings, monitor))
        start = "where the app stopped, or with backfill from the topic's past"
        click.echo(f"Dropped {what}. It will count from {start}.", err=True)


@streamboot.command()
def compile() -> None:
    """Compile every kernel now, once for this machine.

    Without it, small jobs run as plain Python, and large ones compile what they use.
    """
    from streamboot.worker.warmup import compile_kernels

    compile_kernels()


def _check_report(report: Path, *inputs: str | None) -> None:
    """Before the work, which may be long."""
    if not report.parent.is_dir():
        raise SettingsError(f"--report: there is no folder {report.parent}")
    for path in map(Path, filter(None, inputs)):
        if report.exists() and path.exists() and report.samefile(path):
            raise SettingsError(f"--report would overwrite the input {path}")


@streamboot.command()
@click.argument("file", required=False)
@click.option("--input", "inputs", metavar="TOPIC=FILE", multiple=True, help="A topic's file.")
@click.option("--since", help="Read Kafka from a duration ago (12h), a time, or earliest.")
@click.option("--until", help="Read Kafka up to a duration ago, or a time. Default: its end.")
@click.option("--config", metavar="FILE", help="Take the monitors from this TOML file.")
@setting_options(MonitorSettings, without=_WORKER_ONLY)
@setting_options(ConnectionSettings)
@click.option(
    "--alerts", is_flag=True, help="Print the alerts that were raised, not the summaries."
)
@click.option(
    "--groups", is_flag=True, help="Print the alerts' groups, with what their keys share."
)
@click.option(
    "--report",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    metavar="FILE.html",
    help="Also write the charts, as one self-contained page.",
)
@click.option(
    "--incidents",
    metavar="FILE",
    help="A CSV of key,start,end. Print each rule's catches, delays and other alerts.",
)
@json_option
def replay(
    file: str | None,
    inputs: tuple[str, ...],
    since: str | None,
    until: str | None,
    config: str | None,
    alerts: bool,
    groups: bool,
    report: Path | None,
    incidents: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Run monitors on files, or on a stretch of their topics.

    FILE is JSON, CSV, Parquet or Influx line protocol, or - for standard input. This prints one
    final summary for each key and window, and writes nothing to Kafka.
    """
    of_kafka = file is None and not inputs
    if of_kafka and not (since or until or flags["brokers"] or flags["topic"]):
        raise SettingsError("give a FILE, or --input TOPIC=FILE, or --since to read from Kafka")
    if not of_kafka and (since or until):
        raise SettingsError("--since and --until apply to Kafka's topics, not to files")
    if groups and (alerts or incidents):
        raise SettingsError(
            "--groups prints the groups alone, so leave out --alerts and --incidents"
        )
    settings = load_config(config, flags)

    from streamboot.cli.replay.driver import replay_inputs
    from streamboot.cli.replay.inputs import file_inputs, files_by_topic

    files = files_by_topic(inputs)
    paths = [*filter(None, [file]), *files.values()]
    if report:
        _check_report(report, config, incidents, *paths)
    run = partial(
        replay_inputs,
        alerts=alerts,
        groups=groups,
        as_json=as_json,
        report_path=report,
        incidents_path=incidents,
    )
    if of_kafka:
        from streamboot.cli.topics import reading, topic_inputs

        start = starting_point(since or "earliest", "--since", now := time.time_ns())
        end = starting_point(until or "latest", "--until", now)
        with reading(settings.kafka) as kafka:
            found = topic_inputs(kafka, settings, start, end)
            run(found, ", ".join(dict.fromkeys(each.origin.topic for each in found)), stamped=True)
    else:
        names = ("standard input" if path == "-" else Path(path).name for path in paths)
        run(file_inputs(file, files, settings.monitors), ", ".join(names), stamped=False)


@streamboot.command()
@click.argument("file", required=False)
@click.option("--topic", envvar="STREAMBOOT_TOPIC", help="Topic to sample, if there is no FILE.")
@setting_options(ConnectionSettings)
@file_options
@click.option(
    "--records", type=click.IntRange(1), default=5000, help="About how many to read. Default: 5000."
)
def inspect(file: str | None, topic: str | None, records: int, **flags: Any) -> None:
    """Sample a topic or a file, and print a config for it.

    The fields go to standard error and the config to standard output, so that
    `streamboot inspect --topic trades > trades.toml` makes a file for `streamboot run`. This
    commits no offsets.
    """
    if file and not topic and flags["brokers"] and not os.path.exists(file) and file != "-":
        file, topic = None, file
    if not (file or topic):
        raise click.UsageError("name a FILE, or a topic with --topic")
    if topic:
        check_name(topic, "topic", 249)
    connection = layer(ConnectionSettings, {}, flags) if topic else None
    start_logging()

    from streamboot.cli.inputs import format_from
    from streamboot.cli.inspect import inspect_file, inspect_topic

    if file:
        inspect_file(file, format_from(flags), records, topic, connection)
    elif connection and topic:
        inspect_topic(connection, topic, format_from(flags).format, records)


@streamboot.command()
@click.argument("file", required=False)
@setting_options(ConnectionSettings)
@click.option("--topic", required=True, envvar="STREAMBOOT_TOPIC", help="Created if it is missing.")
@click.option(
    "--key", help="Field for the Kafka key. Without one, all goes to partition 0, in order."
)
@file_options
@click.option("--partitions", type=click.IntRange(1), help="Of a new topic. Default: the broker's.")
@click.option("--rate", type=click.FloatRange(0, min_open=True), help="Records a second.")
@duration_option("--duration", "Stop the simulated market after this long.")
def produce(
    file: str | None,
    topic: str,
    key: str | None,
    partitions: int | None,
    rate: float | None,
    duration: float | None,
    **flags: Any,
) -> None:
    """Send a file, or a simulated market, to a topic.

    FILE is JSON, CSV, Parquet or Influx line protocol, or - for standard input; all are sent as
    JSON, the oldest first. Without FILE this sends simulated ticks until it is stopped.
    """
    connection = layer(ConnectionSettings, {}, flags)
    check_name(topic, "topic", 249)
    start_logging()

    from streamboot.cli.inputs import format_from
    from streamboot.cli.produce import Sender

    sender = Sender(connection, topic, partitions, rate)
    if file is None:
        _until_interrupted(sender.send_market(), duration)
    else:
        _until_interrupted(sender.send_file(file, format_from(flags), key))
    click.echo(f"sent {sender.sent} records to {topic}", err=True)


@streamboot.command()
@config_argument
@setting_options(ConnectionSettings)
@setting_options(KafkaSettings, only=["app_id", "summaries_topic", "alerts_topic"])
@click.option("--topic", help="The same as --summaries-topic.")
@click.option("--alerts", is_flag=True, help="Print the alerts topic, as JSON Lines.")
@click.option("--from-beginning", is_flag=True, help="Default: the last 1,000 of each partition.")
@click.option("--since", help="Start at what was written a duration ago (12h) or at a time.")
@click.option("--monitor", "monitors", metavar="NAME", multiple=True, help="Only this monitor.")
@click.option("--key", "keys", metavar="KEY", multiple=True, help="Only this key.")
@duration_option("--duration", "Stop after this long.")
@json_option
def tail(
    config: str | None,
    topic: str | None,
    alerts: bool,
    from_beginning: bool,
    since: str | None,
    monitors: tuple[str, ...],
    keys: tuple[str, ...],
    duration: float | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Watch an app's summaries.

    The app is named by its TOML file CONFIG, or by flags. This commits no offsets.
    """
    kafka = load_kafka(config, {**flags, "summaries_topic": topic or flags["summaries_topic"]})
    if since and from_beginning:
        raise SettingsError("give --since or --from-beginning, not both")
    start = starting_point(since or "earliest", "--since", time.time_ns())
    start_logging()

    from streamboot.cli.tail import watch
    from streamboot.kafka.following import Recent

    first = start if since or from_beginning else Recent(1000)
    work = watch(kafka, first, monitors, keys, alerts=alerts, as_json=as_json)
    _until_interrupted(work, duration)


@streamboot.command()
@config_argument
@click.option("--url", help="Of any worker. Default: CONFIG's, or http://127.0.0.1:6066.")
@click.option("--monitor", help="Default: every monitor that compares.")
@click.option("--key", help="Such as checkout, or checkout|canary. Default: every key.")
@click.option("--cohort", help="Such as canary. Default: every cohort.")
@duration_option("--wait", "Ask again while it is undecided, for this long.")
@click.option("--json", "as_json", is_flag=True, help="Print the worker's answer as it is.")
def verdict(
    config: str | None, url: str | None, wait: float | None, as_json: bool, **wanted: str | None
) -> None:
    """Ask a running app whether a cohort is worse than its baseline.

    The exit code is 0 for pass, 3 for fail and 4 for undecided. It fails if any of the chosen
    comparisons does, and passes only if all do.
    """
    query = {name: value for name, value in wanted.items() if value is not None}
    answer = asyncio.run(wait_for(address_of(config, url), query, wait or 0))
    if as_json:
        click.echo(json.dumps(answer))
    else:
        for line in explanation(answer):
            click.echo(printable(line), err=True)
        click.echo(answer["verdict"])
    sys.exit(_EXIT_CODES[answer["verdict"]])


@streamboot.command()
@duration_option("--duration", "Stop after this long, such as 30s. Default: at Ctrl-C.")
@click.option("--brokers", help="Use this Kafka cluster, not the embedded broker.")
@click.option("--web-port", type=click.IntRange(1, 65535), help="Default: 6066, or any free port.")
@json_option
def demo(duration: float | None, brokers: str | None, web_port: int | None, as_json: bool) -> None:
    """Watch a simulated market, with nothing to set up.

    This starts an embedded broker, the market and a real worker, and removes them all at the end.
    """
    start_logging()

    from streamboot.cli.demo import run_demo

    _until_interrupted(run_demo(brokers, web_port, duration, as_json=as_json))
