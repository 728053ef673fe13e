"""When a monitor raises an alert."""

import math
import re
from typing import Annotated, Literal

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.fields import about
from streamboot.settings.units import duration_ns

BUILT_IN_RULES = ("width_above", "width_ratio_above", "above", "below", "change")


class AlertSettings(msgspec.Struct, frozen=True, kw_only=True):
    """A `[monitor.alert]` table: a set of rules."""

    name: Annotated[str | None, about("Name of this set of rules, if there are several.")] = None
    severity: Annotated[str | None, about("A label for routing, such as critical or warning.")] = (
        None
    )
    width_above: Annotated[float | None, about("Fire when the interval is wider than this.")] = None
    width_ratio_above: Annotated[
        float | None, about("Fire when the width is this many times the key's usual width.")
    ] = None
    above: Annotated[float | None, about("Fire when the whole interval is above this.")] = None
    below: Annotated[float | None, about("Fire when the whole interval is below this.")] = None
    change: Annotated[
        float | None, about("Fire when the level changes by at least this share, such as 0.2.")
    ] = None
    rules: Annotated[
        dict[str, float] | tuple[tuple[str, float], ...] | None,
        about("Thresholds of rules that your program has registered, by name."),
    ] = None
    direction: Annotated[Literal["both", "up", "down"], about("Which changes fire.")] = "both"
    season: Annotated[
        str | None, about("Compare with the same time in earlier cycles, such as 1d or 7d.")
    ] = None
    widest_in: Annotated[
        str | None, about("width_ratio_above fires only for the key's widest width in this time.")
    ] = None
    accept_after: Annotated[
        str | None,
        about("How long a change lasts before it is usual. Default: one season, or 120 steps."),
    ] = None
    false_alarm_every: Annotated[
        str, about("Budget of the change rule: one false alarm for each key in this time.")
    ] = "30d"
    for_: Annotated[str, about("How long, in event time, a condition must hold.")] = msgspec.field(
        default="0s", name="for"
    )
    hysteresis: Annotated[
        float, about("How far back a value must come to resolve, as a share of the width.")
    ] = 0.2
    baseline: Annotated[float, about("Half-life of the usual width, in window lengths.")] = 10.0

    def __post_init__(self) -> None:
        duration_ns(self.for_, "alert for")
        for name in ("false_alarm_every", "season", "widest_in", "accept_after"):
            text = getattr(self, name)
            if text is not None and duration_ns(text, f"alert {name}") == 0:
                raise SettingsError(f"alert {name}: must be more than zero")
        for name in ("name", "severity"):
            if (text := getattr(self, name)) is not None and not re.fullmatch(
                r"[\w .-]{1,64}", text
            ):
                raise SettingsError(
                    f"alert {name}: {text!r} must be 1 to 64 of letters, digits and '.-_ '"
                )
        if self.rules is not None:  # as pairs, which can be hashed
            msgspec.structs.force_setattr(self, "rules", tuple(dict(self.rules).items()))
        self._check_uses()
        floors = {"width_above": 0, "width_ratio_above": 1, "change": 0, "baseline": 0}
        for name in (*floors, "above", "below"):
            value, floor = getattr(self, name), floors.get(name, -math.inf)
            if value is not None and not floor < value < math.inf:
                raise SettingsError(f"alert {name}: {value} must be finite and above {floor}")
        if not 0 <= self.hysteresis < 1:
            raise SettingsError("alert hysteresis: must be at least 0 and less than 1")

    def _check_uses(self) -> None:
        adaptive = ("change", "width_ratio_above")
        uses = {"season": adaptive, "accept_after": adaptive, "widest_in": adaptive[1:]}
        uses |= {"direction": adaptive[:1]} if self.direction != "both" else {}
        for name, rules in uses.items() if not self.rules else ():
            if getattr(self, name) is not None and not self.thresholds.keys() & rules:
                raise SettingsError(f"alert {name}: it has no effect without {' or '.join(rules)}")

    @property
    def thresholds(self) -> dict[str, float]:
        """Of the rules that are set, by name."""
        given = {rule: getattr(self, rule) for rule in BUILT_IN_RULES} | dict(self.rules or ())
        return {rule: float(at) for rule, at in given.items() if at is not None}

    @property
    def needs_time(self) -> str | None:
        """The first setting that cannot work without event times."""
        given = {"for": duration_ns(self.for_), "false_alarm_every": self.change}
        given |= {name: getattr(self, name) for name in ("season", "widest_in", "accept_after")}
        return next((name for name, value in given.items() if value), None)
