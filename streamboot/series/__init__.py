"""Events in, `WindowResults` out. Other packages use only the names here."""

from streamboot.series.engine import Refusal
from streamboot.series.keyed import PER_TICK, KeyedSeries
from streamboot.series.lone import Collector, LoneSeries
from streamboot.series.results import MARK, RECENT, SURE, Calendar, WindowResults
from streamboot.series.screening import LARGEST
from streamboot.series.state import FOREVER, NEVER

__all__ = [
    "FOREVER",
    "LARGEST",
    "MARK",
    "NEVER",
    "PER_TICK",
    "RECENT",
    "SURE",
    "Calendar",
    "Collector",
    "KeyedSeries",
    "LoneSeries",
    "Refusal",
    "WindowResults",
]
