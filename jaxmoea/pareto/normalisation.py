"""Making objectives comparable: 0 at the ideal point, and about 1 at the nadir point."""

import jax.numpy as jnp
from jaxtyping import Array, Bool, Float

Rows = Float[Array, "rows objectives"]
Point = Float[Array, " objectives"]

_FARTHEST = 1e9  # Normalised values stop here, so that their squares are finite.


def least(f: Rows, mask: Bool[Array, " rows"]) -> Point:
    """Each objective's smallest value; infinite if there is no row."""
    return jnp.where(mask[None], f.T, jnp.inf).min(axis=1)


def greatest(f: Rows, mask: Bool[Array, " rows"]) -> Point:
    """Each objective's largest value; minus infinity if there is no row."""
    return jnp.where(mask[None], f.T, -jnp.inf).max(axis=1)


def normalised(f: Rows, ideal: Point, nadir: Point) -> Rows:
    """(f - ideal) / (nadir - ideal): finite, not negative, and 0 for an objective with no range."""
    # In eighths, so that no difference overflows and no reciprocal underflows.
    span = (nadir / 8 - ideal / 8)[None]
    share = (f / 8 - ideal[None] / 8) / span
    return jnp.where((span > 0) & (share > 0), jnp.minimum(share, _FARTHEST), 0)


def scaled(f: Rows, among: Bool[Array, " rows"], otherwise: Bool[Array, " rows"]) -> Rows:
    """Each objective as a share of its range `among` some rows, or `otherwise` if that is zero.

    For distances: unlike `normalised`, it keeps apart the rows that lie outside that range.
    """
    half, most = f / 2, jnp.finfo(f.dtype).max  # Halved, so that no difference overflows.
    masks, signed = jnp.stack([among, otherwise])[:, None, None], jnp.stack([half.T, -half.T])
    first, second = jnp.where(masks, signed[None], -jnp.inf).max(axis=3).sum(axis=1)
    span = jnp.where(first > 0, first, jnp.where(second > 0, second, 1))
    # The clip also keeps XLA from merging this rounding into a later difference of equal rows.
    return jnp.clip(half / span[None], -most, most)


def half_ranges(f: Rows, mask: Bool[Array, " rows"], otherwise: Point | float) -> Point:
    """Half of each objective's range, which cannot overflow; or `otherwise` where it has none."""
    halves = greatest(f, mask) / 2 - least(f, mask) / 2
    return jnp.where(halves > 0, halves, otherwise)


def in_ranges(f: Rows, ideal: Point, halves: Point) -> Rows:
    """`normalised`, by `half_ranges` that were measured at another ideal point."""
    share = (f / 8 - ideal[None] / 8) / (halves[None] / 4)
    return jnp.where(share > 0, jnp.minimum(share, _FARTHEST), 0)


def typical_size(values: Float[Array, "rows columns"], valid: Array) -> Float[Array, " columns"]:
    """The geometric mean of each column's nonzero magnitudes, which outliers hardly move.
    It is 1 for a column that has none."""
    size = jnp.abs(values)
    counted = valid & (size > 0) & (size < jnp.inf)
    total = jnp.log(jnp.where(counted, size, 1)).sum(axis=0)
    return jnp.exp(total / jnp.maximum(counted.sum(axis=0, dtype=total.dtype), 1))
