"""Choosing a second parent that the first does not beat (Yang et al. 2005, Figure 1)."""

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Int

from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import in_whole_vectors
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.pareto.dominance import Columns, columns, ever_better, no_worse
from jaxmoea.pareto.population import Population


def unbeaten_mates(
    draws: Draws,
    parents: Population,
    pool: Population,
    names: tuple[Int[Array, " parents"], Int[Array, " pool"]],
) -> Int[Array, " parents"]:
    """For each parent, a uniform draw among the rows of `pool` that it does not beat.

    No parent is given a row of its own name. One that has no choice left gets -1.
    """
    # The mate is the row with the highest random key: a word that is shuffled anew for each
    # parent by an odd factor, with the row's number in its low bits. One maximum finds the row.
    low_bits = np.uint32(2 ** len(pool).bit_length() - 1)
    own_f, own_violation, own_name, shuffle = in_whole_vectors(
        (columns(parents.f), parents.violation, names[0], draws.bits(len(parents)) | 1)
    )

    def random_key(row: tuple[Columns, Array, Array, Array, Array]) -> Array:
        f, violation, name, word, number = row
        dominated = no_worse(own_f, f) & ever_better(own_f, f) & (own_violation == 0)
        allowed = (violation <= own_violation) & ~dominated & (name != own_name)
        return jnp.where(allowed, word * shuffle & ~low_bits | number, 0)

    violation = jnp.where(pool.mask, pool.violation, jnp.nan)
    numbers = jnp.arange(1, len(pool) + 1, dtype=jnp.uint32)
    rows = columns(pool.f), violation, names[1], draws.bits(len(pool)), numbers
    return (reduce_rows("max", random_key, rows)[: len(parents)] & low_bits).astype(jnp.int32) - 1
