"""What a parsed expression computes, a column at a time.

NaN stands for "unknown", as NULL does in SQL: it passes through arithmetic, comparisons and `not`.
"""

import operator
import re
from collections.abc import Callable
from functools import partial, reduce
from itertools import chain
from typing import Any, TypeAlias

import numpy as np

from streamboot.errors import SettingsError, suggestion
from streamboot.ingest import cells
from streamboot.ingest.cells import Cells
from streamboot.ingest.expressions import clocks
from streamboot.ingest.expressions.syntax import Call, Node
from streamboot.ingest.messages.nesting import parsed
from streamboot.ingest.paths import Field
from streamboot.ingest.tables import Table
from streamboot.jit import Flags, Floats

Operation: TypeAlias = Callable[[Table], Floats]


def _known(result: Any, *operands: Floats) -> Floats:
    return np.where(reduce(operator.or_, map(np.isnan, operands)), np.nan, result)


def is_true(values: Floats) -> Flags:
    return np.asarray(np.abs(values) > 0)


def _and(left: Floats, right: Floats) -> Floats:
    return np.where((left == 0) | (right == 0), 0.0, _known(1.0, left, right))


def _or(left: Floats, right: Floats) -> Floats:
    return np.where(is_true(left) | is_true(right), 1.0, _known(0.0, left, right))


_UNARY: dict[str, Callable[[Floats], Floats]] = {
    "not": lambda values: _known(values == 0, values),
    "abs": np.abs,
    "sign": np.sign,
    "sqrt": np.sqrt,
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "floor": np.floor,
    "ceil": np.ceil,
    "round": np.rint,
}
_FOLDED: dict[str, Callable[[Floats, Floats], Floats]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "%": np.mod,
    "**": lambda base, power: _known(np.power(base, power), base, power),
    "and": _and,
    "or": _or,
    "min": np.minimum,
    "max": np.maximum,
    "coalesce": lambda first, second: np.where(np.isnan(first), second, first),
}
_COMPARE = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_TEXT_TESTS = {"startswith": str.startswith, "endswith": str.endswith}
_OF_A_FIELD = {"hour": clocks.hour, "weekday": clocks.weekday, "duration": clocks.duration}
_USAGE = {
    **{name: f"{name}(x)" for name in _UNARY if name != "not"},
    **{name: f"{name}(x, y, ...)" for name in ("min", "max", "coalesce")},
    **{name: f"{name}(field, 'text')" for name in (*_TEXT_TESTS, "contains")},
    **{name: f"{name}(field)" for name in (*_OF_A_FIELD, "exists")},
    "if": "if(condition, x, y)",
    "decimal": "decimal(field, scale)",
    "elapsed": "elapsed(field, field)",
}
FUNCTIONS = frozenset(_USAGE)
_ITEM = re.compile(r"""[^\s,;|\[\]{}'"]+""")


def _text_test(field: Field, test: Callable[[str], bool], table: Table) -> Floats:
    texts, codes = table.distinct(field)
    return np.array([np.nan if text is None else test(text) for text in texts], float)[codes]


def _difference(left: Field, right: Field, table: Table) -> Floats:
    """Exact also for counts of nanoseconds, which have more digits than a double."""
    first, second = table.numbers(left), table.numbers(right)
    if not (np.abs(first) >= 2**53).any() and not (np.abs(second) >= 2**53).any():
        return first - second
    lost = [cells.remainders(table.number_cells(field)) for field in (left, right)]
    return (first - second) + (lost[0] - lost[1])


def _decimals(field: Field, scale: int, table: Table) -> Floats:
    column = table.cells(field)
    found = [cells.decimal(c, scale) if type(c) is str else cells.number(c) for c in column]
    return np.array(found, np.float64)


def _items(cell: Any) -> Cells:
    """Feeds leave an empty array out, and a table spells one as text.

    >>> _items(None), _items(12), _items("12,37"), _items("['@', 'I']"), _items('["a b"]')
    ([], [12], ['12', '37'], ['@', 'I'], ['a b'])
    """
    if type(cell := parsed(cell)) is str:
        return _ITEM.findall(cell)
    return [] if cell is None else list(cell) if type(cell) in (list, dict) else [cell]


def _has(field: Field, wanted: Field | str | Operation, table: Table) -> Floats:
    """Whether an array has an item that equals a text, a number, or a field as either."""
    column = table.cells(field)
    lists = column if cells.uniform(column, list) else cells.each_once(_items, column)
    items = list(chain.from_iterable(lists))
    rows = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.int64, len(lists)))
    known = np.ones(len(table), np.bool_)
    if isinstance(wanted, str):
        equal = np.array(cells.texts(items), object) == np.array(wanted, object)
    elif isinstance(wanted, Field):
        numbers, known = table.numbers(wanted)[rows], table.present(wanted)
        equal = (cells.numbers(items) == numbers) & (np.abs(numbers) < 2**53)  # long ids go by text
        equal |= np.array(cells.texts(items), object) == np.array(table.texts(wanted), object)[rows]
    else:
        known = ~np.isnan(numbers := wanted(table))
        equal = cells.numbers(items) == numbers[rows]
    return np.where(known, np.bincount(rows[equal], minlength=len(lists)) > 0, np.nan)


