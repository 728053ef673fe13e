"""Ticks that exercise all of a worker's hidden state, and the results that they must give."""

import re
import subprocess
import tomllib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from functools import cached_property
from pathlib import Path
from typing import Any

import msgspec
import numpy as np

from devtools.worker import STREAMBOOT
from streamboot.jit import Ints
from streamboot.pipeline.messages import iso_time

PARTITIONS, QUOTE_PARTITIONS, REPORT_PARTITIONS = 3, 2, 2
REGIONAL, AILING = "regional", {"r": "R0"}
"""The monitor with labels, and those of its keys that go wrong in mid-run and stay so."""
CYCLIC = "cyclic"
"""The monitor whose values have a burst in each cycle, but for one near the end."""

_START_MS, _STEP_MS, _JITTER_STEPS = 1_700_000_000_000, 10, 40
_SAMPLE_MS, _GRACE_MS, _COUNT, _LAST_WAIT_MS = 100, 200, 200, 6000
_VENUES, _BAD_EVERY, _NEWCOMER_EVERY = 7, 997, 10
_UNQUOTED_EVERY, _REFERENCE_TICKS = 499, 20
_QUIET_SHARE, _FLAT_HEAD = 0.03, 20  # of all ticks; and the offset in their Zipf law
_HASTY = f'grace = "{_GRACE_MS}ms"'  # less than the jitter, so that some events are late
_SETTLED_MS, _SETTLED_TICKS = 300_000, 20  # after a window, by when a learnt clock has closed it
_REGIONS, _CYCLE_MS, _BURST_MS = 4, 240_000, 30_000
_REPORT_EVERY, _JOBS, _PODS, _BOUNDS = 100, 4, 12, ("0.025", "0.05", "0.1", "0.25", "+Inf")
_SHARED = 'idle_after = "1h"\nemit_every = "300ms"\n'
MONITORS = {
    "volatility": f"""key = "s"
value = "log(p)"
sample = "{_SAMPLE_MS}ms"
{_HASTY}
transform = "diff"  # as releases differ on the gaps that `log_return` leaves out
statistic = "stddev"
window = "sliding:{{long}}s/{{short}}s"
alert.above = 0.00095
alert.for = "{{short}}s"
""",
    "venues": """key = "v"
value = "q"
repartition = true
grace = "1s"
transform = "diff"
window = "tumbling:{short}s"
""",
    "sizes": f'key = "s"\nvalue = "q"\nwindow = "tumbling:{_COUNT}"\n',
    "total": 'key = "s"\nvalue = "q"\n',
}
"""Those that every release can run."""

_SAMPLED = f'''key = "s"
sample = "{_SAMPLE_MS}ms"
{_HASTY}
window = "tumbling:{{long}}s"
'''
_PATIENT = 'grace = "1s"\nwindow = "tumbling:{long}s"\n'  # so that no event is late
NEWER = {
    "level": f'{_SAMPLED}value = "p"\nalert.change = 0.01\n',
    "seasonal": f'{_SAMPLED}value = "p"\ntransform = "log_return"\n'
    'statistic = "robust_volatility"\n'
    'alert = {{ change = 0.05, width_ratio_above = 1.1, season = "1h" }}\n',
    "p90": f'{_SAMPLED}value = "q"\nstatistic = "p90"\n',
    "realised": f'{_SAMPLED}value = "p"\ntransform = "log_return"\nstatistic = "volatility"\n',
    "counter": f'{_SAMPLED}value = "c"\ntransform = "increase"\nstatistic = "rate"\n',
    "flow": f'{_PATIENT}key = "v"\nvalue = "q"\nrepartition = true\nstatistic = "rate"\n'
    'max_gap = "1m"\n',
    "beta": f'{_PATIENT}key = "s"\nvalue = "p"\ntransform = "log_return"\nstatistic = "slope"\n'
    'against = "K0"\n',
}
_BUSY = 'key = "s"\nwhere = "exists(x)"\nvalue = "x"\n'
COMPARED = {
    "canary": f'{_PATIENT}{_BUSY}compare = {{{{ by = "g", baseline = "stable", margin = 0.1 }}}}\n',
}
SEASONAL = {
    CYCLIC: 'key = "v"\nvalue = "y"\nrepartition = true\ngrace = "1s"\nwindow = "tumbling:10s"\n'
    f'alert.change = 0.3\nalert.season = "{_CYCLE_MS}ms"\n',
}
LABELLED = {REGIONAL: f'{_PATIENT}{_BUSY}labels = "r"\nalert.above = 1000\n'}
"""Of the fields that these three read, none is ever unreadable."""

