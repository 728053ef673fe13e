"""A batch of JSON messages as objects that hold only the wanted fields.

One decoder reads every message, alone or in a group of them, so neighbours cannot change a result.
For three columns of 100-byte messages msgspec took 0.23 µs a message, Polars 0.31, Arrow 0.36 and
orjson 0.52. pysimdjson took 0.25 before any column was made.
"""

import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from functools import cache
from itertools import chain, pairwise, repeat
from typing import Any

import msgspec
import numpy as np

from streamboot.ingest import limits
from streamboot.ingest.batches import Blobs, Faults
from streamboot.ingest.cells import Cells
from streamboot.ingest.foreign import describe
from streamboot.ingest.paths import Path

SCHEMA, PAYLOAD = "schema", "payload"
TOMBSTONE = "tombstone", "the record has no value"
TOO_LARGE = "too_large", f"the message is past the limit of {limits.MESSAGE_BYTES} bytes"
PAIR_NAMES, PAIR_VALUES = ("key", "name", "Key", "Name"), ("value", "Value")
"""The members of an item in a list of names and values."""
_PAIR = (*PAIR_NAMES, *PAIR_VALUES)
_GROUP = 250  # messages in one call; a bad one sends only its own group the slow way
_STRING = rb'"(?:[^"\\]|\\.)*+"?'
_NON_FINITE = re.compile(rb"(" + _STRING + rb")|-?Infinity|NaN", re.DOTALL)
_HALF_SURROGATE = re.compile(rb"(?i)(\\\\|\\ud[89ab]..\\ud[c-f]..)|\\ud[89a-f][0-9a-f]{2}")
_UNFIT_NAME = re.compile(r'["\\\x00-\x1f\ud800-\udfff]')  # for a member of a msgspec struct
_SCALAR = str | int | float | bool | None
_FAILURES = (ValueError, RecursionError)
_STARTS, _ENDS = (np.isin(range(256), list(b"0123456789" + s)) for s in (b'{["-', b'}]"'))
_GENERIC = msgspec.json.Decoder()


def _attribute(name: str) -> str:
    """Any name as an identifier, which is the same in every decoder's structs."""
    return "f" + name.encode(errors="surrogatepass").hex()


@cache
def _getter(name: str) -> Callable[[Cells], Cells]:
    """Python reads an attribute that is spelt out twice as fast as `attrgetter` does."""
    return eval(f"lambda nodes: [node.{_attribute(name)} for node in nodes]")  # type: ignore[no-any-return]


def members(nodes: Cells, name: str) -> tuple[Cells, bool]:
    """Of the nodes that are structs, and whether all are."""
    try:
        return _getter(name)(nodes), True
    except AttributeError:
        return list(map(getattr, nodes, repeat(_attribute(name)), repeat(None))), False


def _too_deep(message: bytes) -> bool:
    octets = np.frombuffer(re.sub(_STRING, b"", message, flags=re.DOTALL), np.uint8) | 0x20
    steps = (octets == ord("{")).astype(np.int8) - (octets == ord("}"))  # [ and ] alike
    return bool(np.cumsum(steps[steps != 0]).max(initial=0) > limits.NESTING)


def _past_limits(values: Blobs) -> Faults:
    if values.lengths.max(initial=0) <= limits.NESTING:
        return {}
    long = np.flatnonzero(values.lengths > limits.MESSAGE_BYTES).tolist()
    faults = dict.fromkeys(long, TOO_LARGE)
    openers = np.flatnonzero((np.frombuffer(values.data, np.uint8) | 0x20) == ord("{"))
    counts = np.diff(np.searchsorted(openers, values.starts), append=len(openers))
    for row in np.flatnonzero(counts > limits.NESTING).tolist():
        if row not in faults and _too_deep(values[row] or b""):
            faults[row] = "too_deep", f"the message nests past {limits.NESTING} levels"
    return faults


def _may_run_together(values: Blobs) -> set[int]:
    """The rows that do not start and end as a value does. In JSON, no value follows another."""
    octets = np.frombuffer(values.data, np.uint8)
    lasts = values.starts + np.maximum(values.lengths, 1) - 1
    apart = _STARTS.take(np.frombuffer(values.initials, np.uint8)) & _ENDS.take(octets.take(lasts))
    return set((~apart).nonzero()[0].tolist())


