"""Settings that hold an expression, or the whole name of a field that may look like one."""

import re
from collections.abc import Iterator
from difflib import get_close_matches

import numpy as np

from streamboot.errors import SettingsError
from streamboot.ingest import cells, limits, paths
from streamboot.ingest.expressions import clocks
from streamboot.ingest.expressions.operations import FUNCTIONS, Operation, build, is_true
from streamboot.ingest.expressions.syntax import Call, Node, fields_of, parse
from streamboot.ingest.paths import Field
from streamboot.ingest.tables import Table
from streamboot.jit import Flags, Floats
from streamboot.settings.monitor import MonitorSettings

_CODE = re.compile(r"""`|[=!<>]=|&&|\|\||\*\*|;|\(\)|\(['"]\w|^['"]|\s[-+*/<>=]\s*$|^\s*$""")


def _uses(node: Node, use: str = "number") -> Iterator[tuple[Field, str]]:
    """Each field, with the function that reads it, or else `number` or `text`."""
    if isinstance(node, Field):
        yield node, use
    elif isinstance(node, Call) and node.name != "exists" and None not in node.operands:
        as_text = node.name in ("in field", "contains") or str in map(type, node.operands)
        timed = node.name in ("elapsed", "hour", "weekday", "duration")
        for operand in node.operands:
            yield from _uses(operand, node.name if timed else "text" if as_text else "number")


def _blame(table: Table, field: Field, use: str, unknown: Flags) -> None:
    """Note a fault for each of these events in which the field cannot serve its use."""
    if use == "number":
        table.blame(field, unknown)
    elif use in ("elapsed", "hour", "weekday"):
        unknown = unknown & np.isnan(clocks.hour(table, field)) if use == "hour" else unknown
        for at, fault in table.moments(field).faults.items():
            if unknown[at]:
                table.fail(at, field, "bad_time", fault)
    else:
        unfit = ~table.present(field) if use == "text" else np.isnan(clocks.duration(table, field))
        for at in np.flatnonzero(unknown & unfit).tolist():
            detail = f"{cells.shown(table.cell(field, at))}, not a duration with its unit"
            table.fail(at, field, "not_a_number", detail)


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
    """The `where` setting, or a `part` of it."""

    def __init__(self, text: str, part: Node = None) -> None:
        try:
            tree = part or parse(text)
            self._operation = build(tree)
        except SettingsError as error:
            raise _refusal("where", text, error) from None
        self.fields = fields_of(tree)

    def passes(self, table: Table) -> Flags:
        return is_true(_evaluate(self._operation, table))


class Formula:
    """A number for each event. An event that has a field named by the whole text takes that."""

    def __init__(self, setting: str, text: str, part: Node = None) -> None:
        """With a `part` of the text's tree, it computes that alone."""
        self.unparsed: SettingsError | None = None
        """Why the text can only be a field's name."""
        tree: Node
        try:
            tree = part or (paths.field(text) if text == "." else parse(text))
            self._operation = build(tree)
        except SettingsError as error:
            self.unparsed = _refusal(setting, text, error)
            if not _could_be_a_name(text):
                raise self.unparsed from None
            self._operation = build(tree := paths.field(text))
        self.tree, self.operands = tree, fields_of(tree)
        self._uses = dict.fromkeys(_uses(tree))
        plain = part or (isinstance(tree, Field) and tree.text == text)
        self.whole = None if plain or re.search("['\"`]", text) else paths.literal(text)
        self.fields = [*self.operands, *filter(None, [self.whole])]

    def unchecked(self, table: Table) -> Floats:
        return _evaluate(self._operation, table)

    def values(self, table: Table) -> Floats:
        """NaN where there is none, with the cause noted in the table if it lies in a field."""
        values = self.unchecked(table)
        if not self.whole and not np.isnan(values).any():
            return values
        named = table.present(self.whole) if self.whole else np.zeros(len(table), np.bool_)
        if self.whole and named.any():
            values = np.where(named, table.numbers(self.whole), values)
            table.blame(self.whole, named & np.isnan(values))
        if (unknown := np.isnan(values) & ~named).any():
            for field, use in self._uses:
                _blame(table, field, use, unknown)
        return values


def inputs_of(settings: MonitorSettings) -> list[Formula]:
    texts = {"value": settings.value, "weight": settings.weight, "other": settings.other}
    return [Formula(name, text) for name, text in texts.items() if text is not None]
