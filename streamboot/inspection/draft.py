"""A monitor in the making, and the kinds of quantity, each with a statistic and a rule."""

from dataclasses import dataclass, field, replace
from typing import Any

from streamboot.inspection.survey import Survey


@dataclass(frozen=True, eq=False)
class Kind:
    """`enough` values give a sound interval. Events that come in `bursts` may share a time."""

    name: str  # of its monitor
    statistic: str = "mean"
    transform: str = "none"
    change: float | None = 0.2
    direction: str = "both"
    enough: int = 60  # twice the fewest that get an interval
    bursts: bool = False

    def rule(self, *, timed: bool) -> dict[str, Any]:
        if self.change is None or not timed:
            return {"width_ratio_above": 3}
        directed = {} if self.direction == "both" else {"direction": self.direction}
        return {"change": self.change} | directed


LEVEL = Kind("mean")
STATE = Kind("mean", "time_mean")  # a level that is written only when it changes
ANGLE = Kind("mean", "circular_mean", change=None)  # it has no zero, and so no share to change by
SHARE = Kind("share", "proportion")
COUNTER = Kind("rate", "rate", "increase")  # a running total
COUNT = Kind("rate", "rate", bursts=True)  # the amount since the event before
PRICE = Kind("volatility", "volatility", "log_return", 0.5, "up", bursts=True)
# These bounce between the bid and the ask. Smoothing leaves one effective value in 40.
TRADES = Kind("volatility", "robust_volatility", "log_return", 0.5, "up", 2000, bursts=True)
SPREAD = Kind("spread", change=0.5, direction="up", bursts=True)
LATENCY = Kind("latency", "p95", direction="up", enough=500, bursts=True)
ERRORS = Kind("errors", "proportion", change=1.0, direction="up", enough=1000, bursts=True)
COUNTED_ERRORS = replace(ERRORS, statistic="ratio")
TRAFFIC = Kind("traffic", "rate", change=0.3, direction="down", bursts=True)
# Their values are rounds of reports.
HISTOGRAM, HISTOGRAM_ERRORS = replace(LATENCY, enough=30), replace(ERRORS, enough=30)
# These are the `ratio` of two counters.
MEAN_LATENCY = Kind("latency", "ratio", "increase", direction="up")
ERROR_SHARE = Kind("errors", "ratio", "increase", 1.0, "up")


@dataclass
class Draft:
    """`doubts` are for the user to settle. `splitters` could divide its series further."""

    kind: Kind
    survey: Survey
    settings: dict[str, Any] = field(default_factory=dict)
    doubts: list[str] = field(default_factory=list)
    remarks: list[str] = field(default_factory=list)
    splitters: list[str] = field(default_factory=list)
    alert: dict[str, Any] = field(default_factory=dict)
    per_second: float | None = None  # events of a typical series

    def set(self, **settings: Any) -> "Draft":
        self.settings |= {name: setting for name, setting in settings.items() if setting}
        return self

    def narrow(self, test: str) -> "Draft":
        return self.set(where=" and ".join(filter(None, (self.settings.get("where"), test))))

    def sibling(self, kind: Kind, **settings: Any) -> "Draft":
        """Another monitor of the same events."""
        return Draft(kind, self.survey, self.settings | settings, splitters=self.splitters)
