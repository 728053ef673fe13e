"""How often the calibrated interval covers, by process, window, size and level."""

from collections.abc import Sequence

from benchmarks.study import processes as p
from benchmarks.study.measure import WINDOWS, Effort, scores, simulate
from benchmarks.study.processes import Process
from benchmarks.study.report import Tables, cell, share, table

_OLD = 10**9


def _cell(process: Process, n: int, series: int, kind: str = "tumbling", age: int = 0) -> str:
    return cell(*scores(process, list(simulate(process, n, series, kind, age))))


def _by_size(processes: Sequence[Process], sizes: Sequence[int], series: int) -> str:
    rows = [[each.name, *(_cell(each, n, series) for n in sizes)] for each in processes]
    return table(["Process", *(f"n = {n:,}" for n in sizes)], rows)


def listed(effort: Effort) -> Tables:
    """The processes that the calibration was designed on."""
    series, sizes = effort.series(10_000), (30, 100, 1000)
    windows = [
        [each.name, kind, *(_cell(each, n, series, kind) for n in sizes)]
        for each in (p.IID, p.MA2, p.MA20, p.MA2_GARCH, p.WILD_GARCH)
        for kind in WINDOWS
    ]
    aged = (_cell(p.MA2, n, series, "sliding", _OLD - _OLD % n) for n in sizes)
    windows.append([p.MA2.name, "sliding, after 10⁹ events", *aged])
    hard = (p.LOG_MEAN_EXP, p.AR9, p.AR97, p.AR_NOISE, p.BOUNCE, p.VOLATILITY, *p.TUNING)
    return {
        "windows": table(["Process", "Window", *(f"n = {n:,}" for n in sizes)], windows),
        "hard": _by_size(hard, (100, 300, 1000), series),
        "statistics": _by_size(p.OTHER_STATISTICS, (100, 1000), effort.series(4000)),
    }


def held_out(effort: Effort) -> Tables:
    rows = []
    for process in p.HELD_OUT:
        short, middle, long = (
            list(simulate(process, n, effort.series(series)))
            for n, series in ((100, 4000), (1000, 4000), (10_000, 1000))
        )
        found = [scores(process, windows)[0] for windows in (short, middle, long)]
        levels = [scores(process, middle, level)[0] for level in (0.95, 0.99)]
        flagged, low = share(found[0].unreliable), share(found[1].too_low)
        rows.append([process.name, *map(cell, found + levels), low, flagged])
    header = ["Process", "n = 100", "n = 1,000", "n = 10,000", "95%, n = 1,000", "99%, n = 1,000"]
    return {"held-out": table([*header, "Too low, n = 1,000", "Flagged, n = 100"], rows)}


def long(effort: Effort) -> Tables:
    return {"long": _by_size((p.MA2, *p.SLOW), (100_000,), effort.series(1000))}


def flags(effort: Effort) -> Tables:
    """How often a window is `unreliable`, and how much widths vary by chance."""
    sizes, processes = (30, 100, 300, 1000, 10_000), (p.RANDOM_WALK, p.AR97, p.AR9, *p.PAPER)
    found = {
        each: [
            scores(each, list(simulate(each, n, effort.series(4000 if n <= 1000 else 1000))))[0]
            for n in sizes
        ]
        for each in processes
    }
    header = ["Process", *(f"n = {n:,}" for n in sizes)]
    rates = [[each.name, *(share(s.unreliable) for s in found[each])] for each in processes]
    steady = (p.IID, p.MA2, p.AR9)
    jitters = [[each.name, *(f"{s.jitter:.0%}" for s in found[each])] for each in steady]
    return {"unreliable": table(header, rates), "jitter": table(header, jitters)}
