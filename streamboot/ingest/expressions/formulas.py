"""Settings that hold an expression, or the whole name of a field that may look like one."""

import re
from difflib import get_close_matches

import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import limits, paths
from streamboot.ingest.expressions.operations import FUNCTIONS, Operation, build, is_true
from streamboot.ingest.expressions.syntax import Call, Node, parse, walk
from streamboot.ingest.paths import Field
from streamboot.ingest.tables import Table
from streamboot.jit import Flags, Floats

_CODE = re.compile(r"""`|[=!<>]=|&&|\|\||\*\*|;|\(\)|\(['"]\w|^['"]|\s[-+*/<>=]\s*$|^\s*$""")


def _fields(tree: Node) -> list[Field]:
    return list(dict.fromkeys(node for node in walk(tree) if isinstance(node, Field)))


def _could_be_a_name(text: str) -> bool:
    """Whether text that is no expression is more like `price (USD)` than like a slip."""
    if len(text) > limits.KEY_CHARACTERS or _CODE.search(text):
        return False
    if any(text.count(opener) != text.count(closer) for opener, closer in ("()", "[]")):
        return False
    called = re.findall(r"\b([a-z]\w*)\(", text)
    return not any(get_close_matches(name, FUNCTIONS, cutoff=0.8) for name in called)


def _refusal(setting: str, text: str, cause: object) -> SettingsError:
    return SettingsError(f"{setting}: cannot use {text[:100]!r}: {cause}")


def _evaluate(operation: Operation, table: Table) -> Floats:
    with np.errstate(all="ignore"):
        return operation(table)


class Filter:
    """The `where` setting."""

    def __init__(self, text: str) -> None:
        try:
            tree = parse(text)
            self._operation = build(tree)
        except SettingsError as error:
            raise _refusal("where", text, error) from None
        self.fields = _fields(tree)

    def passes(self, table: Table) -> Flags:
        return is_true(_evaluate(self._operation, table))


class Formula:
    """A number for each event. An event that has a field named by the whole text takes that."""

    def __init__(self, setting: str, text: str) -> None:
        self.unparsed: SettingsError | None = None
        """Why the text can only be a field's name."""
        tree: Node
        try:
            tree = paths.field(text) if text == "." else parse(text)
            self._operation = build(tree)
        except SettingsError as error:
            self.unparsed = _refusal(setting, text, error)
            if not _could_be_a_name(text):
                raise self.unparsed from None
            self._operation = build(tree := paths.field(text))
        self.operands = _fields(tree)
        calls = (node for node in walk(tree) if isinstance(node, Call) and node.name == "elapsed")
        self._times = {field for call in calls for field in _fields(call)}
        plain = isinstance(tree, Field) and tree.text == text
        self.whole = None if plain or re.search("['\"`]", text) else paths.literal(text)
        self.fields = [*self.operands, *filter(None, [self.whole])]

    def values(self, table: Table) -> Floats:
        """NaN where there is none, with the cause noted in the table if it lies in a field."""
        values = _evaluate(self._operation, table)
        if not self.whole and not np.isnan(values).any():
            return values
        named = table.present(self.whole) if self.whole else np.zeros(len(table), np.bool_)
        if self.whole and named.any():
            values = np.where(named, table.numbers(self.whole), values)
            table.blame(self.whole, named & np.isnan(values))
        if (unknown := np.isnan(values) & ~named).any():
            for field in self.operands:
                if field not in self._times:
                    table.blame(field, unknown)
                    continue
                for at, fault in table.moments(field).faults.items():
                    if unknown[at]:
                        table.fail(at, field, "bad_time", fault)
        return values
