"""Merging and thinning finished fronts."""

from collections.abc import Sequence

import numpy as np

from jaxmoea import checks
from jaxmoea.front import Front, concatenated
from jaxmoea.results.thinning import thin


def thinned(front: Front, size: int | None) -> Front:
    """A copy with at most `size` well-spread points."""
    if size is None:
        return front[:]
    return front[thin(_minimised(front), checks.whole_number("size", size))]


def merged(fronts: Sequence[Front]) -> Front:
    """The distinct nondominated points of all fronts, among the least violating."""
    import moocore

    pool = concatenated(fronts)
    if not len(pool):
        return pool
    violation = pool.violation
    pool = pool[violation == violation.min()]
    f = _minimised(pool)
    pool = pool[moocore.is_nondominated(f) if f.shape[1] > 1 else f.argmin()]
    return pool[np.lexsort(pool.f.T[::-1])]


def _minimised(front: Front) -> np.ndarray:
    return np.where(front.maximize, -front.f, front.f).astype(np.float64)
