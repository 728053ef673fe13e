import time
from typing import Any

import click

from streamboot.cli.logs import start_logging
from streamboot.cli.options import SectionedCommand, json_option, setting_options
from streamboot.errors import SettingsError
from streamboot.settings.config import load_kafka
from streamboot.settings.connection import ConnectionSettings
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.starts import starting_point
from streamboot.settings.units import SECOND, duration_ns


@click.command(cls=SectionedCommand)
@click.argument("config", required=False, envvar="STREAMBOOT_CONFIG")
@setting_options(ConnectionSettings)
@setting_options(KafkaSettings, only=["app_id", "summaries_topic", "alerts_topic"])
@click.option("--topic", help="The same as --summaries-topic.")
@click.option("--alerts", is_flag=True, help="Print the alerts topic, as JSON Lines.")
@click.option("--from-beginning", is_flag=True, help="Default: the last 1,000 of each partition.")
@click.option("--since", help="Start at what was written a duration ago (12h) or at a time.")
@click.option("--monitor", "monitors", metavar="NAME", multiple=True, help="Only this monitor.")
@click.option("--key", "keys", metavar="KEY", multiple=True, help="Only this key.")
@click.option("--duration", help="Stop after this long.")
@json_option
def tail(
    config: str | None,
    topic: str | None,
    alerts: bool,
    from_beginning: bool,
    since: str | None,
    monitors: tuple[str, ...],
    keys: tuple[str, ...],
    duration: str | None,
    as_json: bool,
    **flags: Any,
) -> None:
    """Watch an app's summaries.

    The app is named by its TOML file CONFIG, or by flags. This commits no offsets.
    """
    kafka = load_kafka(config, {**flags, "summaries_topic": topic or flags["summaries_topic"]})
    seconds = duration_ns(duration) / SECOND if duration else None
    if since and from_beginning:
        raise SettingsError("give --since or --from-beginning, not both")
    start = starting_point(since or "earliest", "--since", time.time_ns())
    start_logging()

    from streamboot.cli.interrupts import until_interrupted
    from streamboot.cli.tail.follower import Selection, watch
    from streamboot.kafka.following import Recent

    selection = Selection(start if since or from_beginning else Recent(1000), monitors, keys)
    until_interrupted(watch(kafka, selection, alerts=alerts, as_json=as_json), seconds)
