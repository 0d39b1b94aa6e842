"""Helper populations that tolerate some violation, and so reach what the archive cannot."""

from functools import reduce
from typing import NamedTuple

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, log_uniform, make_moves
from jaxmoea.algorithms.ensemble.scalarising import spread_targets
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.selection import choose_among, choose_by_shares
from jaxmoea.pareto.population import Population

_LEVELS = 4
_NICHING_WITHOUT_CONSTRAINTS = 0.3
_OTHER_LEVEL_SHARE = 0.3
_FARTHEST = 1e12


class Helpers(NamedTuple):
    points: Population  # Level by level, the loosest first. In each, the ends and then the targets.
    span: Float[Array, "levels objectives"]
    neighbours: Int[Array, "places places"]  # For each place in a level, the nearest first.


class ConstraintRelaxation(Emitter):
    """Four helper populations, which count a violation up to their level epsilon as none.

    The first ignores the constraints, and so crosses barriers, as in CCMO (Tian et al. 2021). The
    last tolerates nothing. Each holds the best point so far for each objective, and for each target
    the least of mean(e) + niching * (max(e) - mean(e)), where e is the scaled excess over it. So a
    helper may be dominated, and follow a narrow feasible region to a missing piece of the front.
    The levels are those of Takahama and Sakai (2006), IEEE CEC, side by side and not in turn.

    Attributes:
        targets: of each population.
        tolerance: the second level, as a share of the first one's violation; squared, the third.
        niching: above 1, a point in line with a target can beat one that dominates it.
        unconstrained_share: of the parents, those from the first population.
        donor_share: of the random donors, those from other emitters' populations.
        generations, greatest_share: it takes that many, evenly over the run, up to that share.
    """

    targets: int = count(default=22)
    tolerance: Rate = rate(default=0.01)
    niching: Rate = rate(default=5.0, maximum=1e3)
    unconstrained_share: Rate = rate(default=0.25)
    donor_share: Rate = rate(default=0.5)
    generations: Rate = rate(default=300, maximum=1e9)
    greatest_share: Rate = rate(default=0.4)

    def suits(self, problem: Problem, size: int) -> bool:
        return bool(problem.n_constraints and problem.box.is_numeric.any())

    def start(self, first: Population, context: Context, draws: Draws) -> Helpers:
        span = context.normalisation.span
        ends = (1 - jnp.eye(len(span), dtype=span.dtype)) / max(len(span) - 1, 1)
        places = jnp.concatenate([ends, self._targets(first)])
        distances = ((places[:, None] - places[None]) ** 2).sum(axis=2)
        copies = Helpers(
            first[jnp.zeros(_LEVELS * len(places), jnp.int32)],
            jnp.tile(span, (_LEVELS, 1)),
            jnp.argsort(distances, axis=1).astype(jnp.int32),
        )
        return self.observe(copies, first, context)

    def share(self, state: Helpers, context: Context) -> Float[Array, ""]:
        """Nothing while the constraints exclude none of the best points."""
        share = jnp.minimum(self.generations * context.size / context.budget, self.greatest_share)
        share *= 1 - context.noisiness
        return jnp.where((state.points.defined & ~state.points.feasible).any(), share, 0)

    def ask(self, state: Helpers, context: Context, draws: Draws) -> Proposal:
        box, size, places = context.box, context.size, len(state.neighbours)
        rest = (1 - self.unconstrained_share) / 6
        shares = jnp.stack([self.unconstrained_share, rest, rest, 4 * rest])
        level, place = choose_by_shares(draws, shares, size), draws.integers(places, size)

        def neighbour(among: Array | int) -> Int[Array, " size"]:
            step = jnp.where(draws.chance(_OTHER_LEVEL_SHARE, size), draws.integers(3, size) - 1, 0)
            near = take(state.neighbours.ravel(), place * places + draws.integers(among, size))
            return jnp.clip(level + step, 0, _LEVELS - 1) * places + near

        others = context.members if context.donors is None else context.donors
        is_other = draws.chance(self.donor_share, size)

        def any_point() -> Int[Array, " size"]:
            other = len(state.points) + choose_among(draws, others.mask, size)
            return jnp.where(is_other, other, neighbour(places))

        among = log_uniform(draws, jnp.full(size, 2.0), jnp.full(size, float(places)))
        one, another = neighbour(among), neighbour(among)
        donors = {
            Donor.PARENT: level * places + place,
            Donor.NEIGHBOUR: one,
            Donor.OTHER_NEIGHBOUR: another,
            Donor.RANDOM: any_point(),
            Donor.OTHER_RANDOM: any_point(),
            Donor.CLIMBER: one,
            Donor.OTHER_CLIMBER: another,
        }
        moves, variables = draws.integers(len(MOVES), size), draws.integers(len(box.least), size)
        x = jnp.concatenate([state.points.x, others.x])
        return Proposal(make_moves(draws, box, x, donors, moves, variables, context.progress))

    def observe(self, state: Helpers, offspring: Population, context: Context) -> Helpers:
        pool = state.points.join(offspring)
        allowed = self._allowed(pool, len(state.neighbours), context)[:, None]
        f = jnp.where(allowed, pool.f.T[None], jnp.inf)  # By level, objective and row.
        ideal, total = unfused((f.min(axis=2), context.normalisation.scaled(pool.f).sum(axis=1)))
        ends = _least(jnp.where(f == ideal[:, :, None], total[None, None], jnp.inf))
        extent = take(pool.f, ends).max(axis=1) - ideal
        # A front that has shrunk to one end has its targets spread as the unconstrained one has.
        extent = jnp.maximum(extent, extent[:1])
        span = jnp.where((extent > 0) & (extent < jnp.inf), extent, state.span)

        scaled = jnp.minimum((f - ideal[:, :, None]) / span[:, :, None], _FARTHEST)
        scaled, targets = unfused((scaled, self._targets(pool)))
        excess = [scaled[:, None, i] - target[None, :, None] for i, target in enumerate(targets.T)]
        mean = sum(excess) / len(excess)
        niching = jnp.stack([_NICHING_WITHOUT_CONSTRAINTS, *[self.niching] * (_LEVELS - 1)])
        cost = mean + niching[:, None, None] * (reduce(jnp.maximum, excess) - mean)
        best = _least(jnp.where(allowed, cost, jnp.inf))
        return state._replace(points=pool[jnp.concatenate([ends, best], axis=1).ravel()], span=span)

    def _allowed(
        self, pool: Population, places: int, context: Context
    ) -> Bool[Array, "levels rows"]:
        """The rows within each level, or else the least violating."""
        violation = jnp.where(pool.defined, context.normalisation.total_violation(pool), jnp.inf)
        second = self.tolerance * violation[:places].mean()
        levels = jnp.stack([jnp.inf, second, self.tolerance * second, 0])
        return unfused(
            pool.defined[None] & (violation[None] <= jnp.fmax(levels, violation.min())[:, None])
        )

    def _targets(self, rows: Population) -> Float[Array, "targets objectives"]:
        return spread_targets(jnp.arange(self.targets, dtype=rows.f.dtype), rows.f.shape[1])


def _least(values: Float[Array, "levels places rows"]) -> Int[Array, "levels places"]:
    """`argmin(axis=2)`, which XLA makes several times slower than two minima."""
    values, rows = unfused(values), jnp.arange(values.shape[2], dtype=jnp.int32)
    is_more = values > values.min(axis=2, keepdims=True)
    return unfused(jnp.where(is_more, len(rows) - 1, rows[None, None]).min(axis=2))
