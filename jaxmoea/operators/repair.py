"""Bringing variables back into the box."""

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.operators.draws import Draws
from jaxmoea.variables import Box

Rows = Float[Array, "rows variables"]


def bounce_back(draws: Draws, box: Box, x: Rows, origin: Rows) -> Rows:
    """Put each variable that has left the box between its `origin` and the bound that it crossed.

    Unlike clipping, it does not pile points up on the faces (Price, Storn and Lampinen 2005).
    """
    clipped = box.clip(x)
    bounced = box.clip(clipped + draws.uniform(x.shape) * (origin - clipped))
    return jnp.where(clipped == x, x, bounced)