def _decode(decoder: msgspec.json.Decoder[Any], message: bytes) -> Any:
    """Also takes what Python and Windows programs write: NaN, Infinity, a byte-order mark.

    Half a surrogate pair, left where a text was cut short, becomes the replacement character.
    """
    try:
        return decoder.decode(message)
    except _FAILURES:
        mended = message.removeprefix(b"\xef\xbb\xbf")
        mended = _HALF_SURROGATE.sub(lambda found: found[1] or rb"\ufffd", mended)
        if b"NaN" in mended or b"Infinity" in mended:
            mended = _NON_FINITE.sub(lambda found: found[1] or b'"%s"' % found[0], mended)
        if mended == message:
            raise
        return decoder.decode(mended)


def whole(message: bytes | None) -> Any:
    """All of a message, or None if it cannot be read."""
    try:
        return _decode(_GENERIC, message or b"")
    except _FAILURES:
        return None


def as_dict(item: Any) -> Any:
    """The members that were kept of an object. Anything else stays as it is."""
    if not isinstance(item, msgspec.Struct):
        return item
    spelt = zip(item.__struct_encode_fields__, msgspec.structs.astuple(item), strict=True)
    return {
        name: whole(bytes(value)) if type(value) is msgspec.Raw else value for name, value in spelt
    }


def _fault(message: bytes, error: Exception) -> tuple[str, str]:
    if isinstance(error, msgspec.ValidationError):
        return "too_large", "a number is too large to read"
    if isinstance(error, UnicodeError):
        return "malformed", describe(message, "the text is not UTF-8")
    return "malformed", describe(message, str(error))


class Documents:
    """Decodes messages as far as `paths` reach."""

    def __init__(self, paths: Iterable[Path], events: Path) -> None:
        """The arrays on the way to `events` are never lists of names and values."""
        paths = list(dict.fromkeys(paths))
        named = [[step for step in path if isinstance(step, str)] for path in paths]
        self._arrays = 1 + max(sum(isinstance(step, int) for step in path) for path in paths)
        self._events = tuple(step for step in events if isinstance(step, str))
        generic = any(map(_UNFIT_NAME.search, chain(*named)))
        self._decoder = _GENERIC if generic else msgspec.json.Decoder(self._type(named, ()))

    def _struct(self, members: dict[str, Any]) -> Any:
        return msgspec.defstruct(
            "Document",
            [(_attribute(name), kind, None) for name, kind in members.items()],
            rename={_attribute(name): name for name in members},
            gc=False,
        )

    def _type(self, paths: Sequence[Sequence[str]], place: Path) -> Any:
        """Takes any JSON value, but keeps only these members of objects, also inside arrays."""
        members = {
            name: self._type(
                [path[1:] for path in paths if path and path[0] == name], (*place, name)
            )
            for name in dict.fromkeys(path[0] for path in paths if path)
        }
        if not place:
            members[SCHEMA] = Any if SCHEMA in members else msgspec.Raw
        inner = place[place[:1] == (PAYLOAD,) :]
        if not members or (inner != self._events[: len(inner)] and not all(paths)):
            return Any  # a field that is wanted whole
        pair = {name: Any if name in members else msgspec.Raw for name in _PAIR}
        item = self._struct(members if place == self._events[: len(place)] else members | pair)
        kind = Any
        for _ in range(self._arrays):
            kind = item | list[kind] | _SCALAR  # type: ignore[valid-type]
        return self._struct(members) | list[kind] | _SCALAR  # type: ignore[valid-type]

    def decode(self, values: Blobs) -> tuple[Cells, Faults]:
        """A document for each message, which is None if it has a fault."""
        documents, faults = Cells(), _past_limits(values)
        spoilt = {row // _GROUP for row in (*faults, *_may_run_together(values))}
        edges = [*values.starts[::_GROUP].tolist(), len(values.data)]
        for group, (start, end) in enumerate(pairwise(edges)):
            rows, some = range(len(values))[group * _GROUP : (group + 1) * _GROUP], []
            if group not in spoilt:
                with suppress(*_FAILURES):
                    some = self._decoder.decode_lines(memoryview(values.data)[start:end])
            documents += some if len(some) == len(rows) else self._singly(values, rows, faults)
        return documents, faults

    def _singly(self, values: Blobs, rows: range, faults: Faults) -> Iterator[Any]:
        for row, message in zip(rows, values.part(rows.start, rows.stop).tolist(), strict=True):
            document = None
            if message is None:
                faults[row] = TOMBSTONE
            elif row not in faults:
                try:
                    document = _decode(self._decoder, message)
                except _FAILURES as error:
                    faults[row] = _fault(message, error)
            yield document
