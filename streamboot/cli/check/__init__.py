import os
from typing import Any

import click

from streamboot.cli.logs import start_logging
from streamboot.cli.options import SectionedCommand, setting_options
from streamboot.errors import StreambootError, printable
from streamboot.settings import KafkaSettings, MonitorSettings, load_config
from streamboot.settings.monitor import FILE_SETTINGS


@click.command(cls=SectionedCommand)
@click.argument("config", required=False, envvar="STREAMBOOT_CONFIG")
@setting_options(KafkaSettings)
@setting_options(MonitorSettings, without=FILE_SETTINGS)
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

    import asyncio

    from streamboot.cli.check.deploy import effects_of

    effects = asyncio.run(effects_of(settings))
    for effect in effects:
        click.echo(printable(f"{effect.subject}: {effect.text}"))
    if refused := [effect.subject for effect in effects if effect.refused]:
        raise StreambootError(f"a worker would refuse {', '.join(dict.fromkeys(refused))}")
