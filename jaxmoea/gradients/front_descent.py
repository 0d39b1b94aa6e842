"""Members that go down to the front, and spread over it."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.common.pytree import select
from jaxmoea.definition.box import Box, Rows
from jaxmoea.gradients.members import Members, Scales, Signs
from jaxmoea.gradients.optimiser import BoxAdam, Optax
from jaxmoea.gradients.scalarisation import Gradients, Scalarisation
from jaxmoea.gradients.targets import Targets, first_targets, spread, swaying
from jaxmoea.kernels.branches import when
from jaxmoea.kernels.indexing import take
from jaxmoea.pareto.dominance import least_violating
from jaxmoea.pareto.population import Population

_IDEAL_RATE, _SPAN_RATE, _GREATEST_CHANGE = 0.5, 0.1, 10.0
_RESTART_FROM, _RESTART_EVERY, _BEHIND = 0.25, 20, 0.1


class FrontDescent(NamedTuple):
    """The scales are the members' own range. So it needs no first guess: those at the ends push
    outwards, and the others follow."""

    members: Members
    targets: Targets
    scales: Scales

    @classmethod
    def at(cls, rows: Population, optimiser: BoxAdam | Optax) -> Self:
        targets = first_targets(rows.f.shape[1], len(rows), rows.f.dtype)
        return cls(Members.at(rows, optimiser), targets, Scales.of(rows))

    def scalarisation(self, progress: Float[Array, ""]) -> Scalarisation:
        ideal, span = (own[None] for own in self.scales)
        centre = ideal + swaying(self.targets, self.members.moves) * span
        return self.members.scalarisation(centre, span, progress)

    def update(
        self,
        rows: Population,
        found: Gradients,
        best: Population,
        box: Box,
        optimiser: BoxAdam | Optax,
        progress: Float[Array, ""],
    ) -> tuple[Self, Signs]:
        """After the evaluation of `rows`. The `best` designs so far offer new starts.

        If those have more constraints, these are thresholds, and the designs within set the scales.
        """
        (ideal, span), now = self.scales, Scales.of(rows, self.scales.span)
        if best.g.shape[1] > rows.g.shape[1]:
            now = select(best.feasible.any(), Scales.of(best.only(best.feasible), span), now)
        members, signs = self.members.moved(rows, found, box, optimiser, span, progress)
        growth = jnp.clip(now.span / span, 1 / _GREATEST_CHANGE, _GREATEST_CHANGE) ** _SPAN_RATE
        ideal += jnp.where(rows.defined.any(), _IDEAL_RATE * (now.ideal - ideal), 0)
        scales = Scales(ideal, span * growth)
        # The objectives' weights fall as their span grows, and the constraints' must too.
        members = members._replace(
            multipliers=members.multipliers / jnp.exp(jnp.log(growth).mean())
        )
        reached = jnp.where(rows.defined[:, None], scales.scaled(rows.f), jnp.nan)
        moved = type(self)(members, spread(self.targets, reached, progress), scales)

        is_due = (progress > _RESTART_FROM) & (members.moves % _RESTART_EVERY == 0)
        is_lost = ~members.last.is_known
        members = when(
            is_due | is_lost.any(), lambda _: moved._restarted(rows, best, is_due), members
        )
        return moved._replace(members=members), signs

    def on_new_data(self) -> Self:
        """The next change in cost then says nothing of the last move."""
        last = self.members.last
        unknown = last._replace(is_comparable=jnp.zeros_like(last.is_known))
        return self._replace(members=self.members._replace(last=unknown))

    def best_for_targets(self, rows: Population) -> tuple[Rows, Float[Array, " members"]]:
        """And their costs, which are infinite if no row is valid."""
        scaled = jnp.where(least_violating(rows)[:, None], self.scales.scaled(rows.f), jnp.inf)
        costs = (scaled[None] - self.targets[:, None]).max(axis=2)
        return take(rows.x, costs.argmin(axis=1)), costs.min(axis=1)

    def _restarted(self, rows: Population, best: Population, is_due: Array) -> Members:
        """A member that is far behind, as in a local optimum, or that has only ever failed, goes
        to the best design for its target."""
        x, least = self.best_for_targets(best)
        is_behind = least < (self.scales.scaled(rows.f) - self.targets).max(axis=1) - _BEHIND
        is_lost = ~self.members.last.is_known & (least < jnp.inf)
        return self.members.sent_to(x, (is_due & is_behind) | is_lost)
