"""SPEA2's truncation on an accelerator: neighbours are sorted once, then rows go one by one."""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Int

from jaxmoea.kernels.indexing import take

_LEADING = 4  # So many nearest distances nearly always decide.


def truncate_sorted(
    distances: Int[Array, "rows rows"], front: Bool[Array, " rows"], excess: Int[Array, ""]
) -> Bool[Array, " rows"]:
    """`front` less `excess` rows, each time the one whose sorted distances come first.

    `distances` are symmetric. An iteration picks a candidate by its leading distances, and removes
    it unless the whole lists show more crowded rows. Those are then the only candidates.
    """
    size, far = len(front), jnp.iinfo(distances.dtype).max
    index = jnp.arange(size, dtype=jnp.int32)
    distances = jnp.where(front[None] & (index[:, None] != index[None]), distances, far)

    def try_one(carry: tuple[Array, ...]) -> tuple[Array, ...]:
        excess, alive, candidates, lists = carry
        worst = _first_least(
            [jnp.where(candidates, a, far) for a in lists[:, :_LEADING].T], candidates
        )
        own = take(lists, worst)[None]
        # The first place at which two lists differ, doubled, and odd if `own` is smaller.
        differences = jnp.where(
            lists == own, 2 * size + 1, 2 * index[None] + jnp.int32(lists > own)
        )
        candidates &= differences.min(axis=1) % 2 == 0
        goes = ~candidates.any()
        alive &= ~goes | (index != worst)
        lost = jnp.where(goes, take(distances.T, worst), far)[:, None]
        closed_up = jnp.pad(lists[:, 1:], ((0, 0), (0, 1)), constant_values=far)
        lists = jnp.where(lists < lost, lists, closed_up)
        return excess - jnp.int32(goes), alive, jnp.where(goes, alive, candidates), lists

    start: tuple[Array, ...] = excess, front, front, jnp.sort(distances, axis=1, stable=False)
    return jax.lax.while_loop(lambda carry: carry[0] > 0, try_one, start)[1]


def _first_least(keys: list[Int[Array, " rows"]], among: Bool[Array, " rows"]) -> Int[Array, ""]:
    """The first row `among` some whose keys are lexicographically least, in one reduction."""

    def lesser(a: list[Array], b: list[Array]) -> list[Array]:
        is_less = a[-1] < b[-1]
        for p, q in zip(a[-2::-1], b[-2::-1], strict=True):
            is_less = (p < q) | ((p == q) & is_less)
        return [jnp.where(is_less, p, q) for p, q in zip(a, b, strict=True)]

    keys = [*keys, jnp.where(among, jnp.arange(len(among), dtype=jnp.int32), len(among))]
    highest = [jnp.array(jnp.iinfo(key.dtype).max, key.dtype) for key in keys]
    row: Array = jax.lax.reduce(keys, highest, lesser, [0])[-1]
    return row
