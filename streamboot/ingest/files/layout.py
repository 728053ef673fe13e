"""Finding a table's delimiter and header among the first lines of a file.

Of the tests' 35 tables, `csv.Sniffer` failed on 6, CleverCSV 0.8 on 1 and DuckDB 2.0 on 8. The
first two do not find a header below a title, so CleverCSV would replace only 25 lines.
"""

import csv
import re
from collections import Counter
from collections.abc import Collection, Sequence
from contextlib import suppress
from itertools import islice
from typing import NamedTuple

from streamboot.errors import SettingsError, StreambootError
from streamboot.ingest import limits
from streamboot.ingest.files.notation import is_datum
from streamboot.ingest.paths import fold

NO_DELIMITER = "\x1f"
_DELIMITERS = "\t;|,"  # on a tie, the one least likely to be inside a cell
_SAMPLE_ROWS, _SAMPLE_CELLS = 200, 20_000


class Layout(NamedTuple):
    delimiter: str
    header: list[str]
    skipped: int  # lines before the first row
    fewest: int  # cells in a row; only text at its end may be left out
    sample: list[str]


class _Row(NamedTuple):
    end: int  # lines up to and including it
    cells: list[str]

    @property
    def filled(self) -> int:
        return sum(map(bool, self.cells))


def _rows(lines: Sequence[str], delimiter: str) -> list[_Row]:
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    rows, cells = [], 0
    with suppress(csv.Error):
        for row in islice((row for row in reader if "".join(row).strip()), _SAMPLE_ROWS):
            rows.append(_Row(reader.line_num, [cell.strip() for cell in row]))
            if (cells := cells + len(row)) > _SAMPLE_CELLS and len(rows) > 5:
                break
    return rows


def _regularity(rows: Sequence[_Row]) -> float:
    """The share of rows that have the usual number of cells, if that is more than one."""
    widths = Counter(len(row.cells) for row in rows if len(row.cells) > 1)
    return max(widths.values(), default=0) / max(len(rows), 1)


def _has_words(rows: Sequence[_Row]) -> bool:
    return any(row.cells[1:] and not re.search(r"\d", "".join(row.cells)) for row in rows)


def _delimiter(lines: Sequence[str]) -> str:
    if re.fullmatch(r'"[^"]*"( "[^"]*")+\n', lines[0]) or (
        re.fullmatch(r'"[^"]*"\n', lines[0]) and re.match(r'"[^"]*" \S', "".join(lines[1:2]))
    ):
        return " "  # as R's write.table has it
    tables = {delimiter: _rows(lines, delimiter) for delimiter in _DELIMITERS}
    scores = {delimiter: _regularity(rows) for delimiter, rows in tables.items()}
    best = max(scores, key=lambda delimiter: scores[delimiter] + 0.3 * (delimiter != ","))
    # Lists inside a column, as in `x;y`, are regular too, but the header has none.
    listed = scores[","] > scores[best] and _has_words(tables[","]) > _has_words(tables[best])
    best = "," if listed or scores[best] < 0.25 else best
    split = [row for row in tables[best] if len(row.cells) > 1]
    if not split or (len(tables[best][-1].cells) == 1 and scores[best] < 0.25):
        return NO_DELIMITER
    # One named column of numbers, as in `price`, `1,5`, `2,5`.
    numbers = best == "," and all(is_datum(",".join(row.cells)) for row in split)
    numbers = numbers and not any(re.match(r'"[^"]*",', line) for line in lines[:5])
    numbers = numbers and all(re.fullmatch(r"[^:/]*", "".join(row.cells)) for row in split)
    return NO_DELIMITER if numbers and len(tables[best][0].cells) == 1 else best


def _is_r_vector(rows: Sequence[_Row]) -> bool:
    """One name above values that are numbered from 1."""
    return (
        all(row.cells[0] == str(at) for at, row in enumerate(rows[1:], 1))
        and " " not in rows[0].cells[0]
    )


def _header(rows: Sequence[_Row], wanted: Collection[str]) -> int | None:
    """The row that names most of the wanted fields, or else the fullest one above the data."""
    data = [{at for at, cell in enumerate(row.cells) if is_datum(cell)} for row in rows]
    usual = Counter(row.filled for row in reversed(rows)).most_common(1)[0][0]
    wide = [row.filled * 2 > usual for row in rows]
    wide[0] |= usual == 2 and len(rows[0].cells) == 1 and _is_r_vector(rows)
    found = [len({fold(cell) for cell in row.cells} & set(wanted)) for row in rows[:50]]
    if best := max((count for count, ok in zip(found, wide, strict=False) if ok), default=0):
        return next(at for at, count in enumerate(found) if count == best and wide[at])
    starts = (
        at
        for at in range(len(rows))
        if wide[at] and data[at] and sum(map(bool, data[at : at + 4])) >= min(len(rows) - at, 3)
        if not _is_detail(rows, data, at)
    )
    start = next(starts, None)
    if start is None:
        return max(range(min(len(rows), 50)), key=lambda at: rows[at].filled)
    above = [at for at in range(start) if wide[at] and not data[at]]
    if above:
        while len(above) > 1 and rows[above[1]].end - rows[above[0]].end > 1:
            del above[0]  # an empty line parts it from the table
        return max(above, key=lambda at: len(set(rows[at].cells) - {""}))
    below = data[start + 1 : start + 6]  # names such as `country, 2023, 2024` pass for data
    named = below and any(
        rows[start].cells[at:][:1] > [""] for at in set.intersection(*below) - data[start]
    )
    return start if named else None


