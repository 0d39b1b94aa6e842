"""Auto's search for a small budget, in which models choose every point that is evaluated."""

from functools import reduce
from typing import NamedTuple, Self

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.auto.archive import IsolationArchive
from jaxmoea.algorithms.auto.breeding import choose_donors, random_targets
from jaxmoea.algorithms.auto.frame import Frame, soft_excess
from jaxmoea.algorithms.auto.models import Forecast, Models, Outputs
from jaxmoea.algorithms.auto.moves import MOVES, Donor, log_uniform, make_moves
from jaxmoea.algorithms.state import Proposal
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.operators.copies import Known, scattered
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.population import Population

_MEMORY = 128, 192  # Points that the models learn from: for generations of up to 4, and above.
_FEWEST_CANDIDATES, _CANDIDATES_PER_ROW = 128, 4
_OVERREACH = 0.5
_FRAME_PACE = 0.3, 8

_DESCENT_STEPS = 16
_RADII = 0.03, 0.6
_FIRST_STRIDE, _STRIDE_SHRINKS_TO = 0.3, 0.1
_PENALTY, _SAFETY_MARGIN = 5.0, 0.01

_OUTCOMES = 8
_DOUBT = 0.6


class Modelling(NamedTuple):
    """The archive breeds many candidates. A quarter of them descend on the models' predictions,
    and those that promise most are evaluated."""

    archive: IsolationArchive
    frame: Frame
    spent: Int[Array, ""]
    models: Models

    @classmethod
    def start(cls, draws: Draws, box: Box, first: Population, size: int, capacity: int) -> Self:
        frame, memory = Frame.of(first), _MEMORY[size > 4]
        archive = IsolationArchive.of(first, frame, capacity)
        spent = jnp.int32(len(first))
        if len(first) > memory:  # The models keep the best of the starting points.
            ranked = IsolationArchive.of(first[1:], frame, len(first) - 1)
            first = ranked.add(first[:1], frame, len(first) - 1)[0].members
        return cls(archive, frame, spent, Models.of(first, memory))

    def with_points_of(self, fresh: Self) -> Self:
        return fresh._replace(
            models=self.models._replace(seen=fresh.models.seen, ages=fresh.models.ages)
        )

    def propose(self, draws: Draws, box: Box, size: int, progress: Float[Array, ""]) -> Proposal:
        members, count = self.archive.members, max(_FEWEST_CANDIDATES, _CANDIDATES_PER_ROW * size)
        targets = random_targets(draws, count, members.f.shape[1], _OVERREACH)
        donors = choose_donors(draws, self.archive, self.frame, targets)
        moves, variables = draws.integers(len(MOVES), count), draws.integers(len(box.least), count)
        children = make_moves(draws, box, members.x, donors, moves, variables, progress)
        children = scattered(draws, box, children, self.models.seen, progress)

        forecast, some = self.models.forecast(box, self.frame), count // 4
        if box.is_numeric.any():
            parents = take(members.x, donors[Donor.PARENT][:some])
            starts = jnp.where(draws.chance(0.5, (some, 1)), parents, children[:some])
            children = children.at[:some].set(descended(draws, forecast, starts, targets[:some]))
        return Proposal(
            take(children, most_promising(draws, forecast, self.models.seen, children, size))
        )

    def absorb(
        self, draws: Draws, box: Box, offspring: Population, progress: Float[Array, ""]
    ) -> Self:
        archive, _, sets_scale = self.archive.add(offspring, self.frame, len(self.archive.members))
        frame = self.frame.follow(archive.members.f, sets_scale, *_FRAME_PACE)
        models = self.models.add(box, offspring, frame)
        return type(self)(archive, frame, self.spent + len(offspring), models)


