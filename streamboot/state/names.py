"""The keys of a monitor's records. docs/state-format.md lists them."""

from streamboot.series.arena import FOLDED, TAIL

HEAD, WAITING, JOURNAL, MANIFEST = b"h", b"w", b"j", b"m"
QUEUE, REFERENCE = b"q", b"r"
PANE = {FOLDED: b"p", TAIL: b"t"}
VERSION_1_WEIGHTS = b"u"


def monitor_prefix(monitor: str) -> bytes:
    """What the keys of all a monitor's records begin with."""
    return monitor.encode() + b"\0"


def part_name(prefix: bytes, kind: bytes, key: str, part: int) -> bytes:
    return prefix + kind + key.encode() + part.to_bytes(2)
