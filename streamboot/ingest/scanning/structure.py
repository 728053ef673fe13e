"""Checks JSON messages, and finds where the wanted values lie in them.

A message is accepted only if it is an object in strict JSON (RFC 8259) and UTF-8, so that any
decoder would read it, and if finding its fields takes nothing but following their paths.
"""

import re
from collections.abc import Collection
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from streamboot.ingest.limits import MESSAGE_BYTES
from streamboot.ingest.paths import Path
from streamboot.ingest.scanning.memory import octet, padded, prefix
from streamboot.ingest.scanning.tokens import (
    BRACE,
    COLON,
    COMMA,
    FALSE,
    NULL,
    QUOTE,
    TRUE,
    closing_quote,
    number_end,
    plain_end,
    same_bytes,
    skip_space,
)
from streamboot.jit import Flags, Ints, Octets, Structs, compiled

Spans: TypeAlias = NDArray[np.int32]
"""The last axis is the start and the end of a value's text. An end of 0 means absent or null."""

_DEEPEST, _REMEMBERED = 64, 128
_ITEM = -1  # the `length` of a node that is a position in an array

# What a node must not hold, because the rules for it are not the scanner's.
_NO_OBJECT, _NO_ARRAY, _NO_STRING, _NO_OBJECT_ITEM, _NOTHING = 1, 2, 4, 8, 16
_NODE = np.dtype([(n, np.int64) for n in ("length", "head", "name", "first", "last", "declines")])
_MEMBER = np.dtype([(name, np.int64) for name in ("place", "start", "length", "node")])
"""The text that led up to a value in an earlier message, and the node that this value was."""


class Tree(NamedTuple):
    """Paths merged at their common starts. A node's children lie from `first` to before `last`."""

    numbers: dict[Path, int]
    nodes: Structs
    names: Octets

    @classmethod
    def of(cls, wanted: Collection[Path], declined: Collection[Path]) -> "Tree":
        """A message that has anything at one of the `declined` paths is not accepted."""
        children: dict[Path, dict[Path, None]] = {}
        for path in (*wanted, *declined):
            for length in range(len(path)):
                children.setdefault(path[:length], {})[path[: length + 1]] = None
        order: list[Path] = [()]
        rows, names = [], b""
        for path in order:
            steps = [child[-1] for child in children.get(path, ())]
            declines = (
                _NOTHING * (path in declined)
                | _NO_OBJECT * (path in wanted)
                | _NO_STRING * bool(steps)
                | _NO_ARRAY * any(isinstance(step, int) and step < 0 for step in steps)
                | _NO_OBJECT_ITEM * any(isinstance(step, str) for step in steps)
            )
            step = path[-1] if path else 0
            name = step.encode() if isinstance(step, str) else b""
            head = int.from_bytes(name[:8], "little", signed=len(name) >= 8)
            label = (len(name), head) if isinstance(step, str) else (_ITEM, step)
            rows.append((*label, len(names), len(order), len(order) + len(steps), declines))
            order += children.get(path, ())
            names += name
        return cls(
            {path: at for at, path in enumerate(order)}, np.array(rows, _NODE), padded(names)
        )


def can_follow(path: Path) -> bool:
    """Whether a message can spell the path's names without an escape."""
    return not any(re.search(r'["\\\x00-\x1f\ud800-\udfff]', str(step)) for step in path)


