"""Advice that `run` and `replay` both give."""

from streamboot.settings.monitor import MonitorSettings


def unreliable_hint(settings: MonitorSettings, key: str) -> str:
    advice = "try a longer window, or `sample` for bursts"
    if settings.statistic == "weighted_mean" and settings.transform == "none":
        advice = (
            "a VWAP itself is exact, but its band is no confidence interval: for one, monitor the "
            "prices with transform = 'log_return'"
        )
    elif settings.transform in ("none", "log"):
        advice = "for prices set transform = 'log_return', and for other drifting levels 'diff'"
    return (
        f"monitor {settings.name}: intervals for {key!r} are unreliable, because its values stay "
        f"dependent for longer than the window can measure; {advice}"
    )