_REPORTED = 'topic = "TOPIC.reports"\nhistogram = "took"\nkey = "job"\nrepartition = "auto"\n'
HISTOGRAMS = {
    "buckets-p90": f'{_REPORTED}statistic = "p90"\nwindow = "sliding:{{long}}s/{{short}}s"\n',
    "buckets-mean": f'{_REPORTED}window = "tumbling:{{long}}s"\n',
}
"""Their topic loses its Kafka keys in mid-run, so they turn to repartitioning with their state."""

SEVERAL = {
    "joined": f'{_PATIENT}key = "s"\nvalue = "p - quote.b"\n'
    'join.quote.topic = "TOPIC.quotes"\njoin.quote.within = "5ms"\n',
    "merged": f'{_PATIENT}key = "v"\nvalue = "q"\nwhere = "exists(q)"\n'
    'topic_pattern = "TOPIC(.guest.*)?"\n',
    "guests": 'key = "\'all\'"\nvalue = "t"\ntopic_pattern = "TOPIC.guest.*"\n',
}
"""Those that read further topics: quotes, and guests that come and go."""

_UNKEYED = "learnt-unkeyed"
_LEARNT = 'value = "q"\nwindow = "sliding:{long}s/{short}s"\n'
LEARNT = {
    "learnt": f'{_LEARNT}key = "s"\nrepartition = false\n',
    "learnt-routed": f'{_LEARNT}key = "s"\nrepartition = "auto"\n',
    _UNKEYED: f'{_LEARNT}key = "v"\nrepartition = "auto"\n',
}
"""Those that learn their grace. The topic has no Kafka keys, so `auto` repartitions it."""

BACKFILLED = {
    "added": f'{_SAMPLED}value = "q"\nbackfill = "earliest"\n',
    "added-venues": f'{MONITORS["venues"]}backfill = "earliest"\n',
}
"""Those that join the config in mid-run."""

EVERY_MONITOR = MONITORS | NEWER | COMPARED | SEASONAL | LABELLED | HISTOGRAMS
EVERY_MONITOR |= LEARNT | SEVERAL | BACKFILLED

_Records = Callable[[int, int], Iterator[tuple[int, str] | tuple[int, str, str | None]]]
_OF_THE_MOMENT = ("url", "source", "historical", "partial")


def canonical(message: dict[str, Any]) -> str:
    """A summary or an alert, less the fields in which a topic and a file differ."""
    if "summary" in message:
        message = {**message, "summary": canonical(message["summary"])}
    return msgspec.json.encode(message | dict.fromkeys(_OF_THE_MOMENT), order="sorted").decode()


