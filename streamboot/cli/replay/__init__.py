from pathlib import Path
from typing import Any

import click

from streamboot.cli.options import SectionedCommand, json_option, setting_options
from streamboot.errors import SettingsError
from streamboot.settings import MonitorSettings, load_config

_KAFKA_ONLY = ("topic", "repartition", "idle_after", "stale_after", "expire_after", "backfill")


def _check_report(report: Path, *inputs: str | None) -> None:
    """Before the work, which may be long."""
    if not report.parent.is_dir():
        raise SettingsError(f"--report: there is no folder {report.parent}")
    for path in map(Path, filter(None, inputs)):
        if report.exists() and path.exists() and report.samefile(path):
            raise SettingsError(f"--report would overwrite the input {path}")


@click.command(cls=SectionedCommand)
@click.argument("file")
@click.option("--config", metavar="FILE", help="Take the monitors from this TOML file.")
@setting_options(MonitorSettings, without=_KAFKA_ONLY)
@click.option(
    "--alerts", is_flag=True, help="Print the alerts that were raised, not the summaries."
)
@click.option(
    "--report",
    type=click.Path(dir_okay=False, writable=True, path_type=Path),
    metavar="FILE.html",
    help="Also write the charts, as one self-contained page.",
)
@json_option
def replay(
    file: str, config: str | None, alerts: bool, report: Path | None, as_json: bool, **flags: Any
) -> None:
    """Run monitors on a file, without Kafka.

    FILE is JSON, CSV, Parquet or Influx line protocol, or - for standard input. This prints one
    final summary for each key and window.
    """
    monitors = load_config(config, flags).monitors
    if report:
        _check_report(report, file, config)

    from streamboot.cli.replay.driver import replay_file

    replay_file(file, monitors, alerts=alerts, as_json=as_json, report_path=report)
