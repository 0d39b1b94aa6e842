"""Auto's pioneers, which ignore the constraints and so cross the regions that bar the way."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.algorithms.auto.frame import Frame
from jaxmoea.algorithms.auto.scouts import distance_behind, spread_targets
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.pareto.population import Population

_TEAM = 8
_GREATEST_SHARE, _SHARE_IF_NOTHING_IS_FEASIBLE = 0.4, 0.6
_NOTABLE_GAIN = 0.02
_PATIENCE_FOR_EACH_VARIABLE = 200


class Pioneers(NamedTuple):
    """Each is the best point so far towards a target of its own, feasible or not.

    The archive cannot keep a point that lies inside a barrier, so the infeasible pioneers breed in
    its place, like the helpers of CCMO (Tian et al. 2021). They breed less once they stop gaining,
    since the best points without constraints may be far from any feasible one.
    """

    points: Population
    idle: Int[Array, ""]  # Children that the archive and they have bred since a notable gain.

    @classmethod
    def start(cls, box: Box, first: Population, frame: Frame) -> Self | None:
        """None if there are no constraints, or no numbers among the variables."""
        if not (first.g.shape[1] and box.is_numeric.any()):
            return None
        anyone = cls(first[jnp.zeros(_TEAM, jnp.int32)], jnp.int32(0))
        return anyone.advance(first, frame, bred=jnp.int32(0))

    def advance(self, rows: Population, frame: Frame, bred: Int[Array, ""]) -> Self:
        pool = self.points.join(rows)
        scaled = unfused(frame.scaled(pool.f))
        targets = spread_targets(jnp.arange(_TEAM, dtype=scaled.dtype), scaled.shape[1])
        cost = distance_behind(scaled[None], targets[:, None])
        cost = unfused(jnp.where(pool.defined[None], cost, jnp.inf))
        has_gained = (cost.min(axis=1) < jnp.diagonal(cost) - _NOTABLE_GAIN).any()
        return type(self)(pool[cost.argmin(axis=1)], jnp.where(has_gained, 0, self.idle + bred))

    def choose(
        self, draws: Draws, size: int, any_feasible: Bool[Array, ""]
    ) -> tuple[Bool[Array, " size"], Int[Array, " size"]]:
        """For each child of a generation: whether its parent is a pioneer, and which."""
        patience = _PATIENCE_FOR_EACH_VARIABLE * self.points.x.shape[1]
        share = _GREATEST_SHARE / (1 + (self.idle.astype(float) / patience) ** 2)
        share = jnp.where(any_feasible, share, _SHARE_IF_NOTHING_IS_FEASIBLE)
        pioneer = draws.integers(_TEAM, size)
        is_inside = self.points.defined & ~self.points.feasible
        return draws.chance(share, size) & take(is_inside, pioneer), pioneer
