"""`WindowResults` in, `Alerts` out. A rule of your own is a subclass of `Rule`."""

from streamboot.alerts import rules  # noqa: F401  the built-in rules take their names first
from streamboot.alerts.rule import BETWEEN, CLEAR, HOLDS, Rule, register_rule

__all__ = ["BETWEEN", "CLEAR", "HOLDS", "Rule", "register_rule"]
