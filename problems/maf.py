"""MaF1-15 (Cheng et al., 2017), for any number m of objectives, as in the CEC 2018 competition.

Except in MaF8 and MaF9, the first variables set the position on the front, and the rest the
distance from it.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import Outcome
from jaxmoea.problems import dtlz, wfg
from jaxmoea.problems.formulas import Scalar, Vector, bind, nested_products, quarter_turn, root
from jaxmoea.problems.maf_fronts import FRONTS, doublings, polygon_directions

_REFERENCE_POINTS = 10_000


def _plane(position: Vector) -> Vector:
    return nested_products(position, 1 - position)


def _sphere(position: Vector) -> Vector:
    return nested_products(*quarter_turn(position))


def maf1(x: Vector, m: int) -> Vector:
    return (1 + dtlz.smooth(x[m - 1 :])) * (1 - _plane(x[: m - 1]))


def maf2(x: Vector, m: int) -> Vector:
    """Each objective has an equal group of distance variables; the last also takes the rest."""
    squares = ((x[m - 1 :] - 0.5) / 2) ** 2
    size = len(squares) // m
    equal, last = jnp.split(squares, [(m - 1) * size])
    g = jnp.append(equal.reshape(m - 1, size).sum(axis=1), last.sum())
    return (1 + g) * _sphere(x[: m - 1] / 2 + 0.25)


def maf3(x: Vector, m: int) -> Vector:
    squares = dtlz.dtlz3(x, m) ** 2
    return jnp.append(squares[:-1] ** 2, squares[-1])


def maf4(x: Vector, m: int) -> Vector:
    return (1 + dtlz.multimodal(x[m - 1 :])) * (1 - _sphere(x[: m - 1])) * doublings(m)


def maf5(x: Vector, m: int) -> Vector:
    return dtlz.dtlz4(x, m) * doublings(m)[::-1]


def maf6(x: Vector, m: int) -> Vector:
    g = dtlz.smooth(x[m - 1 :])
    return (1 + 100 * g) / (1 + g) * dtlz.dtlz5(x, m)


def maf8(x: Vector, m: int) -> Vector:
    """The distances to the corners of a regular polygon."""
    across, up = polygon_directions(m).T
    return root((x[0] - across) ** 2 + (x[1] - up) ** 2)


def maf9(x: Vector, m: int) -> Outcome:
    """The distances to the lines through the polygon's sides."""
    across, up = polygon_directions(m, 0.5).T
    distances = jnp.abs(x[0] * across + x[1] * up - math.cos(np.pi / m))
    depths = [_forbidden_depth(x, m, sides) for sides in range(1, (m - 1) // 2)]
    return Outcome(distances, (jnp.stack(depths).max(),) if depths else ())


def _forbidden_depth(x: Vector, m: int, sides: int) -> Scalar:
    """Positive inside a forbidden region that borders on so many of the polygon's sides.

    The two lines next to those sides cross outside the polygon. The region lies between the sides
    and their mirror image beyond that crossing, so folding it there leaves one border to test.
    """
    step = np.pi / m
    across, up = polygon_directions(m, sides / 2).T
    outward, sideways = x[0] * across + x[1] * up, x[0] * up - x[1] * across
    crossing = math.cos(step) / math.cos((sides + 1) * step)
    folded = crossing - jnp.abs(outward - crossing)
    normals = step * np.arange(1.0 - sides, sides, 2)[None]
    heights = folded[:, None] * np.cos(normals) + sideways[:, None] * np.sin(normals)
    beyond = heights.max(axis=1) - math.cos(step)
    return jnp.minimum(beyond, math.sin(sides * step) - jnp.abs(sideways)).max()


def maf13(x: Vector, m: int) -> Vector:
    phases = np.pi / len(x) * np.arange(1.0, len(x) + 1)
    errors = 2 * (x - 2 * x[1] * jnp.sin(2 * np.pi * x[0] + phases)) ** 2
    f = _sphere(x[:2])[::-1] + jnp.stack([errors[first::3].mean() for first in (3, 4, 2)])
    return jnp.append(f, jnp.full(m - 3, f[0] ** 2 + f[1] ** 10 + f[2] ** 10 + errors[3:].mean()))


def _rastrigin(z: Array) -> Scalar:
    return (z**2 + 10 * (1 - jnp.cos(2 * np.pi * z))).sum()


def _rosenbrock(z: Array) -> Scalar:
    return (100 * (z[:, :-1] ** 2 - z[:, 1:]) ** 2 + (z[:, :-1] - 1) ** 2).sum()


def _griewank(z: Array) -> Scalar:
    cosines = jnp.cos(z / np.sqrt(np.arange(1.0, z.shape[1] + 1))[None])
    return (z**2).sum() / 4000 + (1 - cosines.prod(axis=1)).sum()


def _squares(z: Array) -> Scalar:
    return (z**2).sum()


def _linked_distances(
    x: Vector, sizes: Sequence[int], stretch: np.ndarray, *landscapes: Callable[[Array], Scalar]
) -> Vector:
    """Each objective has a group of variables in two halves. The landscapes take turns."""
    z = ((1 + stretch) * x - 10 * x[0])[len(sizes) - 1 :]
    groups = jnp.split(z, np.cumsum(sizes))[:-1]
    return jnp.stack(
        [landscapes[i % 2](group.reshape(2, -1)) / len(group) for i, group in enumerate(groups)]
    )


def maf14(x: Vector, sizes: tuple[int, ...]) -> Vector:
    stretch = np.arange(1, len(x) + 1) / len(x)
    g = _linked_distances(x, sizes, stretch, _rastrigin, _rosenbrock)
    return (1 + g) * _plane(x[: len(sizes) - 1])


def maf15(x: Vector, sizes: tuple[int, ...]) -> Vector:
    stretch = np.cos(np.pi / 2 * np.arange(1, len(x) + 1) / len(x))
    g = _linked_distances(x, sizes, stretch, _griewank, _squares)
    return (1 + g.at[:-1].add(g[1:])) * (1 - _sphere(x[: len(sizes) - 1]))


Definition = tuple[Callable[[Vector], Any], np.ndarray, np.ndarray]  # with its bounds


def _variables(n: int | None, default: int, fewest: int) -> int:
    return checks.whole_number("n_variables", default if n is None else n, fewest)


def _like_dtlz(formula: Callable[..., Vector], extra: int, m: int, n: int | None) -> Definition:
    n = _variables(n, m + extra, m)
    return bind(formula, m), np.zeros(n), np.ones(n)


def _like_wfg(formula: Callable[..., Vector], m: int, n: int | None) -> Definition:
    n = _variables(n, m + 9, m)
    if formula is wfg.wfg2 and (n - m + 1) % 2:
        raise ValueError(
            f"n_variables={n} leaves maf11 an odd number of distance variables; use {n + 1}."
        )
    return bind(formula, m, m - 1), np.zeros(n), wfg.even_numbers(n)


def _in_the_plane(formula: Callable[..., Any], m: int, n: int | None) -> Definition:
    if _variables(n, 2, 1) != 2:
        raise ValueError(f"n_variables={n}, but {formula.__name__} always has 2; leave it out.")
    return bind(formula, m), np.full(2, -1e4), np.full(2, 1e4)


def _degenerate(m: int, n: int | None) -> Definition:
    n = _variables(n, 5, 5)
    return bind(maf13, m), np.r_[0, 0, np.full(n - 2, -2.0)], np.r_[1, 1, np.full(n - 2, 2.0)]


def _large_scale(formula: Callable[..., Vector], m: int, n: int | None) -> Definition:
    """The groups' shares follow the logistic map. The competition rounds 20 m variables up."""
    chaos = [0.1]
    for _ in range(m):
        chaos.append(3.8 * chaos[-1] * (1 - chaos[-1]))
    shares = np.array(chaos[1:]) / sum(chaos[1:])
    halves = np.ceil(np.round(20 * m * shares) / 2)
    customary = m - 1 + 2 * int(halves.sum())
    n = _variables(n, customary, m - 1 + math.ceil(2 / shares.min()))
    if n != customary:
        halves = np.floor(shares * (n - m + 1) / 2)
    sizes = tuple(2 * int(half) for half in halves)
    return bind(formula, sizes), np.zeros(n), np.r_[np.ones(m - 1), np.full(n - m + 1, 10.0)]


_DEFINITIONS: dict[str, Callable[[int, int | None], Definition]] = {
    **{f.__name__: partial(_like_dtlz, f, 9) for f in (maf1, maf2, maf3, maf4, maf5, maf6)},
    "maf7": partial(_like_dtlz, dtlz.dtlz7, 19),
    "maf8": partial(_in_the_plane, maf8),
    "maf9": partial(_in_the_plane, maf9),
    "maf10": partial(_like_wfg, wfg.wfg1),
    "maf11": partial(_like_wfg, wfg.wfg2),
    "maf12": partial(_like_wfg, wfg.wfg9),
    "maf13": _degenerate,
    "maf14": partial(_large_scale, maf14),
    "maf15": partial(_large_scale, maf15),
}


def _build(
    name: str,
    /,
    *,
    n_objectives: int | None = None,
    n_variables: int | None = None,
    n_reference_points: int = _REFERENCE_POINTS,
) -> Problem:
    polygon = name in ("maf8", "maf9")
    if n_objectives is None:
        n_objectives = 10 if polygon else 3
    m = checks.whole_number("n_objectives", n_objectives, 3 if polygon or name == "maf13" else 2)
    count = checks.whole_number("n_reference_points", n_reference_points, max(m, 10))
    formula, lower, upper = _DEFINITIONS[name](m, n_variables)
    return Problem(formula, lower, upper, name=name, pareto_front=bind(FRONTS[name], m, count))


BUILDERS: dict[str, Callable[..., Problem]] = {name: partial(_build, name) for name in _DEFINITIONS}
