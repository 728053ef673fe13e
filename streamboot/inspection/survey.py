"""A sample of messages, laid flat: which fields its events have, and what is in them."""

import re
from collections import Counter, defaultdict
from collections.abc import Iterable, Iterator
from functools import cached_property
from itertools import compress, islice
from typing import Any, TypeAlias

import numpy as np

from streamboot.ingest import cells
from streamboot.ingest.cells import Cells
from streamboot.ingest.messages.documents import PAYLOAD, SCHEMA
from streamboot.ingest.messages.envelopes import plain_payload
from streamboot.ingest.messages.nesting import opened
from streamboot.ingest.paths import Path, spell
from streamboot.ingest.times import UNREAD, TimeReader
from streamboot.jit import Flags, Floats, Ints

Event: TypeAlias = dict[Path, Any]

_LARGEST = 1e30  # past which a monitor takes no value
_DEEPEST, _MOST_FIELDS, _MOST_EVENTS, _MOST_POSITIONS = 6, 200, 50_000, 12
_TIME_OF_DAY = re.compile(r"[012]?\d([:h][0-5]\d|([-:.])[0-5]\d\2[0-5]\d([.,]\d+)?)( ?[AaPp][Mm])?")
_BOOK = ("bids", "asks")


class Column:
    """One field, across the events; or what an `expression` makes of it."""

    def __init__(self, path: Path, column: Cells, expression: str | None = None) -> None:
        self.path, self.cells = path, column
        self.name = "$" + spell(path[1:]) if path[:1] == ("$",) and path[1:] else spell(path)
        self.expression = expression or self.name
        self.leaf = next((step for step in reversed(path) if isinstance(step, str)), "value")
        self.filled = [cell for cell in column if cell is not None]

    def select(self, kept: Flags) -> "Column":
        return Column(self.path, list(compress(self.cells, kept.tolist())), self.expression)

    @cached_property
    def texts(self) -> Cells:
        return cells.texts(self.cells)

    @cached_property
    def counts(self) -> Counter[str]:
        return Counter(text for text in self.texts if text is not None)

    @cached_property
    def codes(self) -> Ints:
        """A number for each text, and 0 where there is none."""
        numbers = {text: at for at, text in enumerate([None, *self.counts])}
        return np.fromiter(map(numbers.__getitem__, self.texts), np.int64, len(self.cells))

    @cached_property
    def numbers(self) -> Floats:
        numbers = cells.numbers(self.cells)
        return np.where(np.abs(numbers) <= _LARGEST, numbers, np.nan)

    @cached_property
    def finite(self) -> Floats:
        return self.numbers[np.isfinite(self.numbers)]

    def times(self, format: str | None = None) -> Ints:
        """Those that can be read, among the first few hundred."""
        times = TimeReader(format=format).read(self.filled[:300]).times
        return np.asarray(times[times != UNREAD])

    def time_fault(self) -> str | None:
        """Why the first cell that is not a time is not."""
        faults = TimeReader().read(self.filled[:300]).faults
        return next((f"it is {fault}" for fault in faults.values()), None)

    @cached_property
    def kind(self) -> str:
        if not self.filled:
            return "null"
        if sum(isinstance(cell, list) for cell in self.filled) * 2 > len(self.filled):
            return "date" if len(self.times()) == min(len(self.filled), 300) else "array"
        if self.counts and all(map(_TIME_OF_DAY.fullmatch, self.counts)):
            return "time of day"
        if self.counts and {text.lower() for text in self.counts} <= {"true", "false"}:
            return "boolean"
        if len(self.finite) * 2 > len(self.filled):
            return "integer" if (self.finite % 1 == 0).all() else "number"
        return "date" if len(self.times()) * 2 > min(len(self.filled), 300) else "text"


def steps_within(series: Ints, values: Any, times: Ints | None = None) -> tuple[Any, Any]:
    """Each value that has another before it in its series: that one, and itself."""
    order = np.lexsort((series,) if times is None else (times, series))
    within, values = np.diff(series[order]) == 0, values[order]
    return values[:-1][within], values[1:][within]


def _is_sample(node: list[Any]) -> bool:
    """As Prometheus writes one: a time, and a number in a string."""
    return len(node) == 2 and type(node[0]) in (int, float) and type(node[1]) is str


def _leaves(node: Any, path: Path = ()) -> Iterator[tuple[Path, Any]]:
    # Items with more than a name and a value are events, and not an object in disguise.
    if type(node) is str or (
        type(node) is list and all(type(x) is dict and len(x) < 3 for x in node)
    ):
        inner = opened(node)
        node = inner if isinstance(inner, dict) else node
    decimal = isinstance(node, dict) and node.keys() == {"scale", "value"} and path
    if isinstance(node, dict) and len(path) < _DEEPEST and not decimal:
        for name, member in islice(node.items(), _MOST_FIELDS):
            yield from _leaves(member, (*path, name))
    elif isinstance(node, list) and (not path or _is_sample(node)):
        yield from (((*path, at), item) for at, item in enumerate(node[:_MOST_POSITIONS]))
    elif isinstance(node, list) and path[-1] in _BOOK:
        for best in node[:1]:
            yield from (((*path, 0, *inner), item) for inner, item in _leaves(best))
    else:
        yield path, node


def _flat(message: Any) -> Event:
    if isinstance(message, dict) and SCHEMA in message and PAYLOAD in message:
        message = plain_payload(message[SCHEMA], message[PAYLOAD])
    return dict(_leaves(message))


def _is_list_of_messages(message: Any) -> bool:
    if not isinstance(message, list):
        return False
    return all(isinstance(item, dict) for item in message) or all(
        type(item) is float for item in message
    )


def events_in(message: Any) -> Iterator[Event]:
    return map(_flat, message if _is_list_of_messages(message) else [message])


class Survey:
    """Events, and the path of the array that they were taken from, if any."""

    def __init__(self, events: Iterable[Event], each: Path = ()) -> None:
        self.events, self.each = list(islice(events, _MOST_EVENTS)), each
        self.around: set[Path] = set()
        seen = Counter(path for event in self.events for path in event)
        common = {path for path, _ in seen.most_common(_MOST_FIELDS)}
        self.columns = [
            Column(path, [event.get(path) for event in self.events])
            for path in seen
            if path in common
        ]

    def arrays(self) -> list[Path]:
        """The commonest arrays that `each` could go on to."""
        filled = Counter(
            {c.path: sum(type(x) is list and bool(x) for x in c.filled) for c in self.columns}
        )
        return [path for path, count in filled.most_common(4) if count and path]

    def inside(self, array: Path) -> "Survey":
        """The elements of an array as events, which also have the fields around them."""

        def events() -> Iterator[Event]:
            for event in self.events:
                items = event.get(array)
                around = {p: cell for p, cell in event.items() if p != array}
                if array and isinstance(array[0], int):
                    around = {("$", *p): cell for p, cell in around.items()}
                for item in items if isinstance(items, list) else [{}]:
                    yield around | dict(_leaves(item))

        inner = Survey(events(), (*self.each, *array))
        inner.around = {column.path for column in self.columns}
        return inner

    def shapes(self, column: Column) -> dict[str, frozenset[Path]]:
        """For each value of a field, the fields that most events with that value have."""
        seen: dict[str, Counter[Path]] = defaultdict(Counter)
        for text, event in zip(column.texts, self.events, strict=True):
            if text is not None:
                seen[text].update(path for path, cell in event.items() if cell is not None)
        return {
            text: frozenset(p for p, count in paths.items() if count * 2 > column.counts[text])
            for text, paths in seen.items()
        }
