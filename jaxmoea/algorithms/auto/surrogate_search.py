"""Auto's search for a small budget, in which surrogate models choose every point."""

from functools import reduce
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.emitters.models import Models, Outputs, Predictor
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.mating import choose_donors
from jaxmoea.algorithms.ensemble.moves import MOVES, Donor, log_uniform, make_moves
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import random_targets, smooth_achievement
from jaxmoea.algorithms.state import Proposal
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.operators.copies import DesignHashes, scattered
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.population import Population

_MEMORY = 128, 192  # Points that the models learn from: for generations of up to 4, and above.
_FEWEST_CANDIDATES, _CANDIDATES_PER_ROW = 128, 4
_TARGET_MARGIN = 0.5
_NORMALISATION_RATE = 0.3, 8

_DESCENT_STEPS = 16
_RADII = 0.03, 0.6
_FIRST_STEP, _STEP_SHRINKS_TO = 0.3, 0.1
_PENALTY, _SAFETY_MARGIN = 5.0, 0.01

_SAMPLES = 8
_DEVIATION_SCALE = 0.6


class SurrogateSearch(NamedTuple):
    """The archive breeds many candidates. A quarter of them descend on the models' predictions,
    and those that promise most are evaluated."""

    archive: IsolationArchive
    normalisation: Normalisation
    spent: Int[Array, ""]
    models: Models

    @classmethod
    def start(cls, draws: Draws, box: Box, first: Population, size: int, capacity: int) -> Self:
        normalisation, memory = Normalisation.of(first), _MEMORY[size > 4]
        archive = IsolationArchive.of(first, normalisation, capacity)
        spent = jnp.int32(len(first))
        if len(first) > memory:  # The models keep the best of the starting points.
            ranked = IsolationArchive.of(first[1:], normalisation, len(first) - 1)
            first = ranked.add(first[:1], normalisation, len(first) - 1)[0].members
        return cls(archive, normalisation, spent, Models.of(first, memory))

    def with_points_of(self, fresh: Self) -> Self:
        return fresh._replace(
            models=self.models._replace(seen=fresh.models.seen, ages=fresh.models.ages)
        )

    def propose(self, draws: Draws, box: Box, size: int, progress: Float[Array, ""]) -> Proposal:
        members, count = self.archive.members, max(_FEWEST_CANDIDATES, _CANDIDATES_PER_ROW * size)
        targets = random_targets(draws, count, members.f.shape[1], _TARGET_MARGIN)
        donors = choose_donors(draws, self.archive, self.normalisation, targets)
        moves, variables = draws.integers(len(MOVES), count), draws.integers(len(box.least), count)
        children = make_moves(draws, box, members.x, donors, moves, variables, progress)
        children = scattered(draws, box, children, self.models.seen, progress)

        predictor, some = self.models.predictor(box, self.normalisation), count // 4
        if box.is_numeric.any():
            parents = take(members.x, donors[Donor.PARENT][:some])
            starts = jnp.where(draws.chance(0.5, (some, 1)), parents, children[:some])
            children = children.at[:some].set(descended(draws, predictor, starts, targets[:some]))
        return Proposal(
            take(children, most_promising(draws, predictor, self.models.seen, children, size))
        )

    def absorb(
        self, draws: Draws, box: Box, offspring: Population, progress: Float[Array, ""]
    ) -> Self:
        normalisation, capacity = self.normalisation, len(self.archive.members)
        archive, _, sets_scale = self.archive.add(offspring, normalisation, capacity)
        normalisation = normalisation.update(archive.members.f, sets_scale, *_NORMALISATION_RATE)
        models = self.models.add(box, offspring, normalisation)
        return type(self)(archive, normalisation, self.spent + len(offspring), models)


def descended(
    draws: Draws, predictor: Predictor, starts: Rows, targets: Float[Array, "rows objectives"]
) -> Rows:
    """Each start after some steps of Adam towards its target, within a trust region. Each has a
    radius of its own, since it is not known how far the models can be trusted."""
    box = predictor.box
    radii = log_uniform(draws, *(jnp.full(len(starts), end, starts.dtype) for end in _RADII))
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
        length = _FIRST_STEP * _STEP_SHRINKS_TO ** (iteration.astype(x.dtype) / _DESCENT_STEPS)
        x = jnp.clip(x - length * radii * direction, starts - radii, starts + radii)
        return box.normalised(box.clip(x)), momentum, variance

    zeros = jnp.zeros_like(starts)
    found: Rows = jax.lax.fori_loop(0, _DESCENT_STEPS, step, (starts, zeros, zeros))[0]
    return found


def most_promising(
    draws: Draws, predictor: Predictor, seen: Population, candidates: Rows, count: int
) -> Int[Array, " count"]:
    """The new candidates of greatest expected improvement times probability of feasibility.

    A point's gain is its maximin improvement: how much worse it could be in every objective before
    a known point dominated it. A chosen one then counts as known, so that the next goes elsewhere.
    """
    designs = predictor.box.rounded(candidates)
    means, deviations = predictor.with_deviations(designs)
    # With common random numbers, a twin of a chosen candidate has nothing to gain.
    noise = _DEVIATION_SCALE * draws.normal((_SAMPLES // 2, len(means), 1))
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

    is_copy = DesignHashes(draws, predictor.box.rounded(seen.x), seen.mask).has(designs)
    return jax.lax.scan(choose, (gains, is_copy), None, count)[1]
