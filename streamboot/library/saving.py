"""What a pickle holds beside its series, in a form that outlives this release."""

from inspect import getclosurevars, isfunction
from typing import Any

from streamboot.bootstrap.statistics import STATISTICS, Statistic
from streamboot.errors import StateError
from streamboot.state.sections import FORMAT_VERSION


def check_version(version: int | None) -> None:
    if version is None or version > FORMAT_VERSION:
        found = "no format version" if version is None else f"format version {version}"
        raise StateError(
            f"this saved OnlineBootstrap has {found}, and this streamboot reads up to version "
            f"{FORMAT_VERSION}; open it with the release that saved it"
        )


def statistic_as_data(given: str | Statistic) -> str | dict[str, Any] | Statistic:
    """A form that outlives this release: a name, or the arguments of `Statistic.of`."""
    if isinstance(given, str):
        return given
    made = {"features": given.features, "function": given.value}
    if all(isfunction(f) and f.__qualname__.startswith("Statistic.of.") for f in made.values()):
        own = {name: getclosurevars(f).nonlocals[name] for name, f in made.items() if f}
        return own | {"name": given.name, "inputs": given.inputs, "scale": given.scale}
    return given.name if STATISTICS.get(given.name) is given else given
