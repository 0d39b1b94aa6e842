"""A helper population that ignores the constraints, and so crosses infeasible regions."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.scalarising import augmented_achievement, spread_targets
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.pareto.population import Population

_SIZE = 8
_GREATEST_SHARE, _SHARE_IF_NOTHING_IS_FEASIBLE = 0.4, 0.6
_NOTABLE_GAIN = 0.02
_PATIENCE_FOR_EACH_VARIABLE = 200


class HelperPopulation(NamedTuple):
    """Each helper is the best point so far towards a target of its own, feasible or not.

    The archive cannot keep a point that lies inside a barrier, so the infeasible helpers breed in
    its place, like those of CCMO (Tian et al. 2021). They breed less once they stop gaining,
    since the best points without constraints may be far from any feasible one.
    """

    points: Population
    stalled_children: Int[Array, ""]  # Theirs and the archive's, since a notable gain.

    @classmethod
    def start(cls, box: Box, first: Population, normalisation: Normalisation) -> Self | None:
        """None if there are no constraints, or no numbers among the variables."""
        if not (first.g.shape[1] and box.is_numeric.any()):
            return None
        copies = cls(first[jnp.zeros(_SIZE, jnp.int32)], jnp.int32(0))
        return copies.update(first, normalisation, bred=jnp.int32(0))

    def update(self, rows: Population, normalisation: Normalisation, bred: Int[Array, ""]) -> Self:
        pool = self.points.join(rows)
        scaled = unfused(normalisation.scaled(pool.f))
        targets = spread_targets(jnp.arange(_SIZE, dtype=scaled.dtype), scaled.shape[1])
        cost = augmented_achievement(scaled[None], targets[:, None])
        cost = unfused(jnp.where(pool.defined[None], cost, jnp.inf))
        has_gained = (cost.min(axis=1) < jnp.diagonal(cost) - _NOTABLE_GAIN).any()
        stalled = jnp.where(has_gained, 0, self.stalled_children + bred)
        return type(self)(pool[cost.argmin(axis=1)], stalled)

    def choose(
        self, draws: Draws, size: int, any_feasible: Bool[Array, ""]
    ) -> tuple[Bool[Array, " size"], Int[Array, " size"]]:
        """For each child of a generation: whether its parent is a helper, and which."""
        patience = _PATIENCE_FOR_EACH_VARIABLE * self.points.x.shape[1]
        share = _GREATEST_SHARE / (1 + (self.stalled_children.astype(float) / patience) ** 2)
        share = jnp.where(any_feasible, share, _SHARE_IF_NOTHING_IS_FEASIBLE)
        helper = draws.integers(_SIZE, size)
        is_infeasible = self.points.defined & ~self.points.feasible
        return draws.chance(share, size) & take(is_infeasible, helper), helper
