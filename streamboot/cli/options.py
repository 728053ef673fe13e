"""Flags, made from the settings that they stand for."""

from collections.abc import Callable, Collection
from typing import Any, Literal, TypeVar, get_args, get_origin

import click
import msgspec

from streamboot.settings.fields import Setting, settings_of

_Command = TypeVar("_Command", bound=Callable[..., Any])

json_option = click.option(
    "--json", "as_json", is_flag=True, help="Print JSON Lines, as when piped."
)


def _option(setting: Setting) -> Callable[[_Command], _Command]:
    flag, text = setting.name.replace("_", "-"), setting.description
    if get_origin(setting.type) is Literal:
        text += f" One of {', '.join(get_args(setting.type))}."
    if setting.default not in (None, "", msgspec.NODEFAULT):
        default = (
            f"{setting.default:.4g}" if isinstance(setting.default, float) else setting.default
        )
        text += f" Default: {str(default).lower() if setting.type is bool else default}."
    if setting.type is bool:
        return click.option(f"--{flag}/--no-{flag}", setting.name, default=None, help=text)
    kinds = get_args(setting.type) or (setting.type,)
    return click.option(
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
                command = _option(setting)(command)
        return command

    return decorate
