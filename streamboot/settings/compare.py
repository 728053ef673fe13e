"""How a monitor compares cohorts."""

import math
from typing import Annotated, Literal

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.fields import about
from streamboot.settings.parts import is_quoted, parts
from streamboot.settings.units import duration_ns

MOST_COHORTS = 16
"""In one key, beside a named baseline. Each takes its own copy of the baseline's events."""


def cohort_name(label: object) -> str:
    """As a key's part is written."""
    text = str(label)
    return text.lower() if text in ("True", "False") and not isinstance(label, str) else text


class CompareSettings(msgspec.Struct, frozen=True, kw_only=True):
    """The `[monitor.compare]` table."""

    by: Annotated[str | None, about("Field that names an event's cohort, such as release.")] = None
    baseline: Annotated[
        str | int | bool | None,
        about("The cohort to compare with. Default: the key's other events."),
    ] = None
    measure: Annotated[
        Literal["ratio", "difference"], about("The cohort over, or minus, the baseline.")
    ] = "ratio"
    margin: Annotated[float, about("How much worse is tolerated; for a ratio, a share.")] = 0.0
    worse: Annotated[Literal["higher", "lower"], about("Which way is worse.")] = "higher"
    warm_up: Annotated[str | None, about("Time to leave out at a cohort's start.")] = None
    bake: Annotated[str, about("How old a comparison must be to pass.")] = "5m"

    @property
    def limit(self) -> float:
        """The measure at the margin, for a baseline above zero."""
        return (self.measure == "ratio") + (self.margin if self.worse == "higher" else -self.margin)

    @property
    def tolerance(self) -> str:
        """The margin in words."""
        amount = f"{100 * self.margin:g}%" if self.measure == "ratio" else f"{self.margin:g}"
        return f"{amount} worse"

    def __post_init__(self) -> None:
        if self.baseline is not None:
            msgspec.structs.force_setattr(self, "baseline", cohort_name(self.baseline))
        if self.by is not None and (len(parts(self.by)) != 1 or is_quoted(self.by)):
            raise SettingsError(f"compare by: {self.by!r} must be one field")
        duration_ns(self.bake, "compare bake")
        duration_ns(self.warm_up or "0", "compare warm_up")
        if not 0 <= self.margin < math.inf:
            raise SettingsError(f"compare margin: {self.margin} must be finite and at least 0")
