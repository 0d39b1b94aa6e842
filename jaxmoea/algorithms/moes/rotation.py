"""Givens rotations, which correlate the steps of an evolution strategy (Schwefel 1981)."""

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.kernels.cauchy import slope
from jaxmoea.kernels.indexing import take


def rotate(
    z: Float[Array, "rows variables"], angles: Float[Array, "rows planes"]
) -> Float[Array, "rows variables"]:
    """Turn each row in the planes (0, 1), (0, 2), ..., (n-2, n-1), in that order.

    An angle in [-π, π] turns axis i towards axis j. Planes with equal i + j share no axis, so
    2n - 3 stages of simultaneous rotations give the same product.
    """
    if not angles.shape[1]:
        return z

    def apply(z: Array, stage: tuple[Array, Array, Array]) -> tuple[Array, None]:
        partner, plane, sign = stage
        own, other = take(cos, plane) * z, take(sin, plane) * take(z, partner)
        return jnp.where(sign[:, None] == 0, z, own + sign[:, None] * other), None

    cos, sin = _cos_and_sin(angles.T)
    partner, plane, sign = _stages(z.shape[1])
    return jax.lax.scan(apply, z.T, (partner, plane, sign.astype(z.dtype)))[0].T


def _stages(variables: int) -> np.ndarray:
    """For each stage and axis: the other axis of its plane, that plane, and the sine's sign."""
    i, j = np.triu_indices(variables, 1)
    table = np.zeros((3, 2 * variables - 3, variables), np.int32)
    for axis, partner, sign in (i, j, -1), (j, i, 1):
        table[:, i + j - 1, axis] = partner, np.arange(len(i)), np.full(len(i), sign)
    return table


def _cos_and_sin(angle: Array) -> tuple[Array, Array]:
    """By doubling a quarter of the angle twice: on a CPU, XLA's own do not vectorise."""
    sin, cos = slope(angle / 4)
    length = (sin * sin + cos * cos) ** 2
    for _ in range(2):
        cos, sin = cos * cos - sin * sin, 2 * sin * cos
    return cos / length, sin / length
