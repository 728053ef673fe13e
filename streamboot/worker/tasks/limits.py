"""How much a partition may gather for one checkpoint."""

from typing import NamedTuple


class Limits(NamedTuple):
    """Past any of these a checkpoint is taken early, and fetching waits for it."""

    messages: int
    state_bytes: int
    overflow_state_bytes: int  # less, as keys that overflow the cache gain little by waiting
    record_bytes: int  # of the batches that dead letters and routed events came from

    @classmethod
    def of(cls, memory: int) -> "Limits":
        """Parts of one partition's share of memory, so their sum is the same for any number."""
        whole = max(memory, 20 << 20)
        share = min(whole, 320 << 20)
        return cls(share // 10_000, whole // 10, share // 20, share // 5)
