"""The search for the next design, among those that are new and meet the known constraints."""

from collections.abc import Callable
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.campaigns.models import Values
from jaxmoea.campaigns.unit_cube import UnitCube
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.function import Designs, Flags
from jaxmoea.gradients.projection import Projection
from jaxmoea.kernels.draws import Draws

_BATCH = 256  # One size, so that known constraints are compiled once.
_PARENTS, _RADII = 12, (0.3, 0.3, 0.15, 0.08, 0.04)
_MOST_ROUNDS, _ENOUGH = 40, 32
_CROWDED = 0.03  # In the unit cube.


class DesignSearch:
    """No design of `tried` is offered again, and none near one that is `pending`."""

    def __init__(
        self, problem: Problem, tried: Designs, pending: Designs, random: np.random.Generator
    ) -> None:
        self.cube, self._random = UnitCube(problem.space), random
        self._problem, self._known = problem, getattr(problem.evaluator, "known", None)
        self._tried, self._pending = {own.tobytes() for own in tried + 0}, pending

    def add_pending(self, design: Designs) -> None:
        self._tried.add(design.tobytes())
        self._pending = np.vstack([self._pending, design])

    def sample(self) -> Designs:
        """At random. Where few are allowed, they are bred from those that are nearest to it."""
        found, parents = [], np.zeros((0, len(self.cube.step)))
        for _ in range(_MOST_ROUNDS):
            x = self.cube.designs(self.cube.random_points(self._random, _BATCH))
            if len(parents):
                radii = 0.5 * 0.01 ** self._random.random((_BATCH // 2, 1))
                x[: _BATCH // 2] = self._mutants(parents, radii, _BATCH // 2)
            x, violation = self._repaired(x)
            parents = x[np.argsort(violation)[:_PARENTS]]
            found.append(x[(violation == 0) & self._are_new(x)])
            if sum(map(len, found)) >= _ENOUGH:
                break
        return np.vstack(found)

    def best(self, merit: Callable[[Designs], Values], starts: Designs) -> Designs:
        """Some designs, best first, from a short evolution of `starts` and a random sample."""

        def merit_if_free(x: Designs) -> Values:
            return np.asarray(merit(x) - 1e6 * (self.distances(x, self._pending) < _CROWDED))

        x = self.sample()
        values = merit_if_free(x)
        for generation, radius in enumerate(_RADII):
            parents = starts if len(starts) and not generation else x[:_PARENTS]
            if not len(parents):
                break
            children, violation = self._repaired(self._mutants(parents, radius, _BATCH))
            children = children[(violation == 0) & self._are_new(children)]
            x, first = np.unique(np.vstack([x, children]), axis=0, return_index=True)
            values = np.r_[values, merit_if_free(children)][first]
            order = np.argsort(-values, kind="stable")[:_BATCH]
            x, values = x[order], values[order]
        return x

    def distances(self, x: Designs, others: Designs) -> Values:
        """From each design to the nearest of the `others`."""
        from scipy.spatial.distance import cdist

        a, b = (self.cube.features(own, others).x for own in (x, others))
        return np.asarray(cdist(a, b).min(axis=1, initial=np.inf))

    def _mutants(self, parents: Designs, radius: Any, count: int) -> Designs:
        """A few variables of each move, or take another parent's value or any value."""
        random, cube = self._random, self.cube
        own, other = parents[random.integers(len(parents), size=(2, count))]
        is_active = self._problem.space.layout.is_active(own)
        anywhere = cube.random_points(random, count)
        points = np.where(is_active, cube.points(own), anywhere)
        sizes = np.maximum(radius * 0.2 ** random.random((count, 1)), cube.step)
        moved = np.where(
            cube.is_unordered, anywhere, points + sizes * random.normal(size=own.shape)
        )
        moved = np.where(random.random(own.shape) < 0.15, cube.points(other), moved)
        lots = np.where(is_active, random.random(own.shape), 1)
        rate = is_active.sum(axis=1, keepdims=True) ** -random.random((count, 1))
        changes = lots <= np.maximum(
            np.where(cube.is_unordered, rate / 4, rate), lots.min(axis=1, keepdims=True)
        )
        return cube.designs(np.where(changes, moved, points))

    def _repaired(self, x: Designs) -> tuple[Designs, Values]:
        """Moved onto any known equalities; and by how much each then breaks a known constraint."""
        problem, known = self._problem, self._known
        if not known:
            return x, np.zeros(len(x))
        with jax.enable_x64(True):
            if equalities := known.functions.equalities:
                projection = Projection(equalities, problem.box, problem.tolerance)
                x = np.asarray(_projected(projection, problem.space.exact_box.encode(x)))
                x = problem.space.layout.flatten("x", problem.space.layout.unflatten(x))
            values, is_allowed = map(np.asarray, known.of_rows(x))
        g, h = np.hsplit(np.nan_to_num(values, nan=1e30), [known.functions.counts.inequalities])
        return x, np.where(is_allowed, 0, 1 + g.clip(0).sum(axis=1) + np.abs(h).sum(axis=1))

    def _are_new(self, x: Designs) -> Flags:
        return np.array([own.tobytes() not in self._tried for own in x], bool)


@jax.jit
def _projected(projection: Projection, x: Any) -> Any:
    moved, _ = projection(Draws(jax.random.key(0)), x, jnp.ones(len(x), bool))
    return projection.box.decode(moved)
