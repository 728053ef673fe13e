"""What a monitor measures."""

import re
import unicodedata
from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.alert import AlertSettings
from streamboot.settings.compare import CompareSettings
from streamboot.settings.fields import about
from streamboot.settings.join import Joins, JoinSettings
from streamboot.settings.parts import Fields, parts
from streamboot.settings.series import SeriesSettings
from streamboot.settings.starts import starting_point
from streamboot.settings.topics import checked_topic
from streamboot.settings.units import check_spans, duration_ns, parse_window

FILE_SETTINGS = ("columns", "delimiter", "decimal", "encoding")
_NOT_FOR_HISTOGRAMS = (
    *("weight", "other", "against", "join", "time", "time_shift", "each", "hold", "unique"),
    *("despike", "sample", "transform"),
)


class MonitorSettings(SeriesSettings, frozen=True, kw_only=True):
    """One `[[monitor]]` table."""

    name: Annotated[str, about("Name in summaries and metrics. Default: the statistic's.")] = ""
    topic: Annotated[str | tuple[str, ...] | None, about("Topic to read, or several: a,b.")] = None
    topic_pattern: Annotated[str | None, about("A regular expression for the topics to read.")] = (
        None
    )
    value: Annotated[str | None, about("A field or an expression. Optional for rate.")] = None
    histogram: Annotated[
        str | None, about("A histogram metric, without _bucket. Replaces value and time.")
    ] = None
    weight: Annotated[str | None, about("Second input of weighted_mean, or of a quantile.")] = None
    other: Annotated[str | None, about("Second input of a correlation, slope or ratio.")] = None
    against: Annotated[str | None, about("The key, such as an index, that supplies `other`.")] = (
        None
    )
    key: Annotated[Fields, about("Fields that name the series. Default: the Kafka key.")] = None
    labels: Annotated[Fields, about("Fields that describe a key, such as its region.")] = None
    format: Annotated[
        Literal[
            "auto",
            "json",
            "avro",
            "protobuf",
            "influx",
            "access_log",
            "statsd",
            "otlp_metrics",
            "otlp_traces",
            "otlp_logs",
        ],
        about("The records' format."),
    ] = "auto"
    key_format: Annotated[
        Literal["auto", "text", "integer"], about("How to read the Kafka key.")
    ] = "auto"
    time: Annotated[Fields, about("Fields with the event time. Default: the Kafka timestamp.")] = (
        None
    )
    time_unit: Annotated[
        Literal["auto", "s", "ms", "us", "ns", "spreadsheet"],
        about("Unit of numeric times."),
    ] = "auto"
    time_format: Annotated[str | None, about("strptime format of the times, such as %d/%m/%Y.")] = (
        None
    )
    time_shift: Annotated[str | None, about("Seconds to add to each event's time.")] = None
    each: Annotated[str | None, about("Field that holds an array of events.")] = None
    where: Annotated[str | None, about("Use only events that pass this test.")] = None
    hold: Annotated[bool, about("An absent field keeps the key's last value.")] = False
    unique: Annotated[Fields, about("Fields that identify an event. Duplicates are rejected.")] = (
        None
    )
    columns: Annotated[tuple[str, ...] | None, about("Names for a CSV file with no header.")] = None
    delimiter: Annotated[
        str | None, about("A CSV file's separator: a character, tab or space. Default: detected.")
    ] = None
    decimal: Annotated[
        Literal["auto", "point", "comma"], about("Decimal mark of a CSV file's numbers.")
    ] = "auto"
    encoding: Annotated[
        str | None, about("A file's encoding, such as cp1251. Default: detected.")
    ] = None
    repartition: Annotated[
        bool | Literal["auto"],
        about("Regroup the topic by key: true, false or auto."),
    ] = "auto"
    max_skew: Annotated[str, about("Reject events stamped further ahead than this.")] = "1h"
    emit_every: Annotated[str, about("Time between provisional summaries, or never.")] = "1s"
    idle_after: Annotated[
        str, about("Silence after which a key's windows close by the wall clock.")
    ] = "10s"
    stale_after: Annotated[
        str | None,
        about("Silence after which a key loses its gauges. Default: its time window, or 15m."),
    ] = None
    expire_after: Annotated[str, about("Silence after which a key is forgotten, or never.")] = "7d"
    max_keys: Annotated[
        int, about("Most keys in a partition or a file. Events of further keys are rejected.")
    ] = 2_000_000
    backfill: Annotated[
        str | None,
        about("Where a new, changed or reset monitor starts, written as start_from is."),
    ] = None
    alert: AlertSettings | tuple[AlertSettings, ...] = AlertSettings()
    compare: CompareSettings = CompareSettings()
    join: dict[str, Any] | None = None  # of `JoinSettings`, once checked

    def __post_init__(self) -> None:
        super().__post_init__()
        name = unicodedata.normalize("NFC", self.name) or self.statistic
        msgspec.structs.force_setattr(self, "name", name)
        if not name.replace("\u200d", "").isprintable() or len(self.name) > 100:
            raise SettingsError(f"name: {self.name!r} must be at most 100 printable characters")
        self._check_topics()
        self._check_inputs()
        self._check_alerts()
        if self.compare.by is None and self.compare != CompareSettings():
            raise SettingsError("compare by is required: the field that names an event's cohort")
        for setting in ("key", "labels", "time", "unique"):
            self._check_fields(setting)
        if self.backfill is not None:
            starting_point(self.backfill, "backfill")
        if self.max_keys < 1:
            raise SettingsError("max_keys: must be 1 or more")
        self._check_file_settings()
        for setting in ("max_skew", "idle_after"):
            duration_ns(getattr(self, setting), setting)
        paces = (name for name in ("emit_every", "expire_after") if getattr(self, name) != "never")
        check_spans(self, "stale_after", *paces)

    @property
    def summary_pace(self) -> int:
        """In nanoseconds. Gauges and alerts need summaries, even ones that are not published."""
        return duration_ns("5s" if self.emit_every == "never" else self.emit_every)

    @property
    def measure(self) -> str | None:
        return None if self.compare.by is None else self.compare.measure

    @property
    def has_times(self) -> bool:
        """Whether events have times of their own."""
        return bool(self.time or self.histogram)

    @property
    def needs_time(self) -> str | None:
        return super().needs_time or (self.compare.warm_up and "compare.warm_up")

    @property
    def patience(self) -> int:
        """The event time for which a cohort may be missing, and still be compared."""
        window = parse_window(self.window)
        usual = window.length if window.timed and window.step else duration_ns("15m")
        return self.fixed_grace + (duration_ns(self.stale_after or "0") or usual)

    @property
    def cohorts(self) -> tuple[str | None, object] | None:
        """Those of the `compare` settings that decide which events a series holds."""
        return None if self.compare.by is None else (self.compare.by, self.compare.baseline)

    @property
    def alerts(self) -> tuple[AlertSettings, ...]:
        return (self.alert,) if isinstance(self.alert, AlertSettings) else self.alert

    def _check_alerts(self) -> None:
        if isinstance(self.alert, list):
            msgspec.structs.force_setattr(self, "alert", tuple(self.alert))
        names = [alert.name for alert in self.alerts]
        if len(set(names)) < len(names):
            raise SettingsError("alert: give each of a monitor's sets of rules its own name")
        if any(alert.change for alert in self.alerts) and not parse_window(self.window).step:
            raise SettingsError(
                "alert change: it compares closed windows, so it needs a tumbling or sliding one"
            )

    @property
    def joins(self) -> Mapping[str, JoinSettings]:
        return self.join or {}

    @property
    def several_topics(self) -> bool:
        return isinstance(self.topic, tuple) or self.topic_pattern is not None or bool(self.join)

    @property
    def topics(self) -> tuple[str, ...]:
        """Those that `topic` names."""
        return (self.topic,) if isinstance(self.topic, str) else self.topic or ()

    @property
    def named_topics(self) -> tuple[str, ...]:
        return (*self.topics, *(join.topic for join in self.joins.values()))

    def sides(self, topic: str, *, own: bool = False) -> list[str]:
        """The joins that read a topic, after an empty name if it holds the monitor's events.

        A pattern does not match a topic that is the app's `own`.
        """
        pattern = None if own else self.topic_pattern
        reads = topic in self.topics or (pattern is not None and re.fullmatch(pattern, topic))
        return [""] * bool(reads) + [n for n, join in self.joins.items() if join.topic == topic]

    def _check_topics(self) -> None:
        msgspec.structs.force_setattr(self, "topic", checked_topic(self.topic, self.topic_pattern))
        msgspec.structs.force_setattr(self, "join", Joins.of(self.join or {}) or None)
        if self.join and self.against is not None:
            raise SettingsError("against: it cannot be combined with a join")
        if self.several_topics:  # a key's events must meet in one partition
            msgspec.structs.force_setattr(self, "repartition", True)

    def _check_inputs(self) -> None:
        if self.histogram is not None:
            self._check_histogram()
        elif self.value is None and (self.statistic != "rate" or self.transform != "none"):
            raise SettingsError("value is required: set it in the file or pass --value")
        if self.hold and (self.value is None or self.join or self.against or self.compare.by):
            raise SettingsError("hold: it needs a value, and no join, `against` or `compare`")
        if self.against is not None:
            if self.other is not None:
                raise SettingsError("against: it gives the second input, so leave out `other`")
            if self.unique is not None:
                raise SettingsError("against: it does not work with `unique`; use `sample`")
            # Every partition needs the reference, wherever it lies.
            msgspec.structs.force_setattr(self, "repartition", True)

    def _check_histogram(self) -> None:
        is_percentile = re.fullmatch(r"median|p[\d.]+", self.statistic)
        if not (is_percentile or self.statistic in ("mean", "rate", "proportion")):
            raise SettingsError("histogram: it gives a percentile, mean, rate or proportion")
        if not self.histogram or (self.value is None) == (self.statistic == "proportion"):
            raise SettingsError(
                "histogram: name the metric, and set `value` only for a proportion, to a test of "
                "its labels such as code >= 500"
            )
        for name in _NOT_FOR_HISTOGRAMS:
            if getattr(self, name) not in (None, False, "none"):
                raise SettingsError(f"{name}: leave it out, as it does not apply to a histogram")
        window = parse_window(self.window)
        if not window.timed and (window.step or window.half_life):
            raise SettingsError("window: a histogram needs one that goes by time, or all")
        if is_percentile and self.compare.by and not window.step:
            raise SettingsError(
                "compare: a histogram's percentile needs a tumbling or sliding window"
            )

    def _check_fields(self, setting: str) -> None:
        given = getattr(self, setting)
        if given is None or isinstance(given, str):
            return
        if not given or not all(isinstance(name, str) and name.strip("? ") for name in given):
            raise SettingsError(f"{setting}: {list(given)} is not a list of fields")
        alone = len(given) == 1 and len(parts(given[0])) == 1
        msgspec.structs.force_setattr(self, setting, given[0] if alone else tuple(given))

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
