"""How much each point adds to a front: the measure by which Auto's archive is ordered."""

from functools import reduce

import jax
import jax.numpy as jnp
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import put, take
from jaxmoea.kernels.ordering import (
    count_below,
    least_before,
    order,
    running_count,
    sortable,
    true_first,
)
from jaxmoea.kernels.pairs import reduce_rows
from jaxmoea.pareto.dominance import Columns, columns, distinct_front

Objectives = Float[Array, "rows objectives"]
Flags = Bool[Array, " rows"]
Priorities = Int[Array, " rows"]
Squares = Float[Array, " rows"]

_GAIN_RATIO, _GAIN_RATIO_AMONG_MANY = 5.0, 1.8
_NEGLIGIBLE_AMONG_MANY = 5e-4
_RANK_WEIGHT_AMONG_MANY = 0.1
_WINDOW, _TANGENT_WINDOW = 10, 3
_TANGENT_TOLERANCE = 0.07
_BEYOND_WINDOW = 1.5


def isolation(f: Objectives, scaled: Objectives, mask: Flags, priority: Priorities) -> Squares:
    """The squared distance from each row to the nearest one that has precedence over it.

    Of two rows the one with the lower `priority` has precedence, so a crowded pair loses only one;
    but the other has it if it is clearly further ahead, so the front keeps converging where
    dominance is rare. A dominated row gets minus the squared distance to a row that dominates it.
    A dominance-resistant one gets the least positive number. A masked row, or a repeat of a
    nondominated one, gets minus infinity.
    """
    measure = _along_a_curve if f.shape[1] == 2 else _among_all
    on_front, squared = measure(f, unfused(columns(scaled)), mask, priority)
    # Scaling can round a small gain away, so dominance is judged on the values themselves.
    tiny = jnp.finfo(squared.dtype).tiny
    behind = jnp.where(mask & (squared != 0), jnp.minimum(squared, -tiny), -jnp.inf)
    return jnp.where(on_front, jnp.maximum(squared, tiny), behind)


def _among_all(
    f: Objectives, scaled: Columns, mask: Flags, priority: Priorities
) -> tuple[Flags, Squares]:
    """A row is clearly ahead of another if its squared gains are some times its squared losses.

    With many objectives, a point far behind the front is seldom dominated, and would be the most
    isolated of all. So a gain of 2% of the front's range does not make up for the loss of a whole
    range: such a row is dominance-resistant. For smaller losses the limit falls with their
    square, as the gain does at the end of a round front.

    A real flat tail gains as little, but over many rows, where a stray point passes few. So each
    objective is first stretched by its ranks.
    """
    are_many = len(scaled) > 3
    if are_many:
        ranks = jax.lax.map(count_below, sortable(f.T, mask[None])).astype(scaled[0].dtype)
        scaled = unfused(tuple(jnp.stack(scaled) + _RANK_WEIGHT_AMONG_MANY / len(f) * ranks))
    ratio = _GAIN_RATIO_AMONG_MANY if are_many else _GAIN_RATIO

    def against(rival: tuple[Columns, Array]) -> Array:
        point, place = rival
        gaps = [theirs - ours for theirs, ours in zip(point, scaled, strict=True)]
        gain = sum(jnp.where(gap > 0, gap * gap, 0) for gap in gaps)
        loss = sum(jnp.where(gap > 0, 0, gap * gap) for gap in gaps)
        yields = jnp.where(place < priority, gain <= ratio * loss, ratio * gain < loss)
        negligible = _NEGLIGIBLE_AMONG_MANY * jnp.minimum(loss, 1) ** 2 if are_many else 0
        return jnp.where(yields, jnp.where(gain > negligible, gain + loss, -loss), jnp.inf)

    # NaN compares false with everything, so nothing yields to a masked row.
    rivals = [jnp.where(mask, column, jnp.nan) for column in scaled]
    return distinct_front(f, mask), reduce_rows("min", against, (rivals, priority))


def _along_a_curve(
    f: Objectives, scaled: Columns, mask: Flags, priority: Priorities
) -> tuple[Flags, Squares]:
    """With two objectives one sort gives the front, and each point's neighbours on it."""
    first, second = (sortable(column, mask) for column in columns(f))
    rows, index = order(first, second), jnp.arange(len(f), dtype=jnp.int32)
    heights = take(second, rows)
    on_front = heights < least_before(heights)
    count, front = running_count(on_front), take(rows, true_first(on_front))
    x, y = (jnp.where(index < count[-1], take(column, front), jnp.nan) for column in scaled)
    squared = _among_neighbours(x, y, take(priority, front))

    last = jnp.maximum(count - 1, 0)  # The last point of the front so far dominates what follows.
    across, down = (take(a, rows) - take(b, last) for a, b in zip(scaled, (x, y), strict=True))
    found = jnp.where(on_front, take(squared, last), -(across**2 + down**2))
    place = put(index, rows, index)
    return take(on_front, place), take(found, place)


def _among_neighbours(x: Array, y: Array, priority: Priorities) -> Squares:
    """For a front in order, followed by NaN. A point is clearly ahead of another if the line to it
    leaves the front's tangent by more than a small angle."""

    def padded(*own: Array) -> list[Array]:
        return unfused([jnp.pad(a.astype(x.dtype), _WINDOW, constant_values=jnp.nan) for a in own])

    def shifted(arrays: list[Array], by: int) -> list[Array]:
        return [a[_WINDOW + by : _WINDOW + by + len(x)] for a in arrays]

    points = padded(x, y, priority)
    (x0, y0, _), (x1, y1, _) = (shifted(points, by) for by in (-_TANGENT_WINDOW, _TANGENT_WINDOW))
    x, y, priority = shifted(points, 0)
    wide, high = jnp.fmax(x1, x) - jnp.fmin(x0, x), jnp.fmax(y0, y) - jnp.fmin(y1, y)
    length = jnp.sqrt(wide**2 + high**2) + 1e-30
    normals = padded(high / length, wide / length)

    def against(by: int) -> Array:
        (x1, y1, place), (a0, b0), (a1, b1) = (
            shifted(points, by),
            *(shifted(normals, n) for n in (0, by)),
        )
        squared = (x1 - x) ** 2 + (y1 - y) ** 2
        gain = ((x1 - x) * (a0 + a1) + (y1 - y) * (b0 + b1)) / 2
        limit = jnp.where(place < priority, _TANGENT_TOLERANCE**2, -(_TANGENT_TOLERANCE**2))
        yields = gain * jnp.abs(gain) <= limit * squared
        return jnp.where(yields, squared, jnp.inf)

    nearest = reduce(jnp.minimum, (against(by) for by in range(-_WINDOW, _WINDOW + 1) if by))
    edges = (shifted(points, by) for by in (-_WINDOW, _WINDOW))
    beyond = _BEYOND_WINDOW * jnp.fmin(*((x1 - x) ** 2 + (y1 - y) ** 2 for x1, y1, _ in edges))
    return unfused(jnp.where((nearest < jnp.inf) | jnp.isnan(beyond), nearest, beyond))
