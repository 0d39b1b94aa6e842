"""Choosing a few well-spread points of a finished front, on the host."""

import numpy as np
from jaxtyping import Float, Int


def thin(f: Float[np.ndarray, "rows objectives"], size: int) -> Int[np.ndarray, " size"]:
    """The indices, ascending, of at most `size` well-spread rows of a minimised front.

    Each objective's best row is kept. Objectives are scaled to their range.
    """
    if len(f) <= size:
        return np.arange(len(f))
    f = np.asarray(f, np.float64) / 2
    span = np.ptp(f, axis=0)
    scaled = (f - f.min(axis=0)) / np.where(span > 0, span, 1)
    ends = list(dict.fromkeys(f.argmin(axis=0).tolist()))
    chosen, distance = [], np.full(len(f), np.inf)
    for i in range(size):
        row = ends[i] if i < len(ends) else int(distance.argmax())
        chosen.append(row)
        distance = np.minimum(distance, ((scaled - scaled[row]) ** 2).sum(axis=1))
        distance[row] = -1
    return np.sort(chosen)
