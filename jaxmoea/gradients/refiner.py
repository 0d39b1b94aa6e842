"""The loop of `refine`: a member for each given point, and one more for each end of the front."""

from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.box import Rows
from jaxmoea.definition.jax_function import JaxEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.gradients.in_the_box import for_the_search, without_equalities
from jaxmoea.gradients.members import Members, Scales
from jaxmoea.gradients.optimiser import BoxAdam, Optax
from jaxmoea.gradients.projection import Projection
from jaxmoea.gradients.scalarisation import Scalarisation, differentiated, signs
from jaxmoea.gradients.targets import Targets, ends
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.pareto.dominance import least_violating
from jaxmoea.pareto.population import Population

_BEYOND_IDEAL = 0.1  # Where rays start, as a share of the range: no weight is then infinite.
_SHIFT_RATE, _GREATEST_ERROR, _GREATEST_SHIFT = 0.3, 0.05, 0.25
_FIRST_STEP = 0.005  # The points are near their optima already.


class _Carry(NamedTuple):
    members: Members
    shifts: Targets  # They keep each member on its line, from which a smooth maximum would stray.
    best: Population
    line_searches: Int[Array, ""]


class Refiner(Pytree):
    problem: Problem
    optimizer: Any = static()
    method: str = static()

    def run(
        self, designs: Rows, mask: Bool[Array, " rows"], stored: Any, key: Any, steps: Any
    ) -> tuple[Population, Bool[Array, " rows+objectives"], Int[Array, ""]]:
        """Each member's best design; whether that is a new one; and the evaluations."""
        box, count, m = self.problem.box, len(designs), self.problem.n_objectives
        given = self._as_given(designs, mask, stored, key)
        scales = Scales.of(given)
        extremes = jnp.where(least_violating(given)[:, None], given.f, jnp.inf).argmin(axis=0)
        given = given.join(given[extremes])
        is_end = (jnp.arange(count + m, dtype=jnp.int32) >= count)[:, None]
        rays = jnp.where(given.defined[:, None], scales.scaled(given.f), 0) + _BEYOND_IDEAL
        has_rays = self.method == "tchebycheff"
        lines = rays / rays.mean(axis=1, keepdims=True) if has_rays else 1
        scale = scales.span[None] * jnp.where(is_end, 1, lines)
        outwards = jnp.pad(jnp.asarray(ends(m), designs.dtype), ((count, 0), (0, 0)))

        def step(number: Array, carry: _Carry) -> _Carry:
            members, shifts, best, line_searches = carry
            progress = (number / jnp.maximum(steps, 1)).astype(designs.dtype)
            # The rays start at the ideal point, which moves with the best designs.
            origins = given.f + (Scales.of(best).ideal - scales.ideal)[None] * float(has_rays)
            centre = origins + scale * jnp.where(is_end, outwards, shifts)
            costs = members.scalarisation(centre, scale, progress)
            own_key = key if key is None else jax.random.fold_in(key, number)
            here, found, costs = self._evaluated(members.x, given.mask, costs, own_key)

            losses = jnp.where(given.feasible[:, None] & ~is_end, (here.f - given.f) / scale, -1)
            is_allowed = (losses <= 0).all(axis=1)
            errors = jnp.where(is_allowed[:, None], (here.f - origins) / scale, losses)
            errors -= errors.mean(axis=1, keepdims=True)
            errors = errors.clip(-_GREATEST_ERROR, _GREATEST_ERROR)
            shifts -= _SHIFT_RATE * jnp.where(here.defined[:, None], errors, 0)
            now, before = (((own.f - origins) / scale - outwards).max(1) for own in (here, best))
            is_better = (
                here.feasible & is_allowed & ((now < before) | (here.f <= best.f).all(axis=1))
            )
            is_better |= here.violation < best.violation
            if self.problem.stochastic:  # The best would be the luckiest.
                is_better = here.defined
            best = here.replace(x=box.decode(here.x)).where(is_better & here.mask, best)

            optimiser = self._optimiser(costs, own_key)
            members = members.moved(here, found, box, optimiser, scales.span, progress)[0]
            shifts = shifts.clip(-_GREATEST_SHIFT, _GREATEST_SHIFT)
            return _Carry(members, shifts, best, line_searches + self._line_searches(members))

        members = Members.at(given.replace(x=box.encode(given.x)), self._optimiser(None, None))
        start = _Carry(members, jnp.zeros_like(given.f), given, jnp.int32(0))
        _, _, best, line_searches = jax.lax.fori_loop(0, steps, step, start)
        has_moved = best.mask & (best.x != given.x).any(axis=1)
        return best, has_moved, count + steps * (count + m) + line_searches

    @property
    def _evaluator(self) -> JaxEvaluator:
        assert isinstance(self.problem.evaluator, JaxEvaluator)
        return self.problem.evaluator

    def _as_given(self, designs: Rows, mask: Array, stored: Any, key: Any) -> Population:
        """The `stored` values stand unless they are stale, as after a change of data."""
        outputs, keys = self.problem.outputs, _keys(key, len(designs))
        f, g = unfused(outputs.evaluation(*self._evaluator.of_rows(designs, mask, keys)))
        fresh = Population.of(designs, outputs.flip(f), g, mask)
        if stored is None:
            return fresh
        given = Population.of(designs, outputs.flip(stored[0]), stored[1], mask)
        is_close = jnp.isclose(fresh.f, given.f, rtol=1e-4, atol=0).all(axis=1)
        return given.where(is_close & (fresh.feasible == given.feasible), fresh)

    def _evaluated(self, x: Rows, mask: Array, costs: Scalarisation, key: Any) -> Any:
        problem, box, outputs = self.problem, self.problem.box, self.problem.outputs
        if equalities := self._evaluator.equalities:
            draws = Draws(jnp.zeros(2, jnp.uint32))
            x = Projection(equalities, box, problem.tolerance)(draws, x, mask)[0]
            costs = without_equalities(costs, equalities, x)
        x = unfused(x)
        keys = _keys(key, len(x))
        found = unfused(differentiated(self._evaluator, outputs, box.decode(x), keys, costs))
        f, g = outputs.evaluation(*jnp.split(found.values, [problem.n_objectives], axis=1))
        return Population.of(x, f, g, mask), for_the_search(problem, x, found), costs

    def _optimiser(self, costs: Scalarisation | None, key: Any) -> BoxAdam | Optax:
        box, outputs = self.problem.box, self.problem.outputs
        if self.optimizer is None:
            return BoxAdam(box, _FIRST_STEP)

        def cost(x: Array, member: Array) -> Array:
            values = self._evaluator.of_row(box.decode(box.clip(x)), key)
            own: Scalarisation = jax.tree.map(lambda rows: rows[member], costs)
            return own.cost(signs(outputs) * values, outputs)

        return Optax(self.optimizer, self.problem.space.layout, cost)

    def _line_searches(self, members: Members) -> Int[Array, ""]:
        """The evaluations that the optimiser made itself in its last step."""
        if self.optimizer is None:
            return jnp.zeros((), jnp.int32)
        import optax

        counts = optax.tree.get_all_with_path(members.optimiser, "num_linesearch_steps")
        return jnp.asarray(sum(own.sum() for _, own in counts), jnp.int32)


def _keys(key: Any, count: int) -> Any:
    """One for all, so that the members can be compared."""
    return None if key is None else jnp.broadcast_to(key, (count, *key.shape))
