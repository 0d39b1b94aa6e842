"""Choosing one design from a front."""

import numpy as np
from numpy.typing import ArrayLike

from jaxmoea.common import checks
from jaxmoea.fronts.front import Front, Points
from jaxmoea.results.points import as_points, signs, spans

_TIE_BREAK = 1e-6
_LEAST_BULGE = 0.02  # In the sum of the scaled objectives.


def knee(front: Front | ArrayLike, *, maximize: ArrayLike | None = None) -> int:
    """The row at which the front bulges most towards the ideal point.

    With each objective scaled to [0, 1] over the front, it is the row of least Σ f_i: for two
    objectives, the one farthest from the line through the ends (Das 1999). A straight or concave
    front has no knee, and gives its most balanced row, as `best_by_weights` with equal weights.
    So does one that dips below that line by under 0.02, or by under half of what it rises above.

    Args:
        front: A front, or an array with one row for each point.
        maximize: For an array, a bool or one for each objective. A front knows its own.

    >>> knee([[0, 10], [1, 2], [4, 1], [10, 0]])
    1
    """
    costs = _scaled_costs(front, maximize)
    total = costs.sum(axis=1)
    ends = total[costs.argmax(axis=0)]
    dip, rise = ends.min() - total.min(), total.max() - ends.max()
    # An end that has not quite converged leaves a dip beside it, even on a concave front.
    return int(total.argmin()) if dip > max(_LEAST_BULGE, rise / 2) else _least_worst(costs)


def best_by_weights(
    front: Front | ArrayLike, weights: ArrayLike, *, maximize: ArrayLike | None = None
) -> int:
    """The row of least max w_i f_i, with each objective scaled to [0, 1] over the front.

    A larger weight brings its objective nearer to its best. Unlike a weighted sum, this
    Chebyshev form reaches the concave parts of a front too.

    >>> best_by_weights([[0, 10], [1, 2], [4, 1], [10, 0]], weights=[1, 4])
    2
    """
    costs = _scaled_costs(front, maximize)
    given = np.asarray(weights, float)
    if given.shape != costs.shape[1:] or not (0 < given.max() < np.inf and given.min() >= 0):
        raise ValueError(
            f"weights={weights!r} must be {costs.shape[1]} numbers, one for each objective: "
            "none negative and not all zero."
        )
    return _least_worst(costs * (given / given.max()))


def scaled(points: Points) -> Points:
    """Each column from 0 to 1."""
    halves = points / 2  # The range of the values themselves may overflow.
    return np.asarray((halves - halves.min(axis=0)) / spans(halves))


def _least_worst(costs: Points) -> int:
    return int((costs.max(axis=1) + _TIE_BREAK * costs.sum(axis=1)).argmin())


def _scaled_costs(front: Front | ArrayLike, maximize: ArrayLike | None) -> Points:
    points = as_points("front", front)
    if not len(points):
        raise ValueError("front is empty, so there is nothing to choose from.")
    if maximize is None:
        maximize = getattr(front, "maximize", False)
    return scaled(points * signs(checks.flags("maximize", maximize, points.shape[1], "objective")))