class Workload:
    """Prices keyed by symbol and out of order, a few of them late and a few unreadable.

    There are `keys` busy symbols, and a long tail of `quiet` ones that have from no ticks to
    hundreds. No clock closes a window here. Each symbol ends with a tick an hour on, which closes
    them all.
    """

    def __init__(
        self,
        folder: Path,
        events: int,
        keys: int,
        seed: int,
        quiet: int = 0,
        monitors: Mapping[str, str] = MONITORS,
        grows: bool = False,
    ) -> None:
        """If it `grows`, its second half has further quiet symbols, on a partition of their own."""
        self.monitors, self.grows_at = monitors, events // 2 if grows else None
        random, every = np.random.default_rng(seed), np.arange(keys + quiet)
        self._folder, self._pane_seconds = folder, keys // 2
        symbols = random.integers(keys, size=events)
        if quiet:
            shares, tail = 1 / (_FLAT_HEAD + np.arange(quiet)), random.random(events) < _QUIET_SHARE
            symbols[tail] = keys + random.choice(quiet, tail.sum(), p=shares / shares.sum())
        self._partitions = every % PARTITIONS
        newcomers = every[keys + 1 :: _NEWCOMER_EVERY] if grows else every[:0]
        self._newcomers = {f"K{symbol}" for symbol in newcomers.tolist()}
        if grows:
            symbols[: events // 2] -= np.isin(symbols[: events // 2], newcomers)
            self._partitions[newcomers] = PARTITIONS
        # Clocks doubt that leap until it lasts. So the reference goes on, and then each partition,
        # with keys that have no window to close.
        reference = np.zeros(_REFERENCE_TICKS * ("beta" in monitors), np.int64)
        delays = np.append(every, len(every) + 1000 * (1 + np.arange(len(reference))))
        twice = np.tile(np.unique(self._partitions), 2)
        lone, self._partitions = np.arange(len(twice)), np.append(self._partitions, twice)
        self._symbols = np.concatenate([symbols, every, reference, len(every) + lone])
        self.count = len(self._symbols)
        # Distinct times: events that tie across partitions have no order to compare.
        places = np.argsort(np.arange(events) + random.uniform(0, _JITTER_STEPS, events))
        pane = 1000 * self._pane_seconds
        if delays[-1] >= pane:
            raise ValueError(f"the closing ticks of {len(every)} symbols do not fit in one pane")
        closing = (_START_MS + _STEP_MS * events + 3_600_000) // pane * pane
        last = closing + delays[-1] + _LAST_WAIT_MS * (1 + 2 * lone // len(lone)) + lone
        self._times = np.concatenate([_START_MS + _STEP_MS * places, closing + delays, last])
        self.closing = iso_time(closing * 10**6)
        venues = random.integers(_VENUES, size=events)
        self._venues = np.concatenate([venues, delays % _VENUES, _VENUES + lone])
        self._sizes = random.integers(1, 1000, self.count)
        self._prices = random.normal(0, 1e-3, self.count)
        self._counts = 1 + self._sizes % 5
        self._bad = np.arange(self.count) % _BAD_EVERY == _BAD_EVERY - 1
        for own in self._rows_by_symbol():
            # Releases differ on whether an unreadable tick can make the next ones late.
            times = self._times[own]
            self._bad[own] &= times == np.minimum.accumulate(times[::-1])[::-1]
            in_order = own[np.argsort(times)]
            self._counts[in_order] = np.cumsum(self._counts[in_order])
            self._prices[own] = 100 * np.exp(np.cumsum(self._prices[own]))
        self._unquoted = np.arange(self.count) % _UNQUOTED_EVERY == _UNQUOTED_EVERY - 1
        self._bad[events:] = self._unquoted[events:] = False
        self.joins, self.has_reports = "joined" in monitors, HISTOGRAMS.keys() <= monitors.keys()
        self._events, self._busy = events, keys
        self.halfway = iso_time((_START_MS + _STEP_MS * events // 2) * 10**6)
        shape = events // (_REPORT_EVERY * _PODS), _PODS, len(_BOUNDS)
        self._buckets = random.poisson((8, 20, 20, 8, 1), shape).cumsum(axis=2).cumsum(axis=0)
        self._cycle_missed = (_START_MS + _STEP_MS * events * 85 // 100) // _CYCLE_MS

    def _rows_by_symbol(self) -> list[Ints]:
        ends = np.cumsum(np.bincount(self._symbols))
        return np.split(np.argsort(self._symbols, kind="stable"), ends[:-1])

    def config(self, topic: str, *, without: Collection[str] = (), split: str = "") -> str:
        """The monitor `split` reads each partition as a topic of its own."""
        text = ""
        for name, settings in self.monitors.items():
            settings += 'topic_pattern = "TOPIC-.*"\n' * (name == split)
            if name not in HISTOGRAMS:
                settings += 'time = "t"\n' + 'topic = "TOPIC"\n' * ("topic_pattern" not in settings)
            if not re.search("repartition|topic_pattern|join|against", settings):
                settings += "repartition = false\n"  # each symbol has one partition
            if name not in without:
                text += f'[[monitor]]\nname = "{name}"\n{_SHARED}{settings}\n'
        panes = {"short": self._pane_seconds, "long": 3 * self._pane_seconds}
        return text.format(**panes).replace("TOPIC", topic)

    @cached_property
    def _settled(self) -> dict[str, str]:
        ticks = np.flatnonzero(self._times < self._times[-1] - 1_800_000)
        found = {}
        for letter, keys in (("K", self._symbols), ("V", self._venues)):
            for key in np.flatnonzero(np.bincount(keys[ticks]) >= _SETTLED_TICKS).tolist():
                time = int(self._times[ticks[keys[ticks] == key][-_SETTLED_TICKS]])
                found[f"{letter}{key}"] = iso_time((time - _SETTLED_MS) * 10**6)
        return found

    @cached_property
    def _learning(self) -> set[str]:
        """The monitors with a `change` rule."""
        monitors = tomllib.loads(self.config("none"))["monitor"]
        return {each["name"] for each in monitors if "change" in each.get("alert", {})}

    def _learns_apart(self, message: dict[str, Any]) -> bool:
        """After a topic has grown, a new key's first window is `partial`, and rules pass over it.
        A file has no such window, so `change` learns a slightly different level from it.
        """
        return message["monitor"] in self._learning and message["key"] in self._newcomers

    def compared_finals(self, finals: Iterable[dict[str, Any]]) -> Counter[str]:
        """Of a worker's, or of `replay`'s."""
        unlearnt = dict.fromkeys(("usual", "baseline_width"))
        return Counter(
            canonical(each | unlearnt if self._learns_apart(each) else each)
            for each in finals
            if self._is_compared(each)
        )

    def compared_alerts(self, alerts: Iterable[dict[str, Any]]) -> Counter[str]:
        """Of a worker's, or of `replay`'s."""
        return Counter(
            canonical(each)
            for each in alerts
            if not (self._learns_apart(each) or self._is_outlasted(each["monitor"], each["time"]))
        )

    def _is_outlasted(self, monitor: str, time: str) -> bool:
        """The closing ticks outlast a short window, so they close some of their own."""
        return monitor == CYCLIC and time >= self.closing

    def _is_compared(self, final: dict[str, Any]) -> bool:
        """A learnt clock doubts a lone closing tick, so a key's last windows stay open."""
        if final["monitor"] in HISTOGRAMS:  # which have none
            last = _START_MS + _STEP_MS * self._events
            return bool(final["window_end"] < iso_time((last - _SETTLED_MS) * 10**6))
        if final["monitor"] not in LEARNT:
            return not self._is_outlasted(final["monitor"], final["window_end"])
        return bool(final["window_end"] < self._settled.get(final["key"], ""))

    def records(self, start: int, end: int) -> Iterator[tuple[int, str]]:
        """Partition and value."""
        columns = (self._symbols, self._venues, self._times, self._prices, self._sizes, self._bad)
        rows = zip(*(each[start:end].tolist() for each in (*columns, self._counts)), strict=True)
        for symbol, venue, time, price, size, bad, count in rows:
            fields = f'"p":{price:.6f},"q":{size},"c":{count}'
            fields = '"p":"?","q":"?","c":"?"' if bad else fields
            fields += self._further_fields(symbol, time, size)
            yield (
                int(self._partitions[symbol]),
                f'{{"s":"K{symbol}","v":"V{venue}","t":{time},{fields}}}',
            )

    def _further_fields(self, symbol: int, time: int, size: int) -> str:
        cycle, phase = divmod(time, _CYCLE_MS)
        bursts = phase < _BURST_MS and cycle != self._cycle_missed
        text = f',"y":{(size + 5000) * (3 if bursts else 1)}'
        if symbol >= self._busy:
            return text
        age, whole = time - _START_MS, _STEP_MS * self._events
        ails = symbol % _REGIONS == 0 and age > whole * 0.6
        cohort = "canary" if size % 2 and age < whole else "stable"  # a closing tick is for both
        return f'{text},"x":{size + 2000 * ails},"r":"R{symbol % _REGIONS}","g":"{cohort}"'

    def reports(self, start: int, end: int) -> Iterator[tuple[int, str, str | None]]:
        """Partition, value and key: a pod's histogram as prometheus-kafka-adapter sends it."""
        rows = range(-(-start // _REPORT_EVERY), -(-end // _REPORT_EVERY))
        for row in rows[: max(self._buckets[..., 0].size - rows.start, 0) * self.has_reports]:
            counts, job = self._buckets[divmod(row, _PODS)].tolist(), row % _JOBS
            time = iso_time((_START_MS + _STEP_MS * _REPORT_EVERY * row) * 10**6)
            series = [("took_bucket", {"le": le}, n) for le, n in zip(_BOUNDS, counts, strict=True)]
            series += [("took_sum", {}, sum(counts) / 50), ("took_count", {}, counts[-1])]
            key = f"J{job}" if row * _REPORT_EVERY < self._events * 0.4 else None
            for name, labels, value in series:
                labels |= {"__name__": name, "job": f"J{job}", "instance": f"P{row % _PODS}"}
                message = {"timestamp": time, "value": str(value), "name": name, "labels": labels}
                yield job % REPORT_PARTITIONS, msgspec.json.encode(message).decode(), key

    def quotes(self, start: int, end: int) -> Iterator[tuple[int, str]]:
        """Partition and value. All but a few ticks have one, just before them."""
        columns = (self._symbols, self._times, self._sizes, self._unquoted)
        rows = zip(*(column[start:end].tolist() for column in columns), strict=True)
        for symbol, time, size, unquoted in rows if self.joins else ():
            if not unquoted:
                yield symbol % QUOTE_PARTITIONS, f'{{"s":"K{symbol}","t":{time - 3},"b":{size}}}'

    def _replay(self, name: str, *flags: str) -> Iterator[Any]:
        """Its output is kept in a file, as that of a long run does not fit in memory."""
        if not (output := self._folder / f"{name}.jsonl").exists():
            self._replay_into(output.with_suffix(".part"), *flags).rename(output)
        with output.open("rb") as lines:
            yield from map(msgspec.json.decode, lines)

    def _write(self, path: Path, records: _Records, partition: int | None = None) -> None:
        with path.open("w") as text:
            for start in range(0, self.count, 100_000):
                some = records(start, start + 100_000)
                text.writelines(f"{each[1]}\n" for each in some if partition in (None, each[0]))

    def _replay_into(self, output: Path, *flags: str) -> Path:
        file, config = self._folder / "ticks.jsonl", self._folder / "replay.toml"
        others: dict[str, _Records] = {"none.quotes": self.quotes} if self.joins else {}
        others |= {"none.reports": self.reports} if self.has_reports else {}
        inputs = {topic: self._folder / f"{topic}.jsonl" for topic in others}
        # A venue's disorder depends on how its partitions are merged, so they are replayed apart.
        numbers = np.unique(self._partitions).tolist() if _UNKEYED in self.monitors else []
        inputs |= {f"none-{number}": self._folder / f"{number}.jsonl" for number in numbers}
        if not file.exists():
            config.write_text(self.config("none", without=["guests"], split=_UNKEYED))
            self._write(file, self.records)
            for topic, records in others.items():
                self._write(inputs[topic], records)
            for number in numbers:
                self._write(inputs[f"none-{number}"], self.records, number)
        flags += tuple(f"--input={topic}={path}" for topic, path in inputs.items())
        command = ["nice", *STREAMBOOT, "replay", str(file), "--config", str(config), *flags]
        with output.open("wb") as lines:
            done = subprocess.run(command, stdout=lines, stderr=subprocess.PIPE, text=True)
        if done.returncode:
            raise RuntimeError(f"replay failed: {done.stderr}")
        return output

    @cached_property
    def finals(self) -> Counter[str]:
        """Those of `replay`, less the windows that only the end of its input closes."""
        return self.compared_finals(
            each
            for each in self._replay("summaries")
            if (each["window_end"] or self.closing) < self.closing
            or (each["monitor"] == "sizes" and each["n"] == _COUNT)
        )

    @cached_property
    def totals(self) -> Counter[str]:
        """The last provisional summary of each window that never closes."""
        found = [
            {**each, "final": False}
            for each in self._replay("summaries")
            if each["monitor"] == "total"
        ]
        counts = Counter(f"K{symbol}" for symbol in self._symbols[~self._bad].tolist())
        if {each["key"]: each["n"] for each in found} != counts:
            raise AssertionError("replay itself has miscounted")
        return Counter(map(canonical, found))

    @cached_property
    def alerts(self) -> Counter[str]:
        """Those of `replay`, less those that only the end of its input brings."""
        alerts = self._replay("alerts", "--alerts")
        return self.compared_alerts(each for each in alerts if each["time"] < self.closing)

    @cached_property
    def dead_letters(self) -> Counter[str]:
        """Monitor, reason, partition and offset, worked out here from the rules."""
        partitions, offsets = self._partitions[self._symbols], np.zeros(self.count, np.int64)
        for partition in np.unique(partitions):
            offsets[partitions == partition] = np.arange((partitions == partition).sum())
        late = np.zeros(self.count, np.bool_)
        for rows in self._rows_by_symbol():
            own = rows[~self._bad[rows]]
            watermarks = np.maximum.accumulate(self._times[own]) - _GRACE_MS
            late[own] = self._times[own] // _SAMPLE_MS < watermarks // _SAMPLE_MS
        spared = {"guests", *COMPARED, *SEASONAL, *LABELLED, *HISTOGRAMS}
        kinds = [(name, "not_a_number", self._bad) for name in self.monitors.keys() - spared]
        kinds += [("joined", "unmatched", self._unquoted & ~self._bad)] * self.joins
        kinds += [(name, "late", late) for name, text in self.monitors.items() if _HASTY in text]
        return Counter(
            f"{monitor} {reason} {partition} {offset}"
            for monitor, reason, rows in kinds
            for partition, offset in zip(partitions[rows], offsets[rows], strict=True)
        )
