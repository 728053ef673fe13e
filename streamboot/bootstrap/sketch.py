"""A distribution in a bounded number of rows, kept finest around one quantile.

The rows rise by VALUE. Each has the weight AT that value, and the weight BELOW it, which is taken
as spread evenly since the row before. So the distribution function is exact at the rows of one
sketch, ties stay ties, and a sketch of few distinct values is the values themselves.
"""

import math

import numpy as np

from streamboot.jit import Floats, compiled

VALUE, AT, BELOW, STANDING = range(4)
"""STANDING is the weight that a row stood for before the last merge. It is not stored."""

PANE_ROWS, WINDOW_ROWS = 128, 512
PANE_WORDS, WINDOW_WORDS = 1 + STANDING * PANE_ROWS, 1 + STANDING * WINDOW_ROWS
_ROUNDING = 1e-9


@compiled
def sketch_of(values: Floats, weights: Floats) -> Floats:
    """A row for each distinct value that has weight."""
    rows, count = np.zeros((len(values), 4)), 0
    for t in np.argsort(values):
        if weights[t] > 0.0:
            if count == 0 or values[t] != rows[count - 1, VALUE]:
                rows[count, VALUE] = values[t] + 0.0  # no −0.0
                count += 1
            rows[count - 1, AT] += weights[t]
            rows[count - 1, STANDING] += weights[t]
    return rows[:count]


@compiled
def _density(rows: Floats, row: int) -> float:
    """Of the weight that is spread below a row; 0 outside the sketch."""
    if not 0 < row < len(rows) or not rows[row, BELOW]:
        return 0.0
    return float(min(rows[row, BELOW] / (rows[row, VALUE] - rows[row - 1, VALUE]), 1e300))


@compiled
def merged(first: Floats, second: Floats) -> Floats:
    """The sum of two distributions, with the rows of both."""
    rows = np.empty((len(first) + len(second), 4))
    i = j = count = 0
    first_density = second_density = 0.0
    while i < len(first) or j < len(second):
        a = first[i, VALUE] if i < len(first) else math.inf
        b = second[j, VALUE] if j < len(second) else math.inf
        value, at, standing = min(a, b), 0.0, 0.0
        step = value - rows[count - 1, VALUE] if count else 0.0
        rows[count, BELOW] = (first_density + second_density) * step
        if a == value:
            at, standing = first[i, AT], first[i, AT] + first[i, BELOW]
            i += 1
            first_density = _density(first, i)
        if b == value:
            at, standing = at + second[j, AT], standing + second[j, AT] + second[j, BELOW]
            j += 1
            second_density = _density(second, j)
        rows[count, VALUE], rows[count, AT], rows[count, STANDING] = value, at, standing
        count += 1
    return rows[:count]


@compiled
def _total(rows: Floats) -> float:
    total = 0.0
    for row in range(len(rows)):
        total += rows[row, AT] + rows[row, BELOW]
    return total


@compiled
def _cell_ends(share: float, size: float, cells: int) -> Floats:
    """Ranks from 0 to 1, which on the logit scale lie ever further apart away from `share`.

    Within a standard error of it, for `size` independent values, they are evenly spaced.
    """
    reach = math.log(2.0 * size)
    centre = min(max(math.log(share / (1.0 - share)), -reach), reach)
    error = min(1.0 / math.sqrt(size * share * (1.0 - share)), 1.0)
    low, high = math.asinh((-reach - centre) / error), math.asinh((reach - centre) / error)
    ends, rising, factor = np.empty(cells), math.exp(low), math.exp((high - low) / cells)
    for cell in range(cells):
        rising *= factor
        ends[cell] = 1.0 / (1.0 + math.exp(-centre - error * 0.5 * (rising - 1.0 / rising)))
    ends[-1] = math.inf
    return ends


@compiled
def thinned(rows: Floats, share: float, size: float, most: int) -> Floats:
    """At most `most` rows: the first, the last, and the one of most standing in each cell.

    Rows thus stay where they are from one thinning to the next. If they moved, every thinning would
    smooth the distribution a little more.
    """
    if len(rows) <= most:
        return rows
    ends, total = _cell_ends(share, size, most - 2), _total(rows)
    kept, count = np.zeros(most, np.int64), 1
    cell, rank = 0, rows[0, AT]
    for row in range(1, len(rows) - 1):
        rank += rows[row, BELOW]
        opens = row == 1
        while rank + 0.5 * rows[row, AT] > ends[cell] * total:
            cell, opens = cell + 1, True
        count += opens
        if opens or rows[row, STANDING] > rows[kept[count - 1], STANDING]:
            kept[count - 1] = row
        rank += rows[row, AT]
    kept[count] = len(rows) - 1
    out, row = np.zeros((count + 1, 4)), 0
    for place in range(count + 1):
        while row < kept[place]:
            out[place, BELOW] += rows[row, BELOW] + rows[row, AT]
            row += 1
        out[place, VALUE], out[place, AT] = rows[row, VALUE], rows[row, AT]
        out[place, BELOW] += rows[row, BELOW]
        row += 1
    return out


@compiled
def quantile_of(rows: Floats, share: float, size: float) -> float:
    """NumPy's `linear` quantile of `size` values: each stands at the middle of its weight."""
    total = _total(rows)
    unit = total / size
    wanted = 0.5 * unit + min(max(share, 0.0), 1.0) * (total - unit)
    rank = before = 0.0
    for row in range(len(rows)):
        inset = 0.5 * min(rows[row, AT], unit)
        start = rank + rows[row, BELOW] + inset
        if row and wanted < start:
            low, high = rows[row - 1, VALUE], rows[row, VALUE]
            part = (wanted - before) / (start - before)
            if min(part, 1.0 - part) < _ROUNDING:  # the median of whole numbers is not 997.99…
                return float(low if part < 0.5 else high)
            return float(low + (high - low) * part)
        rank += rows[row, BELOW] + rows[row, AT]
        before = rank - inset
        if wanted <= before:
            return float(rows[row, VALUE])
    return float(rows[-1, VALUE]) if len(rows) else math.nan


@compiled
def store(rows: Floats, words: Floats) -> None:
    """The number of rows, then each one's value and its two shares of the weight.

    Shares need no change when a decay window fades.
    """
    words[0], total = len(rows), _total(rows)
    for row in range(len(rows)):
        at = 1 + STANDING * row
        words[at + VALUE] = rows[row, VALUE]
        words[at + AT], words[at + BELOW] = rows[row, AT] / total, rows[row, BELOW] / total


@compiled
def load(words: Floats, total: float) -> Floats:
    rows = np.zeros((int(words[0]) if total else 0, 4))
    for row in range(len(rows)):
        at = 1 + STANDING * row
        rows[row, VALUE] = words[at + VALUE]
        rows[row, AT], rows[row, BELOW] = words[at + AT] * total, words[at + BELOW] * total
    return rows
