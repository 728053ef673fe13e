"""What a parsed expression computes, a column at a time.

NaN stands for "unknown", as NULL does in SQL: it passes through arithmetic, comparisons and `not`.
"""

import operator
from collections.abc import Callable, Sequence
from functools import reduce
from typing import Any, Protocol, TypeAlias

import numpy as np

from streamboot.errors import SettingsError, suggestion
from streamboot.ingest.cells import Texts
from streamboot.ingest.expressions.syntax import COMPARISONS, Call, Node
from streamboot.ingest.paths import Field
from streamboot.ingest.times import UNREAD, Read
from streamboot.jit import Flags, Floats


class Columns(Protocol):
    """The fields of some events."""

    def __len__(self) -> int: ...
    def numbers(self, field: Field) -> Floats: ...
    def texts(self, field: Field) -> Sequence[str | None]: ...
    def distinct(self, field: Field) -> Texts: ...
    def moments(self, field: Field) -> Read: ...
    def remainders(self, field: Field) -> Floats: ...
    def present(self, field: Field) -> Flags: ...
    def decimals(self, field: Field, scale: int) -> Floats: ...


Operation: TypeAlias = Callable[[Columns], Floats]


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
_TEXT_TESTS: dict[str, Callable[[str, str], bool]] = {
    "startswith": str.startswith,
    "endswith": str.endswith,
    "contains": operator.contains,
}
_USAGE = {
    **{name: f"{name}(x)" for name in _UNARY if name != "not"},
    **{name: f"{name}(x, y, ...)" for name in ("min", "max", "coalesce")},
    **{name: f"{name}(field, 'text')" for name in _TEXT_TESTS},
    "exists": "exists(field)",
    "if": "if(condition, x, y)",
    "decimal": "decimal(field, scale)",
    "elapsed": "elapsed(field, field)",
}
FUNCTIONS = frozenset(_USAGE)


def _text_test(field: Field, test: Callable[[str], bool]) -> Operation:
    def operation(columns: Columns) -> Floats:
        texts, codes = columns.distinct(field)
        return np.array([np.nan if text is None else test(text) for text in texts], float)[codes]

    return operation


def _difference(columns: Columns, left: Field, right: Field) -> Floats:
    """Exact also for counts of nanoseconds, which have more digits than a double."""
    first, second = columns.numbers(left), columns.numbers(right)
    if not (np.abs(first) >= 2**53).any() and not (np.abs(second) >= 2**53).any():
        return first - second
    return (first - second) + (columns.remainders(left) - columns.remainders(right))


def _elapsed(columns: Columns, start: Field, end: Field) -> Floats:
    starts, (ends, _, repeated) = columns.moments(start).times, columns.moments(end)
    rough = ends.astype(np.float64) - starts
    nanoseconds = np.where(np.abs(rough) < 2**62, ends - starts, rough)
    for at, later in repeated.items():  # the clocks went back in between
        nanoseconds[at] += later * (nanoseconds[at] < 0)
    return np.where((starts == UNREAD) | (ends == UNREAD), np.nan, nanoseconds / 1e9)


def _compare_fields(test: Callable[[Any, Any], Any], left: Field, right: Field) -> Operation:
    """As numbers where both are, and as text where neither is."""

    def operation(columns: Columns) -> Floats:
        first, second = columns.numbers(left), columns.numbers(right)
        result = _known(test(first, second), first, second)
        if (large := (first == second) & (np.abs(first) >= 2**53) & np.isfinite(first)).any():
            result[large] = test(_difference(columns, left, right), 0)[large]
        if len(rows := np.flatnonzero(np.isnan(first) & np.isnan(second))):
            ones, others = columns.texts(left), columns.texts(right)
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
            return lambda columns: (columns.present(field) == (name == "!=")).astype(np.float64)
        case Field() as one, Field() as other:
            return _compare_fields(test, one, other)
    first, second = build(left), build(right)

    def operation(columns: Columns) -> Floats:
        operands = first(columns), second(columns)
        return _known(test(*operands), *operands)

    return operation


def _among(member: Operation, *choices: Operation) -> Operation:
    def operation(columns: Columns) -> Floats:
        values, others = member(columns), (choice(columns) for choice in choices)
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
            return lambda columns: _UNARY[name](inner(columns))
        case "-", (Field() as left, Field() as right, *rest):
            parts = [build(operand) for operand in rest]
            return lambda columns: reduce(
                np.subtract, (part(columns) for part in parts), _difference(columns, left, right)
            )
        case "elapsed", (Field() as start, Field() as end):
            return lambda columns: _elapsed(columns, start, end)
        case _, (_, _, *_) if name in _FOLDED:
            parts = [build(operand) for operand in operands]
            return lambda columns: reduce(_FOLDED[name], (part(columns) for part in parts))
        case _, (Field() as field, str() as text) if name in _TEXT_TESTS:
            return _text_test(field, lambda cell: _TEXT_TESTS[name](cell, text))
        case "exists", (Field() as field,):
            return _comparison("!=", field, None)
        case "decimal", (Field() as field, float() as scale) if scale in range(-99, 100):
            return lambda columns: columns.decimals(field, int(scale))
        case "if", (_, _, _):
            test, yes, no = map(build, operands)
            return lambda columns: _known(
                np.where(is_true(tested := test(columns)), yes(columns), no(columns)), tested
            )
    if name in _USAGE:
        raise SettingsError(f"write {_USAGE[name]}")
    raise SettingsError(f"there is no function {name!r}; {suggestion(name, FUNCTIONS)}")


def build(node: Node) -> Operation:
    """Raises SettingsError with the cause, as the end of a sentence."""
    if isinstance(node, Call):
        return _call(node.name, node.operands)
    if isinstance(node, Field):
        return lambda columns: columns.numbers(node)
    if isinstance(node, float):
        return lambda columns: np.full(len(columns), node)
    raise SettingsError(
        f"{'null' if node is None else repr(node)} can only be compared with a field; "
        "a field with an odd name goes in `backticks`"
    )
