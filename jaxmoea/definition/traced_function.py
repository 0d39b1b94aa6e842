"""A user's function of a row, which stays as it was when the problem was built."""

import contextlib
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.common import checks
from jaxmoea.definition import overflow, tracing, widening
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.tracing import Trace

MODES: dict[str, Any] = {"reverse": jax.jacrev, "forward": jax.jacfwd}


class Traces(NamedTuple):
    written: Trace  # As JAX traced the function.
    compiled: Trace  # What runs in its place.


class _Context(NamedTuple):
    """All that calls for another trace."""

    is_x64: bool
    types: Any
    mesh: Any


class TracedFunction:
    """Stands for `function(row, *others)`, and calls that only to trace it.

    It keeps a trace for each precision and each type of the arguments. If it `widens`, the one
    in float32 serves for float64 too.
    """

    def __init__(self, function: Callable[..., Any], layout: Layout, widens: bool) -> None:
        self.function, self._layout, self._widens = function, layout, widens
        self._taken: dict[_Context, Traces] = {}
        self._derived: dict[Any, Trace] = {}

    def __call__(self, row: Float[Array, " variables"], *others: Any) -> Any:
        return self.traces(row, *others).compiled(row, *others)

    def __hash__(self) -> int:
        return hash(self._layout)

    def __eq__(self, other: object) -> bool:
        """JAX shares compiled code between equals, so their traces in this precision must agree."""
        if not isinstance(other, TracedFunction) or self is other:
            return self is other
        mine = self._first_in_use()
        return mine is not None and mine == other._first_in_use()

    def __reduce__(self) -> tuple[Any, ...]:
        """A trace cannot be pickled, so another process takes its own."""
        return TracedFunction, (self.function, self._layout, self._widens)

    def __deepcopy__(self, _: Any) -> "TracedFunction":
        return self

    def traces(self, row: Any, *others: Any) -> Traces:
        """Those in use here and now, for arguments like these."""
        written, compiled = self._as_taken(row, *others)
        if self._is_widened():
            if (place := (id(compiled), "widened")) not in self._derived:
                wide = tracing.frozen(partial(widening.in_float64, compiled), row, *others)
                self._derived.setdefault(place, wide)
            compiled = self._derived[place]
        if precision := jax.config.values["jax_default_matmul_precision"]:
            if (place := (id(compiled), precision)) not in self._derived:
                self._derived.setdefault(place, tracing.with_matmul_precision(compiled))
            compiled = self._derived[place]
        return Traces(written, compiled)

    def has_changed(self, row: Any, *others: Any) -> bool:
        """Whether the function would now trace differently, or not at all."""
        old = self._as_taken(row, *others).written
        with self._as_traced(row) as row:
            try:
                new = tracing.frozen(self.function, row, *others)
            except Exception:
                return True
        if jax.config.values["jax_default_matmul_precision"]:
            old, new = map(tracing.with_matmul_precision, (old, new))
        return old.digest != new.digest

    def _as_taken(self, row: Any, *others: Any) -> Traces:
        if found := self._found(row, *others):
            return found
        with self._as_traced(row) as row:
            written = tracing.trace(self.function, row, *others)
            compiled = overflow.without_overflow(written, _sizes(self._layout), row, *others)
            return self._taken.setdefault(_context(row, *others), Traces(written, compiled))

    def _found(self, row: Any, *others: Any) -> Traces | None:
        with self._as_traced(row) as row:
            context = _context(row, *others)
        # A trace from outside any mesh serves inside one, unless types there tell the sharding.
        is_implicit = context.mesh is not None and not context.mesh.explicit_axes
        outside = self._taken.get(context._replace(mesh=None)) if is_implicit else None
        return outside or self._taken.get(context)

    @contextlib.contextmanager
    def _as_traced(self, row: Any) -> Iterator[Any]:
        """The precision in which the function is traced, and the row in it."""
        if not self._is_widened():
            yield row
            return
        narrow = jax.typeof(row).update(dtype=np.dtype(np.float32))
        with jax.enable_x64(False):
            yield narrow

    def _is_widened(self) -> bool:
        return self._widens and checks.float_dtype() == np.float64

    def _first_in_use(self) -> tuple[_Context, Trace] | None:
        is_x64 = checks.float_dtype() == np.float64 and not self._widens
        found = ((c, traces.compiled) for c, traces in [*self._taken.items()] if c.is_x64 == is_x64)
        return next(found, None)


class Derivative(NamedTuple):
    """The `mode` in which JAX can differentiate a function, if any.

    The `pullback` is kept if it follows rules of the user's, which the function's trace lacks.
    After the function's arguments it takes a weight for each value, and gives the sum's gradient.
    """

    mode: str | None = None
    pullback: TracedFunction | None = None

    @classmethod
    def of(
        cls, function: Callable[..., Array], layout: Layout, widens: bool, *arguments: Any
    ) -> "Derivative":
        """The last of the `arguments` is the weights."""
        for mode in MODES:
            pullback = TracedFunction(partial(_pullback, mode, function), layout, widens)
            with contextlib.suppress(Exception):  # A user's rule may refuse in any way.
                pullback.traces(*arguments)
                return cls(mode, pullback)
        return cls()

    def applied(self, function: Callable[..., Array], row: Array, *others: Any) -> Array:
        """`function(row, *others)`, whose derivative in the row is this one, in reverse mode."""
        if (pullback := self.pullback) is None:
            return function(row, *others)
        values: Any = jax.custom_vjp(lambda row, others: function(row, *others))
        values.defvjp(
            lambda row, others: (function(row, *others), (row, *others)),
            lambda arguments, weights: (pullback(*arguments, weights), None),
        )
        found: Array = values(row, others)
        return found


def _pullback(mode: str, function: Callable[..., Array], row: Array, *others: Any) -> Any:
    def weighted(row: Array) -> Any:
        return (others[-1] * function(row, *others[:-1])).sum()

    return MODES[mode](weighted)(row)


def _context(*arguments: Any) -> _Context:
    leaves, structure = jax.tree.flatten(arguments)
    # The text has the shape, the dtype and the sharding; and a tilde for a Python number.
    types = tuple(str(_type_of(leaf)).lstrip("~") for leaf in leaves)
    mesh = jax.sharding.get_abstract_mesh()
    is_x64 = checks.float_dtype() == np.float64
    return _Context(is_x64, (structure, types), None if mesh.empty else mesh)


def _type_of(leaf: Any) -> Any:
    return leaf if isinstance(leaf, jax.core.ShapedArray) else jax.typeof(leaf)


def _sizes(layout: Layout) -> Float[np.ndarray, " variables"]:
    """An `Integer` is refused beyond the whole numbers that a float can tell apart."""
    return np.where(layout.is_integer(), 1 / np.finfo(checks.float_dtype()).eps, np.inf)
