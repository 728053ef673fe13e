"""The keys of a monitor's records. docs/state-format.md lists them."""

HEAD, COLUMN, WAITING, JOURNAL, MANIFEST = b"h", b"c", b"w", b"j", b"m"
FOLDED_PANE, TAIL_PANE, VERSION_1_WEIGHTS = b"p", b"t", b"u"
QUEUE, REFERENCE, JOINED, COHORTS, SEEN = b"q", b"r", b"a", b"k", b"n"
MERGING, CLOCK, LABELS, HISTOGRAM = b"g", b"l", b"d", b"s"
ORIGINS, VOUCHED, REBUILT, HANDOVER = b"o", b"v", b"b", b"x"
LOCAL_TIMES = b"z"


def monitor_prefix(monitor: str) -> bytes:
    """What the keys of all a monitor's records begin with."""
    return monitor.encode() + b"\0"


def part_name(prefix: bytes, kind: bytes, key: str, part: int) -> bytes:
    return prefix + kind + key.encode() + part.to_bytes(2)
