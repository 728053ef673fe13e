"""The built-in rules, and which rules a monitor has."""

import re
from typing import NamedTuple, Self

from streamboot.alerts.rule import RULES, Rule
from streamboot.alerts.rules import change, thresholds, width, width_ratio  # noqa: F401
from streamboot.errors import SettingsError, suggestion
from streamboot.settings import AlertSettings, MonitorSettings


class RuleId(NamedTuple):
    """One rule of one `[[monitor.alert]]` table. One that was removed has no threshold."""

    rule: str
    threshold: float | None
    alert: AlertSettings

    @property
    def stored_name(self) -> str:
        return f"incident/{self.alert.name or ''}/{self.rule}"

    def state_name(self, name: str) -> str:
        """Of a column that the rule declares."""
        return f"rule/{self.alert.name or ''}/{self.rule}/{name}"

    @classmethod
    def stored_as(cls, name: str) -> Self | None:
        found = re.fullmatch("incident/([^/]*)/(.*)", name, re.S)
        return cls(found[2], None, AlertSettings(name=found[1] or None)) if found else None


def find_rule(name: str) -> type[Rule]:
    if name not in RULES:
        raise SettingsError(f"unknown alert rule {name!r}; {suggestion(name, RULES)}")
    return RULES[name]


def rules_of(settings: MonitorSettings) -> list[RuleId]:
    return [RuleId(*each, alert) for alert in settings.alerts for each in alert.thresholds.items()]


def thresholds_of(settings: MonitorSettings) -> dict[str, float]:
    """By rule. Where several tables have one rule, the first stands for them."""
    found: dict[str, float] = {}
    for alert in settings.alerts:
        found |= {rule: at for rule, at in alert.thresholds.items() if rule not in found}
    return found
