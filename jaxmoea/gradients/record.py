"""How well a function's gradients have served."""

from typing import NamedTuple, Self

import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.gradients.members import Signs
from jaxmoea.results.result import GradientUse

_RATE = 0.25
_MOSTLY = 0.8


class GradientRecord(NamedTuple):
    """Recent shares of the members whose gradient was zero, was not finite, and agreed with the
    change in their cost; and the number of steps."""

    zero: Float[Array, ""]
    not_finite: Float[Array, ""]
    agreement: Float[Array, ""]
    steps: Float[Array, ""]

    @classmethod
    def empty(cls) -> Self:
        return cls(*jnp.array([0.0, 0.0, 1.0, 0.0]))

    def update(self, signs: Signs) -> Self:
        dtype, steps = self.steps.dtype, self.steps + 1
        zero, not_finite = (own.mean(dtype=dtype) for own in (signs.zeros, signs.is_not_finite))
        agrees = (signs.was_tested & ~signs.has_misled).sum(dtype=dtype)
        tested = signs.was_tested.sum(dtype=dtype)
        agreement = jnp.where(tested > 0, agrees / tested, self.agreement)
        rate = jnp.maximum(_RATE, 1 / steps)
        return type(self)(
            self.zero + rate * (zero - self.zero),
            self.not_finite + rate * (not_finite - self.not_finite),
            self.agreement
            + jnp.maximum(_RATE, 1 / jnp.maximum(steps - 1, 1)) * (agreement - self.agreement),
            steps,
        )

    def use(self, least_agreement: Float[Array, ""] | float = 0) -> Int[Array, ""]:
        """The number of a `GradientUse`."""
        cases = {
            GradientUse.UNUSED: self.steps == 0,
            GradientUse.NOT_FINITE: self.not_finite > _MOSTLY,
            GradientUse.ZERO: self.zero > _MOSTLY,
            GradientUse.MISLEADING: self.agreement < least_agreement,
        }
        return jnp.select([*cases.values()], [*map(jnp.int32, cases)], jnp.int32(GradientUse.USED))
