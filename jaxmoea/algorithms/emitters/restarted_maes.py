"""Scalarised MA-ES with restarts: when the runs get a generation, and where each one starts."""

from typing import NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxmoea.algorithms.emitters.interaction import interaction, rectangles
from jaxmoea.algorithms.emitters.maes import MAES
from jaxmoea.algorithms.emitters.scalarised_maes import ScalarisedMAES
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.moves import log_uniform
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import spread_targets
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, count, rate, select
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.sampling import latin_hypercube, uniform_sample
from jaxmoea.pareto.population import Population

_FEWEST_SAMPLES = 8
_INTERACTION_RANGE = 0.55, 0.85
_TOO_FEW_FOR_CLIMBERS = 400, 200  # Evaluations for each variable.
_LONGEST_LEAD = 400  # Likewise.
_GENERATIONS_FOR_CONSTRAINTS = 400

_FIRST_STEP, _LATER_STEPS = 0.2, (0.03, 0.2)
_END_SHARE, _PAST_AN_END = 0.4, -20.0
_MARGIN = 0.03


class MAESRuns(NamedTuple):
    active: ScalarisedMAES
    started: Int[Array, ""]
    interaction: Float[Array, ""]  # Negative until it has been measured.
    key: UInt32[Array, " 2"]  # Of their next generation's noise, which is drawn again in `tell`.

    def noise(self, size: int) -> Float[Array, "samples runs variables"]:
        count, variables = self.active.strategy.mean.shape
        return Draws(self.key).normal((-(-size // count), count, variables))

    def sample(self, box: Box, size: int) -> Rows:
        """Row i is that of run i modulo their number."""
        columns, noise = _columns(box), self.noise(size)
        own = _mirrored(box, jax.vmap(MAES.sample, (0, 1), 1)(self.active.strategy, noise))
        own = own.reshape(-1, len(columns))[:size]
        if len(columns) == len(box.least):
            return box.from_unit(own)
        start = jnp.tile(self.active.start, (len(noise), 1))[:size]
        moved = box.from_unit(box.to_unit(start).at[:, columns].set(own))
        return jnp.where(box.flags(tuple(columns))[None], moved, start)

    def update(self, rows: Population, context: Context, draws: Draws) -> "MAESRuns":
        box, archive, normalisation, *_ = context
        count = len(self.active.start)
        each = len(rows) // count
        noise = self.noise(len(rows))[:each]
        own = jax.tree.map(lambda a: a[: each * count].reshape(each, count, *a.shape[1:]), rows)
        active, is_over = jax.vmap(ScalarisedMAES.update, (0, 1, 1, None))(
            self.active, noise, own, normalisation
        )
        inside = jax.vmap(MAES.mirrored)(active.strategy, _mirrored(box, active.strategy.mean))
        active, ended = active._replace(strategy=inside), jnp.cumsum(is_over, dtype=jnp.int32)

        def restarted() -> ScalarisedMAES:
            fresh = _new_runs(draws, box, archive, normalisation, self.started + ended - 1)
            return jax.vmap(select)(is_over, fresh, active)

        going = jax.lax.cond(ended[-1] > 0, restarted, lambda: active)
        return self._replace(active=going, started=self.started + ended[-1], key=draws.bits(2))


class RestartedMAES(Emitter):
    """A few runs of MA-ES, each towards its own part of the front; one that is over restarts.

    They suit what hill climbers are slow at: variables that interact, very many variables, and the
    corners where constraints meet. Their first generation tests for interaction.

    Beyer and Sendhoff (2017), IEEE Trans. Evolutionary Computation 21(5); restarts on changing
    scalarisations as in Loshchilov and Glasmachers (2016), GECCO Companion.

    Attributes:
        runs: how many share a generation, if each can have eight rows.
        greatest_share: of the generations, where they are needed most.
        lead: the progress up to which they have every generation, to follow a trend that local
            optima hide. It ends after 400 evaluations for each variable.
        until: the progress after which they get none.
    """

    runs: int = count(default=4)
    greatest_share: Rate = rate(default=0.8)
    lead: Rate = rate(default=0.15)
    until: Rate = rate(default=0.7)

    def suits(self, problem: Problem, size: int) -> bool:
        box = problem.box
        return size >= _FEWEST_SAMPLES and bool(box.is_continuous[_columns(box)].any())

    def start(self, first: Population, context: Context, draws: Draws) -> MAESRuns:
        count = min(self.runs, context.size // _FEWEST_SAMPLES)
        numbers, least = jnp.arange(count, dtype=jnp.int32), first.violation.min()
        judged = IsolationArchive.holding(first, first.defined & (first.violation == least))
        active = _new_runs(draws, context.box, judged, context.normalisation, numbers)
        if first.g.shape[1] and count > 1:
            # From the one least violating point, all runs would become feasible in the same basin.
            apart = context.box.to_unit(latin_hypercube(draws, context.box, count - 1))
            means = active.strategy.mean.at[1:].set(apart[:, _columns(context.box)])
            means = jnp.where(least > 0, means, active.strategy.mean)
            active = active._replace(strategy=active.strategy._replace(mean=means))
        return MAESRuns(active, jnp.int32(count), -jnp.ones((), first.f.dtype), draws.bits(2))

    def start_again(
        self, state: MAESRuns, first: Population, context: Context, draws: Draws
    ) -> MAESRuns:
        return state

    def share(self, state: MAESRuns, context: Context) -> Float[Array, ""]:
        (_, own), (_, variables) = state.active.strategy.mean.shape, state.active.start.shape
        need = jnp.maximum(
            _ramp(state.interaction, *_INTERACTION_RANGE),
            _ramp(context.budget / own, *_TOO_FEW_FOR_CLIMBERS),
        )
        if context.members.g.shape[1]:
            generations = context.budget / context.size
            need = jnp.maximum(need, jnp.minimum(_GENERATIONS_FOR_CONSTRAINTS / generations, 1))
        # A few points say little of a front in many objectives, or of a mostly discrete design.
        coverage = min(2 / context.members.f.shape[1], 1) ** 2 * own / variables
        leads = context.progress < self.lead * own / variables
        leads &= context.evaluations < _LONGEST_LEAD * own
        share = jnp.where(leads | (state.interaction < 0), 1, self.greatest_share * coverage * need)
        return jnp.where(context.progress < self.until, share * (1 - context.noisiness), 0)

    def ask(self, state: MAESRuns, context: Context, draws: Draws) -> Proposal:
        box, size = context.box, context.size
        x = jax.lax.cond(
            state.interaction < 0,
            lambda: rectangles(draws, uniform_sample(draws, box, size), _columns(box)),
            lambda: state.sample(box, size),
        )
        return Proposal(x)

    def tell(
        self, state: MAESRuns, offspring: Population, context: Context, draws: Draws
    ) -> MAESRuns:
        told: MAESRuns = jax.lax.cond(
            state.interaction < 0,
            lambda: state._replace(interaction=interaction(offspring)),
            lambda: state.update(offspring, context, draws),
        )
        return told


def _new_runs(
    draws: Draws,
    box: Box,
    archive: IsolationArchive,
    normalisation: Normalisation,
    numbers: Int[Array, " runs"],
) -> ScalarisedMAES:
    """The runs with these `numbers`, each from the archive's best member towards its target.

    The first runs take the ends of the front, and so does a share of the later ones.
    """
    count, objectives, dtype = len(numbers), len(normalisation.ideal), normalisation.ideal.dtype
    is_first = numbers < count
    is_end = (numbers < objectives) | (~is_first & draws.chance(_END_SHARE, count))
    end = jnp.where(numbers < objectives, numbers, draws.integers(objectives, count))
    ends = _PAST_AN_END * jax.nn.one_hot(end, objectives, dtype=dtype)
    targets = jnp.where(is_end[:, None], ends, spread_targets(numbers.astype(dtype), objectives))
    start = archive.members[archive.best_towards(targets, normalisation)]
    steps = log_uniform(draws, *(jnp.full(count, end, dtype) for end in _LATER_STEPS))
    steps = jnp.where(is_first, _FIRST_STEP, steps)
    return ScalarisedMAES(
        strategy=jax.vmap(MAES.at)(take(box.to_unit(start.x).T, _columns(box)).T, steps),
        start=start.x,
        target=targets,
        penalties=jnp.ones_like(start.g),
        best_median=start.f,
        best_step=jnp.full_like(steps, 2.0),
        stalled_generations=jnp.zeros_like(numbers),
    )


def _columns(box: Box) -> Int[np.ndarray, " chosen"]:
    """The variables that the runs change: numbers, other than shares of a total."""
    return np.flatnonzero(box.is_numeric & ~box.flags(*box.kinds.simplices)).astype(np.int32)


def _mirrored(box: Box, unit: Float[Array, "*rows chosen"]) -> Array:
    """Reflected a little past the bounds, so that a sample can lie exactly on one, but a run
    cannot get lost where clipping makes all points equal."""
    bounds = take(box.to_unit(jnp.stack([box.lower, box.upper])).T, _columns(box)).T
    low, high = jnp.expand_dims(bounds, range(1, unit.ndim))
    low, high = low - _MARGIN, high + _MARGIN
    return jnp.where(unit < low, 2 * low - unit, jnp.where(unit > high, 2 * high - unit, unit))


def _ramp(value: Array, none: float, full: float) -> Array:
    return jnp.clip((value - none) / (full - none), 0, 1)
