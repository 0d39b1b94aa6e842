"""A user's JAX functions, as one function of flat rows."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, ClassVar, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxmoea import checks, debugging
from jaxmoea.definition import tracing
from jaxmoea.definition.box import Rows
from jaxmoea.definition.equalities import Derivative, Equalities
from jaxmoea.definition.named_returns import extras_in, is_named, picked, wrong_size
from jaxmoea.definition.returns import Counts, Outcome, labelled, traced_vector, warn_if_grouped
from jaxmoea.definition.space import AnyLayout
from jaxmoea.names import Names
from jaxmoea.pytree import Pytree, static

Function = Callable[..., Any]


class JaxEvaluator(Pytree):
    """Equal for the same functions and settings, so that a problem built twice compiles once.

    The fields after `repair` are what `traced` learns: see `tracing.Trace` and `Derivative`.
    """

    on_host: ClassVar[bool] = False
    calls_python: ClassVar[bool] = False

    data: Any
    functions: tuple[Function, Function | None, Function | None] = static()
    layout: AnyLayout = static()
    names: Names = static()
    stochastic: bool = static()
    batch_size: int | None = static()
    repair: bool = static()
    counts: Counts = static(default=Counts(0, 0, 0))
    extra_names: tuple[str, ...] = static(default=())
    derivative: Derivative | None = static(default=None)
    digest: str = static(default="")
    work: float = static(default=0)

    def __post_init__(self) -> None:
        for leaf in jax.tree.leaves(self.data):
            if not isinstance(leaf, jax.Array) and np.asarray(leaf).dtype.kind not in "biufc":
                raise TypeError(
                    f"data holds {leaf!r}; keep to numbers and arrays, close over the rest."
                )

    def traced(self) -> Self:
        extras: dict[str, Any] = {}

        def of_row(row: Array, key: PRNGKeyArray | None, data: Any) -> tuple[Array, Array, Array]:
            returned = self._call(row, key, data)
            warn_if_grouped(returned[0])
            extras.update(self._extras(returned[0]))
            return _as_vectors(returned, self.names, row.dtype)

        row = jax.ShapeDtypeStruct((self.layout.size,), checks.float_dtype())
        key = jax.eval_shape(jax.random.key, 0) if self.stochastic else None
        shapes, digest, work = tracing.trace(of_row, row, key, self.data)
        function, derivative = self.functions[2], None
        if function and self.repair and not self.stochastic:
            derivative = Equalities(self.data, function, self.layout).traced()
        counts = Counts(*(vector.size for vector in shapes))
        return self.replace(
            counts=counts, extra_names=(*extras,), derivative=derivative, digest=digest, work=work
        )

    @property
    def equalities(self) -> Equalities | None:
        """Those onto which children are moved."""
        if not (self.derivative and (function := self.functions[2])):
            return None
        return Equalities(self.data, function, self.layout, self.derivative)

    def extras_of(self, row: Float[Array, " variables"], key: PRNGKeyArray | None) -> list[Any]:
        """One for each of `extra_names`."""
        return list(self._extras(self._call(row, key, self.data)[0]).values())

    def with_data(self, data: Any) -> Self:
        """Data of other shapes changes the work, and may change how many values come back."""
        changed = self.replace(data=data)
        shapes = [jax.tree.map(np.shape, each) for each in (self.data, data)]
        return changed if shapes[0] == shapes[1] else changed.traced()

    def of_row(
        self, row: Float[Array, " variables"], key: PRNGKeyArray | None
    ) -> Float[Array, " values"]:
        """The objectives, inequalities and equalities, end to end."""
        return jnp.concatenate(self._values(row, key))

    def of_rows(
        self, x: Rows, mask: Bool[Array, " rows"], keys: PRNGKeyArray | None
    ) -> tuple[Float[Array, "rows objectives"], Float[Array, "rows constraints"]]:
        """`f`, and the inequalities and equalities side by side. Empty rows are evaluated too."""
        if debugging.Switches.now().disable_jit and not checks.is_traced((self, x, keys)):
            # One at a time, so that a breakpoint or a print sees numbers.
            rows = [self.of_row(row, keys if keys is None else keys[i]) for i, row in enumerate(x)]
            values = jnp.stack(rows)
        elif self.batch_size and self.batch_size < len(x):
            # Joined, since lax.map cannot put chunks of an empty array together.
            values = jax.lax.map(
                lambda row: self.of_row(*row), (x, keys), batch_size=self.batch_size
            )
        else:
            f, g, h = jax.vmap(self._values)(x, keys)
            return f, jnp.concatenate([g, h], axis=1)
        return values[:, : self.counts.objectives], values[:, self.counts.objectives :]

    def _values(self, row: Array, key: PRNGKeyArray | None) -> tuple[Array, Array, Array]:
        return _as_vectors(self._call(row, key, self.data), self.names, row.dtype)

    def _call(self, row: Array, key: PRNGKeyArray | None, data: Any) -> list[Any]:
        arguments = (self.layout.unflatten(row), *(() if data is None else (data,)))
        keywords = {"key": key} if self.stochastic else {}
        return [fn(*arguments, **keywords) if fn else () for fn in self.functions]

    def _extras(self, returned: Any) -> dict[str, Any]:
        extras = extras_in(returned, self.names) if is_named(returned, self.names) else {}
        for name, value in extras.items():
            if not all(
                isinstance(v, jax.Array | np.ndarray | np.generic | int | float)
                for v in jax.tree.leaves(value)
            ):
                raise TypeError(
                    f"The extra output {name!r} is {value!r}; JAX can return only numbers."
                )
        return extras


def _as_vectors(returned: list[Any], names: Names, dtype: Any) -> tuple[Array, Array, Array]:
    first, g, h = returned
    values = partial(traced_vector, dtype=dtype)
    named: list[list[str]] = [[], [], []]

    def under_names(place: int, given: Any) -> Any:
        if not (names.constraints and isinstance(given, Mapping)):
            return given
        for key in given if place else ():
            checks.one_of("The constraint's name", key, names.constraints)
        named[place] = [name for name in names.constraints if name in given]
        return _numbers(given, named[place])

    if is_named(first, names):
        joint = Outcome(
            _numbers(first, names.objectives), under_names(0, first) if names.constraints else ()
        )
    else:
        joint = labelled(first) or Outcome(first)
    f = values("objectives", joint.objectives)
    gs = [values("constraints", v) for v in (joint.constraints, under_names(1, g))]
    inequalities = jnp.concatenate(gs)
    hs = [values("equalities", v) for v in (joint.equalities, under_names(2, h))]
    for start, own in zip((0, len(gs[0]), len(inequalities) + len(hs[0])), named, strict=True):
        if list(names.constraints[start : start + len(own)]) != own:
            raise ValueError(
                f"constraint_names is {list(names.constraints)}, which does not match where {own} "
                "are returned. Return a value for each name, and list first those that come with "
                "the objectives, then those of constraints, and then those of equalities."
            )
    return f, inequalities, jnp.concatenate(hs)


def _numbers(returned: Mapping[Any, Any], names: Any) -> list[Any]:
    values = picked(returned, names)
    for name, value in zip(names, values, strict=True):
        if sum(map(np.size, jax.tree.leaves(value))) != 1:
            raise wrong_size(name, value)
    return values
