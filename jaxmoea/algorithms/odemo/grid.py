"""The Pareto-adaptive ε-dominance grid (Hernández-Díaz et al. 2007; Gong, Cai and Zhu 2009)."""

import math
from functools import cache
from typing import Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea.common.pytree import Pytree, select, static
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.ordering import order, sortable
from jaxmoea.pareto.archive import (
    Archive,
    uncontested,
)
from jaxmoea.pareto.population import Population

_LEAST_P, _GREATEST_P = 0.1, 10.0


class Grid(Pytree):
    """`boxes` boxes on each axis, narrowest where the front Σ z^p = 1 is steepest.

    z is f scaled by `origin` and `span`. Equation 7 of Gong et al. is a quadratic in disguise:
    with L = -2 ln(2^(1/p) - 1), edge k lies at z = expm1(-L k / boxes) / expm1(-L).
    """

    origin: Float[Array, " objectives"]
    span: Float[Array, " objectives"]
    p: Float[Array, ""]
    boxes: int = static()

    @classmethod
    def fit(
        cls, f: Float[Array, "rows objectives"], mask: Bool[Array, " rows"], boxes: int
    ) -> Self:
        """The grid over a front's range, with the p that matches its shape."""
        origin = jnp.where(mask[:, None], f, jnp.inf).min(axis=0)
        span = jnp.where(mask[:, None], f, -jnp.inf).max(axis=0) - origin
        span = jnp.where(span > 0, span, 1)
        z = jnp.where(mask[:, None], (f - origin[None]) / span[None], 0)
        return cls(origin, span, (_p_by_area if f.shape[1] == 2 else _p_by_mean)(z, mask), boxes)

    @property
    def bend(self) -> Float[Array, ""]:
        """L, kept off zero, where the formulas are 0/0 and the grid is uniform."""
        bend = -2 * jnp.log1p(2 * jnp.expm1(math.log(2) * (1 - self.p) / self.p))
        return jnp.where(jnp.abs(bend) < 1e-12, 1e-12, bend)

    def edge(self, k: Array | float) -> Array:
        return jnp.expm1(-self.bend * k / self.boxes) / jnp.expm1(-self.bend)

    def locate(
        self, f: Float[Array, "rows objectives"]
    ) -> tuple[Float[Array, "rows objectives"], Float[Array, " rows"]]:
        """Each row's box (equation 6), and its squared distance to that box's best corner.

        The formula has a pole just outside [0, 1], so there the end boxes are repeated.
        """
        # XLA may divide through a reciprocal, which would put the front's own end just below 1.
        shifted = f - self.origin[None]
        z = jnp.where(shifted == self.span[None], 1, shifted / self.span[None])
        bend, within = self.bend, jnp.clip(z, 0, 1)
        first = self.edge(1.0)
        last = first * jnp.exp(-bend * (self.boxes - 1) / self.boxes)
        inner = -self.boxes / bend * jnp.log1p(within * jnp.expm1(-bend))
        place = jnp.where(z >= 1, self.boxes + (z - 1) / last, jnp.where(z < 0, z / first, inner))
        box = jnp.floor(place)
        corner = self.edge(jnp.clip(box, 0, self.boxes))
        corner += jnp.minimum(box, 0) * first + jnp.maximum(box - self.boxes, 0) * last
        return box, sum(offset**2 for offset in (z - corner).T)  # type: ignore[return-value]


class GridArchive(Pytree):
    """An archive by plain dominance until it is large enough to fit a grid, and by boxes after.

    While nothing is feasible it keeps the rows that are nondominated in constraint space.
    """

    archive: Archive
    grid: Grid
    gridded: Bool[Array, ""]

    @classmethod
    def empty(cls, like: Population, capacity: int, boxes: int) -> Self:
        ones = jnp.ones(like.f.shape[1], like.f.dtype)
        return cls(
            Archive.empty(like, capacity), Grid(ones, ones, ones[0], boxes), jnp.bool_(False)
        )

    def add(self, newcomers: Population) -> Self:
        """Algorithm 4 for a whole batch. Box dominance is transitive and the nearest row to the
        corner wins its box, so the order of arrival matters only in exact ties."""
        pool, settled = self.archive.members.join(newcomers), self.archive.capacity

        def by_objectives() -> Array:
            keys, ties = select(self.gridded, self.grid.locate(pool.f), (pool.f, pool.violation))
            return uncontested(keys, pool.feasible, settled, ties)

        def by_violations() -> Array:
            return uncontested(jnp.maximum(pool.g, 0), pool.valid, settled)

        if pool.g.shape[1]:
            wanted = jax.lax.cond(pool.feasible.any(), by_objectives, by_violations)
        else:
            wanted = by_objectives()
        return self.replace(archive=self.archive.keep(newcomers, wanted))

    def with_grid_at(self, size: int) -> Self:
        """Fit the grid, once, when there are `size` feasible members; then keep one to a box."""
        members = self.archive.members

        def fit() -> tuple[Grid, Array]:
            grid = Grid.fit(members.f, members.mask, self.grid.boxes)
            boxes, distances = grid.locate(members.f)
            return grid, uncontested(boxes, members.mask, 0, distances)

        due = ~self.gridded & (members.feasible.sum() >= size)
        grid, kept = jax.lax.cond(due, fit, lambda: (self.grid, members.mask))
        return type(self)(
            self.archive.replace(members=members.only(kept)), grid, self.gridded | due
        )


def area_under(p: float) -> float:
    """The area under z1^p + z2^p = 1."""
    return math.gamma(1 + 1 / p) ** 2 / math.gamma(1 + 2 / p)


@cache
def _area_table() -> tuple[np.ndarray, np.ndarray]:
    exponents = np.geomspace(_LEAST_P, _GREATEST_P, 2001)
    return np.array([area_under(p) for p in exponents]), exponents


def _p_by_area(z: Float[Array, "rows 2"], mask: Bool[Array, " rows"]) -> Float[Array, ""]:
    """The p whose curve has the same area under it as the line through the points."""
    rows = order(sortable(z[:, 0], mask))
    across, up = take(z, rows).T
    strips = jnp.where(take(mask, rows)[1:], jnp.diff(across) * (up[1:] + up[:-1]) / 2, 0)
    areas, exponents = (jnp.asarray(column, z.dtype) for column in _area_table())
    return jnp.interp(strips.sum(), areas, exponents)


def _p_by_mean(z: Float[Array, "rows objectives"], mask: Bool[Array, " rows"]) -> Float[Array, ""]:
    """The p at which Σ z^p is 1 on average. A volume taken from so few points would be biased."""

    def bisect(_: int, bounds: tuple[Array, Array]) -> tuple[Array, Array]:
        low, high = bounds
        middle = jnp.sqrt(low * high)
        return select((z**middle).sum() > mask.sum().astype(z.dtype), (middle, high), (low, middle))

    bounds = jnp.asarray(_LEAST_P, z.dtype), jnp.asarray(_GREATEST_P, z.dtype)
    p: Array = jax.lax.fori_loop(0, 20, bisect, bounds)[0]
    return p


def best_in_each_objective(population: Population) -> Population:
    """One feasible row for each objective, with ties going to the smallest sum of objectives."""
    f = jnp.where(population.feasible[None], population.f.T, jnp.inf)
    total = (f / len(f)).sum(axis=0, keepdims=True)
    best = population[jnp.where(f == f.min(axis=1, keepdims=True), total, jnp.inf).argmin(axis=1)]
    return best.only(best.feasible)
