"""Details of rejects that quote a record, which may hold a secret.

Whoever has the records sees the whole detail: in `replay`, `inspect` and the dead letters. A log,
the API and the page have other readers, and get it `unquoted`.
"""

from typing import Self

_NEVER_QUOTE = frozenset(
    {
        *("late", "future", "duplicate", "unmatched", "spike", "too_many_cohorts"),
        *("too_many_keys", "stray_reading", "mixed_counters"),
        *("non_finite", "out_of_domain", "too_large", "too_deep", "tombstone"),
        *("no_registry", "unknown_schema", "bad_schema"),
    }
)
"""Reasons whose details are made of settings alone. Any other may come from a parser."""


class Quoting(str):
    """A detail with some of a record's content, and what is `bare` of it."""

    bare: str

    def __new__(cls, whole: str, bare: str = "") -> Self:
        detail = super().__new__(cls, whole)
        detail.bare = bare
        return detail


def unquoted(detail: str, reason: str = "") -> str:
    """
    >>> unquoted(Quoting("v is 'secret', not a number", "v cannot be used"), "not_a_number")
    'v cannot be used'
    >>> unquoted("unexpected 'secret'", "malformed")
    'see the dead letters'
    """
    if isinstance(detail, Quoting):
        return detail.bare
    return detail if reason in _NEVER_QUOTE else "see the dead letters"
