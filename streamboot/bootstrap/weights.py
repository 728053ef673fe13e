"""The bootstrap's autoregressive weights.

A chain's weight is V_t = 1 + U_t, where U_t = ρ_t U_{t−1} + √(1 − ρ_t²) ζ_t, the ζ_t are
independent standard normals and ρ_t = 1 − t^(−β).
"""

from streamboot.arrays import compiled


@compiled
def persistence(t: float, beta: float) -> float:
    """ρ_t. In a window, t is the number of events in it, not the age of the series."""
    return float(1.0 - max(t, 1.0) ** -beta)
