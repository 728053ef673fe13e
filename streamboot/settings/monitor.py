"""What a monitor measures. Each description is also the help text of the setting's flag."""

import math
import re
import unicodedata
from typing import Annotated, Literal

import msgspec
from msgspec import Meta

from streamboot.errors import SettingsError
from streamboot.paper import PAPER_BETA
from streamboot.settings.units import duration_ns, parse_window

MOST_REPLICATES = 100_000

FILE_SETTINGS = ("columns", "delimiter", "decimal", "encoding")

Transform = Literal["none", "diff", "return", "log_return", "log", "abs", "square"]


def about(description: str) -> Meta:
    return Meta(description=description)


def check_name(name: str, setting: str, longest: int) -> None:
    """Names end up in topic names, labels and paths, so they keep to Kafka's alphabet."""
    if not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{longest}}}", name) or not name.strip("."):
        raise SettingsError(
            f"{setting}: {name!r} must be 1 to {longest} of a-z, A-Z, 0-9, '.', '-' and '_'"
        )


class AlertSettings(msgspec.Struct, frozen=True, kw_only=True):
    """The `[monitor.alert]` table."""

    width_above: Annotated[float | None, about("Fire when the interval is wider than this.")] = None
    width_ratio_above: Annotated[
        float | None, about("Fire when the width is this many times the key's usual width.")
    ] = None
    above: Annotated[float | None, about("Fire when the whole interval is above this.")] = None
    below: Annotated[float | None, about("Fire when the whole interval is below this.")] = None
    for_: Annotated[str, about("How long, in event time, a condition must hold.")] = msgspec.field(
        default="0s", name="for"
    )
    hysteresis: Annotated[
        float, about("How far back a value must come to resolve, as a share of the width.")
    ] = 0.2
    baseline: Annotated[float, about("Half-life of the usual width, in window lengths.")] = 10.0

    def __post_init__(self) -> None:
        duration_ns(self.for_, "alert for")
        floors = {"width_above": 0, "width_ratio_above": 1, "baseline": 0}
        for name in (*floors, "above", "below"):
            value, floor = getattr(self, name), floors.get(name, -math.inf)
            if value is not None and not floor < value < math.inf:
                raise SettingsError(f"alert {name}: {value} must be finite and above {floor}")
        if not 0 <= self.hysteresis < 1:
            raise SettingsError("alert hysteresis: must be at least 0 and less than 1")


class SeriesSettings(msgspec.Struct, frozen=True, kw_only=True):
    """From a series of values to intervals: the settings that the library shares with monitors."""

    sample: Annotated[
        str | None, about("Keep the last event per key and time bucket, such as 100ms.")
    ] = None
    transform: Annotated[Transform, about("Applied to each key's values, in order.")] = "none"
    statistic: Annotated[
        str,
        about(
            "mean, weighted_mean, variance, stddev, sharpe, proportion, correlation, slope or "
            "log_mean_exp."
        ),
    ] = "mean"
    window: Annotated[
        str, about("all, tumbling:1m, sliding:5m/30s or decay:10m. Bare numbers count events.")
    ] = "all"
    grace: Annotated[str, about("How long to wait for late events.")] = "0s"
    level: Annotated[float, about("Confidence level of the interval.")] = 0.95
    replicates: Annotated[int | Literal["exact"], about("Number of chains, or exact.")] = 250
    interval: Annotated[
        Literal["calibrated", "percentile"], about("percentile is the paper's interval.")
    ] = "calibrated"
    beta: Annotated[float, about("How fast the weights' memory grows.")] = PAPER_BETA
    seed: Annotated[int, about("Seed of the chains' random draws.")] = 0
    min_n: Annotated[int, about("Fewest values that get an interval.")] = 30

    def __post_init__(self) -> None:
        parse_window(self.window)
        duration_ns(self.grace, "grace")
        if self.sample is not None and duration_ns(self.sample, "sample") == 0:
            raise SettingsError("sample: must be more than zero")
        check_level(self.level)
        if self.replicates != "exact" and not 2 <= self.replicates <= MOST_REPLICATES:
            raise SettingsError(f"replicates: must be exact, or from 2 to {MOST_REPLICATES}")
        if not 0 < self.beta < 0.5:
            raise SettingsError(f"beta: {self.beta} is not between 0 and 0.5")
        if self.min_n < 2:
            raise SettingsError("min_n: must be at least 2")

    @property
    def needs_time(self) -> str | None:
        """The first setting that cannot work without event times."""
        if parse_window(self.window).timed:
            return "window"
        if self.sample is not None:
            return "sample"
        return "grace" if duration_ns(self.grace) else None


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise SettingsError(f"level: {level} is not between 0 and 1; write 90% as 0.9")


