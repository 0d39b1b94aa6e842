"""The region that operators search."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea.common.pytree import Pytree, static
from jaxmoea.kernels.row_orders import argsort_rows
from jaxmoea.kernels.selecting import clipped

Rows = Float[Array, "rows variables"]
Points: TypeAlias = Float[Array, "*rows variables"]
Flags: TypeAlias = Bool[np.ndarray, " variables"]
Values = TypeVar("Values", Array, np.ndarray)


class Kinds(NamedTuple):
    """The columns that are not plain numbers."""

    unordered: tuple[int, ...] = ()  # Integers with no neighbours: switches and choices.
    logarithmic: tuple[int, ...] = ()
    orders: tuple[range, ...] = ()
    simplices: tuple[range, ...] = ()


class Box(Pytree):
    """The region that operators search. `decode` makes a valid design of any point in it.

    An integer is searched as a real number, half a unit past each bound so that every whole
    number has an equal share. A real on a log scale is searched as its logarithm. An order is
    searched as the place of each item, and decoded by sorting. Shares are scaled to their total.

    Attributes:
        limits: if any column is a logarithm, the bounds of the values themselves.
        centre, radius: if the user gave no bounds, the part of the box in which a search starts.
    """

    least: Float[Array, " variables"]
    greatest: Float[Array, " variables"]
    integer: tuple[int, ...] = static(default=())
    kinds: Kinds = static(default=Kinds())
    limits: Float[Array, "2 variables"] | None = None
    centre: Float[Array, " variables"] | None = None
    radius: Float[Array, " variables"] | None = None

    @property
    def is_integer(self) -> Flags:
        return self.flags(self.integer)

    @property
    def is_continuous(self) -> Flags:
        return ~self.flags(self.integer, *self.kinds.orders)

    @property
    def is_numeric(self) -> Flags:
        """Where a difference of two values means something."""
        return ~self.flags(self.kinds.unordered, *self.kinds.orders)

    def flags(self, *columns: tuple[int, ...] | range) -> Flags:
        flags = np.zeros(len(self.least), bool)
        for own in columns:
            flags[np.array(own, int)] = True
        return flags

    @property
    def lower(self) -> Float[Array, " variables"]:
        return self.least - self._overhang if self.integer else self.least

    @property
    def upper(self) -> Float[Array, " variables"]:
        return self.greatest + self._overhang if self.integer else self.greatest

    @property
    def _overhang(self) -> Float[Array, " variables"]:
        return jnp.asarray(0.5 * self.is_integer, self.least.dtype)

    @property
    def corners(self) -> tuple[Float[Array, " variables"], Float[Array, " variables"]]:
        """Of the part in which a search starts."""
        if self.centre is None or self.radius is None:
            return self.lower, self.upper
        return self.centre - self.radius, self.centre + self.radius

    @property
    def span(self) -> Float[Array, " variables"]:
        """Between the `corners`. Zero for a fixed variable: do not divide by it."""
        return self.upper - self.lower if self.radius is None else 2 * self.radius

    def clip(self, x: Points) -> Points:
        return jnp.clip(x, _like(x, self.lower), _like(x, self.upper))

    def from_unit(self, unit: Points) -> Points:
        return self.clip(_like(unit, self.corners[0]) + unit * _like(unit, self.span))

    def to_unit(self, x: Points) -> Points:
        return (x - _like(x, self.corners[0])) / _like(x, jnp.where(self.span > 0, self.span, 1))

    @property
    def decodes(self) -> bool:
        """Whether `decode` changes anything."""
        return bool(self.integer) or any(self.kinds)

    def decode(self, x: Points) -> Points:
        """The points as the user sees them."""
        return self.decode_continuous(self.decode_discrete(x))

    def decode_discrete(self, x: Points) -> Points:
        orders = self.kinds.orders
        return with_blocks(self.rounded(x), orders, lambda keys, _: argsort_rows(keys))

    def decode_continuous(self, x: Points) -> Points:
        """The part of `decode` that has derivatives."""
        if self.limits is not None:
            least, greatest = (_like(x, limit) for limit in self.limits)
            is_logarithm = _like(x, self.flags(self.kinds.logarithmic))
            values = jnp.exp(jnp.where(is_logarithm, x, 0))
            exact = jnp.where(x <= _like(x, self.least), least, jnp.clip(values, least, greatest))
            exact = jnp.where(x >= _like(x, self.greatest), greatest, exact)
            x = jnp.where(is_logarithm, _with_slope_of(values, exact), x)
        return self.normalised(x)

    def rounded(self, x: Points) -> Points:
        if not self.integer:
            return x
        whole = clipped(jnp.round(x), _like(x, self.least), _like(x, self.greatest))
        whole = jnp.where(whole == 0, 0, whole)  # No -0.
        return whole if self.is_integer.all() else jnp.where(_like(x, self.is_integer), whole, x)

    def normalised(self, x: Points) -> Points:
        """With the shares scaled to their total, unless they have it to within rounding."""

        def scaled(shares: Array, columns: range) -> Array:
            total, precision = self.greatest[columns.start], jnp.finfo(x.dtype)
            is_empty = shares.sum(-1, keepdims=True) < precision.eps * total
            shares = jnp.where(is_empty, total, shares)
            excess = shares.sum(-1, keepdims=True) / total
            rounded = jnp.where(jnp.abs(excess - 1) < 4 * precision.eps, 1, excess)
            return shares / _with_slope_of(excess, rounded)

        return with_blocks(x, self.kinds.simplices, scaled)

    def encode(self, designs: Any) -> Any:
        """Points that `decode` to these rows. NumPy's stay NumPy's."""
        xp = np if isinstance(designs, np.ndarray) else jnp
        if self.kinds.logarithmic:
            is_logarithm = self.flags(self.kinds.logarithmic)[None]
            designs = xp.where(is_logarithm, xp.log(xp.where(is_logarithm, designs, 1)), designs)
        return with_blocks(designs, self.kinds.orders, lambda items, _: xp.argsort(items))


def with_blocks(
    x: Values, blocks: tuple[range, ...], change: Callable[[Any, range], Any]
) -> Values:
    """`x` with `change(values, columns)` in place of each block of columns."""
    if not blocks:
        return x
    parts: list[Any] = []
    done = 0
    for own in blocks:
        parts += [
            x[..., done : own.start],
            change(x[..., own.start : own.stop], own).astype(x.dtype),
        ]
        done = own.stop
    parts = [part for part in (*parts, x[..., done:]) if part.shape[-1]]
    xp: Any = np if isinstance(x, np.ndarray) else jnp
    joined: Values = xp.concatenate(parts, axis=-1)
    return joined


def _with_slope_of(smooth: Array, value: Array) -> Array:
    stop = jax.lax.stop_gradient
    combined: Array = stop(value) + (smooth - stop(smooth))
    return combined


def _like(x: Any, row: Any) -> Array:
    """One value for each variable, with as many axes as `x`, as strict rank promotion wants."""
    return jnp.expand_dims(row, range(np.ndim(x) - 1))
