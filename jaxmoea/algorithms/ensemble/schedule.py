"""Which emitter gets the next generation."""

from collections.abc import Sequence
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int, UInt32

from jaxmoea.common.checks import float_dtype

Share = Float[Array, ""] | float | None

_GOLDEN_RATIO = np.uint32(0x9E3779B9)  # Its fractional part, times 2**32.
_UNIFORM_SHARE = 0.2
_CREDIT_RATE = 0.2


class Schedule(NamedTuple):
    """Emitters take their shares in order, each of what is left. Those without one divide the rest
    by probability matching on their credit, the recent mean reward of their children.

    The choice follows a golden-ratio sequence, which keeps to the shares more closely than chance.
    """

    position: UInt32[Array, ""]
    credit: Float[Array, " emitters"]

    @classmethod
    def of(cls, emitters: int) -> Self:
        return cls(jnp.uint32(0), jnp.zeros(emitters, float_dtype()))

    def shares(self, claims: Sequence[Share]) -> Float[Array, " emitters"]:
        """They sum to one. If all have a claim, the last takes all that is left."""
        left, taken = jnp.ones((), self.credit.dtype), []
        for claim in claims:
            taken.append(0 * left if claim is None else left * jnp.clip(claim, 0, 1))
            left -= taken[-1]
        by_credit = np.array([claim is None for claim in claims])
        by_credit[-1] |= not by_credit.any()
        credit = jnp.where(by_credit, self.credit + 1e-12, 0)
        uniform = (_UNIFORM_SHARE * by_credit / by_credit.sum()).astype(credit.dtype)
        matched: Array = uniform + (1 - _UNIFORM_SHARE) * credit / credit.sum()
        return jnp.stack(taken) + left * matched

    def choose(self, claims: Sequence[Share]) -> Int[Array, ""]:
        shares = self.shares(claims)
        place = ((self.position >> 9).astype(shares.dtype) + 0.5) / 2**23
        return (place > jnp.cumsum(shares)[:-1]).sum(dtype=jnp.int32)

    def update(self, chosen: Int[Array, ""], rewards: Float[Array, " rows"]) -> Self:
        is_chosen = jnp.arange(len(self.credit), dtype=jnp.int32) == chosen
        change = jnp.where(is_chosen, _CREDIT_RATE * (rewards.mean() - self.credit), 0)
        return type(self)(self.position + _GOLDEN_RATIO, self.credit + change)
