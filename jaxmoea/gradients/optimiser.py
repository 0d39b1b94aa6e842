"""From each member's gradient to its move."""

from collections.abc import Callable
from typing import Any, NamedTuple

import jax
import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.layout import Layout

Cost = Callable[[Float[Array, " variables"], Array], Float[Array, ""]]
"""Of a point, for the member with this index."""

_MOMENTUM, _MEMORY = 0.8, 0.95
_FREE_ROOM, _LEAST_FREEDOM = 0.25, 0.002


class Moments(NamedTuple):
    mean: Rows
    square: Rows
    steps: Float[Array, ""]


class BoxAdam(NamedTuple):
    """Adam (Kingma and Ba 2015) in shares of the box. Near a bound a variable moves in proportion
    to its distance from it, which suits sizes that span orders of magnitude."""

    box: Box
    first_step: float = 0.05
    greatest_step: float = 0.3

    def init(self, x: Rows) -> Moments:
        return Moments(jnp.zeros_like(x), jnp.zeros_like(x), jnp.zeros((), x.dtype))

    def update(self, gradient: Rows, state: Moments, x: Rows) -> tuple[Rows, Moments]:
        box, span, steps = self.box, self.box.span[None], state.steps + 1
        gradient *= span
        mean = _MOMENTUM * state.mean + (1 - _MOMENTUM) * gradient
        square = _MEMORY * state.square + (1 - _MEMORY) * gradient**2
        unbiased = jnp.sqrt(1 - _MEMORY**steps) / (1 - _MOMENTUM**steps)
        room = jnp.minimum(x - box.least[None], box.greatest[None] - x)
        unit = jnp.minimum(room / _FREE_ROOM + _LEAST_FREEDOM * span, span)
        return -unit * unbiased * mean / (jnp.sqrt(square) + 1e-18), Moments(mean, square, steps)


class Optax(NamedTuple):
    """A user's optimiser, which sees each member as the function does. Its step is the greatest.

    Only with a `cost` can it search along a line.
    """

    optimizer: Any
    layout: Layout
    cost: Cost | None = None
    first_step: float = 1.0
    greatest_step: float = 1.0

    def init(self, x: Rows) -> Any:
        return jax.vmap(lambda row: self.optimizer.init(self.layout.parts(row)))(x)

    def update(self, gradient: Rows, state: Any, x: Rows) -> tuple[Rows, Any]:
        import optax

        optimizer, layout = optax.with_extra_args_support(self.optimizer), self.layout

        def of_member(gradient: Array, state: Any, x: Array, index: Array) -> tuple[Array, Any]:
            def cost(parts: Any) -> Array:
                if self.cost is None:
                    raise TypeError(
                        "This optimizer evaluates the function itself, which only refine allows; "
                        "leave out its line search, as in optax.lbfgs(1.0, linesearch=None)."
                    )
                return self.cost(layout.from_parts(parts), index)

            parts, slopes = layout.parts(x), layout.parts(gradient)
            value = {"value": cost(parts)} if self.cost else {"value": jnp.zeros((), x.dtype)}
            updates, state = optimizer.update(
                slopes, state, parts, grad=slopes, value_fn=cost, **value
            )
            move = layout.from_parts(updates)
            return jnp.where(jnp.isfinite(move), move, 0), state

        return jax.vmap(of_member)(gradient, state, x, jnp.arange(len(x), dtype=jnp.int32))


def is_optimizer(value: Any) -> bool:
    return hasattr(value, "init") and hasattr(value, "update")


def checked_optimizer(name: str, given: Any) -> Any:
    if not is_optimizer(given):
        raise TypeError(f"{name}={given!r} is not from optax; pass optax.adam(0.01), say.")
    return given
