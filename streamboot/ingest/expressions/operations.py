"""What a parsed expression computes, a column at a time.

NaN stands for "unknown", as NULL does in SQL: it passes through arithmetic, comparisons and `not`.
"""

import operator
from collections.abc import Callable
from functools import reduce
from typing import Any, TypeAlias

import numpy as np

from streamboot.errors import SettingsError, suggestion
from streamboot.ingest import cells
from streamboot.ingest.expressions import clocks
from streamboot.ingest.expressions.membership import holds
from streamboot.ingest.expressions.syntax import COMPARISONS, Call, Node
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
_COMPARE = dict(
    zip(
        COMPARISONS,
        (operator.eq, operator.ne, operator.lt, operator.le, operator.gt, operator.ge),
        strict=True,
    )
)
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


def _text_test(field: Field, test: Callable[[str], bool]) -> Operation:
    def operation(table: Table) -> Floats:
        texts, codes = table.distinct(field)
        return np.array([np.nan if text is None else test(text) for text in texts], float)[codes]

    return operation


def _difference(table: Table, left: Field, right: Field) -> Floats:
    """Exact also for counts of nanoseconds, which have more digits than a double."""
    first, second = table.numbers(left), table.numbers(right)
    if not (np.abs(first) >= 2**53).any() and not (np.abs(second) >= 2**53).any():
        return first - second
    lost = (cells.remainders(table.number_cells(field)) for field in (left, right))
    return (first - second) + operator.sub(*lost)


def _decimals(field: Field, scale: int, table: Table) -> Floats:
    column = table.cells(field)
    found = [cells.decimal(c, scale) if type(c) is str else cells.number(c) for c in column]
    return np.array(found, np.float64)


def _has(field: Field, item: Node) -> Operation:
    if isinstance(item, str):
        return lambda table: holds(table.cells(field), texts=[item] * len(table)).astype(float)
    wanted = build(item)

    def operation(table: Table) -> Floats:
        numbers = wanted(table)
        if not isinstance(item, Field):
            return _known(holds(table.cells(field), numbers), numbers)
        exact = np.where(np.abs(numbers) < 2**53, numbers, np.nan)  # long ids go by their text
        found = holds(table.cells(field), exact, table.texts(item))
        return np.where(table.present(item), found, np.nan)

    return operation


def _contains(field: Field, part: str | float) -> Operation:
    """A part of a text, or an item of an array."""
    has = _has(field, part)
    inside = _text_test(field, lambda cell: part in cell) if isinstance(part, str) else has

    def operation(table: Table) -> Floats:
        found, present = inside(table), table.present(field)
        if (arrays := np.isnan(found) & present).any():
            found = np.where(arrays, has(table), found)
        return np.where(present, found, np.nan)

    return operation


def _compare_fields(test: Callable[[Any, Any], Any], left: Field, right: Field) -> Operation:
    """As numbers where both are, and as text where neither is."""

    def operation(table: Table) -> Floats:
        first, second = table.numbers(left), table.numbers(right)
        result = _known(test(first, second), first, second)
        if (large := (first == second) & (np.abs(first) >= 2**53) & np.isfinite(first)).any():
            result[large] = test(_difference(table, left, right), 0)[large]
        if len(rows := np.flatnonzero(np.isnan(first) & np.isnan(second))):
            ones, others = table.texts(left), table.texts(right)
            for row in rows.tolist():
                if ones[row] is not None and others[row] is not None:
                    result[row] = test(ones[row], others[row])
        return result

    return operation


def _comparison(name: str, left: Node, right: Node) -> Operation:
    test = _COMPARE[name]
    match left, right:
        case str() | None, Field():
            return _comparison(_MIRRORED.get(name, name), right, left)
        case Field() as field, str() as text:
            return _text_test(field, lambda cell: test(cell, text))
        case Field() as field, None if name in ("==", "!="):
            return lambda table: (table.present(field) == (name == "!=")).astype(np.float64)
        case Field() as one, Field() as other:
            return _compare_fields(test, one, other)
    first, second = build(left), build(right)

    def operation(table: Table) -> Floats:
        operands = first(table), second(table)
        return _known(test(*operands), *operands)

    return operation


def _among(member: Operation, *choices: Operation) -> Operation:
    def operation(table: Table) -> Floats:
        values, others = member(table), (choice(table) for choice in choices)
        return reduce(_or, (_known(values == other, values, other) for other in others))

    return operation


def _call(name: str, operands: tuple[Node, ...]) -> Operation:
    match name, operands:
        case _, (left, right) if name in _COMPARE:
            return _comparison(name, left, right)
        case "in", (Field() as field, *choices) if all(isinstance(c, str) for c in choices):
            return _text_test(field, frozenset(choices).__contains__)
        case "in", (Field() as field, *choices):
            return _call("or", (0.0, *(Call("==", (field, choice)) for choice in choices)))
        case "in", _:
            return _among(*map(build, operands))
        case _, (only,) if name in _UNARY:
            inner = build(only)
            return lambda table: _UNARY[name](inner(table))
        case "-", (Field() as left, Field() as right, *rest):
            parts = [build(operand) for operand in rest]
            return lambda table: reduce(
                np.subtract, (part(table) for part in parts), _difference(table, left, right)
            )
        case "elapsed", (Field() as start, Field() as end):
            return lambda table: clocks.elapsed(table, start, end)
        case _, (Field() as field,) if name in _OF_A_FIELD:
            return lambda table: _OF_A_FIELD[name](table, field)
        case "in field", (item, Field() as field):
            return _has(field, item)
        case "contains", (Field() as field, str() | float() as part):
            return _contains(field, part)
        case _, (_, _, *_) if name in _FOLDED:
            parts = [build(operand) for operand in operands]
            return lambda table: reduce(_FOLDED[name], (part(table) for part in parts))
        case _, (Field() as field, str() as text) if name in _TEXT_TESTS:
            return _text_test(field, lambda cell: _TEXT_TESTS[name](cell, text))
        case "exists", (Field() as field,):
            return _comparison("!=", field, None)
        case "decimal", (Field() as field, float() as scale) if scale in range(-99, 100):
            return lambda table: _decimals(field, int(scale), table)
        case "if", (_, _, _):
            test, yes, no = map(build, operands)
            return lambda table: _known(
                np.where(is_true(tested := test(table)), yes(table), no(table)), tested
            )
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
