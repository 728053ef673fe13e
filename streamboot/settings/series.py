"""How a series of values becomes intervals."""

from difflib import get_close_matches
from typing import Annotated, Literal
from zoneinfo import ZoneInfo, available_timezones

import msgspec

from streamboot.errors import SettingsError
from streamboot.settings.fields import about
from streamboot.settings.paper import PAPER_BETA
from streamboot.settings.units import MOST_PANES, Alignment, check_spans, duration_ns, parse_window

MOST_REPLICATES = 100_000

Transform = Literal["none", "diff", "return", "log_return", "log", "abs", "square", "increase"]


class SeriesSettings(msgspec.Struct, frozen=True, kw_only=True):
    """From a series of values to intervals: the settings that the library shares with monitors."""

    despike: Annotated[
        float | None,
        about("Reject a value that jumps by this many usual steps and comes straight back."),
    ] = None
    sample: Annotated[
        str | None, about("Keep one value per key and time bucket, such as 100ms.")
    ] = None
    aggregate: Annotated[
        Literal["last", "sum", "mean"], about("What sample keeps of a bucket.")
    ] = "last"
    transform: Annotated[Transform, about("Applied before the statistic.")] = "none"
    counter_bits: Annotated[int | None, about("Bits of a counter that wraps, such as 32.")] = None
    max_gap: Annotated[
        str | None,
        about("Leave out a return or difference across a longer gap. Default: nights."),
    ] = None
    statistic: Annotated[
        str,
        about(
            "mean, weighted_mean, time_mean, variance, stddev, volatility, robust_volatility, "
            "rate, sharpe, proportion, correlation, slope, robust_correlation, robust_slope, "
            "ratio, circular_mean, log_mean_exp, median, a percentile such as p99.9, an expected "
            "shortfall such as es2.5, or your own as module:name."
        ),
    ] = "mean"
    per: Annotated[str, about("Unit of time of rate, sharpe and the volatilities.")] = "1s"
    window: Annotated[
        str,
        about("all, tumbling:1m, sliding:5m/30s or decay:10m. Bare numbers count events."),
    ] = "all"
    time_zone: Annotated[
        str | None,
        about("Zone of local times, windows and seasons. Default: UTC."),
    ] = None
    grace: Annotated[str, about("How long to wait for late events. auto learns it.")] = "auto"
    level: Annotated[float, about("Confidence level.")] = 0.95
    replicates: Annotated[
        int | Literal["exact"], about("Number of bootstrap chains, or exact.")
    ] = 250
    interval: Annotated[
        Literal["auto", "calibrated", "percentile", "sequential"],
        about(
            "auto is sequential for a comparison, unless its window slides or decays, and "
            "otherwise calibrated."
        ),
    ] = "auto"
    beta: Annotated[float, about("The paper's β.")] = PAPER_BETA
    seed: Annotated[int, about("Seed of the random draws.")] = 0
    min_n: Annotated[int, about("Fewest values that get an interval.")] = 30

    def __post_init__(self) -> None:
        if parse_window(self.window).panes > self.most_panes:
            raise SettingsError(
                f"window: in {self.window!r} the length must be 1 to {self.most_panes} whole steps"
            )
        _ = self.fixed_grace
        check_spans(self, "sample", "max_gap", "per")
        self._check_steps()
        check_level(self.level)
        if self.time_zone is not None:
            _check_zone(self.time_zone)
        if self.replicates != "exact" and not 2 <= self.replicates <= MOST_REPLICATES:
            raise SettingsError(f"replicates: must be exact, or from 2 to {MOST_REPLICATES}")
        if not 0 < self.beta < 0.5:
            raise SettingsError(f"beta: {self.beta} is not between 0 and 0.5")
        if self.min_n < 2:
            raise SettingsError("min_n: must be at least 2")

    def _check_steps(self) -> None:
        if self.alignment.weeks and self.alignment.months:
            raise SettingsError("sample: weeks do not fit into months; write it in days")
        if self.aggregate != "last" and self.sample is None:
            raise SettingsError("aggregate: needs sample, which gives the length of a bucket")
        if self.despike is not None and not 1 < self.despike < 1e30:
            raise SettingsError("despike: must be more than 1; 20 suits trades")
        if self.despike is not None and self.transform == "increase":
            raise SettingsError("despike: leave it out, as increase rejects stray readings itself")
        if self.counter_bits is not None and self.transform != "increase":
            raise SettingsError("counter_bits: needs transform = 'increase'")
        if self.counter_bits is not None and not 2 <= self.counter_bits <= 64:
            raise SettingsError("counter_bits: must be from 2 to 64")

    @property
    def most_panes(self) -> int:
        return MOST_PANES

    @property
    def fixed_grace(self) -> int:
        """In nanoseconds. It is 0 if `grace` is learnt."""
        return 0 if self.grace == "auto" else duration_ns(self.grace, "grace")

    @property
    def alignment(self) -> Alignment:
        return Alignment.of(self.window, self.sample)

    @property
    def sequential(self) -> bool:
        window = parse_window(self.window)
        gates = self.measure is not None and window.panes == 1 and not window.half_life
        return self.interval == "sequential" or (self.interval == "auto" and gates)

    @property
    def measure(self) -> str | None:
        """What is measured of a cohort against its baseline, if the series holds both."""
        return None

    @property
    def needs_time(self) -> str | None:
        """The first setting that cannot work without event times."""
        if parse_window(self.window).timed:
            return "window"
        if self.sample is not None:
            return "sample"
        if self.max_gap is not None:
            return "max_gap"
        return "grace" if self.fixed_grace else None


def _check_zone(name: str) -> None:
    try:
        ZoneInfo(name)
    except (KeyError, ValueError, OSError):
        known = {each.lower(): each for each in sorted(available_timezones())}
        close = [each for each in known if each.endswith(f"/{name.lower().replace(' ', '_')}")]
        close += get_close_matches(name.lower(), known, n=1)
        hint = f"did you mean {known[close[0]]!r}?" if close else "write it like Europe/Paris"
        raise SettingsError(f"time_zone: {name!r} is not an IANA name; {hint}") from None


def check_level(level: float) -> None:
    if not 0 < level < 1:
        raise SettingsError(f"level: {level} is not between 0 and 1; write 90% as 0.9")
