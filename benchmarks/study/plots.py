"""Rows of small line charts, in which each method keeps its colour."""

from collections.abc import Mapping, Sequence
from pathlib import Path

from matplotlib.axes import Axes
from matplotlib.figure import Figure

Lines = Mapping[str, Sequence[float]]

_STYLES = {
    "IID": ("#999999", "s"),
    "MA": ("#E69F00", "^"),
    "Stationary": ("#009E73", "v"),
    "HAC": ("#CC79A7", "P"),
    "Wide HAC": ("#56B4E9", "X"),
    "AR": ("#D55E00", "D"),
    "Calibrated": ("#0050A0", "o"),
}


def panels(titles: Sequence[str], labels: Sequence[str]) -> tuple[Figure, list[list[Axes]]]:
    """One column for each title, and one row, with a shared y axis, for each label."""
    figure = Figure((11, 0.7 + 2.5 * len(labels)), layout="constrained")
    grid = figure.subplots(len(labels), len(titles), sharex=True, sharey="row", squeeze=False)
    for axes, title in zip(grid[0], titles, strict=True):
        axes.set_title(title.replace("`", ""), fontsize=10)
    for axes, label in zip(grid[:, 0], labels, strict=True):
        axes.set_ylabel(label)
    for axes in grid.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.25)
    return figure, [list(row) for row in grid]


def draw(
    axes: Axes, x: Sequence[float], lines: Lines, target: float, errors: Lines | None = None
) -> None:
    axes.axhline(target, color="black", linewidth=0.8, linestyle="--")
    for name, (colour, marker) in _STYLES.items():
        if name in lines:
            error = errors[name] if errors else None
            axes.errorbar(x, lines[name], error, color=colour, marker=marker, ms=4, label=name)


def dots(axes: Axes, rows: Sequence[str], lines: Lines, target: float) -> None:
    """One row of dots for each name in `rows`, from the top down."""
    axes.axvline(target, color="black", linewidth=0.8, linestyle="--")
    for at, (name, (colour, marker)) in enumerate(_STYLES.items()):
        heights = [0.07 * (3 - at) - row for row in range(len(rows))]
        axes.plot(lines[name], heights, marker, color=colour, ms=5, label=name)
    axes.set_yticks(range(0, -len(rows), -1), [row.replace("`", "") for row in rows])


def sizes_on_x(axes: Axes, sizes: Sequence[int]) -> None:
    axes.set_xscale("log")
    axes.set_xticks(sizes, [f"{n // 1000}k" if n >= 1000 else str(n) for n in sizes])
    axes.minorticks_off()


def save(figure: Figure, path: Path, x_label: str) -> None:
    handles, names = figure.axes[0].get_legend_handles_labels()
    figure.legend(handles, names, loc="outside upper center", ncols=len(names), frameon=False)
    figure.supxlabel(x_label, fontsize=10)
    path.parent.mkdir(parents=True, exist_ok=True)
    figure.savefig(path, dpi=100, metadata={"Software": None})
