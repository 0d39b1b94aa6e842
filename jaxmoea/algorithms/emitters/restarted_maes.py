"""Scalarised MA-ES with restarts: when the runs get a generation, and where each one starts."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.algorithms.emitters.interaction import interaction, rectangles
from jaxmoea.algorithms.emitters.maes import MAES
from jaxmoea.algorithms.emitters.scalarised_maes import ScalarisedMAES
from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.moves import log_uniform
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import spread_targets
from jaxmoea.common.pytree import select
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.pareto.population import Population

_PARALLEL_RUNS, _FEWEST_SAMPLES = 4, 8
_GREATEST_SHARE, _LAST_PROGRESS = 0.8, 0.7
_INTERACTION_RANGE = 0.55, 0.85
_TOO_FEW_FOR_CLIMBERS = 600, 300  # Evaluations for each variable.
_GENERATIONS_FOR_CONSTRAINTS = 400

_FIRST_STEP, _LATER_STEPS = 0.2, (0.03, 0.2)
_END_SHARE, _PAST_AN_END = 0.4, -20.0
_MARGIN = 0.03


class RestartedMAES(NamedTuple):
    """A few runs share the rows of their generations evenly, and one that is over is restarted.

    They suit what hill climbers, which change one variable at a time, are slow at: variables that
    interact, very many variables, and the corners where constraints meet.
    """

    active: ScalarisedMAES
    runs: Int[Array, ""]  # Started so far.
    interaction: Float[Array, ""]  # Negative until it has been measured.
    key: UInt32[Array, " 2"]  # Of their next generation's noise, which is drawn again in `update`.

    @classmethod
    def start(
        cls, draws: Draws, box: Box, first: Population, normalisation: Normalisation, size: int
    ) -> Self | None:
        """None if a generation is too small for them, or if no variable suits them."""
        count = min(_PARALLEL_RUNS, size // _FEWEST_SAMPLES)
        if not (count and box.is_continuous[_columns(box)].any()):
            return None
        numbers, least = jnp.arange(count, dtype=jnp.int32), first.violation.min()
        judged = IsolationArchive.holding(first, first.defined & (first.violation == least))
        active = _new_runs(draws, box, judged, normalisation, numbers)
        return cls(active, jnp.int32(count), -jnp.ones((), first.f.dtype), draws.bits(2))

    @property
    def knows_interaction(self) -> Bool[Array, ""]:
        return self.interaction >= 0

    def test_points(self, draws: Draws, box: Box, x: Rows) -> Rows:
        """For the test of interaction around the points `x`."""
        return rectangles(draws, x, _columns(box))

    def with_interaction(self, starts: Population, rest: Population) -> Self:
        return self._replace(interaction=interaction(starts, rest))

    def share(self, budget: Array, progress: Array, size: int) -> Float[Array, ""]:
        """Their share of the generations. The last part of a run is the archive's alone."""
        (_, own), (_, variables) = self.active.strategy.mean.shape, self.active.start.shape
        objectives, constraints = self.active.target.shape[1], self.active.penalties.shape[1]
        need = jnp.maximum(
            _ramp(self.interaction, *_INTERACTION_RANGE),
            _ramp(budget / own, *_TOO_FEW_FOR_CLIMBERS),
        )
        if constraints:
            need = jnp.maximum(need, jnp.minimum(_GENERATIONS_FOR_CONSTRAINTS * size / budget, 1))
        # A few points say little of a front in many objectives, or of a mostly discrete design.
        coverage = min(2 / objectives, 1) ** 2 * own / variables
        return jnp.where(progress < _LAST_PROGRESS, _GREATEST_SHARE * coverage * need, 0)

    def sample(self, box: Box, size: int) -> Rows:
        """Row i is that of run i modulo their number."""
        columns, noise = _columns(box), self._noise(size)
        own = _mirrored(box, jax.vmap(MAES.sample, (0, 1), 1)(self.active.strategy, noise))
        own = own.reshape(-1, len(columns))[:size]
        if len(columns) == len(box.least):
            return box.from_unit(own)
        start = jnp.tile(self.active.start, (len(noise), 1))[:size]
        moved = box.from_unit(box.to_unit(start).at[:, columns].set(own))
        return jnp.where(box.flags(tuple(columns))[None], moved, start)

    def update(
        self,
        draws: Draws,
        box: Box,
        rows: Population,
        archive: IsolationArchive,
        normalisation: Normalisation,
    ) -> Self:
        count = len(self.active.start)
        each = len(rows) // count
        noise = self._noise(len(rows))[:each]
        own = jax.tree.map(lambda a: a[: each * count].reshape(each, count, *a.shape[1:]), rows)
        active, is_over = jax.vmap(ScalarisedMAES.update, (0, 1, 1, None))(
            self.active, noise, own, normalisation
        )
        inside = jax.vmap(MAES.mirrored)(active.strategy, _mirrored(box, active.strategy.mean))
        active, ended = active._replace(strategy=inside), jnp.cumsum(is_over, dtype=jnp.int32)

        def restarted() -> ScalarisedMAES:
            fresh = _new_runs(draws, box, archive, normalisation, self.runs + ended - 1)
            return jax.vmap(select)(is_over, fresh, active)

        going = jax.lax.cond(ended[-1] > 0, restarted, lambda: active)
        return self._replace(active=going, runs=self.runs + ended[-1], key=draws.bits(2))

    def _noise(self, size: int) -> Float[Array, "samples runs variables"]:
        count, variables = self.active.strategy.mean.shape
        return Draws(self.key).normal((-(-size // count), count, variables))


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
