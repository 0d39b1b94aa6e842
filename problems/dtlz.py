"""DTLZ1-7 (Deb, Thiele, Laumanns and Zitzler, 2005), for any number m of objectives.

The first m − 1 variables set the position on the front, and the rest the distance g from it.
"""

from collections.abc import Callable
from functools import cache, partial

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.pareto.directions import Points
from jaxmoea.problems.formulas import Scalar, Vector, bind, nested_products, power, quarter_turn
from jaxmoea.problems.sampling import (
    CURVE_POINTS,
    DENSE,
    halves,
    scattered_rows,
    simplex,
    spread_on_curve,
    spread_on_surface,
    unit_length,
)


def smooth(rest: Vector) -> Scalar:
    return ((rest - 0.5) ** 2).sum()


def multimodal(rest: Vector) -> Scalar:
    return 100 * ((rest - 0.5) ** 2 + (1 - jnp.cos(20 * np.pi * (rest - 0.5)))).sum()


def _sphere(position: Vector, g: Scalar) -> Vector:
    return (1 + g) * nested_products(*quarter_turn(position))


def _arc(position: Vector, g: Scalar) -> Vector:
    """As g falls to 0, every angle but the first is drawn to 45°."""
    return _sphere(position.at[1:].set((0.5 + g * position[1:]) / (1 + g)), g)


def dtlz1(x: Vector, m: int) -> Vector:
    return (1 + multimodal(x[m - 1 :])) / 2 * nested_products(x[: m - 1], 1 - x[: m - 1])


def dtlz2(x: Vector, m: int) -> Vector:
    return _sphere(x[: m - 1], smooth(x[m - 1 :]))


def dtlz3(x: Vector, m: int) -> Vector:
    return _sphere(x[: m - 1], multimodal(x[m - 1 :]))


def dtlz4(x: Vector, m: int) -> Vector:
    return _sphere(x[: m - 1] ** 100, smooth(x[m - 1 :]))


def dtlz5(x: Vector, m: int) -> Vector:
    return _arc(x[: m - 1], smooth(x[m - 1 :]))


def dtlz6(x: Vector, m: int) -> Vector:
    return _arc(x[: m - 1], power(x[m - 1 :], 0.1).sum())


def dtlz7(x: Vector, m: int) -> Vector:
    position, g = x[: m - 1], 1 + 9 * x[m - 1 :].mean()
    return jnp.append(
        position, (1 + g) * m - (position * (1 + jnp.sin(3 * np.pi * position))).sum()
    )


def _plane_front(m: int) -> Points:
    return np.asarray(simplex(m) / 2)


def _sphere_front(m: int) -> Points:
    return unit_length(simplex(m))


def _arc_front(m: int) -> Points:
    """The customary curve. Above three objectives it is only a part of the true front."""
    angle = np.linspace(0, np.pi / 2, CURVE_POINTS)
    return np.column_stack([np.outer(np.cos(angle), np.sqrt(halves(m - 1))), np.sin(angle)])


@cache
def _patches_front(m: int) -> Points:
    """The last objective is a sum of one curve per position, so each must be optimal on it."""
    t = np.linspace(0, 1, 4 * DENSE)
    curve = spread_on_curve(np.c_[t, -t * (1 + np.sin(3 * np.pi * t))])
    terms = curve[:, None] if m == 2 else curve[scattered_rows([len(curve)] * (m - 1))]
    front = np.column_stack([terms[..., 0], 2 * m + terms[..., 1].sum(axis=1)])
    return front if m == 2 else spread_on_surface(front)


def _build(
    function: Callable[[Vector, int], Vector],
    front: Callable[[int], Points],
    n_distance: int,
    /,
    *,
    n_objectives: int = 3,
    n_variables: int | None = None,
) -> Problem:
    m = checks.whole_number("n_objectives", n_objectives, 2)
    n = m - 1 + n_distance if n_variables is None else n_variables
    n = checks.whole_number("n_variables", n, m)
    name = function.__name__
    return Problem(
        bind(function, m), np.zeros(n), np.ones(n), name=name, pareto_front=bind(front, m)
    )


BUILDERS: dict[str, Callable[..., Problem]] = {
    "dtlz1": partial(_build, dtlz1, _plane_front, 5),
    "dtlz2": partial(_build, dtlz2, _sphere_front, 10),
    "dtlz3": partial(_build, dtlz3, _sphere_front, 10),
    "dtlz4": partial(_build, dtlz4, _sphere_front, 10),
    "dtlz5": partial(_build, dtlz5, _arc_front, 10),
    "dtlz6": partial(_build, dtlz6, _arc_front, 10),
    "dtlz7": partial(_build, dtlz7, _patches_front, 20),
}
