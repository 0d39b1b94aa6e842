"""WFG1-9 (Huband, Hingston, Barone and While, 2006), for any number m of objectives.

Variable i lies in [0, 2i]. The first k set the position on the front, in m − 1 equal groups,
and the rest the distance from it. The transformations are written piece by piece, which is
plainer than the paper's floor functions and loses less to rounding.
"""

import math
from collections.abc import Callable
from functools import cache, partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.pareto.directions import Points
from jaxmoea.problems.formulas import Scalar, Vector, bind, nested_products, power, quarter_turn
from jaxmoea.problems.sampling import (
    CURVE_POINTS,
    DENSE,
    Values,
    halves,
    scattered_rows,
    simplex,
    spread_on_curve,
    spread_on_surface,
    unit_length,
)

_OPTIMUM = 0.35


def even_numbers(count: int) -> Values:
    """2, 4, 6, …: the upper bounds, the scales of the objectives and WFG1's weights."""
    return 2 * np.arange(1.0, count + 1)


def _scaled(x: Vector) -> Vector:
    return x / even_numbers(len(x))


def _linear(offset: Vector) -> Vector:
    """From the offset to the optimum: 0 there, and 1 at both bounds."""
    return jnp.maximum(offset / -_OPTIMUM, offset / (1 - _OPTIMUM))


def _deceptive(y: Vector) -> Vector:
    """A well of half-width 0.001 at the optimum, and slopes that lead away to 0.05."""
    beyond = jnp.abs(y - _OPTIMUM) - 0.001
    slope = jnp.where(y < _OPTIMUM, 0.95 / (_OPTIMUM - 0.001), 0.95 / (0.999 - _OPTIMUM))
    return 1 + beyond * jnp.where(beyond < 0, 1000, -slope)


def _multimodal(y: Vector, hill: float) -> Vector:
    distance = _linear(y - _OPTIMUM)
    return (1 - jnp.cos(61 * np.pi * distance) + hill * distance**2) / (hill + 2)


def _flat(y: Vector) -> Vector:
    return jnp.minimum(y, 0.75) * (0.8 / 0.75) + jnp.maximum(y - 0.85, 0) * (0.2 / 0.15)


def _biased(y: Vector, by: Vector) -> Vector:
    """y to a power that runs from 0.02 through 1 to 50 as `by` goes from 0 to 1."""
    return power(y, jnp.maximum(0.02 + 1.96 * by, 98 * by - 48))


def _means_before(y: Vector) -> Vector:
    """For each variable but the first, the mean of those before it."""
    return jnp.cumsum(y[:-1]) / np.arange(1.0, len(y))


def _means_after(y: Vector) -> Vector:
    return _means_before(y[::-1])[::-1]


def _mean(y: Array) -> Array:
    return y.mean(axis=-1)


def _nonseparable(y: Array) -> Array:
    size = y.shape[-1]
    half = math.ceil(size / 2)
    differences = jnp.abs(y[..., None] - y[..., None, :]).sum(axis=(-2, -1))
    return (y.sum(axis=-1) + differences) / (half * (1 + 2 * size - 2 * half))


def mixed(x1: Any, xp: Any = jnp) -> Any:
    return 1 - x1 + xp.sin(10 * np.pi * x1) / (10 * np.pi)


def disconnected(x1: Any, xp: Any = jnp) -> Any:
    return 1 - x1 * xp.cos(5 * np.pi * x1) ** 2


def _convex(position: Vector, distance: Scalar, last: Callable[[Scalar], Scalar]) -> Vector:
    cosines, sines = quarter_turn(position)
    shape = nested_products(1 - cosines, 1 - sines).at[-1].set(last(position[0]))
    return distance + shape * even_numbers(len(shape))


def _concave(position: Vector, rest: Vector, m: int, reduce: Callable[[Array], Array]) -> Vector:
    cosines, sines = quarter_turn(reduce(position.reshape(m - 1, -1)))
    return reduce(rest) + nested_products(sines, cosines) * even_numbers(m)


def _paired(x: Vector, m: int, k: int) -> tuple[Vector, Scalar]:
    """The position and the distance of WFG2 and WFG3."""
    y = _scaled(x)
    pairs = _linear(y[k:] - _OPTIMUM).reshape(-1, 2)
    return _mean(y[:k].reshape(m - 1, -1)), _mean(_nonseparable(pairs))


def wfg1(x: Vector, m: int, k: int) -> Vector:
    evens = even_numbers(len(x))
    # Shift before scaling: the power 0.02 would blow one rounding error up to about 0.7.
    offsets = (x[k:] - _OPTIMUM * evens[k:]) / evens[k:]
    terms = evens * power(jnp.concatenate([x[:k] / evens[:k], _flat(_linear(offsets))]), 0.02)
    position = terms[:k].reshape(m - 1, -1).sum(axis=1) / evens[:k].reshape(m - 1, -1).sum(axis=1)
    return _convex(position, terms[k:].sum() / evens[k:].sum(), mixed)