class MonitorSettings(SeriesSettings, frozen=True, kw_only=True):
    """One `[[monitor]]` table."""

    name: Annotated[str, about("Name in summaries and metrics. Default: the statistic's.")] = ""
    topic: Annotated[str | None, about("Topic to read.")] = None
    value: Annotated[str, about("A field (data.p) or an expression ((bid + ask) / 2).")]
    weight: Annotated[str | None, about("Second input of weighted_mean.")] = None
    other: Annotated[str | None, about("Second input of correlation and slope.")] = None
    key: Annotated[str | None, about("Field that names the series. Default: the Kafka key.")] = None
    time: Annotated[
        str | None, about("Field with the event time. Default: the Kafka timestamp.")
    ] = None
    time_unit: Annotated[
        Literal["auto", "s", "ms", "us", "ns", "spreadsheet"],
        about("Of numeric times; auto goes by their size."),
    ] = "auto"
    time_format: Annotated[
        str | None, about("Of times that are not ISO 8601, as for strptime: %d/%m/%Y %H:%M.")
    ] = None
    each: Annotated[str | None, about("Field that holds an array of events.")] = None
    where: Annotated[str | None, about("Filter, such as data.e == 'aggTrade'.")] = None
    columns: Annotated[tuple[str, ...] | None, about("Names for a CSV file with no header.")] = None
    delimiter: Annotated[
        str | None, about("Between a CSV file's cells: a character, or tab. Default: detected.")
    ] = None
    decimal: Annotated[
        Literal["auto", "point", "comma"], about("Decimal mark of a CSV file's numbers.")
    ] = "auto"
    encoding: Annotated[
        str | None, about("Of a file that is not Unicode or Western European, such as cp1251.")
    ] = None
    repartition: Annotated[
        bool, about("Regroup a topic whose partitions do not follow the key.")
    ] = False
    max_skew: Annotated[str, about("Reject events stamped further ahead than this.")] = "1h"
    emit_every: Annotated[str, about("Pace of provisional summaries.")] = "1s"
    idle_after: Annotated[
        str, about("Silence after which a key's clock follows the wall clock.")
    ] = "10s"
    stale_after: Annotated[
        str | None,
        about("Silence after which a key's gauges go. Default: its time window, or 15m."),
    ] = None
    expire_after: Annotated[str, about("Silence after which a key is forgotten, or never.")] = "7d"
    alert: AlertSettings = AlertSettings()

    def __post_init__(self) -> None:
        super().__post_init__()
        name = unicodedata.normalize("NFC", self.name) or self.statistic
        msgspec.structs.force_setattr(self, "name", name)
        if not name.replace("\u200d", "").isprintable() or len(self.name) > 100:
            raise SettingsError(f"name: {self.name!r} must be at most 100 printable characters")
        if self.topic is not None:
            check_name(self.topic, "topic", 249)
        self._check_file_settings()
        for setting in ("max_skew", "idle_after"):
            duration_ns(getattr(self, setting), setting)
        paces = {"emit_every": self.emit_every, "stale_after": self.stale_after}
        if self.expire_after != "never":
            paces["expire_after"] = self.expire_after
        for setting, text in paces.items():
            if text is not None and duration_ns(text, setting) == 0:
                raise SettingsError(f"{setting}: must be more than zero")

    def _check_file_settings(self) -> None:
        if self.delimiter is not None and not re.fullmatch(
            r'tab|space|\\t|[^\w"\r\n\0]', self.delimiter
        ):
            raise SettingsError(f"delimiter: {self.delimiter!r} is not tab, space or one symbol")
        try:
            b"    ".decode(self.encoding or "utf-8", "ignore")
        except (LookupError, ValueError):
            raise SettingsError(
                f"encoding: {self.encoding!r} is not one, such as cp1251, gbk or utf-16"
            ) from None
