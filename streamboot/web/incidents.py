"""Alert messages paired into incidents: one rule of one key, from firing to resolved."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import msgspec

from streamboot.pipeline.messages import Alert
from streamboot.web.shapes import Incident, KeyRow


def _blank(alert: Alert) -> Incident:
    return Incident(alert.monitor, alert.key, alert.rule, alert.name, alert.severity)


def _begun(alert: Alert) -> Incident:
    readings = ("threshold", "value", "direction", "from_level", "to_level", "historical")
    return msgspec.structs.replace(
        _blank(alert),
        start=alert.time,
        start_n=alert.summary.total_n,
        estimate=alert.summary.estimate,
        **{name: getattr(alert, name) for name in readings},
    )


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
    for each in sorted(incidents, key=lambda each: each.start_n is None):
        distinct.setdefault((*_subject(each), each.end, each.end_n), each)
    return sorted(distinct.values(), key=_recency, reverse=True)