def wfg2(x: Vector, m: int, k: int) -> Vector:
    return _convex(*_paired(x, m, k), disconnected)


def wfg3(x: Vector, m: int, k: int) -> Vector:
    position, distance = _paired(x, m, k)
    position = position.at[1:].set(0.5 + distance * (position[1:] - 0.5))
    return distance + nested_products(position, 1 - position) * even_numbers(m)


def wfg4(x: Vector, m: int, k: int) -> Vector:
    y = _multimodal(_scaled(x), hill=10)
    return _concave(y[:k], y[k:], m, _mean)


def wfg5(x: Vector, m: int, k: int) -> Vector:
    y = _deceptive(_scaled(x))
    return _concave(y[:k], y[k:], m, _mean)


def wfg6(x: Vector, m: int, k: int) -> Vector:
    y = _scaled(x)
    return _concave(y[:k], _linear(y[k:] - _OPTIMUM), m, _nonseparable)


def wfg7(x: Vector, m: int, k: int) -> Vector:
    y = _scaled(x)
    return _concave(_biased(y[:k], _means_after(y)[:k]), _linear(y[k:] - _OPTIMUM), m, _mean)


def wfg8(x: Vector, m: int, k: int) -> Vector:
    y = _scaled(x)
    return _concave(y[:k], _linear(_biased(y[k:], _means_before(y)[k - 1 :]) - _OPTIMUM), m, _mean)


def wfg9(x: Vector, m: int, k: int) -> Vector:
    y = _scaled(x)
    y = jnp.concatenate([_biased(y[:-1], _means_after(y)), y[-1:]])
    return _concave(_deceptive(y[:k]), _multimodal(y[k:], hill=95), m, _nonseparable)


def onto_convex(directions: Points) -> Points:
    """Where each direction meets the convex surface.

    It solves (1 − a)² + (1 − b)² = 1, objective by objective.
    """
    length = directions[:, 0]
    for column in directions.T[1:]:
        length = length + column + np.sqrt(2 * length * column)
    return np.asarray(directions / length[:, None])


@cache
def _convex_front(last: Callable[..., Values], m: int) -> Points:
    """Each point of the two-objective front, with its f1 spread over a convex surface."""
    x1 = np.linspace(0, 1, 4 * DENSE)
    curve = spread_on_curve(np.c_[1 - np.cos(np.pi / 2 * x1), last(x1, np)])
    if m == 2:
        return np.asarray(even_numbers(m) * curve)
    directions = simplex(m - 1, most=500) ** 2  # or few would land near the edges
    along, across = scattered_rows([len(curve), len(directions)]).T
    front = np.c_[curve[along, :1] * onto_convex(directions)[across], curve[along, 1]]
    return np.asarray(even_numbers(m) * spread_on_surface(np.vstack([np.eye(m), front])))


def _line_front(m: int) -> Points:
    """The customary line. Above two objectives it is only a part of the true front."""
    x1 = np.linspace(0, 1, CURVE_POINTS)
    return np.asarray(even_numbers(m) * np.c_[np.outer(x1, halves(m - 1)), 1 - x1])


def _ellipsoid_front(m: int) -> Points:
    return np.asarray(even_numbers(m) * unit_length(simplex(m)))


def _build(
    function: Callable[[Vector, int, int], Vector],
    front: Callable[[int], Points] = _ellipsoid_front,
    /,
    *,
    n_objectives: int = 3,
    n_variables: int | None = None,
    n_position: int | None = None,
) -> Problem:
    name = function.__name__
    m = checks.whole_number("n_objectives", n_objectives, 2)
    k = max(4, 2 * (m - 1)) if n_position is None else n_position
    k = checks.whole_number("n_position", k, m - 1)
    n = checks.whole_number("n_variables", k + 20 if n_variables is None else n_variables, k + 1)
    if k % (m - 1):
        raise ValueError(
            f"n_position={k} is not a multiple of n_objectives - 1; use {k - k % (m - 1)}."
        )
    if function in (wfg2, wfg3) and (n - k) % 2:
        raise ValueError(
            f"n_variables={n} leaves {name} an odd number of distance variables; use {n + 1}."
        )
    fixed = bind(function, m, k)
    return Problem(fixed, np.zeros(n), even_numbers(n), name=name, pareto_front=bind(front, m))


BUILDERS: dict[str, Callable[..., Problem]] = {
    "wfg1": partial(_build, wfg1, partial(_convex_front, mixed)),
    "wfg2": partial(_build, wfg2, partial(_convex_front, disconnected)),
    "wfg3": partial(_build, wfg3, _line_front),
    **{wfg.__name__: partial(_build, wfg) for wfg in (wfg4, wfg5, wfg6, wfg7, wfg8, wfg9)},
}
