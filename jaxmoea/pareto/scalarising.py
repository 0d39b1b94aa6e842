"""One number for a point and a direction. Objectives are normalised, with the ideal point at 0."""

import operator
from functools import reduce

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.common.pytree import Rate
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.dominance import Columns

Directions = Float[np.ndarray, "directions objectives"]

_LEAST_COMPONENT = 1e-4


def tchebycheff_weights(directions: Directions) -> Directions:
    """The weights whose Tchebycheff optimum lies along each direction: its reciprocals."""
    return np.asarray(1 / np.maximum(directions, _LEAST_COMPONENT))


def unit_vectors(directions: Directions) -> Directions:
    return np.asarray(directions / np.linalg.norm(directions, axis=1, keepdims=True))


def tchebycheff(f: Columns, weights: Columns) -> Array:
    """max_j w_j f_j, for terms that are not negative."""
    terms = [value * weight for value, weight in zip(f, weights, strict=True)]
    return jax.lax.bitcast_convert_type(
        reduce(jnp.maximum, map(as_integers, terms)), terms[0].dtype
    )


def boundary_intersection(f: Columns, unit: Columns, penalty: Rate) -> Array:
    """PBI (Zhang and Li 2007): the way along a unit vector, plus `penalty` times that across."""
    along, across_squared = along_and_across(f, unit)
    value: Array = along + penalty * jnp.sqrt(across_squared)
    return value


def along_and_across(f: Columns, unit: Columns) -> tuple[Array, Array]:
    """The length of the projection on a unit vector, and the squared distance from its line."""
    along = reduce(operator.add, map(operator.mul, f, unit))
    squares = ((value - along * part) ** 2 for value, part in zip(f, unit, strict=True))
    return along, reduce(operator.add, squares)
