"""The settings `topic` and `topic_pattern`."""

import re

from streamboot.errors import SettingsError


def check_name(name: str, setting: str, longest: int) -> None:
    """Names end up in topic names, labels and paths, so they keep to Kafka's alphabet."""
    if not re.fullmatch(rf"[A-Za-z0-9._-]{{1,{longest}}}", name) or not name.strip("."):
        hint = "; for a pattern use topic_pattern" * (setting == "topic" and "*" in name)
        raise SettingsError(
            f"{setting}: {name!r} must be 1 to {longest} of a-z, A-Z, 0-9, '.', '-' and '_'{hint}"
        )


def checked_topic(
    topic: str | tuple[str, ...] | None, pattern: str | None
) -> str | tuple[str, ...] | None:
    """Text with commas is a list, as a flag gives one."""
    if topic is not None and pattern is not None:
        raise SettingsError("give topic or topic_pattern, not both")
    try:
        re.compile(pattern or "")
    except (re.error, OverflowError, RecursionError) as error:
        raise SettingsError(
            f"topic_pattern: {pattern!r} is not a regular expression: {error}"
        ) from None
    if isinstance(topic, str) and "," in topic:
        topic = tuple(filter(None, map(str.strip, topic.split(","))))
    if topic is None or isinstance(topic, str):
        names = [] if topic is None else [topic]
    elif not (names := list(topic := tuple(dict.fromkeys(topic)))):
        raise SettingsError("topic: the list is empty")
    for name in names:
        check_name(name, "topic", 249)
    return topic