def descended(
    draws: Draws, forecast: Forecast, starts: Rows, targets: Float[Array, "rows objectives"]
) -> Rows:
    """Each start after some steps of Adam towards its target, within a radius of its own: the
    models are to be trusted only so far, and how far is not known."""
    box = forecast.box
    radii = log_uniform(draws, *(jnp.full(len(starts), end, starts.dtype) for end in _RADII))
    radii = radii[:, None] * jnp.where(box.is_numeric, box.span, 0)[None]

    def cost(outputs: Outputs) -> Array:
        broken = jnp.maximum(forecast.constraints(outputs) + _SAFETY_MARGIN, 0)
        return soft_excess(forecast.objectives(outputs), targets).sum() + _PENALTY * broken.sum()

    def step(turn: Array, carry: tuple[Rows, Rows, Rows]) -> tuple[Rows, Rows, Rows]:
        x, drift, power = carry
        outputs, slopes = forecast.with_slopes(x)
        slope = (jax.grad(cost)(outputs)[:, :, None] * slopes).sum(axis=0)
        slope = jnp.where(radii > 0, jnp.clip(jnp.nan_to_num(slope), -1e12, 1e12), 0)
        drift, power = 0.6 * drift + 0.4 * slope, 0.8 * power + 0.2 * slope**2
        # With the mean of the powers, a variable that hardly matters hardly moves.
        direction = drift / (jnp.sqrt(power + 0.3 * power.mean(axis=1, keepdims=True)) + 1e-12)
        stride = _FIRST_STRIDE * _STRIDE_SHRINKS_TO ** (turn.astype(x.dtype) / _DESCENT_STEPS)
        x = jnp.clip(x - stride * radii * direction, starts - radii, starts + radii)
        return box.normalised(box.clip(x)), drift, power

    still = jnp.zeros_like(starts)
    found: Rows = jax.lax.fori_loop(0, _DESCENT_STEPS, step, (starts, still, still))[0]
    return found


def most_promising(
    draws: Draws, forecast: Forecast, seen: Population, candidates: Rows, count: int
) -> Int[Array, " count"]:
    """The new candidates with the greatest expected gain, times their chance to be feasible.

    A point's gain is how much worse it could be in every objective before a known point dominated
    it. Each one that is chosen then counts as known, so that the next goes elsewhere.
    """
    designs = forecast.box.rounded(candidates)
    means, deviations = forecast.with_deviations(designs)
    # All candidates share their luck, so that a twin of one that is chosen has nothing to gain.
    luck = _DOUBT * draws.normal((_OUTCOMES // 2, len(means), 1))
    outputs = means[None] + jnp.concatenate([luck, -luck]) * deviations[None]
    outcomes = unfused(jax.vmap(forecast.objectives)(outputs))
    own = unfused(columns(outcomes.reshape(-1, outcomes.shape[2])))
    known = jnp.where(seen.feasible[:, None], forecast.frame.scaled(seen.f), jnp.inf)

    def gain_over(point: tuple[Array, ...]) -> Array:
        return reduce(jnp.maximum, (a - b for a, b in zip(point, own, strict=True)))

    gains = jnp.minimum(reduce_rows("min", gain_over, columns(known)), 1).reshape(_OUTCOMES, -1)
    # The logistic curve at 1.7 z is within 0.01 of the normal distribution's.
    safety = jax.nn.log_sigmoid(-1.7 * forecast.constraints(means / deviations)).sum(axis=0)

    def choose(
        carry: tuple[Array, Bool[Array, " rows"]], _: None
    ) -> tuple[tuple[Array, Array], Array]:
        gains, is_taken = carry
        # Where nothing promises a gain, the nearest miss is the best.
        worth = (
            jnp.log(jnp.maximum(gains, 0).mean(axis=0) + 1e-6) + 0.01 * gains.max(axis=0) + safety
        )
        best = jnp.argmax(jnp.where(is_taken, -jnp.inf, jnp.where(worth > -1e20, worth, -1e20)))
        gains = jnp.minimum(gains, (outcomes[:, best][:, None] - outcomes).max(axis=2))
        return (gains, is_taken.at[best].set(True)), best.astype(jnp.int32)

    is_copy = Known(draws, forecast.box.rounded(seen.x), seen.mask).has(designs)
    return jax.lax.scan(choose, (gains, is_copy), None, count)[1]
