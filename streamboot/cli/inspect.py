"""Showing what a sample holds, and writing the config that suits it."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping
from typing import Any

import click
from rich.console import Console
from rich.table import Table
from rich.text import Text

from streamboot.cli.inputs import say
from streamboot.cli.sample import sample_file, sample_topic
from streamboot.errors import printable
from streamboot.ingest import cells
from streamboot.ingest.files.layout import numbered
from streamboot.ingest.files.reading import FileFormat
from streamboot.ingest.files.rows import Rows
from streamboot.ingest.files.sorting import oldest_first
from streamboot.inspection.advice import Advice, NoNumbersError, advise
from streamboot.inspection.names import listed
from streamboot.inspection.pacing import promise
from streamboot.inspection.sampling import Sample
from streamboot.inspection.survey import Survey
from streamboot.pipeline.advice.unreliable import Unreliable
from streamboot.pipeline.local import Input, LocalRun
from streamboot.routing.sending import Origin
from streamboot.routing.sides import reader_of
from streamboot.routing.stage import OWN
from streamboot.settings import MonitorSettings
from streamboot.settings.connection import ConnectionSettings
from streamboot.settings.fields import settings_of
from streamboot.state.budget import Budget

_READING = ("topic", "each", "where", "key", "labels")
_MEMORY = 256 << 20


def _shortened(text: str, most: int) -> str:
    return text if len(text) <= most else text[: most - 3] + "..."


def _show_fields(survey: Survey) -> None:
    table = Table(box=None, pad_edge=False)
    for heading in ("field", "type", "present", "distinct", "examples"):
        right = heading in ("present", "distinct")
        table.add_column(heading, justify="right" if right else "left", overflow="fold")
    for column in survey.columns:
        examples = [_shortened(text, 35) for text, _ in column.counts.most_common(3)]
        row = (
            _shortened(column.name, 60),
            column.kind,
            f"{len(column.filled) / len(column.cells):.0%}",
            str(len(column.counts) or ""),
            ", ".join(examples or map(cells.shown, column.filled[:1])),
        )
        table.add_row(*(Text(printable(text)) for text in row))
    console = Console(stderr=True)
    console.width = console.width if console.is_terminal else 160
    console.print(table)


def _rate(per_second: float) -> str:
    for unit, seconds in (("second", 1), ("minute", 60), ("hour", 3600), ("day", 86400)):
        if (count := per_second * seconds) >= 1 or unit == "day":
            break
    return f"about {count:,.{int(count < 10)}f} events per {unit}"


def _try_out(sample: Sample, advice: Advice) -> Counter[str]:
    """Counts the final summaries by status, and adds to the advice's doubts what they show."""
    monitor, inputs = MonitorSettings(**advice.settings), []
    timed = [reader_of(monitor, OWN)] * sample.is_file
    readers = [(monitor, side) for side in (OWN, *monitor.joins)]
    for number, batches in sample.partitions.items():
        ordered = oldest_first(iter(batches), timed, lambda remark: None)
        inputs.append(Input(Origin(number, len(sample.partitions), ""), readers, ordered))
    run = LocalRun(inputs, Budget(_MEMORY), stamped=not sample.is_file, trace=False)
    statuses, unreliable = Counter[str](), Unreliable()
    for output, _ in run.outputs():
        unreliable.note(output.summaries, final=True)
        statuses.update({status: n for (_, status), n in output.summaries.final_statuses().items()})
    refused = run.tallies()[monitor.name].rejected
    for reason, count in (refused - advice.found.rejected).items():
        if count > 0.05 * len(advice.found.events.keys):
            advice.doubts.append(f"{count} of the events are turned away as {reason}")
    if statuses["unreliable"] > statuses["ok"]:
        advice.doubts.append(unreliable.hints(monitor)[0].text.partition(": ")[2])
    elif statuses["degenerate"] > statuses["ok"] and monitor.value:
        advice.doubts.append(f"{monitor.value} hardly varies, so most intervals have no width")
    return statuses


