"""Measures of a front's quality.

The functions minimise every objective, scale nothing, and work under `jit` and `vmap`. Rows
that are masked out, or hold NaN or infinity, are left out. `score` gives the same indicators
by name on the host, in float64 and in the user's signs.
"""

from jaxmoea.indicators.distances import (
    coverage,
    delta,
    epsilon,
    gamma,
    gd,
    igd,
    igd_plus,
    igd_rss,
    maximum_spread,
    spacing,
)
from jaxmoea.indicators.scoring import score
from jaxmoea.indicators.volume import hypervolume

__all__ = [
    "coverage",
    "delta",
    "epsilon",
    "gamma",
    "gd",
    "hypervolume",
    "igd",
    "igd_plus",
    "igd_rss",
    "maximum_spread",
    "score",
    "spacing",
]
