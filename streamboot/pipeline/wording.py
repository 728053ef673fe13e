"""What an alert or a group says to someone who has never seen the monitor's settings."""

import re
from collections.abc import Sequence
from urllib.parse import urlencode

from streamboot.errors import printable
from streamboot.pipeline.messages import Alert, Group
from streamboot.settings.monitor import MonitorSettings

_LONGEST_NAME = 80
_NOUNS = {
    "stddev": "standard deviation",
    "mean": "average",
    "weighted_mean": "average",
    "time_mean": "average",
    "circular_mean": "average",
    "sharpe": "Sharpe ratio",
    "p50": "median",
}
_TRANSFORMS = {
    **dict.fromkeys(("diff", "return", "log_return"), "changes in "),
    "increase": "increases in ",
    "log": "the logarithm of ",
    "abs": "the size of ",
    "square": "the square of ",
}


def shortened(name: str) -> str:
    """A user's text, fit to stand in a sentence."""
    name = printable(name)
    return name if len(name) <= _LONGEST_NAME else f"{name[: _LONGEST_NAME - 1]}…"


def _who(key: str) -> str:
    return f"key {shortened(key)}" if key.isdigit() else shortened(key)


def figures(values: Sequence[float]) -> list[str]:
    """With three digits, or as many more as show their difference to two.

    >>> figures([54.321, 163.2]), figures([100.0, 100.4312]), figures([1234567.8, 0.000012345])
    (['54.3', '163'], ['100', '100.43'], ['1,234,568', '1.23e-05'])
    """
    gap = max(values) - min(values)
    for digits in range(3, 18):
        rounded = [float(f"{value:.{digits}g}") for value in values]
        if not gap or all(abs(a - b) <= gap / 40 for a, b in zip(rounded, values, strict=True)):
            break
    return [
        f"{value:,.0f}" if 10**digits <= abs(short) < 1e15 else f"{value:,.{digits}g}"
        for value, short in zip(values, rounded, strict=True)
    ]


def _rough(value: float) -> str:
    return figures([float(f"{value:.2g}")])[0]


def against_usual(ratio: float) -> str:
    """
    >>> against_usual(3.04), against_usual(1.004), against_usual(0.7), against_usual(0.0003)
    ('3 times the usual', '0.4% above the usual', '30% below the usual', '0.03% of the usual')
    """
    if ratio >= 2:
        return f"{_rough(ratio)} times the usual"
    if ratio < 0.5:
        return f"{_rough(100 * ratio)}% of the usual"
    return f"{_rough(100 * abs(ratio - 1))}% {'above' if ratio > 1 else 'below'} the usual"


def ratio_of(alert: Alert) -> float | None:
    """Of a level that has changed to the usual one, if both are positive."""
    usual, level = alert.from_level or 0, alert.to_level or 0
    return level / usual if usual > 0 and level > 0 else None


def subject_of(settings: MonitorSettings) -> str:
    """What a monitor measures. One that measures a formula goes by its own name, if it has one."""
    statistic, value = settings.statistic, settings.value or settings.histogram or "events"
    noun = _NOUNS.get(statistic, statistic.removeprefix("robust_").replace("_", " "))
    if rank := re.fullmatch(r"p([\d.]+)", noun):
        ending = {"1": "st", "2": "nd", "3": "rd"}.get(noun[-1] * (noun[-2] != "1"), "th")
        noun = f"{rank[1]}{ending} percentile"
    if settings.name != statistic and not re.fullmatch(r"[\w.]+", value):
        value = settings.name
    made = "" if "volatility" in noun else _TRANSFORMS.get(settings.transform, "")
    subject = f"the {noun} of {made}{shortened(value)}"
    if statistic == "ratio" and settings.name != statistic:
        subject = f"the {shortened(settings.name)} ratio"
    return f"{subject}, as a {settings.measure} to the baseline," if settings.measure else subject


def _change(alert: Alert, subject: str) -> str:
    if alert.from_level is None or alert.to_level is None:
        return f"{subject} has changed"
    usual, level = figures([alert.from_level, alert.to_level])
    verb = "risen" if alert.to_level > alert.from_level else "fallen"
    size = f", which is {against_usual(ratio)}" if (ratio := ratio_of(alert)) else ""
    return f"{subject} has {verb} from {usual} to {level}{size}"


def _firing(alert: Alert, subject: str) -> str:
    rule, limit = alert.rule, alert.threshold
    if rule == "change":
        return _change(alert, subject)
    value = alert.value
    if rule in ("above", "below") and limit is not None and alert.summary.estimate is not None:
        shown, threshold = figures([alert.summary.estimate, limit])
        return f"{subject} is {shown}, which is {rule} its limit of {threshold}"
    if rule == "width_ratio_above":
        times = f"{_rough(value)} times as wide as" if value else "far wider than"
        return f"{subject} has become erratic: its margin of error is {times} usual"
    if value is None or limit is None:
        return f"{subject} has set off the rule {rule}"
    shown, threshold = figures([value, limit])
    if rule == "width_above":
        return f"{subject} is uncertain: its range is {shown} wide, above the limit of {threshold}"
    return f"{subject} has set off the rule {rule}, at {shown} against a limit of {threshold}"


def _resolved(alert: Alert, subject: str) -> str:
    if alert.cause == "expired" or alert.threshold is None:
        return "the alert has ended, because it is no longer watched"
    if alert.cause == "accepted":
        shown = "" if alert.to_level is None else f", {figures([alert.to_level])[0]},"
        return f"the new level{shown} of {subject} has lasted, and now counts as usual"
    if alert.rule.startswith("width"):
        return f"{subject} is steady again"
    level = alert.summary.estimate if alert.to_level is None else alert.to_level
    state = "near its usual level" if alert.rule == "change" else "within its limit"
    return f"{subject} is back {state}" + ("" if level is None else f", at {figures([level])[0]}")


def sentence(alert: Alert, subject: str) -> str:
    said = (_firing if alert.state == "firing" else _resolved)(alert, subject)
    return f"For {_who(alert.key)}, {said}."


def link(alert: Alert) -> str:
    """To the key's chart, from the address of a worker's page or of a report."""
    return "#" + urlencode({"monitor": alert.monitor, "key": alert.key})


def _keys(count: str, group: Group) -> str:
    pairs = (f"{shortened(name)}={shortened(value)}" for name, value in group.shared.items())
    return f"{count} keys" + (f" with {' and '.join(pairs)}" if group.shared else "")


def group_sentence(group: Group, subject: str, limit: float | None) -> str:
    if group.rule == "change":
        verb = "has risen" if group.direction == "up" else "has fallen"
        said = f"is about {against_usual(group.ratio)}" if group.ratio else verb
    elif group.rule in ("above", "below") and limit is not None:
        said = f"is {group.rule} its limit of {limit:,.12g}"
    else:
        states = {"width_ratio_above": "has become erratic", "width_above": "is uncertain"}
        said = states.get(group.rule, f"has set off the rule {group.rule}")
    return f"For {_keys(f'{group.keys:,} of {group.of:,}', group)}, {subject} {said}."


def group_ending(group: Group, *, merged: bool) -> str:
    who = _keys(f"{group.peak:,}", group) if group.peak > 1 else _who(group.worst[0])
    return f"For {who}, the incident {'is now part of another' if merged else 'has ended'}."
