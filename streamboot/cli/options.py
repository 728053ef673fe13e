"""Flags, made from the settings that they stand for."""

import logging
from collections.abc import Callable, Collection
from functools import partial
from typing import Any, Literal, TypeVar, get_args, get_origin

import click
import msgspec

from streamboot.settings.connection import ConnectionSettings
from streamboot.settings.fields import Setting, settings_of
from streamboot.settings.kafka import KafkaSettings
from streamboot.settings.monitor import FILE_SETTINGS, MonitorSettings
from streamboot.settings.units import SECOND, duration_ns

_Command = TypeVar("_Command", bound=Callable[..., Any])
_SECTIONS = ("Options", "Monitor", "Files", "Kafka", "Security and Schema Registry")
_OWN, _MONITOR, _FILES, _KAFKA, _SECURITY = _SECTIONS

config_argument = click.argument("config", required=False, envvar="STREAMBOOT_CONFIG")
json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON Lines, as when piped."
)
log_level_option = click.option(
    "--log-level",
    type=click.Choice(["debug", "info", "warning", "error"], case_sensitive=False),
    default="info",
    envvar="STREAMBOOT_LOG_LEVEL",
    help="debug includes the logs of Faust and aiokafka.",
)


def start_logging(level: str = "warning") -> None:
    """The libraries log a traceback for each retry; streamboot says once what it means."""
    libraries = logging.INFO if level == "debug" else logging.CRITICAL + 1
    logging.basicConfig(format="%(asctime)s %(levelname)s %(message)s", level=libraries)
    logging.getLogger("streamboot").setLevel(level.upper())
    logging.getLogger("streamboot.worker.internals").setLevel(libraries)  # Faust logs as these
    logging.captureWarnings(True)


def duration_option(flag: str, text: str) -> Callable[[_Command], _Command]:
    """Its value arrives in seconds."""

    def seconds(_context: click.Context, _option: click.Parameter, given: str) -> float | None:
        return duration_ns(given, flag) / SECOND if given else None

    return click.option(flag, metavar="DURATION", callback=seconds, help=text)


class _SettingOption(click.Option):
    def __init__(self, *arguments: Any, section: str, **options: Any) -> None:
        super().__init__(*arguments, **options)
        self.section = section


class SectionedCommand(click.Command):
    """Lists its own flags first, and then its settings by kind."""

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        sections: dict[str, list[tuple[str, str]]] = {title: [] for title in _SECTIONS}
        for parameter in self.get_params(ctx):
            if record := parameter.get_help_record(ctx):
                sections[getattr(parameter, "section", _OWN)].append(record)
        for title, records in sections.items():
            if records:
                with formatter.section(title):
                    formatter.write_dl(records)


def _section(table: type[msgspec.Struct], setting: Setting) -> str:
    if table is MonitorSettings:
        return _FILES if setting.name in FILE_SETTINGS else _MONITOR
    secures = setting.name != "brokers" and setting.name in ConnectionSettings.__struct_fields__
    return _SECURITY if secures else _KAFKA


def _option(setting: Setting, section: str) -> Callable[[_Command], _Command]:
    option = partial(click.option, cls=_SettingOption, section=section)
    flag, text = setting.name.replace("_", "-"), setting.description
    if get_origin(setting.type) is Literal:
        text += f" One of {', '.join(get_args(setting.type))}."
    if setting.default not in (None, "", msgspec.NODEFAULT):
        default = setting.default
        default = f"{default:.4g}" if isinstance(default, float) else default
        text += f" Default: {str(default).lower() if setting.type is bool else default}."
    if bool in (kinds := get_args(setting.type) or (setting.type,)) and str not in kinds:
        return option(f"--{flag}/--no-{flag}", setting.name, default=None, help=text)
    return option(
        f"--{flag}", setting.name, metavar="N" if {int, float} & set(kinds) else "TEXT", help=text
    )


def setting_options(
    table: type[msgspec.Struct],
    *,
    only: Collection[str] | None = None,
    without: Collection[str] = (),
) -> Callable[[_Command], _Command]:
    """Give a command a flag for each setting. Values arrive as text, or None where not given."""

    def decorate(command: _Command) -> _Command:
        for setting in reversed(settings_of(table)):
            if setting.name not in without and (only is None or setting.name in only):
                command = _option(setting, _section(table, setting))(command)
        return command

    return decorate


file_options = setting_options(MonitorSettings, only=(*FILE_SETTINGS, "format"))


def app_options(command: _Command) -> _Command:
    """CONFIG, and the flags that stand for a worker's config."""
    command = setting_options(MonitorSettings, without=FILE_SETTINGS)(command)
    return config_argument(setting_options(KafkaSettings)(command))
