"""MOEA/D's mates, and the trial vectors that it makes of them."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Int

from jaxmoea.common.pytree import Rate
from jaxmoea.definition.box import Box, Rows
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.crossover import differential
from jaxmoea.operators.repair import bounce_back


def two_mates(
    draws: Draws, near: Int[np.ndarray, "rows neighbours"], local: Bool[Array, " rows"]
) -> list[Int[Array, " rows"]]:
    """Two different rows for each row: from those `near` it where `local`, else from all."""
    rows, size = near.shape
    choices, own = jnp.where(local, size, rows), jnp.arange(rows, dtype=jnp.int32)
    first, second = draws.integers(choices, rows), draws.integers(choices - 1, rows)
    mates = [
        jnp.where(local, take(near.ravel(), own * size + jnp.where(local, i, 0)), i)
        for i in (first, second + (second >= first).astype(jnp.int32))
    ]
    return unfused(mates)  # Or XLA would choose again for every variable of a row.


def trial_vectors(
    draws: Draws, box: Box, x: Rows, mates: list[Int[Array, " rows"]], rate: Rate, scale: Rate
) -> Rows:
    """Each row moved by its mates' difference, and brought back into the box."""
    plus, minus = (take(x, rows) for rows in mates)
    return unfused(bounce_back(draws, box, differential(draws, x, x, plus - minus, rate, scale), x))
