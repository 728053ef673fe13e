"""Structure in disguise: JSON or a logged line in a string, and a list of names and values."""

import re
from typing import Any

from streamboot.ingest.cells import Cells
from streamboot.ingest.formats import access_log
from streamboot.ingest.messages.documents import PAIR_NAMES, PAIR_VALUES, as_dict, members, whole

_OPEN_TELEMETRY = frozenset({"stringValue", "intValue", "doubleValue", "boolValue"})
_QUOTED = r'"(?:[^"\\]|\\.)*+"'
# A pair of logfmt, or else any other word. Quoted words are passed over whole.
_WORD = re.compile(rf'([A-Za-z_@][\w.@-]*+)=({_QUOTED}|[^\s"=]\S*+)|{_QUOTED}|\S++')


def parsed(node: Any) -> Any:
    """The object or array that a string spells, or else the node itself."""
    if type(node) is str and node.lstrip().startswith(("{", "[")):
        inner = whole(node.encode())
        return node if inner is None else inner
    return node


def all_parsed(nodes: Cells) -> Cells:
    return list(map(parsed, nodes)) if str in set(map(type, nodes)) else nodes


def _logged(line: str) -> Any:
    """The fields of an access log's line or of logfmt, or else the line itself."""
    if '] "' in line and (request := access_log.as_json(line.strip().encode())):
        return whole(request)
    pairs = {}
    for name, text in _WORD.findall(line) if "=" in line else ():
        if text.startswith('"'):  # Go has a few escapes that JSON lacks
            text = whole(text.encode()) or text[1:-1]
        if text:
            pairs[name] = text
    return pairs or line


def _plain(value: Any) -> Any:
    """OpenTelemetry wraps each value in an object that names its type."""
    if type(value) is dict and len(value) == 1:
        ((kind, inner),) = value.items()
        if kind in _OPEN_TELEMETRY:
            return inner
    return value


def _first(item: dict[str, Any], names: tuple[str, ...]) -> Any:
    return next((item[name] for name in names if item.get(name) is not None), None)


def opened(node: Any) -> Any:
    """A node as the object or array that it stands for. Any other node stays as it is.

    >>> opened('{"ms": 1}'), opened([{"key": "host", "value": {"stringValue": "a"}}])
    ({'ms': 1}, {'host': 'a'})
    >>> opened('INFO msg="all done" took=12ms')
    {'msg': 'all done', 'took': '12ms'}
    """
    node = parsed(node)
    if type(node) is str:
        return _logged(node)
    if type(node) is not list:
        return node
    pairs = {}
    for item in map(as_dict, node):
        if type(item) is not dict or type(name := _first(item, PAIR_NAMES)) is not str:
            return node
        pairs[name] = _plain(_first(item, PAIR_VALUES))
    return pairs if any(value is not None for value in pairs.values()) else node


def step(nodes: Cells, to: str | int) -> Cells:
    """Each node's member of this name, or item at this position."""
    if isinstance(to, int):
        least = to + 1 if to >= 0 else -to
        return [n[to] if type(n) is list and len(n) >= least else None for n in all_parsed(nodes)]
    found, all_structs = members(nodes, to)
    if not all_structs and set(map(type, nodes)) & {str, list, dict}:
        for at, node in enumerate(nodes):
            if type(inside := node if type(node) is dict else opened(node)) is dict:
                found[at] = inside.get(to)
    return found
