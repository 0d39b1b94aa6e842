"""An evolution strategy for noisy problems, which averages over all of its evaluations."""

from functools import cache
from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.emitters.mirrored_pairs import OfCentres, OfPairs, Surroundings
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.samples import FEWEST_BEST
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.definition.box import Box
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.products import dot
from jaxmoea.pareto.directions import reference_directions
from jaxmoea.pareto.population import Population

Centres = Float[Array, "centres variables"]

_MOST_CENTRES, _SMALLEST_GENERATION, _FEWEST_GENERATIONS = 100, 20, 50
_TARGET_MARGIN, _SMOOTHING, _LEAST_SPAN = 0.15, 0.1, 0.6
_USUAL_VARIABLES, _USUAL_GENERATIONS = 80, 200
_STEP_SIZE_RATE, _UPWARD_DRIFT = 0.03, 0.18
# Both in step sizes. Far outside the box all is clipped alike, so a centre there stops pushing.
_PAST_THE_BOUNDS, _CHANCE_VARIATION = 2.5, 0.35
_SHRINKAGE = 0.7
_TIME_TO_SPREAD, _LEAST_SPREAD, _SHARE_IF_COLLAPSED = 0.15, 3, 0.05
_FEW_VARIABLES = 20
_TINY = 1e-19


class ParetoSet(NamedTuple):
    """A centre for each reference direction. The step sizes are shares of the box."""

    centres: Centres
    step_sizes: Float[Array, " variables"]
    around: Surroundings
    has_begun: Bool[Array, ""]


class Pairs(NamedTuple):
    """What the rows carry from `ask` to `tell`. The centres themselves have no `normal`."""

    centre: Int[Array, " rows"]
    normal: Float[Array, "rows variables"]


