"""Markdown tables, and putting them in their places in a page."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path

from benchmarks.study.measure import Score

Tables = dict[str, str]
"""Markdown, by the name of its place in the page."""


def table(header: Sequence[object], rows: Iterable[Sequence[object]]) -> str:
    lines = [header, ["---"] * len(header), *rows]
    return "\n".join("| " + " | ".join(map(str, line)) + " |" for line in lines)


def share(value: float) -> str:
    return f"{value:.3f}".removeprefix("0")


def cell(*scores: Score) -> str:
    """Each coverage, then in brackets each width over the oracle's."""
    coverages = " / ".join(share(score.coverage) for score in scores)
    return f"{coverages} ({' / '.join(f'{score.width:.2f}' for score in scores)})"


def place(page: Path, tables: Tables) -> None:
    """Replace what stands between `<!-- name -->` and `<!-- end -->`, or add it at the end.

    A page with a title is the manual's, and gets only the tables for which it has a place.
    """
    text = page.read_text() if page.exists() else ""
    for name, markdown in tables.items():
        start, end = f"<!-- {name} -->", "<!-- end -->"
        block = f"{start}\n\n{markdown}\n\n{end}"
        old = re.search(f"{re.escape(start)}.*?{end}", text, re.DOTALL)
        if old:
            text = text.replace(old[0], block)
        elif not text.startswith("# "):
            text += f"\n{block}\n"
    page.write_text(text)
