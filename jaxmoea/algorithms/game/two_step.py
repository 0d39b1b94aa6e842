"""GAME's selection: a roulette picks a front, and a binary tournament one of its rows.

Section 3.3 of Abdou et al. (2012). `fronts` lie in [0, len(priorities)]. Rows with the last of
these numbers are chosen only when no other is left. Of equally fit rows, the earlier wins.
"""

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.common.checks import float_dtype
from jaxmoea.common.pytree import Rate
from jaxmoea.kernels.backends import on_cpu
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.indexing import add_at, take
from jaxmoea.kernels.ordering import group, order
from jaxmoea.operators.selection import tournament

# Stands in for a priority of zero, so that such fronts share what no other can take.
_LEAST_PRIORITY = 1e-20


def front_priorities(n_fronts: int, slope: Rate, base: Rate) -> Float[Array, " n_fronts"]:
    """Equation 4: δ(i) = a (n - i) + b for the fronts i = 1, ..., n."""
    behind = jnp.arange(n_fronts - 1, -1, -1, dtype=float_dtype())
    return jnp.maximum(slope * behind + base, _LEAST_PRIORITY)


def select_with_repetition(
    draws: Draws,
    fronts: Int[Array, " rows"],
    fitness: Float[Array, " rows"],
    priorities: Float[Array, " n_fronts"],
    count: int,
) -> Int[Array, " count"]:
    """Equation 3: each draw takes a front in proportion to its priority times its size."""
    bins = len(priorities) + 1
    sizes = _sizes(fronts, bins)
    wheel = jnp.cumsum(priorities * sizes[:-1].astype(priorities.dtype))
    front = _passed(wheel, draws.uniform(count) * wheel[-1])
    places = take(jnp.cumsum(sizes) - sizes, front) + _winners(draws, take(sizes, front))
    return take(group(fronts, order(-fitness), bins), jnp.minimum(places, len(fronts) - 1))


def select_without_repetition(
    draws: Draws,
    fronts: Int[Array, " rows"],
    fitness: Float[Array, " rows"],
    priorities: Float[Array, " n_fronts"],
    count: int,
) -> Int[Array, " count"]:
    """The same, but each chosen row leaves its front, which shrinks. They come front by front.

    All spins are made at once: give each row an exponential clock whose rate is its front's
    priority, and the clocks ring in the order of the spins. A tournament's winner is a place among
    the rows that are left, so those are drawn at once too.
    """
    bins, spin = len(priorities) + 1, jnp.arange(count, dtype=jnp.int32)
    clocks = -jnp.log(draws.uniform(len(fronts))) / take(jnp.pad(priorities, (0, 1)), fronts)
    sizes, quotas = _sizes(fronts, bins), _sizes(take(fronts, order(clocks)[:count]), bins)
    front = _passed(jnp.cumsum(quotas), spin)
    spared = sizes - quotas
    ahead = take(jnp.cumsum(spared) - spared, front)  # Rows that are left in the better fronts.
    left = take(jnp.cumsum(sizes), front) - spin - ahead
    places = draw_from_list(ahead + _winners(draws, left))
    return take(group(fronts, order(-fitness), bins), places)


def draw_from_list(places: Int[Array, " count"]) -> Int[Array, " count"]:
    """What `[items.pop(place) for place in places]` takes from the list 0, 1, 2, ..."""
    drawn: Array = on_cpu(lambda: _put_back(places), otherwise=lambda: _merge_halves(places))
    return drawn


def _put_back(places: Array) -> Array:
    """Undo the draws, last first: each moves up the later ones that lay behind it."""
    index = jnp.arange(len(places), dtype=jnp.int32)

    def undo(moved: Array, draw: tuple[Array, Array]) -> tuple[Array, None]:
        return moved + ((index > draw[0]) & (moved >= draw[1])).astype(moved.dtype), None

    return jax.lax.scan(undo, places, (index, places), reverse=True, unroll=5)[0]


def _merge_halves(places: Array) -> Array:
    """The same in log(count) rounds, each of which undoes the first half of a block of draws."""
    count, levels = len(places), (len(places) - 1).bit_length()
    places = jnp.pad(places, (0, 2**levels - count))
    for level in range(levels):
        early, late = places.reshape(-1, 2, 2**level).swapaxes(0, 1)
        spared_before = jnp.sort(early) - jnp.arange(2**level, dtype=places.dtype)[None]
        skipped = jax.vmap(lambda a, v: jnp.searchsorted(a, v, side="right"))(spared_before, late)
        places = jnp.stack([early, late + skipped], axis=1).ravel()
    return places[:count]


def _winners(draws: Draws, sizes: Int[Array, " count"]) -> Int[Array, " count"]:
    """The places of tournament winners in lists sorted best first. A lone row wins by itself."""
    return tournament(draws, jnp.maximum(sizes, 2), len(sizes))


def _sizes(fronts: Array, bins: int) -> Array:
    return add_at(jnp.zeros(bins, jnp.int32), fronts, 1)


def _passed(marks: Array, values: Array) -> Array:
    return (marks[:, None] <= values[None]).sum(axis=0, dtype=jnp.int32)
