"""Directions and steps for moving one point by its gradients."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.definition.box import Box
from jaxmoea.kernels.products import dot

_FRANK_WOLFE_ITERATIONS = 30
_PROJECTIONS = 12
_OVERSHOOT = 1.001  # So that rounding leaves the point inside the limit.


def common_descent(
    slopes: Float[Array, "objectives variables"], x: Float[Array, " variables"], box: Box
) -> Float[Array, " objectives"]:
    """The weights of the shortest convex mix of the gradients (Désidéri 2012).

    Going against that mix improves every objective. Variables held by a bound take no part.
    """
    weights = _shortest_mix(slopes)
    gradient = dot(weights, slopes)
    held = ((x <= box.least) & (gradient > 0)) | ((x >= box.greatest) & (gradient < 0))
    return _shortest_mix(jnp.where(held[None], 0, slopes))


def project(
    x: Float[Array, " variables"],
    target: Float[Array, " variables"],
    excess: Float[Array, " limits"],
    slopes: Float[Array, "limits variables"],
    box: Box,
) -> Float[Array, " variables"]:
    """A point of the box near `target` at which each `excess`, linearised at `x`, is <= 0.

    It steps onto the most distant violated limit, again and again, in units of the box's sides.
    """
    sides = box.greatest - box.least

    def onto_worst(_: int, point: Array) -> Array:
        over = excess + dot(slopes, point - x)
        held = jnp.where(slopes > 0, (point <= box.least)[None], (point >= box.greatest)[None])
        normals = jnp.where(held, 0, slopes * sides[None])
        lengths = jnp.linalg.norm(normals, axis=1)
        distances = jnp.where((over > 0) & (lengths > 0), over / lengths, 0)
        worst = distances.argmax()
        move = jnp.nan_to_num(distances[worst] * normals[worst] / lengths[worst] * sides)
        return jnp.clip(point - _OVERSHOOT * move, box.least, box.greatest)

    start = jnp.clip(target, box.least, box.greatest)
    projected: Array = jax.lax.fori_loop(0, _PROJECTIONS, onto_worst, start)
    return projected


def _shortest_mix(slopes: Float[Array, "objectives variables"]) -> Float[Array, " objectives"]:
    """By Frank-Wolfe with exact line searches, which for two objectives needs one iteration."""
    unit = slopes / jnp.maximum(jnp.abs(slopes).max(), jnp.finfo(slopes.dtype).tiny)
    gram, corners = dot(unit, unit.T), jnp.eye(len(slopes), dtype=slopes.dtype)

    def step(_: int, weights: Array) -> Array:
        towards = corners[dot(gram, weights).argmin()] - weights
        bend = dot(gram, towards)
        share = jnp.nan_to_num(-dot(weights, bend) / dot(towards, bend))
        return weights + jnp.clip(share, 0, 1) * towards

    weights: Array = jax.lax.fori_loop(0, _FRANK_WOLFE_ITERATIONS, step, corners.mean(axis=0))
    return weights
