"""Advice that `run` and `replay` both give."""

from streamboot.settings.monitor import MonitorSettings


def unreliable_hint(settings: MonitorSettings, key: str) -> str:
    advice = "try a longer window, or `sample` for bursts"
    if settings.transform in ("none", "log"):
        advice = "for prices set transform = 'log_return', and for other drifting levels 'diff'"
    return (
        f"monitor {settings.name}: intervals for {key!r} are unreliable, because its values stay "
        f"dependent for longer than the window can measure; {advice}"
    )
