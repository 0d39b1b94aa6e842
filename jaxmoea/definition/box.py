"""The region that operators search."""

from collections.abc import Callable
from typing import Any, NamedTuple, TypeAlias, TypeVar

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.steps import StepGrid
from jaxmoea.fronts.conditions import Conditions, active_columns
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
    A variable in steps is searched as the integer that counts them; or, on a log scale, as its
    logarithm. An inactive variable keeps its value in the search, for when it is active again.

    Attributes:
        limits: if any column is a logarithm or in steps, the bounds of the values themselves.
        centre, radius: if the user gave no bounds, the part of the box in which a search starts.
        grid: the values of the columns that are `stepped`.
        conditions: by columns.
    """

    least: Float[Array, " variables"]
    greatest: Float[Array, " variables"]
    integer: tuple[int, ...] = static(default=())
    kinds: Kinds = static(default=Kinds())
    limits: Float[Array, "2 variables"] | None = None
    centre: Float[Array, " variables"] | None = None
    radius: Float[Array, " variables"] | None = None
    grid: StepGrid | None = None
    stepped: tuple[int, ...] = static(default=())
    conditions: Conditions = static(default=())

    @property
    def is_integer(self) -> Flags:
        return self.flags(self.integer)

    @property
    def is_continuous(self) -> Flags:
        return ~self.flags(self.integer, self.stepped, *self.kinds.orders)

    @property
    def has_copies(self) -> bool:
        """Whether a search often comes upon the very same design again."""
        return bool(self.conditions) or not self.is_continuous.any()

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
        return self._past(self.least, 0) if self.integer or self.stepped else self.least

    @property
    def upper(self) -> Float[Array, " variables"]:
        return self._past(self.greatest, 1) if self.integer or self.stepped else self.greatest

    def _past(self, bound: Array, end: int) -> Float[Array, " variables"]:
        """Half a step beyond it."""
        half = end - 0.5
        past = bound + jnp.asarray(half * self.is_integer, bound.dtype)
        if self.grid is None or self.limits is None or not self._is_stepped_logarithm.any():
            return past
        step = self.grid.step * self.grid.factor / self.grid.divisor
        share = jnp.maximum(
            half * step / jnp.where(self.limits[end] > 0, self.limits[end], 1), -0.5
        )
        return jnp.where(self._is_stepped_logarithm, bound + jnp.log1p(share), past)

    @property
    def _is_stepped_logarithm(self) -> Flags:
        return np.asarray(self.flags(self.stepped) & ~self.is_integer)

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
        return bool(self.integer or self.conditions) or any(self.kinds)

    def decode(self, x: Points) -> Points:
        """The points as the user sees them."""
        return self.decode_continuous(self.decode_discrete(x))

    def is_active(self, x: Points) -> Bool[Array, "*rows variables"]:
        """Whether each value's variable exists in its design."""
        flags: Array = active_columns(self.conditions, self._unscaled(self.rounded(x)))
        return flags

    def canonical(self, x: Points) -> Points:
        """`rounded`, and alike for all points that differ only in inactive variables."""
        if not self.conditions:
            return self.rounded(x)
        return jnp.where(self.is_active(x), self.rounded(x), _like(x, self._if_inactive))

    @property
    def _if_inactive(self) -> Float[Array, " variables"]:
        return with_blocks(self.least, self.kinds.orders, lambda _, own: jnp.arange(len(own)))

    def decode_discrete(self, x: Points) -> Points:
        orders = self.kinds.orders
        return with_blocks(self.canonical(x), orders, lambda keys, _: argsort_rows(keys))

    def decode_continuous(self, x: Points) -> Points:
        """The part of `decode` that has derivatives."""
        return self.normalised(self._unscaled(x))

    def _unscaled(self, x: Points) -> Points:
        """With values in place of logarithms and of the places of steps."""
        if self.kinds.logarithmic and self.limits is not None:
            least, greatest = (_like(x, limit) for limit in self.limits)
            is_logarithm = _like(x, self.flags(self.kinds.logarithmic))
            values = jnp.exp(jnp.where(is_logarithm, x, 0))
            exact = jnp.where(x <= _like(x, self.least), least, jnp.clip(values, least, greatest))
            exact = jnp.where(x >= _like(x, self.greatest), greatest, exact)
            x = jnp.where(is_logarithm, _with_slope_of(values, exact), x)
        if self.grid is None or self.limits is None:
            return x
        grid = StepGrid(*(_like(x, own) for own in self.grid))
        # XLA would multiply by the reciprocal of a divisor that all rows share, and round twice.
        grid = grid._replace(divisor=jnp.where(jnp.isnan(x), 1, grid.divisor))
        places = jnp.where(_like(x, self.is_integer), x, jnp.round(grid.places(x)))
        values = jnp.clip(grid.values(places), *(_like(x, limit) for limit in self.limits))
        return jnp.where(_like(x, self.flags(self.stepped)), values, x)

    def rounded(self, x: Points) -> Points:
        if self._is_stepped_logarithm.any():
            is_logarithm = _like(x, self._is_stepped_logarithm)
            x = jnp.where(is_logarithm, jnp.log(jnp.where(is_logarithm, self._unscaled(x), 1)), x)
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
        if self.grid is not None:
            places = xp.round(StepGrid(*(own[None] for own in self.grid)).places(designs))
            designs = xp.where((self.flags(self.stepped) & self.is_integer)[None], places, designs)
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
