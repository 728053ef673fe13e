"""`hold`: a monitor's expressions, cut into parts that each read one field.

A message gives the parts whose fields it has. The rest of each expression is computed in the
series, where events are in time order and the key's last parts are known.
"""

import numpy as np

from streamboot.ingest.expressions.formulas import Filter, Formula, inputs_of
from streamboot.ingest.expressions.operations import build, is_true
from streamboot.ingest.expressions.syntax import Call, Node, fields_of, parse, walk
from streamboot.ingest.tables import Numbers, Table
from streamboot.jit import Flags, Floats
from streamboot.settings.monitor import MonitorSettings

_LEFT_OUT = -1e30
"""A part whose field the message lacks. NaN would mark the event as rejected."""


class _Part(Formula):
    def values(self, table: Table) -> Floats:
        values = self.unchecked(table)
        left_out = ~np.all([table.present(field) for field in self.operands], axis=0)
        if np.isnan(values[~left_out]).any():
            earlier = set(table.faults)
            super().values(table)
            table.pardon(left_out, earlier)
        return np.where(left_out, _LEFT_OUT, values)


class Held:
    """`filter` is for messages: the terms of `where` that do not need a held field's value."""

    left_out = _LEFT_OUT

    def __init__(self, settings: MonitorSettings) -> None:
        self._parts: dict[Node, int] = {}
        trees = [formula.tree for formula in inputs_of(settings)]
        self._inputs = [build(self._cut(tree)) for tree in trees]
        held, where = {f for tree in trees for f in fields_of(tree)}, settings.where or "true"
        Filter(where)  # which refuses what cannot be used
        tree = parse(where)
        terms = tree.operands if isinstance(tree, Call) and tree.name == "and" else (tree,)
        later = [
            term
            for term in terms
            if held.intersection(fields_of(term))
            and not any(isinstance(node, Call) and node.name == "exists" for node in walk(term))
        ]
        self.filter = Filter("", Call("and", (1.0, 1.0, *(t for t in terms if t not in later))))
        self._passes = build(Call("and", (1.0, 1.0, *map(self._cut, later))))
        parts: list[Formula] = [_Part("value", "", part) for part in self._parts]
        self.parts = parts or [Formula("value", "1")]
        self.width = len(self.parts)

    def _cut(self, node: Node) -> Node:
        """The expression with a column in the place of each part."""
        if not (fields := fields_of(node)):
            return node
        if isinstance(node, Call) and len(fields) > 1 and node.name not in ("elapsed", "in field"):
            return Call(node.name, tuple(map(self._cut, node.operands)))
        return Numbers.field("", self._parts.setdefault(node, len(self._parts)))

    def evaluate(self, parts: Floats) -> tuple[Floats, Flags]:
        """The monitor's inputs, and which events pass the rest of `where`."""
        table = Numbers({"": parts})
        with np.errstate(all="ignore"):
            inputs = np.column_stack([each(table) for each in self._inputs])
            return inputs, is_true(self._passes(table))
