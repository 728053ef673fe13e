"""When a monitor raises an alert."""

import math
import re
from datetime import datetime, timedelta
from typing import Annotated, Literal
from zoneinfo import ZoneInfo

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.fields import about
from streamboot.settings.parts import parts
from streamboot.settings.units import SECOND, check_spans, duration_ns

BUILT_IN_RULES = ("width_above", "width_ratio_above", "above", "below", "change")


def _period(text: str, zone: ZoneInfo) -> tuple[int, int]:
    """A date stands for all of its day, at either end.

    >>> [each // SECOND for each in _period("1970-01-01T00:01/1970-01-02", ZoneInfo("UTC"))]
    [60, 172800]
    """
    texts = [each.strip() for each in text.split("/")]
    try:
        first, last = texts * 2 if len(texts) == 1 else texts
        start, end = datetime.fromisoformat(first), datetime.fromisoformat(last)
        end += timedelta(days=len(last) <= len("2024-12-25"))
        start, end = (each.replace(tzinfo=each.tzinfo or zone) for each in (start, end))
        if start < end and 1700 < start.year <= end.year < 2250:
            return round(start.timestamp()) * SECOND, round(end.timestamp()) * SECOND
    except (ValueError, OverflowError):
        pass
    raise SettingsError(
        f"alert mute: {text!r} is not a date such as 2024-12-25, or a start and a later end such "
        "as 2024-06-01T22:00/2024-06-02T04:00"
    )


class AlertSettings(msgspec.Struct, frozen=True, kw_only=True):
    """A `[monitor.alert]` table: a set of rules."""

    name: Annotated[str | None, about("Name of this set of rules.")] = None
    severity: Annotated[str | None, about("A label for routing, such as critical.")] = None
    width_above: Annotated[float | None, about("Fire when the interval is wider than this.")] = None
    width_ratio_above: Annotated[
        float | None, about("Fire at this many times the usual width.")
    ] = None
    above: Annotated[float | None, about("Fire when the whole interval is above this.")] = None
    below: Annotated[float | None, about("Fire when the whole interval is below this.")] = None
    change: Annotated[
        float | None, about("Fire when the level changes by this share, such as 0.2.")
    ] = None
    rules: Annotated[
        dict[str, float] | tuple[tuple[str, float], ...] | None,
        about("Thresholds of your own rules, by name."),
    ] = None
    direction: Annotated[Literal["both", "up", "down"], about("Which changes fire.")] = "both"
    season: Annotated[str, about("The cycles to learn: auto, none, or a length such as 1d.")] = (
        "auto"
    )
    mute: Annotated[
        str | tuple[str, ...] | None,
        about("Dates, or START/END times, in which rules neither fire nor learn."),
    ] = None
    widest_in: Annotated[
        str | None, about("width_ratio_above fires only for a width that is rare in this time.")
    ] = None
    accept_after: Annotated[
        str | None,
        about(
            "Time until a change becomes the usual level. Default: a day, or never if eightfold."
        ),
    ] = None
    false_alarm_every: Annotated[
        str, about("Average time between a key's alerts on ordinary noise.")
    ] = "3d"
    for_: Annotated[str, about("How long a condition must hold.")] = msgspec.field(
        default="0s", name="for"
    )
    hysteresis: Annotated[
        float, about("How far back a value must come to resolve, as a share of the width.")
    ] = 0.2
    baseline: Annotated[float, about("Half-life of the usual width, in window lengths.")] = 10.0

    def __post_init__(self) -> None:
        duration_ns(self.for_, "alert for")
        spans = ["false_alarm_every", "widest_in", "accept_after"] + ["season"] * bool(self.cycle)
        check_spans(self, *spans, table="alert ")
        if self.mute is not None:
            msgspec.structs.force_setattr(self, "mute", tuple(parts(self.mute)))
            self.muted(None)
        for name in ("name", "severity"):
            text = getattr(self, name)
            if text is not None and not re.fullmatch(r"[\w .-]{1,64}", text):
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
        uses = {"accept_after": adaptive, "widest_in": adaptive[1:]}
        uses |= {"season": adaptive} if self.cycle else {}
        uses |= {"direction": adaptive[:1]} if self.direction != "both" else {}
        for name, rules in uses.items() if not self.rules else ():
            if getattr(self, name) is not None and not self.thresholds.keys() & rules:
                raise SettingsError(f"alert {name}: it has no effect without {' or '.join(rules)}")

    @property
    def cycle(self) -> str | None:
        """The length of the season, if one is given."""
        return None if self.season in ("auto", "none") else self.season

    @property
    def accepted_after(self) -> int:
        """In nanoseconds."""
        if self.accept_after is not None:
            return duration_ns(self.accept_after)
        return max(duration_ns("1d"), duration_ns(self.cycle or "0"))

    def muted(self, time_zone: str | None) -> list[tuple[int, int]]:
        """The starts and ends of `mute`, in nanoseconds since the epoch."""
        return [_period(text, ZoneInfo(time_zone or "UTC")) for text in parts(self.mute)]

    @property
    def thresholds(self) -> dict[str, float]:
        """Of the rules that are set, by name."""
        given = {rule: getattr(self, rule) for rule in BUILT_IN_RULES} | dict(self.rules or ())
        return {rule: float(at) for rule, at in given.items() if at is not None}

    @property
    def needs_time(self) -> str | None:
        """The first setting that cannot work without event times."""
        given: dict[str, object] = {"for": duration_ns(self.for_), "false_alarm_every": self.change}
        given |= {name: getattr(self, name) for name in ("mute", "widest_in", "accept_after")}
        given["season"] = self.cycle
        return next((name for name, value in given.items() if value), None)
