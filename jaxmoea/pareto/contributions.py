"""Hypervolume contributions: the volume that one row alone dominates, inside a compiled step."""

import math
import operator
from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.kernels import pairs
from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import read, take, write
from jaxmoea.kernels.selecting import as_integers, first_least
from jaxmoea.pareto.dominance import Columns, columns
from jaxmoea.pareto.normalisation import Rows
from jaxmoea.pareto.pruning import Mask, prune_by_gaps
from jaxmoea.pareto.scalarising import tchebycheff
from jaxmoea.pareto.staircases import Staircases

REFERENCE = 2.0
"""The reference point in every objective: one range beyond the worst of the front."""
_BATCH = 32
_RAYS = 128
_CONCENTRATION = 0.7


def prune_by_contribution(f: Rows, front: Mask, excess: Int[Array, ""]) -> Mask:
    """Drop the row that adds the least hypervolume, again and again. See `pruning.Prune`."""
    objectives = f.shape[1]
    if objectives <= 2:
        ceiling = jnp.full(objectives, REFERENCE, f.dtype)
        return prune_by_gaps(f, front, excess, _box, jnp.zeros_like(ceiling), ceiling)
    kept: Array = on_cpu(
        lambda: _prune_lazily(f, front, excess, by_slabs if objectives == 3 else by_rays),
        otherwise=lambda: _prune_in_batches(f, front, excess),
    )
    return kept


def by_slabs(f: Columns, row: Int[Array, ""]) -> Float[Array, ""]:
    """The exact contribution of a row with three objectives, among rows sorted by the first.

    Going up the third objective, the area that the row alone dominates changes only where a
    rival cuts into it, which few do. A row whose third objective is `REFERENCE` is absent.
    """

    def add_slab(carry: tuple[Array, Array]) -> tuple[Array, Array]:
        volume, level = carry
        area, top = _walk_slab(f, row, level)
        return volume + area * (top - level), top

    start = jnp.zeros((), f[0].dtype), read(f[2], row)
    return jax.lax.while_loop(lambda carry: carry[1] < REFERENCE, add_slab, start)[0]


def by_rays(f: Columns, row: Int[Array, ""], rays: int = _RAYS) -> Float[Array, ""]:
    """A row's contribution for any objectives, estimated after Shang, Ishibuchi and Ni (2020).

    Rays leave the row along fixed points λ of the unit simplex, and end after t λ, where a rival
    dominates them or at the reference point. The volume is the integral of t^m / m over λ. Much of
    it lies in needles along the axes, so λ is drawn from a Dirichlet density that favours them.
    A row whose last objective is `REFERENCE` is absent.
    """
    m, own = len(f), [read(column, row) for column in f]
    directions = np.random.RandomState(0).dirichlet([_CONCENTRATION] * m, rays)
    total = math.exp(m * math.lgamma(_CONCENTRATION) - math.lgamma(m * _CONCENTRATION))
    density = (directions ** (_CONCENTRATION - 1)).prod(axis=1) / total
    reciprocals = columns(jnp.asarray(1 / directions, f[0].dtype))

    def meets(rival: Columns) -> Array:
        return as_integers(tchebycheff(rival, reciprocals))

    ahead = [
        jnp.where(column > value, column - value, 0) for column, value in zip(f, own, strict=True)
    ]
    ahead[-1] = write(ahead[-1], row, REFERENCE - own[-1])
    lengths = jax.lax.bitcast_convert_type(pairs.reduce_rows("min", meets, ahead), f[0].dtype)
    for value, reciprocal in zip(own, reciprocals, strict=True):
        lengths = jnp.minimum(lengths, (REFERENCE - value) * reciprocal)
    # The density goes inside the power, where it cannot underflow.
    volume: Array = ((lengths * (m * density) ** (-1 / m)) ** m).mean()
    return unfused(volume)  # Pruning compares it with an earlier copy of itself.


def _box(_: Columns, own: Columns, above: Columns) -> Array:
    volume: Array = reduce(operator.mul, map(operator.sub, above, own))
    return volume


