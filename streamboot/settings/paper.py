"""The paper's constant, apart from the kernels so that the settings load without numba."""

import math

PAPER_BETA = math.sqrt(2) - 1