def _contains(field: Field, part: str | float, table: Table) -> Floats:
    """A part of a text, or an item of an array."""
    present = table.present(field)
    if isinstance(part, float):
        return np.where(present, _has(field, build(part), table), np.nan)
    found = _text_test(field, lambda cell: part in cell, table)
    arrays = np.isnan(found) & present
    return np.where(arrays, _has(field, part, table), found) if arrays.any() else found


def _compare_fields(test: Any, left: Field, right: Field, table: Table) -> Floats:
    """As numbers where both are, and as text where neither is."""
    first, second = table.numbers(left), table.numbers(right)
    result = _known(test(first, second), first, second)
    if (large := (first == second) & (np.abs(first) >= 2**53) & np.isfinite(first)).any():
        result[large] = test(_difference(left, right, table), 0)[large]
    if len(rows := np.flatnonzero(np.isnan(first) & np.isnan(second))):
        ones, others = table.texts(left), table.texts(right)
        for row in rows.tolist():
            if ones[row] is not None and others[row] is not None:
                result[row] = test(ones[row], others[row])
    return result


def _among(member: Operation, choices: list[Operation], table: Table) -> Floats:
    values, others = member(table), (choice(table) for choice in choices)
    return reduce(_or, (_known(values == other, values, other) for other in others))


def _of_numbers(function: Callable[..., Floats], *operands: Node) -> Operation:
    parts = list(map(build, operands))
    return lambda table: function(*(part(table) for part in parts))


def _folded(name: str, first: Operation, rest: list[Node]) -> Operation:
    parts = list(map(build, rest))
    return lambda table: reduce(_FOLDED[name], (part(table) for part in parts), first(table))


def _comparison(name: str, left: Node, right: Node) -> Operation:
    test = _COMPARE[name]
    match left, right:
        case str() | None, Field():
            return _comparison(_MIRRORED.get(name, name), right, left)
        case Field() as field, str() as text:
            return partial(_text_test, field, lambda cell: test(cell, text))
        case Field() as field, None if name in ("==", "!="):
            return lambda table: (table.present(field) == (name == "!=")).astype(np.float64)
        case Field() as one, Field() as other:
            return partial(_compare_fields, test, one, other)
    return _of_numbers(lambda *both: _known(test(*both), *both), left, right)


def _call(name: str, operands: tuple[Node, ...]) -> Operation:
    match name, operands:
        case _, (left, right) if name in _COMPARE:
            return _comparison(name, left, right)
        case "in", (Field() as field, *choices) if all(isinstance(c, str) for c in choices):
            return partial(_text_test, field, frozenset(choices).__contains__)
        case "in", (Field() as field, *choices):
            return _call("or", (0.0, *(Call("==", (field, choice)) for choice in choices)))
        case "in", (member, *choices):
            return partial(_among, build(member), list(map(build, choices)))
        case "in field", (item, Field() as field):
            return partial(_has, field, item if isinstance(item, Field | str) else build(item))
        case _, (only,) if name in _UNARY:
            return _of_numbers(_UNARY[name], only)
        case "-", (Field() as left, Field() as right, *rest):
            return _folded(name, partial(_difference, left, right), rest)
        case _, (first, *rest) if rest and name in _FOLDED:
            return _folded(name, build(first), rest)
        case "elapsed", (Field() as start, Field() as end):
            return lambda table: clocks.elapsed(table, start, end)
        case _, (Field() as field,) if name in _OF_A_FIELD:
            return lambda table: _OF_A_FIELD[name](table, field)
        case "contains", (Field() as field, str() | float() as part):
            return partial(_contains, field, part)
        case _, (Field() as field, str() as text) if name in _TEXT_TESTS:
            return partial(_text_test, field, lambda cell: _TEXT_TESTS[name](cell, text))
        case "exists", (Field() as field,):
            return _comparison("!=", field, None)
        case "decimal", (Field() as field, float() as scale) if scale in range(-99, 100):
            return partial(_decimals, field, int(scale))
        case "if", (_, _, _):
            return _of_numbers(lambda x, yes, no: _known(np.where(x, yes, no), x), *operands)
    if name in _USAGE:
        raise SettingsError(f"write {_USAGE[name]}")
    raise SettingsError(f"there is no function {name!r}; {suggestion(name, FUNCTIONS)}")


def build(node: Node) -> Operation:
    """Raises SettingsError with the cause, as the end of a sentence."""
    if isinstance(node, Call):
        return _call(node.name, node.operands)
    if isinstance(node, Field):
        return lambda table: table.numbers(node)
    if isinstance(node, float):
        return lambda table: np.full(len(table), node)
    raise SettingsError(
        f"{'null' if node is None else repr(node)} can only be compared with a field; "
        "a field with an odd name goes in `backticks`"
    )
