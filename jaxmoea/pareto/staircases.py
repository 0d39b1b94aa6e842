"""Exact contributions with three objectives and no loop, for an accelerator."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.indexing import put, take
from jaxmoea.kernels.ordering import order

# Going along the first axis of a pair, a staircase bounds the second.
_STAIRCASES = (0, 1), (0, 2), (1, 0), (1, 2), (2, 0), (2, 1)


class Staircases:
    """A nondominated front, sorted along each objective, that rows may leave.

    Every rival is no worse than a row in some objective, so it cuts a prism from the row's box.
    What the row alone dominates thus lies under three staircases, one in each pair of objectives.
    """

    def __init__(
        self, f: Float[Array, "rows 3"], front: Bool[Array, " rows"], reference: float
    ) -> None:
        index = jnp.arange(len(f), dtype=jnp.int32)
        self._f = jnp.where(front[None], f.T, reference)
        self._ascending = jax.vmap(order)(self._f)
        self._places = jax.vmap(lambda rows: put(index, rows, index))(self._ascending)
        ordered = jax.vmap(take)(self._f, self._ascending)
        self._edges = jnp.pad(ordered, ((0, 0), (0, 1)), constant_values=reference)
        # For each staircase, its rivals in turn: their rows, bounds and remaining objective.
        self._rivals = jnp.stack([self._ascending[a] for a, _ in _STAIRCASES])
        self._bounds = jax.vmap(take)(
            jnp.stack([self._places[b] for _, b in _STAIRCASES]), self._rivals
        )
        self._third = jnp.stack([self._f[3 - a - b] for a, b in _STAIRCASES])
        self._rivals_third = jax.vmap(take)(self._third, self._rivals)

    def contribution(self, present: Bool[Array, " rows"], row: Int[Array, ""]) -> Float[Array, ""]:
        """The volume that `row` alone dominates, among the rows still `present`.

        Over the plane of x and y, its roof is the lower of two staircases. The part under each is
        a sum of boxes, so nothing cancels.
        """
        size = len(present)
        cuts = take(present, self._rivals) & (self._rivals != row)
        cuts &= self._rivals_third <= take(self._third.T, row)[:, None]
        stairs = jax.lax.cummin(jnp.where(cuts, self._bounds, size), axis=1)
        y_by_x, z_by_x, x_by_y, z_by_y, x_by_z, y_by_z = stairs

        def extent(axis: int, places: Array) -> Array:
            return jnp.maximum(take(self._edges[axis], places) - take(self._f[axis], row), 0)

        def widths(axis: int) -> Array:
            edges = jnp.maximum(self._edges[axis], take(self._f[axis], row))
            return edges[1:] - edges[:-1]

        # Where the two roofs are level, the volume goes to the strips across y.
        y_end = jnp.where(z_by_x < size, take(y_by_z, jnp.minimum(z_by_x, size - 1)), 0)
        x_end = jnp.where(z_by_y > 0, take(x_by_z, jnp.maximum(z_by_y - 1, 0)), size)
        across_x = widths(0) * extent(1, jnp.minimum(y_by_x, y_end)) * extent(2, z_by_x)
        across_y = widths(1) * extent(0, jnp.minimum(x_by_y, x_end)) * extent(2, z_by_y)
        return (across_x + across_y).sum()
