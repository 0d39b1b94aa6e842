"""ZDT1-4 and 6 (Zitzler, Deb and Thiele, 2000). Each front is at g = 1."""

from collections.abc import Callable
from functools import partial

import jax.numpy as jnp
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.pareto.directions import Points
from jaxmoea.problems.formulas import Scalar, Vector, root
from jaxmoea.problems.sampling import CURVE_POINTS, DENSE, record_lows


def zdt1(x: Vector) -> tuple[Scalar, Scalar]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g - root(x[0] * g)


def zdt2(x: Vector) -> tuple[Scalar, Scalar]:
    g = 1 + 9 * x[1:].mean()
    return x[0], g - x[0] ** 2 / g


def zdt3(x: Vector) -> tuple[Scalar, Scalar]:
    f1, f2 = zdt1(x)
    return f1, f2 - f1 * jnp.sin(10 * np.pi * f1)


def zdt4(x: Vector) -> tuple[Scalar, Scalar]:
    g = 1 + (x[1:] ** 2 + 10 * (1 - jnp.cos(4 * np.pi * x[1:]))).sum()
    return x[0], g - root(x[0] * g)


def zdt6(x: Vector) -> tuple[Scalar, Scalar]:
    f1 = 1 - jnp.exp(-4 * x[0]) * jnp.sin(6 * np.pi * x[0]) ** 6
    g = 1 + 9 * root(root(x[1:].mean()))
    return f1, g - f1**2 / g


def convex_front() -> Points:
    f1 = np.linspace(0, 1, CURVE_POINTS)
    return np.column_stack([f1, 1 - np.sqrt(f1)])


def concave_front(start: float = 0.0) -> Points:
    f1 = np.linspace(start, 1, CURVE_POINTS)
    return np.column_stack([f1, 1 - f1**2])


def _zdt3_front() -> Points:
    f1 = np.linspace(0, 1, 4 * DENSE)
    curve = np.c_[f1, 1 - np.sqrt(f1) - f1 * np.sin(10 * np.pi * f1)]
    pieces = curve[record_lows(curve[:, 1])]
    return np.asarray(pieces[np.linspace(0, len(pieces) - 1, CURVE_POINTS).astype(int)])


def _zdt6_front() -> Points:
    best = np.arctan(9 * np.pi) / (6 * np.pi)  # where f1 is least
    return concave_front(1 - np.exp(-4 * best) * np.sin(6 * np.pi * best) ** 6)


def _build(
    function: Callable[[Vector], tuple[Scalar, Scalar]],
    front: Callable[[], Points],
    rest: tuple[float, float] = (0, 1),
    /,
    *,
    n_variables: int = 30,
) -> Problem:
    n_variables = checks.whole_number("n_variables", n_variables, 2)
    lower, upper = np.array([(0.0, 1.0)] + [rest] * (n_variables - 1)).T
    return Problem(function, lower, upper, name=function.__name__, pareto_front=front)


BUILDERS: dict[str, Callable[..., Problem]] = {
    "zdt1": partial(_build, zdt1, convex_front),
    "zdt2": partial(_build, zdt2, concave_front),
    "zdt3": partial(_build, zdt3, _zdt3_front),
    "zdt4": partial(_build, zdt4, convex_front, (-5, 5), n_variables=10),
    "zdt6": partial(_build, zdt6, _zdt6_front, n_variables=10),
}
