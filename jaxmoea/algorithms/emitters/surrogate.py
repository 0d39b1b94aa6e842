"""Gaussian processes choose the points: for a small budget, or to open a longer run."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.emitters.models import Models, Outputs, Predictor
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.mating import choose_donors, choose_parents
from jaxmoea.algorithms.ensemble.moves import MOVES, log_uniform, make_moves
from jaxmoea.algorithms.ensemble.scalarising import random_targets, smooth_achievement
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.operators.copies import DesignHashes, scattered
from jaxmoea.operators.sampling import latin_hypercube
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.population import Population

_TARGET_MARGIN = 0.5
_FIRST_STEP, _STEP_SHRINKS_TO = 0.3, 0.1
_PENALTY, _SAFETY_MARGIN = 5.0, 0.01
_SAMPLES = 8
_IF_CONDITIONAL = 2.5


class Surrogate(Emitter):
    """The archive breeds many candidates, and a quarter of them descend on the predictions of a
    Gaussian process for each objective and constraint. Those of greatest expected maximin
    improvement, times their probability of feasibility, are evaluated. It begins with a Latin
    hypercube, and a failure counts as the worst value seen.

    The prescreening is that of Emmerich, Giannakoglou and Naujoks (2006), IEEE Trans. Evolutionary
    Computation 10(4), and the criterion that of Svenson and Santner (2016), CSDA 94.

    Attributes:
        memory: the points that the models learn from; by default 192, or 128 in generations of 4.
        candidates: how many are bred for a generation; at least four for each of its rows.
        descent_steps: of Adam on the predictions.
        least_radius, greatest_radius: of a descent's trust region, as shares of the box.
        exploration: the factor on the models' standard deviations. It counts 2.5 times with
            conditional variables, since the models are too sure of a branch that they hardly know.
    """

    memory: int | None = count(default=None, minimum=2, maximum=4096)
    candidates: int = count(default=128)
    descent_steps: int = count(default=16, minimum=0)
    least_radius: Rate = rate(default=0.03, minimum=1e-6)
    greatest_radius: Rate = rate(default=0.6, minimum=1e-6)
    exploration: Rate = rate(default=0.6, maximum=100)

    def sample(self, draws: Draws, box: Box, count: int) -> Rows:
        return latin_hypercube(draws, box, count)

    def sample_size(self, problem: Problem) -> int:
        return min(max(2 * problem.n_variables, 8), 20)

    def start(self, first: Population, context: Context, draws: Draws) -> Models:
        memory, normalisation = (
            self.memory or (192 if context.size > 4 else 128),
            context.normalisation,
        )
        if len(first) > memory:  # The models keep the best of the starting points.
            ranked = IsolationArchive.of(first[1:], normalisation, len(first) - 1)
            first = ranked.add(first[:1], normalisation, len(first) - 1)[0].members
        return Models.of(first, memory)

    def start_again(
        self, state: Models, first: Population, context: Context, draws: Draws
    ) -> Models:
        fresh = self.start(first, context, draws)
        return state._replace(seen=fresh.seen, ages=fresh.ages)

    def ask(self, state: Models, context: Context, draws: Draws) -> Proposal:
        box, archive, normalisation, size, _, progress, *_ = context
        members, bred = archive.members, max(self.candidates, 4 * size)
        targets = random_targets(draws, bred, members.f.shape[1], _TARGET_MARGIN)
        parents = choose_parents(draws, archive, normalisation, targets)
        donors = choose_donors(draws, archive, normalisation, parents)
        moves, variables = draws.integers(len(MOVES), bred), draws.integers(len(box.least), bred)
        children = make_moves(draws, box, members.x, donors, moves, variables, progress)
        children = scattered(draws, box, children, state.seen, progress)

        predictor, some = state.predictor(box, normalisation), bred // 4
        if box.is_numeric.any() and self.descent_steps:
            from_parent = draws.chance(0.5, (some, 1))
            starts = jnp.where(from_parent, take(members.x, parents[:some]), children[:some])
            ends = (
                jnp.full(some, end, starts.dtype)
                for end in (self.least_radius, self.greatest_radius)
            )
            radii = log_uniform(draws, *ends)
            found = descended(predictor, starts, targets[:some], radii, self.descent_steps)
            children = children.at[:some].set(found)
        seen = predictor.denoised(state.seen) if context.samples else state.seen
        exploration = self.exploration * _IF_CONDITIONAL if box.conditions else self.exploration
        chosen = most_promising(draws, predictor, seen, children, size, exploration)
        return Proposal(take(children, chosen))

    def tell(self, state: Models, offspring: Population, context: Context, draws: Draws) -> Models:
        return state.add(context.box, offspring, context.normalisation)


def descended(
    predictor: Predictor,
    starts: Rows,
    targets: Float[Array, "rows objectives"],
    radii: Float[Array, " rows"],
    steps: int,
) -> Rows:
    """Each start after some steps of Adam towards its target, within a trust region. Each has a
    radius of its own, since it is not known how far the models can be trusted."""
    box = predictor.box
    radii = radii[:, None] * jnp.where(box.is_numeric, box.span, 0)[None]

    def cost(outputs: Outputs) -> Array:
        violations = jnp.maximum(predictor.constraints(outputs) + _SAFETY_MARGIN, 0)
        achievement = smooth_achievement(predictor.objectives(outputs), targets)
        return achievement.sum() + _PENALTY * violations.sum()

    def step(iteration: Array, carry: tuple[Rows, Rows, Rows]) -> tuple[Rows, Rows, Rows]:
        x, momentum, variance = carry
        outputs, gradients = predictor.with_gradients(x)
        gradient = (jax.grad(cost)(outputs)[:, :, None] * gradients).sum(axis=0)
        gradient = jnp.where(radii > 0, jnp.clip(jnp.nan_to_num(gradient), -1e12, 1e12), 0)
        momentum, variance = 0.6 * momentum + 0.4 * gradient, 0.8 * variance + 0.2 * gradient**2
        # With the mean variance added, a variable that hardly matters hardly moves.
        spread = jnp.sqrt(variance + 0.3 * variance.mean(axis=1, keepdims=True))
        direction = momentum / (spread + 1e-12)
        length = _FIRST_STEP * _STEP_SHRINKS_TO ** (iteration.astype(x.dtype) / steps)
        x = jnp.clip(x - length * radii * direction, starts - radii, starts + radii)
        return box.normalised(box.clip(x)), momentum, variance

    zeros = jnp.zeros_like(starts)
    found: Rows = jax.lax.fori_loop(0, steps, step, (starts, zeros, zeros))[0]
    return found


def most_promising(
    draws: Draws,
    predictor: Predictor,
    seen: Population,
    candidates: Rows,
    count: int,
    exploration: Rate,
) -> Int[Array, " count"]:
    """The new candidates of greatest expected improvement times probability of feasibility.

    A point's gain is its maximin improvement: how much worse it could be in every objective before
    a known point dominated it. A chosen one then counts as known, so that the next goes elsewhere.
    """
    designs = predictor.box.canonical(candidates)
    means, deviations = predictor.with_deviations(designs)
    # With common random numbers, a twin of a chosen candidate has nothing to gain.
    noise = exploration * draws.normal((_SAMPLES // 2, len(means), 1))
    outputs = means[None] + jnp.concatenate([noise, -noise]) * deviations[None]
    samples = unfused(jax.vmap(predictor.objectives)(outputs))
    own = unfused(columns(samples.reshape(-1, samples.shape[2])))
    known = jnp.where(seen.feasible[:, None], predictor.normalisation.scaled(seen.f), jnp.inf)

    def gain_over(point: tuple[Array, ...]) -> Array:
        return reduce(jnp.maximum, (a - b for a, b in zip(point, own, strict=True)))

    gains = jnp.minimum(reduce_rows("min", gain_over, columns(known)), 1).reshape(_SAMPLES, -1)
    # The logistic curve at 1.7 z is within 0.01 of the normal distribution's.
    z = predictor.constraints(means / deviations)
    log_feasibility = jax.nn.log_sigmoid(-1.7 * z).sum(axis=0)

    def choose(
        carry: tuple[Array, Bool[Array, " rows"]], _: None
    ) -> tuple[tuple[Array, Array], Array]:
        gains, is_taken = carry
        expected = jnp.maximum(gains, 0).mean(axis=0)
        # Where nothing promises a gain, the nearest miss is the best.
        acquisition = jnp.log(expected + 1e-6) + 0.01 * gains.max(axis=0) + log_feasibility
        acquisition = jnp.where(acquisition > -1e20, acquisition, -1e20)
        best = jnp.argmax(jnp.where(is_taken, -jnp.inf, acquisition))
        gains = jnp.minimum(gains, (samples[:, best][:, None] - samples).max(axis=2))
        return (gains, is_taken.at[best].set(True)), best.astype(jnp.int32)

    is_copy = DesignHashes(draws, predictor.box.canonical(seen.x), seen.mask).has(designs)
    return jax.lax.scan(choose, (gains, is_copy), None, count)[1]
