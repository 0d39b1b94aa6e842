"""Cholesky's factor with no call to LAPACK, which would tie a program to one kind of device."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.kernels.products import dot

BLOCK = 16


def inverse_factor(
    matrix: Float[Array, "size size"], least_pivot: float
) -> Float[Array, "size size"]:
    """The lower triangular W for which W.T @ W is the inverse of a positive definite `matrix`.

    It eliminates a `BLOCK` of rows at a time, so that most of the work is in products of matrices;
    `size` must be a multiple of that. No pivot falls below `least_pivot`, whatever rounding does.
    """

    def of_pivot(pivot: Array) -> Array:
        return jax.lax.rsqrt(jnp.maximum(pivot, least_pivot))

    return _eliminated(matrix, BLOCK, lambda corner: _eliminated(corner, 1, of_pivot))


def _eliminated(matrix: Array, width: int, of_corner: Callable[[Array], Array]) -> Array:
    """The columns that are done hold the factor, and the others what is left of the matrix."""
    block = jnp.arange(len(matrix), dtype=jnp.int32)[None] // width
    times: Callable[[Array, Array], Array] = jnp.multiply if width == 1 else dot

    def eliminate(step: Array, work: Array) -> Array:
        first = step * width
        rows = jax.lax.dynamic_slice_in_dim(work, first, width)
        factor = of_corner(jax.lax.dynamic_slice_in_dim(rows, first, width, axis=1))
        rows = jax.lax.dynamic_update_slice_in_dim(times(factor, rows), factor, first, axis=1)
        done, later = jnp.where(block <= step, rows, 0), jnp.where(block > step, rows, 0)
        work = jnp.where(block == step, 0, work) - times(later.T, rows)
        return jax.lax.dynamic_update_slice_in_dim(work, done, first, axis=0)

    found: Array = jax.lax.fori_loop(
        jnp.int32(0), jnp.int32(len(matrix) // width), eliminate, matrix
    )
    return found
