"""Summaries as columns, and their JSON, with no Python object for each summary."""

from collections import Counter
from collections.abc import Callable, Iterator
from typing import Annotated, Any, NamedTuple, get_type_hints

import msgspec
import numpy as np
from msgspec import UNSET, UnsetType

from streamboot.alerts.rules import thresholds_of
from streamboot.bootstrap.intervals import STATUSES, reasons_of
from streamboot.bootstrap.reasons import REASONS
from streamboot.bootstrap.verdicts import OUTCOME_WORDS, outcomes_of
from streamboot.ingest.keys import cohort_of, label_names, labels
from streamboot.jit import Flags, Floats, Ints, Structs
from streamboot.jit.ragged import Ragged, joined
from streamboot.series import Calendar
from streamboot.settings.monitor import MonitorSettings
from streamboot.state.table import plain

MESSAGE_VERSION = 1

_Parts = list[Ragged | bytes]
"""Pieces of JSON that follow each other in every row."""

_AT_A_TIME = 4096
_JSON = msgspec.json.Encoder()
_STATUSES = Ragged.of(list(map(_JSON.encode, STATUSES)))
_REASONS = Ragged.of([b"", *map(_JSON.encode, REASONS[1:])])
_WORDS = {name: Ragged.of(list(map(_JSON.encode, each))) for name, each in OUTCOME_WORDS.items()}


class Source(msgspec.Struct, frozen=True, gc=False):
    """The last record that the partition had applied."""

    topic: str
    partition: int
    offset: int


class Compared(msgspec.Struct, gc=False):
    """What a summary's ratio or difference is of, and the verdict on it."""

    cohort: str
    cohort_estimate: float | None
    cohort_n: int
    baseline_estimate: float | None
    baseline_n: int
    verdict: str
    finding: str | None = None  # what bars a pass, whatever the interval says
    stretch_estimate: float | None = None  # of the stretch that the finding is about


class Summary(msgspec.Struct, gc=False):
    """Field names are a promise to consumers.

    Each field says how to get its column from `SummaryColumns`. UNSET leaves it out.
    """

    version: Annotated[int, lambda _: MESSAGE_VERSION]
    monitor: Annotated[str, lambda of: of.heading.settings.name]
    key: Annotated[str, lambda of: of.keys]
    statistic: Annotated[str, lambda of: of.heading.settings.statistic]
    estimate: Annotated[float | None, lambda of: of.intervals["estimate"]]
    lower: Annotated[float | None, lambda of: of.intervals["lower"]]
    upper: Annotated[float | None, lambda of: of.intervals["upper"]]
    width: Annotated[float | None, lambda of: of.intervals["upper"] - of.intervals["lower"]]
    std_error: Annotated[float | None, lambda of: of.intervals["std_error"]]
    level: Annotated[float, lambda of: of.heading.settings.level]
    n: Annotated[int, lambda of: of.intervals["n"]]
    effective_n: Annotated[float | None, lambda of: of.intervals["effective_n"]]
    status: Annotated[str, lambda of: _STATUSES.select(of.intervals["status"])]
    window_start: Annotated[str | None, lambda of: _edges(of, of.heading.calendar.window.panes)]
    window_end: Annotated[str | None, lambda of: _edges(of, 0)]
    final: Annotated[bool, lambda of: of.marks["final"] > 0]
    source: Annotated[Source | None, lambda of: _sources(of)]
    time: Annotated[
        str | None, lambda of: _times(of.marks["time"]) if of.heading.has_time else None
    ] = None
    total_n: Annotated[int, lambda of: of.marks["total"]] = 0
    late_n: Annotated[int, lambda of: of.marks["late"]] = 0
    partial: Annotated[bool, lambda of: of.partial] = False
    reason: Annotated[str | UnsetType, lambda of: _REASONS.select(reasons_of(of.intervals))] = UNSET
    labels: Annotated[dict[str, str] | UnsetType, lambda of: _labels(of)] = UNSET
    compare: Annotated[Compared | UnsetType, lambda of: _compared(of)] = UNSET
    usual: Annotated[
        float | UnsetType | None, lambda of: of.usuals if of.has("change") else UNSET
    ] = UNSET
    baseline_width: Annotated[
        float | UnsetType | None, lambda of: of.baselines if of.has("width_ratio_above") else UNSET
    ] = UNSET


