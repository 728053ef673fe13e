"""Splitting the lines of a CSV file into cells."""

import csv
import re
from collections.abc import Callable, Iterable, Iterator
from itertools import chain, repeat
from operator import contains
from typing import Any, NamedTuple

import numpy as np

from streamboot.ingest import limits
from streamboot.ingest.batches import Faults
from streamboot.ingest.files.layout import Layout
from streamboot.ingest.files.notation import Notation
from streamboot.ingest.files.rows import Rows
from streamboot.jit import Ints


class _Group(NamedTuple):
    """Rows on lines that follow one another, with their cells end to end."""

    line: int
    rows: int
    cells: list[str]
    fault: str | None = None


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
            yield from self._gather(
                [_Group(self._line, 1, [total], "the last row looks like a total")]
            )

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

    def _split(self, text: str, *, final: bool) -> Iterator[Rows]:
        count = text.count("\n")
        if count and (rows := self._regular(text, count)):
            self._line += count
            yield rows
        elif count:
            yield from self._gather(self._runs(text.split("\n")[:-1], final=final))

    def _regular(self, text: str, count: int) -> Rows | None:
        """All at once, if each line is one row of the header's width."""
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
        lines_at = self._line + np.arange(count)
        return Rows(self._layout.header, cells, stride, lines_at, {}, self._notation)

    def _reader(self, lines: Iterable[str], *, strict: bool = False) -> Iterator[list[str]]:
        return csv.reader(lines, delimiter=self._delimiter, skipinitialspace=True, strict=strict)

    def _odd_lines(self, lines: list[str]) -> list[int]:
        """Those that splitting at each delimiter would not make a row of."""

        def each(measure: Callable[..., Any], *arguments: Iterable[str]) -> Ints:
            return np.fromiter(map(measure, *arguments), np.int64, len(lines))

        filled = each(len, map(str.strip, lines, repeat(f"{self._delimiter} \t`")))
        odd = (filled == 0) | (filled > limits.MESSAGE_BYTES // 2)
        odd |= each(str.count, lines, repeat(self._delimiter)) != self._width - 1
        return np.flatnonzero(odd | each(contains, lines, repeat('"'))).tolist()

    def _runs(self, lines: list[str], *, final: bool) -> Iterator[_Group]:
        at, delimiter = 0, self._delimiter
        for odd in [*self._odd_lines(lines), len(lines)]:
            if odd > at:
                yield _Group(
                    self._line + at, odd - at, delimiter.join(lines[at:odd]).split(delimiter)
                )
                at = odd
            if odd < at or at == len(lines):
                continue
            line, taken, fault = lines[at], 1, None
            cells = line.split(delimiter)
            if len(line) > limits.MESSAGE_BYTES:
                fault = f"the line is past the limit of {limits.MESSAGE_BYTES} bytes"
            elif '"' in line:
                try:
                    cells, taken = self._quoted(lines, at)
                except csv.Error as error:
                    if not final and "end of data" in str(error) and len(lines) - at < _MOST_LINES:
                        self._held = "\n".join([*lines[at:], ""])
                        break
                    long = "limit" in str(error) and len(line) > csv.field_size_limit()
                    fault = str(error) if long else "a quote is not closed"
            if fault or "".join(cells).strip().strip("`"):
                fault = fault or self._misfit(cells)
                yield _Group(self._line + at, 1, [line] if fault else cells[: self._width], fault)
            at += taken
        self._line += at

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

    def _gather(self, groups: Iterable[_Group]) -> Iterator[Rows]:
        groups, width = iter(groups), self._width
        while True:
            cells, lines, faults = list[str](), list[int](), Faults()
            for group in groups:
                if group.fault:
                    faults[len(lines)] = "malformed", group.fault
                lines += range(group.line, group.line + group.rows)
                cells += group.cells
                cells += [""] * (len(lines) * width - len(cells))
                if len(cells) >= _MOST_CELLS:
                    break
            if not lines:
                return
            yield Rows(self._layout.header, cells, width, np.array(lines), faults, self._notation)
