"""Sparsity: the mean distance to the nearest neighbours."""

import math
from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.backends import FEW_ROWS, on_cpu
from jaxmoea.kernels.fusion import in_whole_vectors
from jaxmoea.kernels.selecting import as_integers
from jaxmoea.pareto.dominance import columns


def sparsity(
    f: Float[Array, "rows objectives"],
    others: Float[Array, "others objectives"],
    present: Bool[Array, " others"],
    names: tuple[Int[Array, " rows"], Int[Array, " others"]],
) -> Float[Array, " rows"]:
    """The mean distance to the m nearest `others`, for m objectives (Yang et al. 2005, eq. 8).

    A row is no neighbour of a row with the same name. With fewer than m neighbours the mean is
    over those there are, and with none it is infinite.
    """
    count = min(f.shape[1], len(others))
    # Clipping once, where `neighbours.squared` would cap each pair, saves a quarter of the time.
    limit = math.sqrt(jnp.finfo(f.dtype).max / f.shape[1]) / 4  # Within it no square overflows.
    points, own_names = in_whole_vectors((columns(jnp.clip(f, -limit, limit)), names[0]))
    far = as_integers(jnp.full_like(points[0], jnp.inf))

    @jax.jit
    def insert(nearest: list[Array], other: Array) -> tuple[list[Array], None]:
        # One pass of an insertion sort, for all rows at once.
        new = from_other(other)
        pushed = [new, *(jnp.maximum(nearer, new) for nearer in nearest[:-1])]
        return list(map(jnp.minimum, nearest, pushed)), None

    def from_other(other: Array) -> Array:
        *point, name = other
        point = [jax.lax.bitcast_convert_type(bits, f.dtype) for bits in point]
        square = reduce(jnp.add, ((p - q) ** 2 for p, q in zip(point, points, strict=True)))
        return jnp.where(name != own_names, as_integers(square), far)

    # In one array, since the loop pays for each array that it cuts a slice from.
    others = jnp.where(present[:, None], jnp.clip(others, -limit, limit), jnp.inf)
    rows = jnp.column_stack([as_integers(others), names[1].astype(far.dtype)])
    own_names = own_names.astype(far.dtype)
    unroll = 1 if count > 3 or len(others) < FEW_ROWS else 16 if len(others) >= 256 else 4
    nearest = on_cpu(
        lambda: jax.lax.scan(insert, [far] * count, rows, unroll=unroll)[0],
        otherwise=lambda: list(jnp.sort(jax.vmap(from_other)(rows), axis=0)[:count]),
    )
    distances = [
        jnp.sqrt(jax.lax.bitcast_convert_type(bits[: len(f)], f.dtype)) for bits in nearest
    ]
    total = sum(jnp.where(distance < jnp.inf, distance, 0) for distance in distances)
    found = sum((distance < jnp.inf).astype(f.dtype) for distance in distances)
    return jnp.where(found > 0, total / jnp.maximum(found, 1), jnp.inf)
