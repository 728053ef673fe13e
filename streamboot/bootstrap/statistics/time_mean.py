"""The mean over time of values that hold until the next: each is weighted by how long it held."""

from dataclasses import replace

from streamboot.bootstrap.statistics.means import WEIGHTED_MEAN

TIME_MEAN = replace(WEIGHTED_MEAN, name="time_mean", inputs=("value",), holds=True)
