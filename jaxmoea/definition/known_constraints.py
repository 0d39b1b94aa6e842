"""Cheap JAX constraints beside a host function, which never sees a point that breaks them."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.box import Rows
from jaxmoea.definition.jax_function import Functions, JaxEvaluator, JaxOptions
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.returns import Counts
from jaxmoea.fronts.names import Names


class KnownConstraints(Pytree):
    """Among all the inequalities, and again among the equalities, the host's come first."""

    functions: JaxEvaluator
    tolerance: float
    _compiled: Callable[..., Any] = static()  # Its own, so that the code goes with the problem.
    of_host: Counts = static(default=Counts(0, 0, 0))

    @classmethod
    def of(
        cls, given: Functions, options: JaxOptions, layout: Layout, names: Names, tolerance: float
    ) -> Self | None:
        """None if `given` has neither constraints nor equalities."""
        if not (given.constraints or given.equalities):
            return None
        functions = Functions(given.objectives, *(_in_order(own, names) for own in given[1:]))
        # `run` searches a host problem in float64, whatever precision it was built in.
        options = options._replace(widens=checks.float_dtype() == np.float32)
        layout = layout._replace(on_host=False)
        evaluator = JaxEvaluator(None, functions, options, layout, Names()).traced()
        return cls(evaluator, tolerance, jax.jit(partial(_of_rows, evaluator)))

    @property
    def counts(self) -> Counts:
        """With the host's."""
        return Counts(*map(sum, zip(self.of_host, self.functions.counts, strict=True)))

    @property
    def is_hosts(self) -> Bool[np.ndarray, " values"]:
        flags = np.ones(sum(self.of_host), bool), np.zeros(sum(self.functions.counts), bool)
        joined: np.ndarray = self.joined(np, *flags)
        return joined

    def of_rows(
        self, x: Rows | np.ndarray
    ) -> tuple[Float[Array, "rows known"], Bool[Array, " rows"]]:
        """The values, and whether each row meets them all."""
        found: tuple[Array, Array] = self._compiled(x, self.tolerance)
        return found

    def joined(self, xp: Any, of_host: Any, known: Any) -> Any:
        """All of the problem's values, from the host's and from these."""
        i, j = self.of_host.objectives + self.of_host.inequalities, self.functions.counts[1]
        parts = of_host[..., :i], known[..., :j], of_host[..., i:], known[..., j:]
        return xp.concatenate(parts, axis=-1)

    def without_own(self, names: Names, returned: Mapping[Any, Any]) -> Names:
        """The names of what the host function returns."""
        pairs = [*zip(names.constraints, self.is_hosts[self.of_host.objectives :], strict=False)]
        if taken := [name for name, of_host in pairs if name in returned and not of_host]:
            raise ValueError(
                f"The function returned {taken[0]!r}, but in constraint_names that is the place of "
                "a known constraint. Name the known constraints too, after the function's own; "
                "or give n_constraints for the function's own."
            )
        return names._replace(constraints=tuple(name for name, of_host in pairs if of_host))


def _of_rows(functions: JaxEvaluator, x: Rows, tolerance: float) -> tuple[Array, Array]:
    values = functions.of_rows(x, jnp.ones(len(x), bool), None)[1]
    g, h = jnp.split(values, [functions.counts.inequalities], axis=1)
    return values, (g <= 0).all(axis=1) & (jnp.abs(h) - tolerance <= 0).all(axis=1)


def no_objectives(_: Any) -> tuple[()]:
    return ()


def _in_order(function: Callable[..., Any] | None, names: Names) -> Callable[[Any], Any] | None:
    """A dict's values count in the order of `constraint_names`, or else in its own."""

    def values(x: Any) -> Any:
        returned = function(x) if function else ()
        if not isinstance(returned, Mapping):
            return returned
        is_named = {*returned} <= {*names.constraints}
        keys = sorted(returned, key=names.constraints.index) if is_named else returned
        return [returned[key] for key in keys]

    return function and values
