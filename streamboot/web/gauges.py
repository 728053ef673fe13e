"""The gauges of each key, in Prometheus's text format.

They are written directly: through the client library, which builds an object for every sample, a
scrape of 10,000 keys takes several times as long, and holds the interpreter for all of it.
"""

import math
import re
import unicodedata
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from streamboot.alerts.rules import RuleId
from streamboot.bootstrap.intervals import STATUSES
from streamboot.ingest.keys import label_names, labels
from streamboot.jit import Ints
from streamboot.web.views import MonitorView

USUAL_TOTAL = 20_000

GAUGES = {
    "streamboot_estimate": "The statistic on the key's window.",
    "streamboot_interval_lower": "Lower bound of the confidence interval.",
    "streamboot_interval_upper": "Upper bound of the confidence interval.",
    "streamboot_interval_width": "Upper minus lower bound.",
    "streamboot_observations": "Values in the key's window.",
    "streamboot_status": "1 for the status that the key's interval has.",
    "streamboot_alert_firing": "1 while the rule fires for the key, else 0.",
    "streamboot_key_stale": "1 for a key that has been silent for stale_after.",
    "streamboot_keys_firing": "Keys with a firing alert, exported or not.",
    "streamboot_keys_learning": "Keys that the change rule does not judge yet.",
    "streamboot_keys_left_out": "Keys without gauges, as they are past a cap or on disk only.",
    "streamboot_keys_over_total_cap": "Of those, the keys that max_exported_total left out.",
}
_TAKEN = {
    *("monitor", "key", "status", "rule"),
    *("job", "instance", "le", "quantile", "alertname", "alertstate", "severity"),
}


def label(text: str) -> str:
    r"""Any text as a label's value.

    >>> print(label('say "a\\b"\n\udc80'))
    say \"a\\b\"\n\\udc80
    """
    valid = text.encode(errors="backslashreplace").decode()
    return valid.replace("\\", r"\\").replace('"', r"\"").replace("\n", r"\n")


def rule_labels(rule: RuleId) -> dict[str, str]:
    given = {"rule": rule.rule, "name": rule.alert.name, "severity": rule.alert.severity}
    return {name: text for name, text in given.items() if text}


def part_labels(fields: Sequence[str], taken: Collection[str] = ()) -> list[str]:
    """A label's name for each part of a key: valid, distinct, and with no meaning of its own.

    >>> part_labels(["tags.host", "tags host", "job", "5xx", "__name__", "域"])
    ['tags_host', 'tags_host_2', 'key_job', 'key_5xx', 'name', 'key_6']
    """
    names: list[str] = []
    for place, field in enumerate(fields, 1):
        plain = unicodedata.normalize("NFKD", field).encode("ascii", "ignore").decode()
        name = "_".join(re.findall("[A-Za-z0-9]+", plain)) or str(place)
        if name in _TAKEN or name in taken or name[0].isdigit():
            name = f"key_{name}"
        while name in names:
            name += f"_{place}"
        names.append(name)
    return names


class _Choice(NamedTuple):
    rows: Ints
    labels: list[str]
    left_out: int


def _choose(view: MonitorView, most: int) -> _Choice:
    """Alerting keys, then live ones, then stale ones.

    Among equals the slot decides, which a key keeps, so that one scrape's keys are the next one's.
    A key that is wrongly in two partitions is given once: a repeated series spoils a whole scrape.
    """
    rank = np.where(view.alerting, 0, 1 + view.stale)
    chosen, seen = dict[str, int](), 0
    for row in np.lexsort((view.marks["slot"], rank)):
        if len(chosen) == most:
            break
        chosen.setdefault(label(view.keys[row]), row)
        seen += 1
    rows = np.array(list(chosen.values()), np.int64)
    return _Choice(rows, list(chosen), view.on_disk + len(view.keys) - seen)


def _samples(view: MonitorView, most: int) -> Iterator[tuple[str, list[str]]]:
    """Each gauge's name, with what follows the name on each of its lines."""
    rows, keys, left_out = _choose(view, most)
    monitor = f'{{monitor="{label(view.settings.name)}"'
    everyone = [f'{monitor},key="{key}"' for key in keys]
    taken = {name for rule in view.rules for name in rule_labels(rule)}
    if names := part_labels(label_names(view.settings), taken):
        for at, row in enumerate(rows.tolist()):
            parts = labels(names, view.keys[row]).items()
            everyone[at] += "".join(f',{name}="{label(part)}"' for name, part in parts)
    stale = view.stale[rows]
    live = [everyone[at] for at in np.flatnonzero(~stale).tolist()]
    found = view.intervals[rows[~stale]]
    for name, values in (
        ("streamboot_estimate", found["estimate"]),
        ("streamboot_interval_lower", found["lower"]),
        ("streamboot_interval_upper", found["upper"]),
        ("streamboot_interval_width", found["upper"] - found["lower"]),
        ("streamboot_observations", found["n"]),
    ):
        pairs = zip(live, values.tolist(), strict=True)
        yield name, [f"{series}}} {value!r}" for series, value in pairs if math.isfinite(value)]
    pairs = zip(live, found["status"].tolist(), strict=True)
    yield "streamboot_status", [f'{series},status="{STATUSES[code]}"}} 1' for series, code in pairs]
    for rule, firing in zip(view.rules, view.firing[rows].T, strict=True):
        pairs = zip(everyone, firing.tolist(), strict=True)
        which = "".join(f',{name}="{label(text)}"' for name, text in rule_labels(rule).items())
        yield "streamboot_alert_firing", [f"{series}{which}}} {on:d}" for series, on in pairs]
    yield "streamboot_key_stale", [f"{everyone[at]}}} 1" for at in np.flatnonzero(stale).tolist()]
    yield "streamboot_keys_firing", [f"{monitor}}} {np.count_nonzero(view.alerting)}"]
    yield "streamboot_keys_learning", [f"{monitor}}} {np.count_nonzero(view.learning)}"]
    yield "streamboot_keys_left_out", [f"{monitor}}} {left_out}"]


def _shared(wanted: Ints, total: int) -> Ints:
    """Equal shares of `total`. What one does not want goes to the others.

    >>> _shared(np.array([50, 2, 50]), 13).tolist()
    [5, 2, 6]
    """
    shares = wanted.copy()
    for left, at in zip(range(len(wanted), 0, -1), wanted.argsort(kind="stable"), strict=True):
        shares[at] = min(wanted[at], total // left)
        total -= shares[at]
    return shares


def exposition(views: Collection[MonitorView], most: int, total: int | None = None) -> bytes:
    """The gauges of at most `most` keys of each monitor, and of `total` keys in all.

    The alerting keys of every monitor come before the other keys of any.
    """
    total = max(USUAL_TOTAL, most) if total is None else total
    wanted = np.minimum([len(view.keys) for view in views], most)
    urgent = _shared(np.minimum([view.alerting.sum() for view in views], most), total)
    shares = urgent + _shared(wanted - urgent, total - urgent.sum())
    families = {
        name: [f"# HELP {name} {text}\n# TYPE {name} gauge"] for name, text in GAUGES.items()
    }
    families["streamboot_keys_over_total_cap"].append(f" {(wanted - shares).sum()}")
    for view, share in zip(views, shares.tolist(), strict=True):
        for name, samples in _samples(view, share):
            families[name] += samples
    return "".join(f"\n{name}".join(lines) + "\n" for name, lines in families.items()).encode()
