"""Hypervolume: exact, unless that would take more than a few seconds."""

import math
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmoea.common import checks, debugging
from jaxmoea.indicators.distances import Mask, Rows, Score
from jaxmoea.indicators.sets import clean, read_reference_point, read_set
from jaxmoea.kernels.callbacks import call_host

# By the number of objectives, the points on a sphere that take moocore about three seconds in a
# call that nothing can interrupt. Further on the time leaps: 14 points in 31 take minutes.
_MOST_EXACT = dict(
    enumerate([100_000, 15_000, 1_000, 250, 120, 70, 50, 40, 30, 26, 22, 20, 18, 16, 15], 4)
)
_BATCH_WORK, _FEWEST_BATCHES, _MOST_BATCHES, _WANTED_ERROR = 2**26, 16, 100, 0.005


class EstimateNotice(UserWarning):
    """A hypervolume is not exact."""


@debugging.suspended()
def hypervolume(
    f: Rows, reference_point: Float[ArrayLike, " objectives"], mask: Mask = None
) -> Score:
    """The volume that `f` dominates below `reference_point` (Zitzler and Thiele, 1998).

    Larger is better. Points beyond the reference point add nothing, and an empty set scores 0.
    Up to three objectives it is pure JAX; above, moocore computes it in a host callback. Where
    that would take more than a few seconds it is estimated, and a warning says so.

    >>> float(hypervolume([[1, 2], [2, 1]], reference_point=[3, 3]))
    3.0
    """
    point = read_reference_point(reference_point)
    _require_few(len(point))
    score: Score = _hypervolume(*read_set("f", f, mask, len(point)), point)
    return score


def hypervolume_on_host(f: Any, reference_point: Any) -> float:
    """The hypervolume of finite rows, in float64; or an estimate, with a warning."""
    import moocore  # slow to import

    f, reference_point = np.asarray(f, np.float64), np.asarray(reference_point, np.float64)
    _require_few(width := len(reference_point))
    inside, most = f[(f < reference_point).all(axis=1)], most_exact_points(width)
    if len(inside) > most:
        inside = inside[moocore.is_nondominated(inside)]
    if len(inside) <= most:
        return float(moocore.hypervolume(inside, ref=reference_point)) if len(inside) else 0.0
    volume, error = _estimate(reference_point - inside)
    checks.warn(
        "The hypervolume is a Monte Carlo estimate, with a standard error of up to "
        f"{math.ceil(100 * error)}%: with {width} objectives, the exact one takes too long for "
        f"over {most:,} points.",
        EstimateNotice,
    )
    return volume


def most_exact_points(n_objectives: int) -> float:
    """The size of the largest front whose hypervolume is computed exactly."""
    return math.inf if n_objectives <= 3 else _MOST_EXACT.get(n_objectives, 12)


def _estimate(sides: Float[np.ndarray, "rows objectives"]) -> tuple[float, float]:
    """The volume of boxes with a common corner, and its relative standard error.

    It integrates along random directions (Deng and Zhang, 2019). The batches are seeded, so the
    estimate can be repeated, and short, so Ctrl-C is heard.
    """
    import moocore

    units = sides.max(axis=0)  # The directions are even only if the objectives' scales are alike.
    corners, directions = -sides / units, min(max(_BATCH_WORK // sides.size, 100), 2**15)
    batches: list[float] = []
    for seed in range(1, _MOST_BATCHES + 1):
        batches.append(
            moocore.hv_approx(corners, ref=0, nsamples=directions, seed=seed, method="DZ2019-MC")
        )
        mean = float(np.mean(batches))
        error = float(np.std(np.divide(batches, mean or 1))) / math.sqrt(max(seed - 1, 1))
        if seed >= _FEWEST_BATCHES and error <= _WANTED_ERROR:
            break
    return float(mean * units.prod()), error


def _require_few(n_objectives: int) -> None:
    if n_objectives > 31:  # moocore's limit
        raise ValueError(
            f"hypervolume takes at most 31 objectives, not {n_objectives}; use igd_plus."
        )


@jax.jit
def _hypervolume(
    f: Float[Array, "rows objectives"],
    mask: Bool[Array, " rows"],
    point: Float[Array, " objectives"],
) -> Score:
    rows, counted = clean(f, mask)
    # Each point spans a box from the reference point; one that does not count spans nothing.
    sides = point[None] - rows
    sides = jnp.where((counted & (sides > 0).all(axis=1))[:, None], sides, 0)
    if len(point) > 3:
        return call_host(
            lambda sides: hypervolume_on_host(-sides, np.zeros(len(point))),
            jax.ShapeDtypeStruct((), f.dtype),
            sides,
        )
    if len(point) < 3:
        return _area(sides) if len(point) == 2 else sides.max()
    # An area can overflow where the volume does not, so scale by exact powers of two.
    exponents = jnp.frexp(sides.max(axis=0))[1]
    return jnp.ldexp(_volume(jnp.ldexp(sides, -exponents[None])), exponents.sum())


def _steps(descending: Float[Array, " rows"]) -> Float[Array, " rows"]:
    return -jnp.diff(descending, append=jnp.zeros(1, descending.dtype))


def _area(sides: Float[Array, "rows 2"]) -> Score:
    """From the widest box to the narrowest, each strip is as high as the highest so far."""
    widths, heights = sides[jnp.argsort(-sides[:, 0])].T
    return (_steps(widths) * jax.lax.cummax(heights)).sum()


def _volume(sides: Float[Array, "rows 3"]) -> Score:
    """From the deepest box on, each raises the strips of `_area`, and a slab is added."""
    widths, heights, depths = sides[jnp.argsort(-sides[:, 0])].T
    strips, order = _steps(widths), jnp.argsort(-depths)

    def add(skyline: Array, box: Array) -> tuple[Array, Array]:
        skyline = jnp.maximum(skyline, jnp.where(jnp.arange(len(sides)) >= box, heights[box], 0))
        return skyline, (strips * skyline).sum()

    _, areas = jax.lax.scan(add, jnp.zeros_like(heights), order)
    return (areas * _steps(depths[order])).sum()