class ParetoSetES(Emitter):
    """Moves a set of designs towards the front by gradients that it estimates from mirrored pairs.

    The two of a pair share their random key. No single evaluation decides anything, so the designs
    go on improving where selection would only pick luck. The estimates are those of separable NES
    (Schaul, Glasmachers and Schmidhuber 2011, GECCO). A kernel over the reference directions
    shares them, since neighbours on a front have similar designs.

    Attributes:
        greatest_share: of the generations, under strong noise and if all variables are numbers.
        step_size: the first and greatest size of a perturbation, as a share of the box.
        learning_rate: a centre's first move in step sizes, for 80 variables and 200 generations.
        until: the share of the budget after which it evaluates the centres themselves.
    """

    repeats_designs = True

    greatest_share: Rate = rate(default=0.93)
    step_size: Rate = rate(default=0.18, minimum=1e-6)
    learning_rate: Rate = rate(default=0.6, maximum=10)
    until: Rate = rate(default=0.92, minimum=1e-6)

    def suits(self, problem: Problem, size: int) -> bool:
        has_numbers = bool(problem.box.is_numeric.any())
        return problem.stochastic and has_numbers and size >= _SMALLEST_GENERATION

    def start(self, first: Population, context: Context, draws: Draws) -> ParetoSet:
        count, variables = min(context.size, _MOST_CENTRES), first.x.shape[1]
        outputs = jnp.zeros((count, first.f.shape[1] + first.g.shape[1]), first.f.dtype)
        return ParetoSet(
            jnp.zeros((count, variables), first.x.dtype),
            jnp.full(variables, self.step_size, first.x.dtype),
            Surroundings(outputs, outputs, outputs),
            jnp.bool_(False),
        )

    def share(self, state: ParetoSet, context: Context) -> Float[Array, ""]:
        share = self.greatest_share * context.noisiness**4 * context.box.is_numeric.mean().item()
        share *= jnp.where(_has_collapsed(state, context), _SHARE_IF_COLLAPSED, 1)
        has_time = context.budget > _FEWEST_GENERATIONS * context.size
        return jnp.where(state.has_begun | (has_time & (context.progress < self.until)), share, 0)

    def ask(self, state: ParetoSet, context: Context, draws: Draws) -> Proposal:
        box, size, count = context.box, context.size, len(state.centres)
        rows, pairs = jnp.arange(size, dtype=jnp.int32), size // 2
        is_final = context.progress >= self.until
        spread_out = (rows % pairs * count + draws.integers(count, 1)) // pairs
        centre = jnp.where(is_final, rows % count, spread_out)

        normal = jnp.where(box.is_numeric[None], draws.normal((pairs, len(box.least))), 0)
        normal = jnp.where(is_final, 0, jnp.concatenate([normal, -normal, normal[: size % 2]]))
        x = _centres(state, context)[centre] + normal * (state.step_sizes * box.span)[None]
        if not box.is_numeric.all():
            targets = jnp.asarray(_directions(context.members.f.shape[1], count), x.dtype)
            best = context.archive.best_towards(targets, context.normalisation)
            x = jnp.where(box.is_numeric[None], x, context.members.x[best[centre]])
        key_of = jnp.where(is_final, rows, rows % pairs)
        return Proposal(x, is_final | (rows < 2 * pairs), Pairs(centre, normal), key_of)

    def tell(
        self, state: ParetoSet, offspring: Population, context: Context, draws: Draws
    ) -> ParetoSet:
        box, pairs, dtype = context.box, context.size // 2, state.centres.dtype
        centre, normal = (own[:pairs] for own in offspring.extra)
        directions = _directions(offspring.f.shape[1], len(state.centres))
        nearness, kernel = (jnp.asarray(own, dtype)[:, centre] for own in _kernels(directions, box))
        around, odd, even = state.around.update(offspring, centre, nearness)
        weights = _weights(around, jnp.asarray(directions, dtype), context)

        def standardised(parts: OfPairs, sizes: OfCentres) -> Float[Array, " pairs"]:
            deviations: Array = (np.pi / 2) ** 0.5 * jnp.linalg.norm(
                weights * sizes, axis=1
            ) + _TINY
            return (weights[centre] * parts).sum(axis=1) / deviations[centre]

        failed = (offspring.mask & ~offspring.defined).astype(dtype)
        slopes = standardised(odd, around.odd_sizes) + failed[:pairs] - failed[pairs : 2 * pairs]
        kernel /= jnp.linalg.norm(kernel, axis=1, keepdims=True)
        steps = (state.step_sizes * box.span)[None]
        moves = self._rate(context) * steps * dot(kernel, slopes[:, None] * normal)
        reach = _PAST_THE_BOUNDS * steps
        centres = jnp.clip(
            _centres(state, context) - moves, box.lower[None] - reach, box.upper[None] + reach
        )
        centres -= _SHRINKAGE * context.progress**2 * _by_chance(centres, steps)
        curvatures = dot(standardised(even, around.even_sizes), normal**2 - 1) / pairs
        step_sizes = self._adapted(state.step_sizes, curvatures, pairs, box)
        moved = ParetoSet(centres, step_sizes, around, jnp.bool_(True))
        found: ParetoSet = jax.tree.map(lambda a, b: jnp.where(normal.any(), a, b), moved, state)
        return found

    def _rate(self, context: Context) -> Float[Array, ""]:
        """With many variables each has a weaker signal, and a short run must travel faster."""
        of_variables = min(context.box.is_numeric.sum().item() / _USUAL_VARIABLES, 1) ** 0.4
        of_length = jnp.minimum(_USUAL_GENERATIONS * context.size / context.budget, 4) ** 0.3
        left = jnp.maximum(1 - context.progress / self.until, 0)
        found: Array = self.learning_rate * of_variables * of_length * left**0.7
        return found

    def _adapted(self, step_sizes: Array, curvatures: Array, pairs: int, box: Box) -> Array:
        """A step shrinks only while its curvature stands out of the noise."""
        drift = _UPWARD_DRIFT * (2 / box.is_numeric.sum().item()) ** 0.5
        step_sizes *= jnp.exp(_STEP_SIZE_RATE * pairs**0.5 * (drift - curvatures))
        least = jnp.where(box.is_integer, 0.5 / box.span, 1e-6)
        return jnp.maximum(jnp.minimum(step_sizes, self.step_size), least)


