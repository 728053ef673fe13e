"""Messages paired into incidents: a rule of one key, or a group, from firing to resolved."""

from collections.abc import Iterable, Iterator, Sequence
from datetime import datetime

import msgspec
import numpy as np

from streamboot.jit import Structs
from streamboot.pipeline.messages import Alert, Group
from streamboot.pipeline.wording import against_usual, figures, group_ending
from streamboot.settings.alert import BUILT_IN_RULES
from streamboot.web.points import seconds
from streamboot.web.shapes import GroupRow, Incident, KeyRow

_NO_WORSE = 0.05  # of how far off it was when it fired


def _blank(alert: Alert) -> Incident:
    return Incident(alert.monitor, alert.key, alert.rule, alert.name, alert.severity)


def _begun(alert: Alert) -> Incident:
    readings = ("threshold", "value", "direction", "from_level", "to_level", "text")
    return msgspec.structs.replace(
        _blank(alert),
        start=alert.time,
        start_n=alert.summary.total_n,
        estimate=alert.summary.estimate,
        **{name: getattr(alert, name) for name in readings},
    )


def _level(each: Incident) -> float | None:
    """When it fired."""
    return {"change": each.to_level, "above": each.estimate, "below": each.estimate}.get(
        each.rule, each.value
    )


def _reach(incident: Incident, level: float | None) -> None:
    """Take `level` as the peak if it is the worst so far."""
    rule, first = incident.rule, _level(incident)
    sign = -1 if rule == "below" or incident.direction == "down" else 1
    if level is None or first is None or rule not in BUILT_IN_RULES:
        return
    if incident.peak is not None and sign * level <= sign * incident.peak:
        return
    usual = {"change": incident.from_level, "width_ratio_above": 1}.get(
        rule, incident.threshold
    ) or 0
    incident.peak, ratio = level, level / usual if level > 0 < usual else None
    incident.peak_ratio = ratio**sign if ratio else None
    if sign * (level - first) > _NO_WORSE * abs(first - usual):
        shown = figures([level, usual])[0]
        if rule == "width_ratio_above":
            shown = against_usual(level)
        elif rule == "change" and ratio:
            shown += f", which is {against_usual(ratio)}"
        incident.peak_text = f"It later reached {shown}."


def during(points: Structs, incidents: Iterable[Incident]) -> Iterator[slice]:
    """For each, the points that lie in it or resolve it."""
    timed = np.isfinite(points["time"][:1]).all()
    places = np.maximum.accumulate(points["time" if timed else "total_n"])
    for each in incidents:
        ends = [seconds(each.start), seconds(each.end)] if timed else [each.start_n, each.end_n]
        start, end = np.array(ends, np.float64)  # NaN, for no end, sorts last
        yield slice(places.searchsorted(start), places.searchsorted(end, "right"))


def find_peaks(incidents: Sequence[Incident], points: Structs) -> None:
    """In their key's windows. Messages alone tell only of an escalation."""
    for each, rows in zip(incidents, during(points, incidents), strict=True):
        own = points[rows]
        levels = own["estimate"]
        if each.rule.startswith("width"):
            usual = own["baseline_width"] if each.rule == "width_ratio_above" else 1.0
            levels = (own["upper"] - own["lower"]) / np.where(usual > 0, usual, np.nan)
        if len(levels := levels[np.isfinite(levels) & (own["open"] == 0)]):
            _reach(each, float(levels.min()))
            _reach(each, float(levels.max()))


def _subject(each: Alert | Incident) -> tuple[object, ...]:
    return each.monitor, each.key, each.rule, each.name


class Incidents:
    """Takes each key's messages in the order of their publishing."""

    def __init__(self, alerts: Iterable[Alert] = ()) -> None:
        self.resolved: list[Incident] = []
        self._open: dict[tuple[object, ...], Incident] = {}
        self.add(alerts)

    def add(self, alerts: Iterable[Alert]) -> None:
        for alert in alerts:
            begun, total = self._open.pop(_subject(alert), None), alert.summary.total_n
            if begun and total < (begun.start_n or 0):
                begun = None  # the key's state was reset, which resolves nothing
            if alert.state == "resolved":
                incident = begun or _blank(alert)
                incident.end, incident.end_n, incident.cause = alert.time, total, alert.cause
                self.resolved.append(incident)
                continue
            escalates = alert.cause == "escalated"
            # Only an escalation, or the news of what began in history, fires a second time.
            if not begun or not (escalates or begun.historical):
                begun = _blank(alert) if escalates else _begun(alert)
            _reach(begun, _level(_begun(alert)))
            begun.escalations += escalates
            begun.historical = alert.historical
            self._open[_subject(alert)] = begun

    @property
    def unresolved(self) -> list[Incident]:
        return list(self._open.values())

    def ongoing(self, monitor: str, rows: Iterable[KeyRow]) -> list[Incident]:
        """What fires in these rows. The state decides that: messages only tell since when."""
        blanks = (
            Incident(monitor, row.key, each.rule, each.name, each.severity)
            for row in rows
            for each in row.rules_firing
        )
        return [self._open.get(_subject(blank), blank) for blank in blanks]


def _recency(incident: Incident) -> tuple[bool, float]:
    time, total = incident.end or incident.start, incident.end_n or incident.start_n
    return incident.end_n is None, datetime.fromisoformat(time).timestamp() if time else total or 0


def newest_first(incidents: Sequence[Incident]) -> list[Incident]:
    """Those that go on come first. One that several workers know of is given once."""
    distinct: dict[tuple[object, ...], Incident] = {}
    for each in sorted(
        incidents,
        key=lambda each: (not each.confirmed, each.start_n is None, -(each.peak_ratio or 0)),
    ):
        distinct.setdefault((*_subject(each), each.end, each.end_n), each)
    return sorted(distinct.values(), key=_recency, reverse=True)


def group_rows(messages: Iterable[Group]) -> list[GroupRow]:
    """Takes each group's messages in order. One that became part of another is left out."""
    rows: dict[str, GroupRow] = {}
    for each in messages:
        if each.state == "firing":
            row = rows.setdefault(each.id, GroupRow(each, None))
            if each.keys >= row.largest.keys or each.shared != row.largest.shared:
                row.largest = each
        elif each.text == group_ending(each, merged=True):
            rows.pop(each.id, None)
        else:
            rows.setdefault(each.id, GroupRow(each, None)).end = each.time
    return list(rows.values())
