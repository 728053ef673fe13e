from typing import Any

import click

from streamboot.cli.options import json_option, setting_options
from streamboot.settings import MonitorSettings, load_config

_KAFKA_ONLY = ("topic", "repartition", "idle_after", "stale_after", "expire_after")


@click.command()
@click.argument("file")
@click.option("--config", metavar="FILE", help="Take the monitors from this TOML file.")
@setting_options(MonitorSettings, without=_KAFKA_ONLY)
@click.option(
    "--alerts", is_flag=True, help="Print the alerts that were raised, not the summaries."
)
@json_option
def replay(file: str, config: str | None, alerts: bool, as_json: bool, **flags: Any) -> None:
    """Run monitors on a file, without Kafka.

    FILE is JSON Lines or CSV, or - for standard input. This prints one final summary for each key
    and window.
    """
    monitors = load_config(config, flags).monitors

    from streamboot.cli.replaying import replay_file

    replay_file(file, monitors, alerts=alerts, as_json=as_json)
