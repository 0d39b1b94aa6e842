"""Exact hypervolume."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmoea import debugging
from jaxmoea.indicators.distances import Mask, Rows, Score
from jaxmoea.indicators.sets import clean, read_reference_point, read_set
from jaxmoea.kernels.callbacks import call_host


@debugging.suspended()
def hypervolume(
    f: Rows, reference_point: Float[ArrayLike, " objectives"], mask: Mask = None
) -> Score:
    """The volume that `f` dominates below `reference_point` (Zitzler and Thiele, 1998).

    Larger is better. Points beyond the reference point add nothing, and an empty set scores 0.
    Up to three objectives it is pure JAX; above, moocore computes it in a host callback.

    >>> float(hypervolume([[1, 2], [2, 1]], reference_point=[3, 3]))
    3.0
    """
    point = read_reference_point(reference_point)
    _require_few(len(point))
    score: Score = _hypervolume(*read_set("f", f, mask, len(point)), point)
    return score


def hypervolume_on_host(f: Any, reference_point: Any) -> float:
    """The hypervolume of finite rows, in float64."""
    import moocore  # slow to import

    f, reference_point = np.asarray(f, np.float64), np.asarray(reference_point, np.float64)
    _require_few(len(reference_point))
    inside = f[(f < reference_point).all(axis=1)]
    return float(moocore.hypervolume(inside, ref=reference_point)) if len(inside) else 0.0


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
