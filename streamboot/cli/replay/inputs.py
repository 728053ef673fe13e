"""Which file each monitor reads: FILE, or those that `--input TOPIC=FILE` names."""

from collections.abc import Mapping, Sequence

from streamboot.cli.inputs import file_batches, say
from streamboot.errors import SettingsError
from streamboot.pipeline.local import Input
from streamboot.routing.sending import Origin
from streamboot.routing.sides import reader_of
from streamboot.routing.stage import OWN
from streamboot.settings import MonitorSettings


def files_by_topic(options: Sequence[str]) -> dict[str, str]:
    files: dict[str, str] = {}
    for option in options:
        topic, _, path = option.partition("=")
        if not topic or not path:
            raise SettingsError(f"--input: write {option!r} as TOPIC=FILE")
        if topic in files:
            raise SettingsError(f"--input: topic {topic!r} has two files")
        files[topic] = path
    return files


def _sides(
    monitor: MonitorSettings, files: Mapping[str, str], has_file: bool
) -> dict[str, list[str]]:
    """By topic, what each file is to a monitor. FILE has the empty name, and stands for the
    monitor's own topics if none of them has a file.
    """
    sides = {topic: monitor.sides(topic) for topic in files}
    if not any(OWN in each for each in sides.values()):
        joins = monitor.joins.items()
        if has_file:
            sides[""] = [OWN, *(name for name, join in joins if join.topic == monitor.topic)]
        elif monitor.topic is None and monitor.topic_pattern is None:
            sides = {topic: each or [OWN] for topic, each in sides.items()}
    return sides


def _lacking(monitor: MonitorSettings, sides: Mapping[str, list[str]]) -> str | None:
    found = {side for each in sides.values() for side in each}
    if OWN not in found:
        return monitor.topic_pattern or (*monitor.named_topics, "TOPIC")[0]
    return next((j.topic for name, j in monitor.joins.items() if name not in found), None)


def file_inputs(
    file: str | None, files: Mapping[str, str], monitors: Sequence[MonitorSettings]
) -> list[Input]:
    """A monitor that lacks a file is left out, unless all do."""
    readers: dict[str, list[tuple[MonitorSettings, str]]] = {}
    lacks = []
    for monitor in monitors:
        sides = _sides(monitor, files, file is not None)
        if topic := _lacking(monitor, sides):
            lacks.append(f"monitor {monitor.name!r} needs --input {topic}=FILE")
            continue
        for topic, each in sides.items():
            readers.setdefault(topic, []).extend((monitor, side) for side in each)
    if len(lacks) == len(monitors):
        raise SettingsError(lacks[0])
    paths = {**files, **({} if file is None else {"": file})}
    for topic, path in paths.items():
        if not readers.get(topic):
            raise SettingsError(f"no monitor reads {f'topic {topic!r}' if topic else path}")
    if [*paths.values()].count("-") > 1:
        raise SettingsError("only one input can be standard input")
    for lack in lacks:
        say(f"{lack}, and is left out")
    return [
        Input(Origin(0, 1, topic), own, file_batches(paths[topic], [reader_of(*at) for at in own]))
        for topic, own in readers.items()
        if own
    ]