def _show_outcome(sample: Sample, advice: Advice) -> None:
    (keys, *_), filtered, rejected, *_ = advice.found
    reasons = "".join(f", {count} {reason}" for reason, count in rejected.most_common())
    rate = f", each with {_rate(advice.per_second)}" if advice.per_second else ""
    say(f"{advice.settings['name']}: {len(keys.names)} series{rate} ({listed(keys.names, 3)})")
    say(f"  {len(keys)} events used, {filtered} filtered, {rejected.total()} rejected{reasons}")
    if statuses := _try_out(sample, advice):
        say(f"  windows: {', '.join(f'{count} {name}' for name, count in statuses.most_common())}")
    for doubt in advice.doubts:
        say(f"  unsure: {doubt}")


def _assignments(settings: Mapping[str, Any]) -> Iterator[str]:
    """These values are the same in JSON and TOML. What could drive a terminal is escaped."""
    for name, value in settings.items():
        if isinstance(value, dict):
            yield from _assignments({f"{name}.{inner}": each for inner, each in value.items()})
            continue
        text = json.dumps(value, ensure_ascii=False)
        yield f"{name} = " + "".join(c if c.isprintable() else f"\\U{ord(c):08x}" for c in text)


def _kafka_table(connection: ConnectionSettings, topic: str) -> list[str]:
    """Connection settings hold no secrets: those stay in the environment, or in their files."""
    given: dict[str, Any] = {"app_id": f"streamboot-{topic}"[:100]}
    for setting in settings_of(ConnectionSettings):
        if setting.name == "brokers":
            given["brokers"] = ",".join(connection.servers)
        elif (value := getattr(connection, setting.name)) != setting.default:
            given[setting.name] = value
    return ["[kafka]", *_assignments(given)]


def _monitor_table(advice: Advice, source: Mapping[str, Any]) -> list[str]:
    first = {name: advice.settings[name] for name in _READING if name in advice.settings}
    return [
        "[[monitor]]",
        *_assignments({"name": advice.settings["name"], **source, **first, **advice.settings}),
        *(f"# Unsure: {printable(doubt)}." for doubt in advice.doubts),
        *(f"# Note: {printable(remark)}." for remark in advice.remarks),
        "\n[monitor.alert]",
        f"# {promise(advice)}",
        *_assignments(advice.alert),
    ]


def _report(
    sample: Sample, source: Mapping[str, Any], connection: ConnectionSettings | None
) -> None:
    """`source` holds the monitor's settings that say where and how to read."""
    try:
        advices = advise(sample, source.get("topic", "metrics"))
    except NoNumbersError as error:
        _show_fields(error.survey)
        raise
    _show_fields(advices[0].survey)
    say("")
    later = sum(map(len, sample.glimpses))
    rest = f", and {later} more for the fields of the rest of the file" if later else ""
    say(f"{len(sample)} records sampled{rest}")
    say("trying the config (a first run compiles for a minute)")
    tables = [_kafka_table(connection, source["topic"])] if connection else []
    for advice in advices:
        _show_outcome(sample, advice)
        tables.append(_monitor_table(advice, source))
    click.echo("\n\n".join(map("\n".join, tables)).encode())


def inspect_file(
    path: str,
    format: FileFormat,
    records: int,
    topic: str | None,
    connection: ConnectionSettings | None,
) -> None:
    """The config has what was said of the file, and the names made up for columns with none."""
    sample, defaults = sample_file(path, format, records), FileFormat()._asdict()
    given = {name: value for name, value in format._asdict().items() if value != defaults[name]}
    for batch in sample.batches[:1]:
        if isinstance(batch, Rows) and batch.header == numbered(len(batch.header)):
            given["columns"] = batch.header
    _report(sample, {"topic": topic, **given} if topic else given, connection)


def inspect_topic(connection: ConnectionSettings, topic: str, format: str, records: int) -> None:
    source = {"topic": topic} | ({} if format == "auto" else {"format": format})
    _report(sample_topic(connection, topic, format, records), source, connection)
