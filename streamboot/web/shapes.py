"""What the JSON API answers, and a report embeds. Field names are a promise to clients."""

from typing import Any, Self

import msgspec

from streamboot.alerts.rules import rules_of, thresholds_of
from streamboot.pipeline.advice.unreliable import causes
from streamboot.pipeline.messages import Group
from streamboot.pipeline.summaries import Compared
from streamboot.pipeline.wording import subject_of
from streamboot.series import traits_of
from streamboot.settings import MonitorSettings
from streamboot.web.events import EventCounts


class Missing(msgspec.Struct):
    """A worker whose keys an answer lacks, or may show as they were a while ago."""

    url: str
    reason: str


class Rule(msgspec.Struct):
    rule: str
    name: str | None
    severity: str | None
    threshold: float | None

    @classmethod
    def all_of(cls, settings: MonitorSettings) -> list[Self]:
        rules = rules_of(settings)
        return [cls(rule, alert.name, alert.severity, at) for rule, at, alert in rules]


class MonitorInfo(msgspec.Struct, kw_only=True):
    name: str
    topic: str | None  # several have commas between them
    statistic: str
    value: str
    histogram: str | None
    transform: str
    window: str
    level: float
    min_n: int
    per: str | None  # if the statistic has a unit of time
    time_zone: str
    compare: dict[str, Any] | None  # its settings, and their `limit` and `tolerance`
    subject: str  # what it measures, as its alerts say it
    causes: dict[str, str]  # of a summary that is not ok, by its reason
    rules: list[Rule]
    thresholds: dict[str, float]
    # The rest is its state.
    events: EventCounts
    keys: int
    keys_firing: int
    keys_left_out: int
    keys_learning: int = 0
    has_read: bool = False  # whether any partition is past its first offset
    problems: list[str] = []
    unjudged: list[str]  # sentences on what its rules do not judge

    @classmethod
    def of(cls, settings: MonitorSettings, **state: Any) -> Self:
        compare = settings.compare
        derived = {"limit": compare.limit, "tolerance": compare.tolerance}
        plain = ("name", "statistic", "histogram", "transform", "window", "level", "min_n")
        return cls(
            **{name: getattr(settings, name) for name in plain},
            topic=",".join(settings.topics) or settings.topic_pattern,
            value=settings.value or settings.histogram or "events",
            per=settings.per if traits_of(settings).statistic.per_time else None,
            time_zone=settings.time_zone or "UTC",
            compare=msgspec.structs.asdict(compare) | derived if compare.by else None,
            subject=subject_of(settings).rstrip(","),
            causes=causes(settings),
            rules=Rule.all_of(settings),
            thresholds=thresholds_of(settings),
            **state,
        )


class KeyRow(msgspec.Struct):
    key: str
    status: str
    stale: bool
    firing: list[str]
    estimate: float | None
    lower: float | None
    upper: float | None
    width: float | None
    n: int
    effective_n: float | None
    time: str | None
    labels: dict[str, str]  # the parts of a key of several fields
    learning: int
    rules_firing: list[Rule]
    window_start: str | None
    window_end: str | None
    open: bool
    reason: str | None
    compare: Compared | None = None
    unjudged: str | None = None  # in a report, why some rule never judged it


class KeyPage(msgspec.Struct):
    total: int
    keys: list[KeyRow]
    missing: list[Missing]


class Incident(msgspec.Struct, gc=False):
    """`start_n` and `end_n` count the key's values. Without the first, its start is not known."""

    monitor: str
    key: str
    rule: str
    name: str | None
    severity: str | None
    start: str | None = None
    start_n: int | None = None
    end: str | None = None
    end_n: int | None = None
    cause: str | None = None  # of its end
    escalations: int = 0
    historical: bool = False
    confirmed: bool = True  # False if it went on when last heard of, and its worker cannot say
    peak: float | None = None  # the worst level, or for a width rule the worst of its `value`
    peak_ratio: float | None = None  # by what factor that is off the usual level, or the threshold
    peak_text: str | None = None  # None if it got no worse than `text` says
    # The rest is as it was when it fired.
    text: str | None = None
    estimate: float | None = None
    threshold: float | None = None
    value: float | None = None
    direction: str | None = None
    from_level: float | None = None
    to_level: float | None = None


class GroupRow(msgspec.Struct):
    """A group's message of when it was largest, and when it ended."""

    largest: Group
    end: str | None


class IncidentPage(msgspec.Struct):
    incidents: list[Incident]
    note: str | None
    missing: list[Missing] = []
    groups: list[GroupRow] = []


class Series(msgspec.Struct):
    current: KeyRow
    history: dict[str, list[Any]]
    alerts: list[msgspec.Raw]
    incidents: list[Incident]
    note: str | None  # on what the history lacks


class PartitionInfo(msgspec.Struct):
    topic: str
    partition: int
    lag: int | None = None
    catching_up: bool = False


class Peer(msgspec.Struct):
    url: str
    partitions: dict[str, list[int]]
    direct_url: str | None = None  # where its server listens, if `url` is some other address


class Firing(msgspec.Struct):
    """The keys that fire for one monitor on one partition. `keys` names some or all of them."""

    monitor: str
    topic: str
    partition: int
    count: int
    keys: list[str]


class WorkerInfo(msgspec.Struct):
    app_id: str
    url: str
    not_ready: str | None
    monitors: list[MonitorInfo]
    partitions: list[PartitionInfo]
    peers: list[Peer]
    firing: list[Firing]


class Member(msgspec.Struct):
    url: str
    answers: bool
    partitions: list[PartitionInfo]


class AppInfo(msgspec.Struct):
    app_id: str
    url: str
    monitors: list[MonitorInfo]
    workers: list[Member]
    firing: list[Firing]
    missing: list[Missing]