_COLUMNS: list[tuple[bytes, Callable[["SummaryColumns"], Any]]] = [
    (_JSON.encode(name), hint.__metadata__[0])
    for name, hint in get_type_hints(Summary, include_extras=True).items()
]
_DECODER = msgspec.json.Decoder(Summary)


def _lines(values: Structs) -> Ragged:
    """As JSON, in which what is not finite is null."""
    return Ragged.of_lines(_JSON.encode_lines(values.tolist()))


def _values(column: Structs) -> Ragged | bytes:
    """Many columns never change, such as the bounds of quiet keys, and are encoded only once."""
    is_constant = column.tobytes() == column[:1].tobytes() * len(column)
    return _JSON.encode(column.item(0)) if is_constant and len(column) else _lines(column)


def _times(nanoseconds: Ints, rows: Ints | slice = slice(None)) -> _Parts:
    """NumPy's times have no zone, so the Z goes in before the closing quote."""
    data, starts, lengths = _lines((nanoseconds // 1000).astype("datetime64[us]"))
    return [Ragged(data, starts[rows], lengths[rows] - 1), b'Z"']


def _edges(of: "SummaryColumns", back: int) -> _Parts | None:
    """The times so many panes before the windows' ends."""
    if not of.heading.calendar.has_edges:
        return None
    panes, rows = np.unique(of.marks["pane"], return_inverse=True)
    return _times(of.heading.calendar.pane_starts(panes + 1 - back), rows)


def _sources(of: "SummaryColumns") -> _Parts | None:
    if (place := of.heading.place) is None:
        return None
    return [_JSON.encode(Source(*place, 0)).removesuffix(b"0}"), _values(of.offsets), b"}"]


def _labels(of: "SummaryColumns") -> _Parts | UnsetType:
    """Each key's parts and labels, as an object. Plain keys are only cut at their bars."""
    keys, names = of.keys, label_names(of.heading.settings)
    if of.heading.settings.labels:
        pairs = zip(keys.tolist(), of.labels.tolist(), strict=True)
        return [Ragged.of([_JSON.encode(own | labels(names, key)) for key, own in pairs])]
    if not names:
        return UNSET
    data, starts, lengths = _lines(keys)
    bars, ends = np.flatnonzero(data == ord("|")), starts + lengths - 1
    counts = np.diff(np.searchsorted(bars, ends), prepend=0)
    if (data == ord("\\")).any() or (counts != len(names) - 1).any():
        return [Ragged.of([_JSON.encode(labels(names, key)) for key in keys.tolist()])]
    cuts = [starts, *bars.reshape(len(keys), len(names) - 1).T, ends]
    parts: _Parts = []
    for name, before, after in zip(names, cuts, cuts[1:], strict=False):
        parts += [b'",' if parts else b"{", _JSON.encode(name), b':"']
        parts.append(Ragged(data, before + 1, after - before - 1))
    return [*parts, b'"}']


def _compared(of: "SummaryColumns") -> _Parts | UnsetType:
    if not of.heading.settings.measure:
        return UNSET
    parts: _Parts = [
        b'{"cohort":',
        Ragged.of_lines(_JSON.encode_lines(map(cohort_of, of.keys.tolist()))),
    ]
    for name, column in outcomes_of(of.intervals, of.heading.settings.compare).items():
        texts = _WORDS[name].select(column) if name in _WORDS else _values(column)
        parts += [b',"%s":' % name.encode(), texts]
    return [*parts, b"}"]


class Heading(NamedTuple):
    """What the summaries of one monitor on one partition have in common."""

    settings: MonitorSettings
    calendar: Calendar
    has_time: bool
    place: tuple[str, int] | None  # topic and partition


class SummaryColumns(NamedTuple):
    heading: Heading
    keys: Structs  # of str
    marks: Structs
    intervals: Structs
    baselines: Floats  # what `width_ratio_above` takes for the usual width
    usuals: Floats  # and `change` for the usual level
    offsets: Ints
    partial: Flags
    labels: Structs  # of dict: what the `labels` setting names, if it is set
    hearings: Ints  # by window and rule: whether it was judged, or why not

    def select(self, rows: Flags | Ints | slice) -> "SummaryColumns":
        columns: list[Structs] = [column[rows] for column in self[1:]]
        return SummaryColumns(self.heading, *columns)

    def has(self, rule: str) -> bool:
        return rule in thresholds_of(self.heading.settings)

    def encoded(self) -> Ragged:
        """Each summary's JSON, followed by a newline."""
        parts: _Parts = []
        for name, column_of in _COLUMNS:
            opening = b"%s%s:" % (b"," if parts else b"{", name)
            if isinstance(column := column_of(self), Ragged):  # a row with no text lacks the field
                if (present := column.lengths > 0).all():
                    parts += [opening, column]
                elif present.any():
                    parts += [Ragged.of([b"", opening]).select(present * 1), column]
            elif isinstance(column, np.ndarray):
                parts += [opening, _values(column)]
            elif column is not UNSET:
                parts += [
                    opening,
                    *(column if isinstance(column, list) else [_JSON.encode(column)]),
                ]
        return joined(len(self.keys), [*parts, b"}\n"])

    def decoded(self) -> list[Summary]:
        """By way of the JSON, so that an object cannot differ from its message."""
        return _DECODER.decode_lines(self.encoded().data.data) if len(self.keys) else []


class Summaries:
    """Each monitor's summaries in the order they arose. Iterating makes an object of each."""

    def __init__(self) -> None:
        self._lots: dict[Heading, list[SummaryColumns]] = {}
        self._count = self.nbytes = 0

    def add(self, columns: SummaryColumns) -> None:
        self._lots.setdefault(columns.heading, []).append(columns)
        self._count += len(columns.keys)
        self.nbytes += sum(column.nbytes for column in columns[1:])

    def __len__(self) -> int:
        return self._count

    def columns(self) -> Iterator[SummaryColumns]:
        """A few thousand at a time, of one monitor each time."""
        for lots in self._lots.values():
            lots[:] = _gathered(lots)
            for lot in lots:
                for start in range(0, len(lot.keys), _AT_A_TIME):
                    yield lot.select(slice(start, start + _AT_A_TIME))

    def final_statuses(self) -> Counter[tuple[str, str]]:
        """How many final summaries there are, by monitor and status."""
        found = Counter[tuple[str, str]]()
        for some in self.columns():
            counts = np.bincount(some.intervals["status"][some.marks["final"] > 0]).tolist()
            for status, count in zip(STATUSES, counts, strict=False):
                found[some.heading.settings.name, status] += count
        return +found

    def __iter__(self) -> Iterator[Summary]:
        for columns in self.columns():
            yield from columns.decoded()


def _gathered(lots: list[SummaryColumns]) -> list[SummaryColumns]:
    """Neighbouring lots joined while they are small, as encoding one has a fixed cost."""
    groups: list[list[SummaryColumns]] = []
    size = _AT_A_TIME
    for lot in lots:
        if (size := size + len(lot.keys)) > _AT_A_TIME:
            groups.append([])
            size = len(lot.keys)
        groups[-1].append(lot)
    for at, group in enumerate(groups):
        if len(group) > 1:
            headings, *columns = zip(*group, strict=True)
            groups[at] = [SummaryColumns(headings[0], *map(_concatenated, columns))]
    return [lot for (lot,) in groups]


def _concatenated(arrays: tuple[Structs, ...]) -> Structs:
    return np.concatenate(list(map(plain, arrays))).view(arrays[0].dtype)