@compiled
def _locate(
    data: Octets,
    starts: Ints,
    lengths: Ints,
    nodes: Structs,
    names: Octets,
    stack: Ints,
    recent: Structs,
    spans: Spans,
    met: Flags,
    accepted: Flags,
) -> None:
    """Fills `spans` by node and row, `met` by node, and `accepted` by row. All start as zeros."""
    base, spellings = np.int64(data.ctypes.data), np.int64(names.ctypes.data)
    for row in range(len(starts)):
        end = base + starts[row] + lengths[row]
        at = skip_space(base + starts[row], end)
        if lengths[row] > MESSAGE_BYTES or octet(at) != BRACE:
            continue
        # The innermost open container: its node (or -1), its closing byte, and its items so far.
        parent, closer, items, depth = 0, BRACE + 2, 0, 0
        at, count = at + 1, 0
        while at < end:  # one member, item or closing byte a turn; `break` declines the message
            at = skip_space(at, end)
            if octet(at) == closer:
                at += 1
                if depth == 0:
                    accepted[row] = skip_space(at, end) == end
                    break
                if parent >= 0:
                    spans[parent, row, 1] = at - base
                depth -= 1
                parent, closer, items = stack[depth, 0], stack[depth, 1], stack[depth, 2]
                continue
            # Most messages have their predecessor's names, in its order.
            known, place = recent[count % _REMEMBERED], 2 * parent + (items > 0)
            in_object, start = closer == BRACE + 2, at
            if in_object and known.place == place and same_bytes(at, known.start, known.length):
                node, at = known.node, skip_space(at + known.length, end)
            else:
                if items:
                    if octet(at) != COMMA:
                        break
                    at = skip_space(at + 1, end)
                name, length, head = at + 1, _ITEM, items
                if in_object:
                    at = closing_quote(name, parent < 0) if octet(at) == QUOTE else 0
                    if at == 0:
                        break
                    length = at - name
                    head, at = prefix(name, length), skip_space(at + 1, end)
                    if octet(at) != COLON:
                        break
                    at = skip_space(at + 1, end)
                node = -1
                if parent >= 0:
                    above = nodes[parent]
                    if not in_object and octet(at) == BRACE and above.declines & _NO_OBJECT_ITEM:
                        break
                    for child in range(above.first, above.last):
                        it = nodes[child]
                        alike = it.head == head and it.length == length
                        if alike and same_bytes(name + 8, spellings + it.name + 8, length - 8):
                            node = child
                if in_object:
                    known.place, known.node = place, node
                    known.start, known.length = start, at - start
            items, count = items + 1, count + in_object

            declines, lead = nodes[node].declines if node >= 0 else 0, octet(at)
            if node >= 0:
                if declines & _NOTHING or spans[node, row, 0]:  # the latter is a repeated name
                    break
                spans[node, row, 0], met[node] = at - base, True

            if lead == QUOTE:
                at = plain_end(at + 1)
                if octet(at) != QUOTE:
                    at = closing_quote(at, at > 0)  # a literal True would be compiled apart
                if at == 0 or declines & _NO_STRING:
                    break
                at += 1
            elif lead < COLON:
                at = number_end(at)
                if at == 0:
                    break
            elif lead | 0x20 == BRACE:
                if depth == _DEEPEST or declines & (_NO_OBJECT if lead == BRACE else _NO_ARRAY):
                    break
                stack[depth, 0], stack[depth, 1], stack[depth, 2] = parent, closer, items
                parent, closer, items, depth = node, lead + 2, 0, depth + 1
                node, at = -1, at + 1
            elif prefix(at, 4) == TRUE or prefix(at, 5) == FALSE:
                at += 4 + (prefix(at, 5) == FALSE)
            elif prefix(at, 4) == NULL:
                node, at = -1, at + 4
            else:
                break
            if node >= 0:
                spans[node, row, 1] = at - base


def find(tree: Tree, data: Octets, starts: Ints, lengths: Ints) -> tuple[Spans, Flags, Flags]:
    """The spans by node and row, which nodes any message has, and which messages are accepted."""
    spans = np.zeros((len(tree.nodes), len(starts), 2), np.int32)
    met, accepted = np.zeros(len(tree.nodes), np.bool_), np.zeros(len(starts), np.bool_)
    stack = np.empty((_DEEPEST, 3), np.int64)
    recent = np.full((_REMEMBERED, 4), -3).view(_MEMBER)[:, 0]  # in no place
    _locate(data, starts, lengths, tree.nodes, tree.names, stack, recent, spans, met, accepted)
    return spans, met, accepted
