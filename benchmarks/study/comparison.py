"""The paper's experiments, and the same comparison with more peers on harder data."""

import math
from collections.abc import Sequence

import numpy as np

from benchmarks.study import plots
from benchmarks.study import processes as p
from benchmarks.study.measure import LEVEL, Effort, Score, Windows, batches, generator
from benchmarks.study.peers import MULTIPLIERS, PEERS, Peer, side_by_side
from benchmarks.study.processes import Process
from benchmarks.study.report import Tables, cell, share, table
from streamboot.jit import Floats, Structs
from streamboot.settings.paper import PAPER_BETA

_PAPER_METHODS = ("AR", "IID", "MA")
_TRUE_VARIANCES = dict(zip(p.PAPER, (1.0, 3.0625, 4.0, 5.02, 6.125), strict=True))

# From the result files of nicolaipalm/online-bootstrap-implementation, 250 series a cell: the mean
# (standard deviation) of the variance estimate, and the coverage, each for AR, IID and MA.
_AUTHORS = {
    (p.IID, 1000): ("1.06 (0.20)", "1.00 (0.10)", "0.96 (0.15)", ".880 / .864 / .860"),
    (p.MA2, 1000): ("3.05 (0.59)", "1.31 (0.15)", "2.91 (0.46)", ".876 / .692 / .880"),
    (p.MA2, 10_000): ("3.00 (0.37)", "1.29 (0.12)", "3.04 (0.29)", ".876 / .700 / .884"),
    (p.MA20, 1000): ("3.86 (0.74)", "1.34 (0.14)", "3.74 (0.63)", ".876 / .680 / .852"),
    (p.MA20, 10_000): ("3.85 (0.51)", "1.32 (0.13)", "3.91 (0.42)", ".884 / .652 / .904"),
    (p.LOG_MEAN_EXP, 10_000): ("5.13 (0.95)", "2.75 (0.53)", "5.00 (0.84)", ".872 / .724 / .848"),
    (p.MA2_GARCH, 1000): ("5.97 (1.31)", "2.65 (0.34)", "5.71 (1.03)", ".868 / .648 / .840"),
    (p.MA2_GARCH, 10_000): ("5.98 (0.76)", "2.63 (0.24)", "6.07 (0.72)", ".884 / .720 / .900"),
}


def compare(process: Process, n: int, series: int, peers: dict[str, Peer]) -> dict[str, Structs]:
    random = generator("compare", process.name, n)
    parts = [
        side_by_side(values, process.statistic, random, peers)
        for values in batches(process, series, n, random)
    ]
    return {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}


def _variances(found: Structs, n: int) -> Floats:
    return np.asarray(n * found["std_error"] ** 2)


def _coverages(
    cells: Sequence[dict[str, Structs]], truth: float
) -> tuple[plots.Lines, plots.Lines]:
    """Each method's coverage in some cells, and two Monte Carlo standard errors."""
    scores = {name: [Score.of(found[name], truth) for found in cells] for name in cells[0]}
    return (
        {name: [s.coverage for s in line] for name, line in scores.items()},
        {name: [2 * s.error for s in line] for name, line in scores.items()},
    )


def paper(effort: Effort) -> Tables:
    sizes, series = (1000, 2000, 5000, 10_000), effort.series(1000)
    found = {(each, n): compare(each, n, series, MULTIPLIERS) for each in p.PAPER for n in sizes}

    labels = ["Coverage", "Estimated / true variance"]
    figure, (top, bottom) = plots.panels([each.name for each in p.PAPER], labels)
    for each, above, below in zip(p.PAPER, top, bottom, strict=True):
        coverages, errors = _coverages([found[each, n] for n in sizes], each.truth)
        plots.draw(above, sizes, coverages, LEVEL, errors)
        ratios = {
            name: [
                _variances(found[each, n][name], n).mean() / _TRUE_VARIANCES[each] for n in sizes
            ]
            for name in coverages
        }
        plots.draw(below, sizes, ratios, 1.0)
        plots.sizes_on_x(below, sizes)
    plots.save(figure, effort.folder / "plots/paper.png", "Number of values")

    rows = []
    for (each, n), theirs in _AUTHORS.items():
        ours = [found[each, n][name] for name in (*_PAPER_METHODS, "Calibrated")]
        spreads = [f"{v.mean():.2f} ({v.std():.2f})" for v in (_variances(o, n) for o in ours)]
        covered = [share(Score.of(o, each.truth).coverage) for o in ours]
        start = [each.name, f"{n:,}", _TRUE_VARIANCES[each]]
        rows.append([*start, "authors", *theirs, ""])
        rows.append(
            [
                "",
                "",
                "",
                "ours",
                *spreads[:3],
                " / ".join(covered[:3]),
                f"{spreads[3]}, {covered[3]}",
            ]
        )
    header = ["Process", "n", "True σ²", "From", *(f"{name} variance" for name in _PAPER_METHODS)]
    return {"paper": table([*header, "Coverage AR / IID / MA", "Calibrated"], rows)}


def peers(effort: Effort) -> Tables:
    sizes, series = (100, 1000), effort.series(1000)
    processes = (*p.PAPER, p.AR9, p.AR97, p.AR_NOISE, p.BOUNCE, p.VOLATILITY)
    rows, methods = [], []
    figure, (row,) = plots.panels([f"n = {n:,}" for n in sizes], [""])
    for n, axes in zip(sizes, row, strict=True):
        cells = [compare(each, n, series, PEERS) for each in processes]
        methods = list(cells[0])
        scores = {
            name: [Score.of(c[name], each.truth) for c, each in zip(cells, processes, strict=True)]
            for name in methods
        }
        for at, each in enumerate(processes):
            rows.append([each.name, f"{n:,}", *(cell(scores[name][at]) for name in methods)])
        coverages = {name: [s.coverage for s in line] for name, line in scores.items()}
        plots.dots(axes, [each.name for each in processes], coverages, LEVEL)
    figure.set_figheight(5.0)
    plots.save(figure, effort.folder / "plots/peers.png", "Coverage of 90% intervals")
    return {"peers": table(["Process", "n", *methods], rows)}


def beta(effort: Effort) -> Tables:
    betas, n, processes = (0.1, 0.2, 0.3, PAPER_BETA, 0.49), 1000, (p.IID, p.MA2, p.MA20, p.AR9)
    variances = _TRUE_VARIANCES | {p.AR9: 100.0}
    labels = ["Coverage", "Variance: relative RMSE"]
    figure, (top, bottom) = plots.panels([each.name for each in processes], labels)
    for each, above, below in zip(processes, top, bottom, strict=True):
        random = generator("beta", each.name)
        values = each.draw(random, effort.series(2000), n)
        cells = [
            {"AR": windows.intervals(calibrated=False), "Calibrated": windows.intervals()}
            for windows in (Windows(values, each.statistic, random, beta=b) for b in betas)
        ]
        coverages, errors = _coverages(cells, each.truth)
        plots.draw(above, betas, coverages, LEVEL, errors)
        misses = {
            name: [
                math.sqrt(np.mean((_variances(c[name], n) / variances[each] - 1) ** 2))
                for c in cells
            ]
            for name in coverages
        }
        plots.draw(below, betas, misses, 0.0)
    plots.save(figure, effort.folder / "plots/beta.png", "β (the default is 0.414)")
    return {}
