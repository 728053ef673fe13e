"""Splitting the lines of a CSV file into cells."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain

import numpy as np

from streamboot.ingest import limits
from streamboot.ingest.batches import Faults
from streamboot.ingest.files.layout import Layout
from streamboot.ingest.files.notation import Notation
from streamboot.ingest.files.rows import Rows
from streamboot.jit import Ints

_MOST_CELLS = 1 << 20  # in a batch
_MOST_LINES = 1000  # in a row whose cells have line breaks
_TOTAL = re.compile(r"\W*(?:(?:grand )?totals?|sum|summe|gesamt|totale|totaal|合計|合计)\W*", re.I)


class Splitter:
    """Takes text in blocks of whole lines, from `line` on."""

    def __init__(self, layout: Layout, notation: Notation, line: int) -> None:
        self._layout, self._notation, self._line = layout, notation, line
        self._delimiter, self._width = layout.delimiter, len(layout.header)
        self._held = ""  # lines whose meaning depends on what follows them
        self._labels: set[str] = set()

    def batches(self, blocks: Iterable[str]) -> Iterator[Rows]:
        for block in blocks:
            text, self._held = self._held + block, ""
            last = self._total_at(text)
            yield from self._split(text[:last], final=False)
            self._held += text[last:]
        text, last = self._held, self._total_at(self._held)
        yield from self._split(text[:last], final=True)
        if total := text[last:].partition("\n")[0]:
            faults = {0: ("malformed", "the last row looks like a total")}
            yield self._rows([total] * self._width, [self._line], faults)

    def _total_at(self, text: str) -> int:
        """Where the last row starts if it is labelled as a total and no other is; else the end."""
        start = text.rfind("\n", 0, len(text.rstrip(f"\n\t `{self._delimiter}"))) + 1
        label = text[start:].lstrip(self._delimiter).partition(self._delimiter)[0][:40]
        if self._width == 1 or not _TOTAL.fullmatch(label) or label in self._labels:
            return len(text)
        if text.find(label + self._delimiter, 0, start) < 0:
            return start
        self._labels.add(label)
        return len(text)

    def _rows(self, cells: list[str], lines: Sequence[int] | Ints, faults: Faults) -> Rows:
        stride = len(cells) // len(lines)
        return Rows(self._layout.header, cells, stride, np.array(lines), faults, self._notation)

    def _split(self, text: str, *, final: bool) -> Iterator[Rows]:
        count = text.count("\n")
        if count and (cells := self._regular(text, count)):
            yield self._rows(cells, self._line + np.arange(count), {})
            self._line += count
        else:
            yield from self._line_by_line(text.split("\n")[:-1], final=final)

    def _regular(self, text: str, count: int) -> list[str] | None:
        """All the cells at once, if each line is one row of the header's width."""
        delimiter, stride = self._delimiter, self._width + 1
        if len(text) > limits.MESSAGE_BYTES:
            return None
        # Each newline becomes a cell, which is in its place only if every row is as wide.
        if '"' not in text:
            cells = text.replace("\n", f"{delimiter}\n{delimiter}").split(delimiter)[:-1]
            ends = "\n"
        else:
            lines = text.replace("\n", f"{delimiter}\0\n").split("\n")
            try:
                cells, ends = list(chain.from_iterable(self._reader(lines))), "\0"
            except csv.Error:
                return None
        if len(cells) != count * stride or cells[self._width :: stride] != [ends] * count:
            return None
        if not all(map(str.strip, cells[::stride])):
            starts = (at for at in range(0, len(cells), stride) if not cells[at].strip())
            if not all("".join(cells[at : at + self._width]).strip() for at in starts):
                return None
        return cells

    def _reader(self, lines: Iterable[str], *, strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)

    def _line_by_line(self, lines: list[str], *, final: bool) -> Iterator[Rows]:
        cells, numbers, faults = list[str](), list[int](), Faults()
        at, width = 0, self._width
        while at < len(lines):
            line, taken, fault = lines[at], 1, None
            row = line.split(self._delimiter)
            if len(line) > limits.MESSAGE_BYTES:
                fault = f"the line is past the limit of {limits.MESSAGE_BYTES} bytes"
            elif '"' in line:
                try:
                    row, taken = self._quoted(lines, at)
                except csv.Error as error:
                    if not final and "end of data" in str(error) and len(lines) - at < _MOST_LINES:
                        self._held = "\n".join([*lines[at:], ""])
                        break
                    long = "limit" in str(error) and len(line) > csv.field_size_limit()
                    fault = str(error) if long else "a quote is not closed"
            if fault or row[0].isalnum() or "".join(row).strip().strip("`"):  # not an empty row
                if fault or len(row) != width:
                    if fault := fault or self._misfit(row):
                        faults[len(numbers)], row = ("malformed", fault), [line]
                    row = (row + [""] * width)[:width]
                numbers.append(self._line + at)
                cells += row
            at += taken
            if len(cells) >= _MOST_CELLS:
                yield self._rows(cells, numbers, faults)
                cells, numbers, faults = [], [], {}
        self._line += at
        if numbers:
            yield self._rows(cells, numbers, faults)

    def _quoted(self, lines: list[str], at: int) -> tuple[list[str], int]:
        """The cells of the row that starts here, and how many lines it takes."""
        cells = next(self._reader([lines[at] + "\n"]))
        if not cells[-1].endswith("\n"):
            return cells, 1
        following = (lines[row] + "\n" for row in range(at, min(at + _MOST_LINES, len(lines))))
        cells = next(self._reader(following, strict=True))
        if self._misfit(cells):
            raise csv.Error
        return cells, 1 + "".join(cells).count("\n")

    def _misfit(self, cells: list[str]) -> str | None:
        if len(cells) < self._layout.fewest or "".join(cells[self._width :]).strip():
            return f"the row has {len(cells)} cells, and the table {self._width} columns"
        return None
