"""Auto's team of learners: when they get a generation, and where each one starts."""

from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, UInt32

from jaxmoea.algorithms.auto.archive import IsolationArchive
from jaxmoea.algorithms.auto.coupling import coupling, rectangles
from jaxmoea.algorithms.auto.frame import Frame
from jaxmoea.algorithms.auto.learner import Learner
from jaxmoea.algorithms.auto.moves import log_uniform
from jaxmoea.algorithms.auto.scouts import spread_targets
from jaxmoea.algorithms.auto.strategy import Strategy
from jaxmoea.common.pytree import select
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import take
from jaxmoea.pareto.population import Population

_TEAM, _FEWEST_SAMPLES = 4, 8
_GREATEST_SHARE, _LAST_PROGRESS = 0.8, 0.7
_COUPLED = 0.55, 0.85
_TOO_FEW_FOR_SCOUTS = 600, 300  # Evaluations for each variable.
_GENERATIONS_FOR_CONSTRAINTS = 400

_FIRST_STEP, _LATER_STEPS = 0.2, (0.03, 0.2)
_END_SHARE, _PAST_AN_END = 0.4, -20.0
_MARGIN = 0.03


class Learners(NamedTuple):
    """They share the rows of their generations evenly, and each starts anew when its run is over.

    They suit what scouts, who change one variable at a time, are slow at: coupled variables,
    very many variables, and the corners where constraints meet.
    """

    team: Learner
    runs: Int[Array, ""]
    coupling: Float[Array, ""]  # Negative until the survey.
    key: UInt32[Array, " 2"]  # Of their next generation's noise, which is drawn again to learn.

    @classmethod
    def start(
        cls, draws: Draws, box: Box, first: Population, frame: Frame, size: int
    ) -> Self | None:
        """None if a generation is too small for them, or if no variable suits them."""
        count = min(_TEAM, size // _FEWEST_SAMPLES)
        if not (count and box.is_continuous[_columns(box)].any()):
            return None
        numbers, least = jnp.arange(count, dtype=jnp.int32), first.violation.min()
        judged = IsolationArchive.holding(first, first.defined & (first.violation == least))
        team = _fresh(draws, box, judged, frame, numbers)
        return cls(team, jnp.int32(count), -jnp.ones((), first.f.dtype), draws.bits(2))

    @property
    def has_surveyed(self) -> Bool[Array, ""]:
        return self.coupling >= 0

    def survey(self, draws: Draws, box: Box, x: Rows) -> Rows:
        return rectangles(draws, x, _columns(box))

    def surveyed(self, starts: Population, rest: Population) -> Self:
        return self._replace(coupling=coupling(starts, rest))

    def share(self, budget: Array, progress: Array, size: int) -> Float[Array, ""]:
        """Their share of the generations. The last part of a run is the archive's alone."""
        (_, own), (_, variables) = self.team.strategy.mean.shape, self.team.start.shape
        objectives, constraints = self.team.target.shape[1], self.team.penalties.shape[1]
        need = jnp.maximum(
            _ramp(self.coupling, *_COUPLED), _ramp(budget / own, *_TOO_FEW_FOR_SCOUTS)
        )
        if constraints:
            need = jnp.maximum(need, jnp.minimum(_GENERATIONS_FOR_CONSTRAINTS * size / budget, 1))
        # A few points say little of a front in many objectives, or of a mostly discrete design.
        reach = min(2 / objectives, 1) ** 2 * own / variables
        return jnp.where(progress < _LAST_PROGRESS, _GREATEST_SHARE * reach * need, 0)

    def sample(self, box: Box, size: int) -> Rows:
        """Row i is that of learner i modulo their number."""
        columns, noise = _columns(box), self._noise(size)
        own = _mirrored(box, jax.vmap(Strategy.sample, (0, 1), 1)(self.team.strategy, noise))
        own = own.reshape(-1, len(columns))[:size]
        if len(columns) == len(box.least):
            return box.from_unit(own)
        start = jnp.tile(self.team.start, (len(noise), 1))[:size]
        moved = box.from_unit(box.to_unit(start).at[:, columns].set(own))
        return jnp.where(box.flags(tuple(columns))[None], moved, start)

    def learn(
        self, draws: Draws, box: Box, rows: Population, archive: IsolationArchive, frame: Frame
    ) -> Self:
        count = len(self.team.start)
        each = len(rows) // count
        noise = self._noise(len(rows))[:each]
        own = jax.tree.map(lambda a: a[: each * count].reshape(each, count, *a.shape[1:]), rows)
        team, is_over = jax.vmap(Learner.learn, (0, 1, 1, None))(self.team, noise, own, frame)
        inside = jax.vmap(Strategy.mirrored)(team.strategy, _mirrored(box, team.strategy.mean))
        team, ended = team._replace(strategy=inside), jnp.cumsum(is_over, dtype=jnp.int32)

        def renewed() -> Learner:
            fresh = _fresh(draws, box, archive, frame, self.runs + ended - 1)
            return jax.vmap(select)(is_over, fresh, team)

        going = jax.lax.cond(ended[-1] > 0, renewed, lambda: team)
        return self._replace(team=going, runs=self.runs + ended[-1], key=draws.bits(2))

    def _noise(self, size: int) -> Float[Array, "samples team variables"]:
        count, variables = self.team.strategy.mean.shape
        return Draws(self.key).normal((-(-size // count), count, variables))


def _fresh(
    draws: Draws, box: Box, archive: IsolationArchive, frame: Frame, numbers: Int[Array, " team"]
) -> Learner:
    """The runs with these `numbers`, each from the archive's best member towards its target.

    The first runs take the ends of the front, and so does a share of the later ones.
    """
    count, objectives, dtype = len(numbers), len(frame.ideal), frame.ideal.dtype
    is_first = numbers < count
    is_end = (numbers < objectives) | (~is_first & draws.chance(_END_SHARE, count))
    end = jnp.where(numbers < objectives, numbers, draws.integers(objectives, count))
    ends = _PAST_AN_END * jax.nn.one_hot(end, objectives, dtype=dtype)
    targets = jnp.where(is_end[:, None], ends, spread_targets(numbers.astype(dtype), objectives))
    start = archive.members[archive.best_towards(targets, frame)]
    steps = log_uniform(draws, *(jnp.full(count, end, dtype) for end in _LATER_STEPS))
    steps = jnp.where(is_first, _FIRST_STEP, steps)
    return Learner(
        strategy=jax.vmap(Strategy.at)(take(box.to_unit(start.x).T, _columns(box)).T, steps),
        start=start.x,
        target=targets,
        penalties=jnp.ones_like(start.g),
        record=start.f,
        record_step=jnp.full_like(steps, 2.0),
        waited=jnp.zeros_like(numbers),
    )


def _columns(box: Box) -> Int[np.ndarray, " chosen"]:
    """The variables that learners change: numbers, other than shares of a total."""
    return np.flatnonzero(box.is_numeric & ~box.flags(*box.kinds.simplices)).astype(np.int32)


def _mirrored(box: Box, unit: Float[Array, "*rows chosen"]) -> Array:
    """Reflected a little past the bounds, so that a sample can lie exactly on one, but a learner
    cannot get lost where clipping makes all points equal."""
    bounds = take(box.to_unit(jnp.stack([box.lower, box.upper])).T, _columns(box)).T
    low, high = jnp.expand_dims(bounds, range(1, unit.ndim))
    low, high = low - _MARGIN, high + _MARGIN
    return jnp.where(unit < low, 2 * low - unit, jnp.where(unit > high, 2 * high - unit, unit))


def _ramp(value: Array, none: float, full: float) -> Array:
    return jnp.clip((value - none) / (full - none), 0, 1)
