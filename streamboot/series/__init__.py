"""Events in, `WindowResults` out. Other packages use only the names here."""

from streamboot.series.cohorts import COHORT, copies_of
from streamboot.series.elapsed import variant
from streamboot.series.keyed import PER_TICK, KeyedSeries
from streamboot.series.lone import Collector, LoneSeries
from streamboot.series.plans import traits_of
from streamboot.series.results import MARK, RECENT, SURE, Calendar, WindowResults
from streamboot.series.screening import LARGEST, Fault, input_faults
from streamboot.series.sided import check_comparable
from streamboot.series.state import FOREVER, NEVER
from streamboot.series.steps.base import Refusal
from streamboot.series.transforms import TRANSFORMS

__all__ = [
    "COHORT",
    "FOREVER",
    "LARGEST",
    "MARK",
    "NEVER",
    "PER_TICK",
    "RECENT",
    "SURE",
    "TRANSFORMS",
    "Calendar",
    "Collector",
    "Fault",
    "KeyedSeries",
    "LoneSeries",
    "Refusal",
    "WindowResults",
    "check_comparable",
    "copies_of",
    "input_faults",
    "traits_of",
    "variant",
]
