"""How crowded each row is."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float, Int

from jaxmoea.fusion import unfused
from jaxmoea.pareto import pairs
from jaxmoea.pareto.dominance import columns
from jaxmoea.pareto.ordering import orders
from jaxmoea.population import add_at, put, take


def crowding_distance(
    f: Float[Array, "rows objectives"],
    ranks: Int[Array, " rows"],
    ascending: Sequence[Int[Array, " rows"]] | None = None,
) -> Float[Array, " rows"]:
    """NSGA-II's crowding distance among the rows of equal rank (Deb et al. 2002).

    It sums, over the objectives, the gap between a row's two neighbours as a share of its front's
    range. The ends of a front get infinity. An objective that is constant on a front adds nothing.
    `ranks` lie in [0, len]; give empty rows one of their own. `ascending` is
    `orders(columns(f))`, for a caller that has it already.
    """
    rows = jnp.stack(ascending or orders(columns(f)))
    objectives = jnp.arange(len(rows), dtype=jnp.int32)[:, None]
    # Halved, so that no difference overflows. Each objective's fronts get labels of their own.
    values = take(f.ravel(), rows * len(rows) + objectives).ravel() / 2
    labels = (take(ranks, rows) + objectives * (len(f) + 1)).ravel()
    values, labels = unfused((values, labels))
    bins = len(rows) * (len(f) + 1)
    below, greatest = _previous(labels, values, bins, -jnp.inf, reverse=False)
    above, least = _previous(labels, values, bins, jnp.inf, reverse=True)
    span, gap = take(greatest - least, labels), above - below
    alone = (below == -jnp.inf) & (above == jnp.inf)
    shares = jnp.where(span > 0, gap / span, jnp.where(alone, jnp.inf, 0))
    return add_at(jnp.zeros(len(f), f.dtype), rows.ravel(), shares)


def _previous(
    labels: Int[Array, " entries"],
    values: Float[Array, " entries"],
    bins: int,
    none: float,
    *,
    reverse: bool,
) -> tuple[Float[Array, " entries"], Float[Array, " bins"]]:
    """The value of the entry before each that has its label, or `none`; and each label's last."""
    table = jnp.full(bins, none, values.dtype)

    def by_walking() -> tuple[Array, Array]:
        def note(carry: tuple[Array, ...], entry: tuple[Array, Array]) -> Any:
            # The write trails the read by one turn, or XLA would copy the table at every turn.
            table = pairs.write(*carry)
            return (table, *entry), pairs.read(table, entry[0])

        start = table, jnp.zeros((), labels.dtype), table[0]
        last, previous = jax.lax.scan(note, start, (labels, values), reverse=reverse)
        return previous, pairs.write(*last)

    def by_sorting() -> tuple[Array, Array]:
        entries = jnp.argsort(labels, stable=True)[:: -1 if reverse else 1]
        own, ordered = take(labels, entries), take(values, entries)
        first = (own != jnp.roll(own, 1)).at[0].set(True)
        previous = put(values, entries, jnp.where(first, none, jnp.roll(ordered, 1)))
        return previous, table.at[jnp.where(jnp.roll(first, -1), own, bins)].set(
            ordered, mode="drop"
        )

    found: tuple[Array, Array] = pairs.on_cpu(by_walking, otherwise=by_sorting)
    return found