def _prune_lazily(
    f: Rows, front: Mask, excess: Array, contribution: Callable[[Columns, Array], Array]
) -> Mask:
    """A removal never lowers another row's contribution, so an old value is a lower bound.

    Only the row with the least bound is measured again, and it goes if its bound still holds.
    """
    *others, last = columns(f)
    bounds = as_integers(jnp.zeros_like(last))
    gone = jnp.iinfo(bounds.dtype).max

    def examine(carry: Any) -> Any:
        # An iteration writes first and reads after, or XLA would copy the arrays each time.
        _, bounds, last, row, bound, level, excess = carry
        bounds, last = write(bounds, row, bound), write(last, row, level)
        row = first_least(bounds)
        value = as_integers(jnp.abs(contribution((*others, last), row)))
        goes = value <= read(bounds, row)
        bound, level = jnp.where(goes, gone, value), jnp.where(goes, REFERENCE, read(last, row))
        excess -= goes.astype(excess.dtype)
        return excess > 0, bounds, last, row, bound, level, excess

    bounds, last = jnp.where(front, bounds, gone), jnp.where(front, last, REFERENCE)
    start = excess > 0, bounds, last, jnp.int32(0), bounds[0], last[0], excess
    _, bounds, _, row, bound, _, _ = jax.lax.while_loop(lambda carry: carry[0], examine, start)
    return write(bounds, row, bound) != gone


def _prune_in_batches(f: Rows, front: Mask, excess: Array) -> Mask:
    """`_prune_lazily` for an accelerator. An iteration measures a batch of the rows with the
    least bounds, and the least of all goes if it was among them."""
    index, batch = jnp.arange(len(f), dtype=jnp.int32), min(len(f), _BATCH)
    bounds = as_integers(jnp.zeros_like(f[:, 0]))
    gone = jnp.iinfo(bounds.dtype).max

    def among_rays(kept: Mask, row: Array) -> Array:
        return by_rays((*columns(f)[:-1], jnp.where(kept, f[:, -1], REFERENCE)), row)

    contribution = Staircases(f, front, REFERENCE).contribution if f.shape[1] == 3 else among_rays

    def examine(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        excess, kept, bounds, rows = carry
        values = jnp.abs(jax.vmap(contribution, (None, 0))(kept, rows[:batch]))
        values = jnp.where(take(kept, rows[:batch]), as_integers(values), gone)
        bounds, rows, measured = jax.lax.sort(
            (jnp.concatenate([values, bounds[batch:]]), rows, index < batch),
            num_keys=2,
            is_stable=False,
        )
        goes = measured[0]
        return excess - goes.astype(excess.dtype), kept & ~(goes & (index == rows[0])), bounds, rows

    start = excess, front, *jax.lax.sort((jnp.where(front, bounds, gone), index), num_keys=1)
    return jax.lax.while_loop(lambda carry: carry[0] > 0, examine, start)[1]


def _walk_slab(f: Columns, row: Array, level: Array) -> tuple[Array, Array]:
    """The area that the row alone dominates at a level, and the next level that may change it.

    The loops are native on a CPU, and end where the staircase reaches the row.
    """
    x, y, z = f
    base, reference = read(y, row), jnp.array(REFERENCE, x.dtype)

    def lower(i: Array, roof: Array) -> Array:
        return jnp.minimum(roof, jnp.where(read(z, i) <= level, as_integers(read(y, i)), roof))

    roof = jax.lax.fori_loop(jnp.int32(0), row, lower, as_integers(reference))
    roof = jax.lax.bitcast_convert_type(roof, x.dtype)

    def step(carry: Any) -> Any:
        i, roof, area, top = carry
        height, depth = jnp.maximum(read(y, i), base), read(z, i)
        cuts = (height < roof) & (i != row)
        now = cuts & (depth <= level)
        area += jnp.where(now, (roof - height) * (read(x, i) - read(x, row)), 0)
        top = jnp.where(cuts & ~now & (depth < top), depth, top)
        return i + 1, jnp.where(now, height, roof), area, top

    start = jnp.int32(0), jnp.maximum(roof, base), jnp.zeros_like(base), reference
    _, roof, area, top = jax.lax.while_loop(lambda c: (c[0] < len(x)) & (c[1] > base), step, start)
    return area + (roof - base) * (REFERENCE - read(x, row)), top
