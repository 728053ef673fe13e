"""The grammar of expressions. The text becomes a tree of the nodes below, and is never run."""

import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple, NoReturn, TypeAlias

from streamboot.errors import SettingsError
from streamboot.ingest import limits
from streamboot.ingest.paths import PATH, Field, field


@dataclass(frozen=True)
class Call:
    """A function or an operator, with its operands."""

    name: str
    operands: tuple["Node", ...]


Node: TypeAlias = Call | Field | float | str | None

_COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")
_OR, _AND, _NOT, _COMPARE, _SUM, _PRODUCT, _SIGN, _POWER = range(8)
_BINDING = {
    "or": _OR,
    "and": _AND,
    **dict.fromkeys((*_COMPARISONS, "in", "not"), _COMPARE),
    **dict.fromkeys("+-", _SUM),
    **dict.fromkeys("*/%", _PRODUCT),
    "**": _POWER,
}
_CONSTANTS = {"true": 1.0, "false": 0.0, "null": None}
_WORDS = ("and", "or", "not", "in")
_CHAINED = ("+", "-", "*", "/", "and", "or")  # a run of one of these is one node, not a deep tree
_MEANT = {"=": "==", "&": "and", "|": "or", "!": "not", "^": "**"}
_TOKEN = re.compile(
    r"\s*(?:(?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)"
    r"""|(?P<text>'(?:[^']|'')*'|"(?:[^"]|"")*")"""
    rf"|(?P<name>{PATH})|(?P<symbol>\*\*|[=!<>]=|\S))"
)


class _Token(NamedTuple):
    kind: str
    text: str
    column: int


def _tokens(text: str) -> Iterator[_Token]:
    at, previous = 0, ""
    while found := _TOKEN.match(text, at):
        kind = found.lastgroup or ""
        word, start = found[kind], found.start(kind)
        if previous == "in" and word.startswith("["):  # a list of one number is not a position
            kind, word = "symbol", "["
        elif kind == "name" and word.lower() in _WORDS:
            kind, word = "symbol", word.lower()
        yield _Token(kind, word, start + 1)
        at, previous = start + len(word), word
    yield _Token("end", "", len(text) + 1)


def _check_depth(depth: int) -> None:
    if depth > limits.EXPRESSION_DEPTH:
        raise SettingsError(f"it nests deeper than the limit of {limits.EXPRESSION_DEPTH}")


def walk(node: Node, depth: int = 0) -> Iterator[Node]:
    """Every node of a tree, as often as it is used."""
    _check_depth(depth)
    yield node
    for operand in node.operands if isinstance(node, Call) else ():
        yield from walk(operand, depth + 1)


def fields_of(tree: Node) -> list[Field]:
    return list(dict.fromkeys(node for node in walk(tree) if isinstance(node, Field)))


class _Parser:
    """Precedence climbing."""

    def __init__(self, text: str) -> None:
        self._tokens = _tokens(text)
        self._next = next(self._tokens)

    def whole(self) -> Node:
        tree = self._expression(_OR, 0)
        if self._next.kind != "end":
            self._refuse()
        return tree

    def _refuse(self) -> NoReturn:
        kind, text, column = self._next
        if kind == "end":
            raise SettingsError("it ends too soon")
        if text in ("'", '"', "`"):
            raise SettingsError(f"the {text} at column {column} is not closed")
        hint = f"; write {_MEANT[text]}" if text in _MEANT else ""
        raise SettingsError(f"unexpected {text!r} at column {column}{hint}")

    def _take(self) -> _Token:
        token, self._next = self._next, next(self._tokens, self._next)
        return token

    def _accept(self, symbol: str) -> bool:
        return self._next[:2] == ("symbol", symbol) and bool(self._take())

    def _expect(self, symbol: str) -> None:
        if not self._accept(symbol):
            self._refuse()

    def _expression(self, floor: int, depth: int) -> Node:
        _check_depth(depth)
        left: Node = self._operand(depth + 1)
        compared: list[Node] = []
        while self._next.kind == "symbol" and _BINDING.get(self._next.text, -1) >= floor:
            operator = self._take().text
            if operator in ("in", "not"):
                left = self._membership(left, depth + 1, negated=operator == "not")
                continue
            binding = _SIGN if operator == "**" else _BINDING[operator] + 1
            right = self._expression(binding, depth + 1)
            if operator in _COMPARISONS and compared:  # as in 0 < x < 1
                left = Call("and", (left, Call(operator, (compared[0], right))))
            elif isinstance(left, Call) and left.name == operator and operator in _CHAINED:
                left = Call(operator, (*left.operands, right))
            else:
                left = Call(operator, (left, right))
            compared = [right] if operator in _COMPARISONS else []
        return left

    def _membership(self, left: Node, depth: int, *, negated: bool) -> Node:
        if negated:
            self._expect("in")
        if self._next.kind == "name":
            test = Call("in field", (left, field(self._take().text)))
        elif self._accept("["):
            test = Call("in", (left, *self._list("]", depth)))
        else:
            self._expect("(")
            test = Call("in", (left, *self._list(")", depth)))
        return Call("not", (test,)) if negated else test

    def _list(self, closer: str, depth: int) -> list[Node]:
        items = [self._expression(_OR, depth)]
        while self._accept(",") and self._next.text != closer:
            items.append(self._expression(_OR, depth))
        self._expect(closer)
        return items

    def _operand(self, depth: int) -> Node:
        if self._accept("not"):
            return Call("not", (self._expression(_NOT, depth),))
        if self._accept("-"):
            negated = self._expression(_SIGN, depth)
            return -negated if isinstance(negated, float) else Call("-", (0.0, negated))
        if self._accept("+"):
            return self._expression(_SIGN, depth)
        if self._accept("("):
            inner = self._expression(_OR, depth)
            self._expect(")")
            return inner
        if self._next.kind in ("symbol", "end"):
            self._refuse()
        kind, text, _ = self._take()
        if kind == "number":
            return float(text)
        if kind == "text":
            return unicodedata.normalize("NFC", text[1:-1].replace(text[0] * 2, text[0]))
        if self._accept("("):
            return Call(text, tuple(self._list(")", depth)))
        return _CONSTANTS[text.lower()] if text.lower() in _CONSTANTS else field(text)


def parse(text: str) -> Node:
    """Raises SettingsError with the cause, as the end of a sentence.

    >>> parse("2 * -3 + 1")
    Call(name='+', operands=(Call(name='*', operands=(2.0, -3.0)), 1.0))
    """
    if len(text) > limits.EXPRESSION_CHARACTERS:
        raise SettingsError(f"it is past the limit of {limits.EXPRESSION_CHARACTERS} characters")
    tree = _Parser(text).whole()
    # `a < b < c` uses b twice, so a short text can stand for a huge tree.
    if len(list(islice(walk(tree), limits.EXPRESSION_TERMS + 1))) > limits.EXPRESSION_TERMS:
        raise SettingsError(f"it is past the limit of {limits.EXPRESSION_TERMS} terms")
    return tree


def meaning(text: str) -> Node:
    """Equal for two spellings of one expression. Text that is none stands for itself.

    >>> meaning("v>0 AND (s == 'a')") == meaning('v > 0.0 and s == "a"') != meaning("v > 0")
    True
    """
    try:
        return parse(text)
    except SettingsError:
        return Call("name", (text,))