def _centres(state: ParetoSet, context: Context) -> Centres:
    """All start at the mean of the best members, since only designs in one basin share a slope."""
    best = context.members[:FEWEST_BEST]
    count = jnp.maximum(best.mask.sum(dtype=best.x.dtype), 1)
    mean = jnp.where(best.mask[:, None], best.x / count, 0).sum(axis=0, keepdims=True)
    return jnp.where(state.has_begun, state.centres, mean)


def _has_collapsed(state: ParetoSet, context: Context) -> Bool[Array, ""]:
    """On a concave front all centres can end up at one end, from which no slope leads away."""
    box, around, objectives = context.box, state.around, context.members.f.shape[1]
    is_flat = jnp.ptp(around.levels, axis=0) < _LEAST_SPREAD * around.even_sizes.mean(axis=0)
    spreads = jnp.ptp(box.clip(state.centres), axis=0)
    is_near = ((spreads <= _LEAST_SPREAD * state.step_sizes * box.span) | ~box.is_numeric).all()
    # Many variables perturbed at once can hide a spread, and the other emitters do little there.
    is_sure = is_near | (box.is_numeric.sum() <= _FEW_VARIABLES)
    has_had_time = (objectives > 1) & (context.progress > _TIME_TO_SPREAD)
    return jnp.logical_and(is_flat[:objectives].any() & is_sure, has_had_time)


def _by_chance(centres: Centres, steps: Float[Array, "1 variables"]) -> Centres:
    """The distances from the mean, in the variables that hardly vary along the front."""
    gaps = centres - centres.mean(axis=0, keepdims=True)
    scaled = gaps / jnp.where(steps > 0, _CHANCE_VARIATION * steps, 1)
    return gaps / (1 + (scaled**2).mean(axis=0, keepdims=True) ** 2)


def _weights(around: Surroundings, directions: Array, context: Context) -> OfCentres:
    """Of the outputs in each centre's cost: the gradient of a smooth achievement function, and
    exponential penalties that balance it a little inside each constraint."""
    objectives = directions.shape[1]
    f, g = jnp.split(around.levels, [objectives], axis=1)
    f_sizes, g_sizes = jnp.split(around.odd_sizes, [objectives], axis=1)
    # Perturbed designs lie behind the archive's front, so the levels have an origin of their own.
    span = jnp.maximum(jnp.ptp(f, axis=0), _LEAST_SPAN * context.normalisation.span)[None] + _TINY
    targets = (1 + objectives * _TARGET_MARGIN) * directions
    of_f = jax.nn.softmax(((f - f.min(axis=0, keepdims=True)) / span - targets) / _SMOOTHING) / span
    of_f /= jnp.linalg.norm(of_f * f_sizes, axis=1, keepdims=True) + 1e-9
    g_sizes = jnp.maximum(g_sizes, 0.01 * jnp.abs(g)) + _TINY
    return jnp.concatenate([of_f, jnp.exp(jnp.minimum(2 * g / g_sizes + 1, 2)) / g_sizes], axis=1)


def _kernels(directions: np.ndarray, box: Box) -> tuple[np.ndarray, np.ndarray]:
    """How much two centres share of their outputs, and of their gradients. The second has a
    constant, a linear and two local terms. More variables leave less evidence for local ones."""
    distances = np.linalg.norm(directions[:, None] - directions[None], axis=2) / 2**0.5
    width = max(1.5 * np.sort(distances)[:, 1].mean(), 0.08)
    centred = directions - directions.mean(axis=0)
    trend = 0.4 * max(box.is_numeric.sum() / 8, 1) ** 0.9 + 2 * centred @ centred.T
    local = 1.3 * np.exp(-((distances / 0.3) ** 2) / 2) + 0.4 * np.exp(-distances / 0.1)
    return np.exp(-((distances / width) ** 2)), trend + local


_directions = cache(reference_directions)