def _is_detail(rows: Sequence[_Row], data: Sequence[set[int]], at: int) -> bool:
    """Whether a row such as `Exported, 2024-01-31` comes before an empty line and a header."""
    return any(
        rows[later].end - rows[later - 1].end > 1
        and not data[later]
        and rows[later].filled >= rows[at].filled
        and data[later + 1]
        for later in range(at + 1, min(at + 20, len(rows) - 1))
    ) and not _repeats_a_header(rows, at)


def _repeats_a_header(rows: Sequence[_Row], at: int) -> bool:
    """As in files that were joined end to end."""
    return at > 0 and any(row.cells == rows[at - 1].cells for row in rows[at:])


def _has_row_names(header: Sequence[str], rows: Sequence[_Row], delimiter: str, text: str) -> bool:
    """Whether rows start with a name that has no header cell, as R writes. `text` is the first."""
    rows, named = [row for row in rows if row.cells[1:]], len(header) - (header[-1:] == [""])
    wider = [row for row in rows if len(row.cells) == len(header) + 1]
    if len({row.cells[0] for row in wider} - {""}) < 0.9 * len(rows):
        return False
    if not any(row.cells[named] for row in wider):
        return False
    if delimiter != "," or text.startswith('"'):
        return True
    # The extra cell could also be the half of a number with a decimal comma.
    return not all(re.search(r"(^|\n)-?\d+\n\d+(\n|$)", "\n".join(row.cells[1:])) for row in rows)


def numbered(count: int) -> list[str]:
    """Names for columns that have none."""
    return [f"column_{at}" for at in range(1, count + 1)]


def _names(cells: Sequence[str]) -> list[str]:
    """Columns that share a name are numbered, so that neither is taken for the other."""
    if len(cells) > limits.COLUMNS:
        raise StreambootError(f"the table is past the limit of {limits.COLUMNS} columns")
    names = [
        " ".join(cell.removeprefix("# ").split()) or spare
        for cell, spare in zip(cells, numbered(len(cells)), strict=True)
    ]
    while len(counts := Counter(names)) < len(names):
        seen = Counter[str]()
        for at, name in enumerate(names):
            if counts[name] > 1:
                seen[name] += 1
                names[at] = f"{name}_{seen[name]}"
    return names


def find_layout(
    text: str,
    first_line: int,
    delimiter: str | None,
    columns: Sequence[str] | None,
    wanted: Collection[str],
) -> Layout:
    """`wanted` are folded names that the header should have.

    Without a header, `columns` of None is refused, and empty `columns` are numbered.
    """
    lines = [line + "\n" for line in text.split("\n", 5000)[:5000]]
    skipped = 0
    if told := re.fullmatch(r'"?sep=([^\w"])"?[,;\t ]*\n', lines[0]):  # a note to Excel
        delimiter, skipped, lines[0] = delimiter or told[1], 1, "\n"
    delimiter = delimiter or (NO_DELIMITER if columns and len(columns) == 1 else _delimiter(lines))
    rows = _rows(lines, delimiter)
    if not columns and rows:
        fullest = max(rows[:20], key=lambda row: row.filled)
        if (at := _header(rows, wanted)) is not None:
            columns, skipped, rows = rows[at].cells, rows[at].end, rows[at + 1 :]
            if _has_row_names(columns, rows, delimiter, "".join(lines[skipped : skipped + 1])):
                columns = ["", *columns]
        elif columns is None:
            raise SettingsError(
                f"the file has no header: line {first_line + fullest.end - 1} is already data "
                f"({', '.join(fullest.cells)[:80]}); name its {len(fullest.cells)} columns with "
                "--columns"
            )
        else:
            columns = numbered(len(fullest.cells))
    header = _names(columns or [""])
    numeric = Counter(at for row in rows for at, cell in enumerate(row.cells) if is_datum(cell))
    fewest = 1 + max((at for at, count in numeric.items() if count * 2 >= len(rows)), default=0)
    sample = [cell for row in rows for cell in row.cells]
    return Layout(delimiter, header, skipped, min(fewest, len(header)), sample)
