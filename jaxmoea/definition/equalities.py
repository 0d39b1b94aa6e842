"""A problem's own function of equalities, which the search may call and differentiate."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

import jax
from jaxtyping import Array, Float

from jaxmoea.common import checks
from jaxmoea.common.constants import released
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.returns import traced_vector
from jaxmoea.definition.traced_function import MODES, Derivative, TracedFunction, Traces


class Equalities(Pytree):
    data: Any
    written: Callable[..., Any] | None = static()  # Two may agree on these data and not on others.
    function: TracedFunction = static()
    derivative: Derivative = static()

    @staticmethod
    def traced(
        written: Callable[..., Any], layout: Layout, widens: bool, data: Any
    ) -> tuple[TracedFunction, Derivative] | None:
        """The last two fields; None if the function returns no value."""
        row = jax.ShapeDtypeStruct((layout.size,), checks.float_dtype())
        function = TracedFunction(partial(_of_row, written, layout), layout, widens)
        values = function.traces(row, data).written
        if not values.shapes.size:
            return None
        weights = jax.ShapeDtypeStruct(values.shapes.shape, row.dtype)
        mode, pullback = Derivative.of(function.function, layout, widens, row, data, weights)
        if mode and values.has_users_derivatives:
            return function, Derivative("reverse", pullback)
        return function, Derivative(mode)

    def __call__(self, row: Float[Array, " variables"]) -> Float[Array, " equalities"]:
        """Of a decoded row."""
        return self.derivative.applied(self.function, row, self.data)

    def differentiate(self, function: Callable[[Array], Array]) -> Callable[[Array], Array]:
        """Of a `function` that calls these equalities."""
        assert self.derivative.mode
        slopes: Callable[[Array], Array] = MODES[self.derivative.mode](function)
        return slopes

    def traces(self, variables: int) -> list[Traces]:
        """All that a search compiles of them, in the present precision."""
        row = jax.ShapeDtypeStruct((variables,), checks.float_dtype())
        values, pullback = self.function.traces(row, self.data), self.derivative.pullback
        weights = jax.ShapeDtypeStruct(values.written.shapes.shape, row.dtype)
        return [values, pullback.traces(row, self.data, weights)] if pullback else [values]


def _of_row(function: Callable[..., Any], layout: Layout, row: Array, data: Any) -> Array:
    returned = function(*released((layout.unflatten(row), *(() if data is None else (data,)))))
    values = list(returned.values()) if isinstance(returned, Mapping) else returned
    return traced_vector("equalities", values, row.dtype)
