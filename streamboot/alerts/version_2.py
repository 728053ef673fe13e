"""Alert state of format versions 1 and 2, where five rules were positions in one record.

Each goes to the first of the monitor's sets that has the rule, so an alert goes on firing and what
a key has learnt is kept.
"""

import numpy as np

from streamboot.alerts.incidents import FIRING, INCIDENT, JUDGED
from streamboot.alerts.rule import BETWEEN
from streamboot.alerts.rules import RuleId, change, width_ratio
from streamboot.alerts.rules.change.shifts import TOLD
from streamboot.jit import Structs
from streamboot.jit.ragged import Ragged, joined
from streamboot.settings.alert import BUILT_IN_RULES
from streamboot.state.sections import Sections, rows_like

STORED_NAMES = [f"incident//{rule}" for rule in BUILT_IN_RULES]

_ALERT = np.dtype(
    [
        *(("phase", "<i8", 4), ("since", "<i8", 4), ("total", "<i8"), ("position", "<i8")),
        *(("filling_from", "<i8"), ("log_usual", "<f8"), ("seen", "<f8"), ("level", "<f8")),
        *(("former", "<f8"), ("away", "<f8"), ("read_at", "<i8"), ("untold", "<i4")),
        *(("changed", "<i2"), ("learnt", "<i2")),
    ]
)
_CHANGE = np.dtype(
    [
        *(("panes", "<f4", 272), ("count", "<i4"), ("reference", "<i4"), ("phase", "<i4")),
        *(("side", "<i4"), ("runs", "<i4", 2), ("sums", "<f8", 2), ("since", "<i8")),
        *(("usual", "<f8"), ("level", "<f8"), ("recall", "<i8"), ("scores", "<f8", 7)),
        *(("time", "<i8"), ("spacing", "<f8")),
    ]
)


def _incidents(rule: str, alerts: Structs, changes: Structs) -> Structs:
    found, at = np.zeros(len(alerts), INCIDENT), BUILT_IN_RULES.index(rule)
    verdicts, found["untold"] = found["verdict"], alerts["untold"] >> at & 1
    found["settling"] = 3  # so that `told` is measured anew
    for name in ("value", "usual", "from_level", "to_level"):
        verdicts[name] = np.nan
    verdicts["signal"], verdicts["learnt"] = BETWEEN, alerts["learnt"]
    if rule != "change":
        found["phase"], found["since"] = alerts["phase"][:, at], alerts["since"][:, at]
        return found
    found["phase"] = FIRING * (alerts["changed"] > 0)
    verdicts["from_level"], verdicts["to_level"] = changes["usual"], changes["level"]
    verdicts["direction"] = 1 - 2 * changes["side"]
    return found


def _ratio_state(alerts: Structs) -> Structs:
    found = np.zeros(len(alerts), width_ratio.STATE)
    for name in ("total", "position", "filling_from", "log_usual", "seen", "level", "former"):
        found[name] = alerts[name]
    firing = alerts["phase"][:, 1] == FIRING
    found["seen_wide"], found["log_width"] = alerts["seen"], alerts["log_usual"]
    found["lasting"] = np.where(firing, alerts["former"], alerts["level"])
    found["log_usual_then"] = alerts["log_usual"]
    found["age"], found["since"] = firing * np.maximum(alerts["away"], 1e-9), alerts["since"][:, 1]
    found["shift"] = (firing & (alerts["away"] > 0)) * 1e-300
    found["recall"] = ~firing * (alerts["away"] > 0) * np.maximum(100.0 - alerts["away"], 0.0)
    return found


def _change_state(changes: Structs) -> Structs:
    """The whole scatter of the panes stands for the wander, until that is learnt."""
    found = np.zeros(len(changes), change.STATE)
    for old, state in zip(changes, found, strict=True):
        if not len(panes := old["panes"][: old["reference"] or old["count"]].astype(np.float64)):
            continue
        usual, shift, firing = state["usual"], state["shift"], old["phase"] == FIRING
        usual["level"] = old["usual"] if firing else np.median(panes[-100:])
        usual["scale"] = max(panes.std() / 3, 1e-9 * abs(usual["level"]), 1e-30)
        usual["scatter"] = np.arcsinh(panes / usual["scale"]).var()
        usual["wander"] = usual["newest_wander"] = [[usual["scatter"]], [2 * usual["scatter"]]]
        usual["before"] = np.nan
        usual["steps"] = usual["today"] = old["count"]
        usual["seasonal"], state["time"], state["spacing"] = np.nan, old["time"], old["spacing"]
        away = np.diff(np.arcsinh(np.array([old["usual"], old["level"]]) / usual["scale"]))[0]
        if firing:
            shift["kind"], shift["side"], shift["since"] = TOLD, old["side"], old["since"]
            shift["age"], shift["level"] = old["runs"][old["side"]], old["level"]
            shift["away"], shift["reached"], shift["since_slot"] = away, abs(away), -1
        else:
            shift["accepted"], shift["recall"] = away, old["recall"]
    return found


def upgrade(sections: Sections, rules: list[RuleId]) -> None:
    """Add today's sections to the heads that have the old ones."""
    if not (old := sections["version 2 alerts"].lengths > 0).any():
        return
    alerts = rows_like(np.empty(0, _ALERT), sections["version 2 alerts"])
    changes = rows_like(np.empty(0, _CHANGE), sections["version 2 change"])
    judged = np.zeros(len(alerts), JUDGED)
    judged["total"], judged["read_at"] = alerts["total"], alerts["read_at"]
    converted = {"alerts": judged}
    for rule in BUILT_IN_RULES:
        if (heir := next((each for each in rules if each.rule == rule), None)) is None:
            continue
        converted[heir.stored_name] = _incidents(rule, alerts, changes)
        if heir.threshold is not None and rule in ("change", "width_ratio_above"):
            state = _change_state(changes) if rule == "change" else _ratio_state(alerts)
            converted[heir.state_name("state")] = state
    for name, rows in converted.items():
        new = Ragged.of_rows(rows)
        sections[name] = joined(len(old), [sections[name], new._replace(lengths=new.lengths * old)])
