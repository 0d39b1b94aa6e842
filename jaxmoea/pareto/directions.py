"""Well-spread points on the unit simplex, in NumPy: they are constants of a run."""

import itertools
import math

import numpy as np
from jaxtyping import Float

from jaxmoea.common import checks

__all__ = ["reference_directions", "simplex_lattice"]

Points = Float[np.ndarray, "rows objectives"]

# Relaxing is quadratic, and a few holes in a larger lattice matter little.
_MOST_RELAXED = 500


def reference_directions(n_objectives: int, count: int) -> Points:
    """Exactly `count` well-spread points on the unit simplex, the same at every call.

    - If `count` is the size of a lattice: that lattice (Das and Dennis, 1998).
    - If the largest lattice that fits has no interior point: that lattice, and an inner
      layer of half the width (Deb and Jain, 2014), as in 275 = 220 + 55 for ten objectives.
    - Otherwise: the next larger lattice less its surplus, with the holes evened out.

    The corners are always included, unless there are fewer points than objectives: then
    the objectives are shared out among the points.
    """
    n_objectives = checks.whole_number("n_objectives", n_objectives)
    count = checks.whole_number("count", count)
    if n_objectives == 1:
        return np.ones((count, 1))
    if count < n_objectives:
        shares = np.arange(n_objectives) % count == np.arange(count)[:, None]
        return np.asarray(shares / shares.sum(axis=1, keepdims=True))

    divisions = divisions_within(n_objectives, count)
    lattice = simplex_lattice(n_objectives, divisions)
    if len(lattice) == count:
        return lattice
    if divisions < n_objectives:
        return np.vstack([lattice, _inner_layer(n_objectives, count - len(lattice))])

    finer = simplex_lattice(n_objectives, divisions + 1)
    spare = np.flatnonzero(finer.max(axis=1) < 1)
    surplus = len(finer) - count
    points = np.delete(finer, spare[(2 * np.arange(surplus) + 1) * len(spare) // (2 * surplus)], 0)
    return _relax(points, spacing=1 / divisions) if count <= _MOST_RELAXED else points


def simplex_lattice(n_objectives: int, divisions: int) -> Points:
    """Every point of the unit simplex whose coordinates are multiples of 1 / `divisions`."""
    n_objectives = checks.whole_number("n_objectives", n_objectives)
    divisions = checks.whole_number("divisions", divisions)
    slots = divisions + n_objectives - 1
    bars = np.array(list(itertools.combinations(range(slots), n_objectives - 1)), dtype=int)
    return np.asarray((np.diff(bars, axis=1, prepend=-1, append=slots) - 1) / divisions)


def divisions_within(n_objectives: int, count: int) -> int:
    """The divisions of the largest lattice with at most `count` points (1 if none fits)."""
    divisions = 1
    while math.comb(divisions + n_objectives, n_objectives - 1) <= count:
        divisions += 1
    return divisions


def farthest_first(candidates: Points, count: int) -> Points:
    """`count` candidates, each in turn the farthest from those already taken."""
    columns = np.ascontiguousarray((candidates - candidates.mean(axis=0)).T)
    norms = (columns**2).sum(axis=0)
    nearest = np.full(len(candidates), np.inf)
    total = np.zeros(len(candidates))
    taken = [int(norms.argmax())]
    while len(taken) < count:
        squared = norms + (norms[taken[-1]] - 2 * columns[:, taken[-1]] @ columns)
        np.minimum(nearest, squared, out=nearest)
        # A lattice is full of ties. The summed distance settles them in favour of balance.
        total += squared
        taken.append(int((nearest + 1e-9 / count * total).argmax()))
    return candidates[sorted(taken)]


def _inner_layer(n_objectives: int, count: int) -> Points:
    if count <= n_objectives:
        points = reference_directions(n_objectives, count)
    else:
        lattice = simplex_lattice(n_objectives, divisions_within(n_objectives, count - 1) + 1)
        points = farthest_first(lattice, count)
    return np.asarray((points + 1 / n_objectives) / 2)


def _relax(points: Points, spacing: float) -> Points:
    """Let near neighbours push each other apart, in shrinking steps. Corners stay."""
    movable = points.max(axis=1, keepdims=True) < 1
    for step in np.geomspace(0.3, 0.01, 100) * spacing:
        norms = (points**2).sum(axis=1)
        squared = norms[:, None] + norms - 2 * points @ points.T
        np.fill_diagonal(squared, np.inf)
        weights = np.square(np.square(spacing**2 / (squared + 1e-12)))
        force = weights.sum(axis=1, keepdims=True) * points - weights @ points
        force /= np.linalg.norm(force, axis=1, keepdims=True) + 1e-12
        points = np.where(movable, _onto_simplex(points + step * force), points)
    return points


def _onto_simplex(points: Points) -> Points:
    """The nearest point of the unit simplex to each row."""
    excess = np.cumsum(-np.sort(-points, axis=1), axis=1) - 1
    shift = (excess / np.arange(1, points.shape[1] + 1)).max(axis=1, keepdims=True)
    return np.asarray(np.maximum(points - shift, 0))
