"""Merging and thinning finished fronts."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from jaxmoea.common import checks
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front, concatenated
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


def with_ties(front: Front, others: Sequence[Front | None]) -> Front:
    """With each other design that has the objectives of one on the `front`, and is as feasible."""
    pool = concatenated([front, *(own for own in others if own is not None)])
    objectives = {*map(tuple, front.f.tolist())}
    table = columns.of_variables(pool.x, pool.names._replace(conditions=()))  # With no NaN.
    designs = zip(*(column.tolist() for _, column in table), strict=True)
    is_as_feasible, first = pool.violation <= front.violation.max(initial=0), dict[Any, int]()
    for row, (point, design) in enumerate(zip(map(tuple, pool.f.tolist()), designs, strict=True)):
        if point in objectives and is_as_feasible[row]:
            first.setdefault(design, row)
    pool = pool[np.array([*first.values()], int)]
    return pool[np.lexsort(pool.f.T[::-1])]


def _minimised(front: Front) -> np.ndarray:
    return np.where(front.maximize, -front.f, front.f).astype(np.float64)
