"""Choosing a few well-spread points of a finished front, on the host."""

import heapq

import numpy as np
from jaxtyping import Float, Int

Columns = Float[np.ndarray, "objectives rows"]

_BISECTIONS = 9
_MOST_OBJECTIVES_TO_PACK = 3
_MOST_TO_REPRESENT = 2_000
_IMAGES_OF_A_ROW, _MOST_IMAGES = 9, 5_000
_WEIGHT_OF_A_LEAD = 0.02


def thin(f: Float[np.ndarray, "rows objectives"], size: int) -> Int[np.ndarray, " size"]:
    """The indices, ascending, of at most `size` well-spread rows of a minimised front.

    Each objective's best row is kept. Objectives are scaled to their range.
    """
    if len(f) <= size:
        return np.arange(len(f))
    half = np.asarray(f, np.float64) / 2  # No difference overflows.
    ends = list(dict.fromkeys(half.argmin(axis=0).tolist()))[:size]
    if half.shape[1] > _MOST_OBJECTIVES_TO_PACK and 2 * size <= _MOST_TO_REPRESENT:
        # Among many objectives, the best in one is often far behind in the others.
        worst = np.delete(half, ends, axis=0).max(axis=0)
        return np.sort(_represent(_scaled(np.minimum(half, worst)), ends, size))
    scaled = _scaled(half)
    return np.sort(_fill_gaps(scaled, _pack(scaled, ends, size), size)[0])


def _scaled(f: Float[np.ndarray, "rows objectives"]) -> Columns:
    span = np.ptp(f, axis=0)
    return np.ascontiguousarray(((f - f.min(axis=0)) / np.where(span > 0, span, 1)).T)


def _represent(points: Columns, ends: list[int], size: int) -> list[int]:
    """Add, in turn, the row that most lowers the front's mean distance to the nearest chosen.

    With many objectives the rows that lie farthest apart are those that have converged least. So
    this distance counts little in an objective in which the chosen row is the better one.
    """
    rows = np.arange(points.shape[1])
    if len(rows) > _MOST_TO_REPRESENT:
        rows = np.sort(_fill_gaps(points, ends, _MOST_TO_REPRESENT)[0])
    own = points[:, rows].astype(np.float32)
    distances = _distances(own, _mirror_images(own), _WEIGHT_OF_A_LEAD)
    chosen = np.searchsorted(rows, ends).tolist()
    nearest = distances[chosen].min(axis=0)
    # What a row would gain only shrinks, so an old figure is a bound and few need to be renewed.
    waiting = [(-np.inf, row) for row in range(len(rows)) if row not in chosen]
    while len(chosen) < size:
        _, row = heapq.heappop(waiting)
        change = np.minimum(distances[row] - nearest, 0).sum()
        if waiting and change > waiting[0][0]:
            heapq.heappush(waiting, (change, row))
        else:
            chosen.append(row)
            nearest = np.minimum(nearest, distances[row])
    return [int(row) for row in rows[chosen]]


def _mirror_images(points: Columns) -> Float[np.ndarray, "objectives images"]:
    """Each row, and its nearest neighbours mirrored through it, within the unit box.

    Among many objectives a sample falls short of the front's edges, and most of the front is near
    one. The images reach them.
    """
    count = min(_IMAGES_OF_A_ROW, _MOST_IMAGES // points.shape[1])
    nearest = _distances(points, points, 1).argsort(axis=1, kind="stable")[:, :count]
    images = np.clip(2 * points[:, :, None] - points[:, nearest], 0, 1)
    return np.asarray(images.reshape(len(points), -1))


def _distances(
    points: Columns, others: Float[np.ndarray, "objectives others"], weight_of_a_lead: float
) -> Float[np.ndarray, "rows others"]:
    gaps = (a[:, None] - b[None] for a, b in zip(points, others, strict=True))
    weight = np.float32(weight_of_a_lead)
    return np.asarray(np.sqrt(sum(gap**2 * np.where(gap > 0, 1, weight) for gap in gaps)))


def _pack(points: Columns, ends: list[int], size: int) -> list[int]:
    """At most `size` rows, taken in one sweep at the closest spacing that allows.

    Along a curve all gaps but the last are equal, where filling the widest in turn would leave
    many twice as wide as the others.
    """
    sweep = np.lexsort(points[::-1])

    def spaced(squared_spacing: float) -> list[int]:
        chosen, free = list(ends), np.ones(len(sweep), bool)
        for i in range(size + 1):
            if i == len(chosen):
                if not free.any():
                    break
                chosen.append(int(sweep[free[sweep].argmax()]))
            free &= _squared_distances(points, chosen[i]) > squared_spacing
        return chosen

    # The spacing lies within a factor of two of the widest gap that filling leaves.
    widest = _fill_gaps(points, ends, size)[1]
    best, low, high = ends, widest / 4, widest * 4
    for _ in range(_BISECTIONS):
        middle = np.sqrt(low * high)
        if len(chosen := spaced(middle)) <= size:
            best, high = chosen, middle
        else:
            low = middle
    return best


def _fill_gaps(points: Columns, chosen: list[int], size: int) -> tuple[list[int], float]:
    """Add the row farthest from those chosen until there are `size`. Also returns the squared
    distance to the farthest that is left."""
    chosen, nearest = list(chosen), np.full(points.shape[1], np.inf)
    for i in range(size):
        if i == len(chosen):
            chosen.append(int(nearest.argmax()))
        np.minimum(nearest, _squared_distances(points, chosen[i]), out=nearest)
        nearest[chosen[i]] = -1
    return chosen, nearest.max()


def _squared_distances(points: Columns, row: int) -> Float[np.ndarray, " rows"]:
    gaps = points - points[:, row, None]
    return np.asarray(np.einsum("ij,ij->j", gaps, gaps))
