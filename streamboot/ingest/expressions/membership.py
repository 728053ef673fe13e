"""`x in field`: whether an array holds a value."""

import re
from itertools import chain
from typing import Any

import numpy as np

from streamboot.ingest import cells
from streamboot.ingest.cells import Cells
from streamboot.ingest.messages.nesting import parsed
from streamboot.jit import Flags, Floats

_ITEM = re.compile(r"""[^\s,;|\[\]{}'"]+""")


def _items(cell: Any) -> Cells:
    """Feeds leave an empty array out, and a table spells one as text.

    >>> _items(None), _items(12), _items("12,37"), _items("['@', 'I']"), _items('["a b"]')
    ([], [12], ['12', '37'], ['@', 'I'], ['a b'])
    """
    if type(cell := parsed(cell)) is str:
        return _ITEM.findall(cell)
    return [] if cell is None else list(cell) if type(cell) in (list, dict) else [cell]


def holds(column: Cells, numbers: Floats | None = None, texts: Cells | None = None) -> Flags:
    """Whether each cell has an item that equals its row's number, or its row's text."""
    lists = column if cells.uniform(column, list) else cells.each_once(_items, column)
    items = list(chain.from_iterable(lists))
    rows = np.repeat(np.arange(len(lists)), np.fromiter(map(len, lists), np.int64, len(lists)))
    equal = np.zeros(len(items), np.bool_)
    if numbers is not None:
        equal |= cells.numbers(items) == numbers[rows]
    if texts is not None:
        equal |= np.array(cells.texts(items), object) == np.array(texts, object)[rows]
    return np.bincount(rows[equal], minlength=len(lists)) > 0
