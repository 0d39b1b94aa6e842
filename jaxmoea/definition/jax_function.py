"""A user's JAX functions, as one function of flat rows."""

import contextlib
from collections import OrderedDict
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxmoea.common import checks, debugging
from jaxmoea.common.constants import released, with_only_arrays
from jaxmoea.common.digests import digest
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition import jaxprs, tracing
from jaxmoea.definition.box import Rows
from jaxmoea.definition.equalities import Equalities
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.named_returns import extras_in, is_named, picked, wrong_size
from jaxmoea.definition.returns import Counts, Outcome, labelled, refuse_groups, traced_vector
from jaxmoea.definition.traced_function import Derivative, TracedFunction, Traces
from jaxmoea.fronts.names import Names

Vectors = tuple[Array, Array, Array]


class Functions(NamedTuple):
    objectives: Callable[..., Any]
    constraints: Callable[..., Any] | None = None
    equalities: Callable[..., Any] | None = None

    def checked(self) -> Self:
        for argument, function in self._asdict().items():
            if function is not None or argument == "objectives":
                require_function(argument, function)
        return self


class JaxOptions(NamedTuple):
    """How the functions are called. `Problem` explains the first three."""

    stochastic: bool = False
    batch_size: int | None = None
    repair: bool = True
    widens: bool = False  # As a `TracedFunction` does.

    def checked(self) -> Self:
        checks.one_of("stochastic", self.stochastic, (True, False))
        checks.one_of("repair", self.repair, (True, False))
        if self.batch_size is None:
            return self
        return self._replace(batch_size=checks.whole_number("batch_size", self.batch_size))


class JaxEvaluator(Pytree):
    """It computes what the functions did when it was `traced`, which fills the later fields.

    Equal for the same functions, settings and trace, so that a problem built twice compiles once.
    """

    on_host: ClassVar[bool] = False

    data: Any
    functions: Functions = static()
    options: JaxOptions = static()
    layout: Layout = static()
    names: Names = static()
    counts: Counts = static(default=Counts(0, 0, 0))
    extra_names: tuple[str, ...] = static(default=())
    work: float = static(default=0)
    _function: TracedFunction = static(default=None)
    _derivative: Derivative = static(default=Derivative())
    _equalities: tuple[TracedFunction, Derivative] | None = static(default=None)

    def __post_init__(self) -> None:
        for leaf in jax.tree.leaves(self.data):
            if not isinstance(leaf, jax.Array):
                _check_datum(leaf)

    def traced(self) -> Self:
        python, widens = _OfRow(self.functions, self.layout, self.names), self.options.widens
        function, arguments = TracedFunction(python, self.layout, widens), self._arguments()
        written = function.traces(*arguments).written
        _check_switches(python, written, arguments)
        derivative, equalities = Derivative(), None
        vectors, extras = written.shapes
        if written.has_users_derivatives:
            weights = jax.ShapeDtypeStruct((sum(v.size for v in vectors),), arguments[0].dtype)
            derivative = Derivative.of(python.joined, self.layout, widens, *arguments, weights)
        if (h := self.functions.equalities) and self.options.repair and not self.stochastic:
            equalities = Equalities.traced(h, self.layout, widens, self.data)
        return self.replace(
            counts=Counts(*(vector.size for vector in vectors)),
            extra_names=(*extras,),
            work=written.work,
            _function=function,
            _derivative=derivative,
            _equalities=equalities,
        )

    @property
    def stochastic(self) -> bool:
        return self.options.stochastic

    @property
    def batch_size(self) -> int | None:
        return self.options.batch_size

    @property
    def written(self) -> tracing.Trace:
        """Of a row, a key if it is stochastic, and the data; as the user wrote it."""
        return self._traces().written

    @property
    def digest(self) -> str:
        """Of the trace that is in use, in the present precision."""
        written, compiled = self._traces()
        own = (written if self.options.widens else compiled).digest
        return digest([own, *self.extra_names]) if self.extra_names else own

    @property
    def calls_python(self) -> bool:
        """Whether values come from a callback, so that the digest does not vouch for them."""
        return self.written.calls_python

    @property
    def has_callbacks(self) -> bool:
        return self.written.has_callbacks

    @property
    def residual_bytes(self) -> float:
        """The memory for one row's gradient, as far as it is known; infinite if there is none."""
        if self.written.has_users_derivatives:
            return 0 if self._derivative.pullback else np.inf
        return self._traces().compiled.residual_bytes

    @property
    def is_built_in(self) -> bool:
        given = (getattr(each, "func", each) for each in self.functions if each)
        return all(str(getattr(f, "__module__", "")).startswith("jaxmoea.problems.") for f in given)

    @property
    def equalities(self) -> Equalities | None:
        """Those onto which children are moved."""
        written = self.functions.equalities
        return self._equalities and Equalities(self.data, written, *self._equalities)

    def has_changed(self) -> bool:
        """Whether the functions would now trace differently, as after a change of a global."""
        return self._function.has_changed(*self._arguments())

    def with_data(self, data: Any) -> Self:
        """Data of other shapes needs another trace, which may return another number of values."""
        changed = self.replace(data=with_only_arrays(data))
        types = [
            jax.tree.flatten(jax.tree.map(_shape_and_dtype, own.data)) for own in (self, changed)
        ]
        return changed if types[0] == types[1] else changed.traced()

    def of_row(
        self, row: Float[Array, " variables"], key: PRNGKeyArray | None
    ) -> Float[Array, " values"]:
        """The objectives, inequalities and equalities, end to end; to be differentiated."""

        def joined(*arguments: Any) -> Array:
            return jnp.concatenate(self._outputs(*arguments)[0])

        return self._derivative.applied(joined, row, key if self.stochastic else None, self.data)

    def with_extras(
        self, row: Float[Array, " variables"], key: PRNGKeyArray | None
    ) -> tuple[Float[Array, " values"], list[Any]]:
        """Those values, and one output for each of `extra_names`, from one evaluation.

        An output is a pytree of arrays. An integer that may not fit its type is a `WideInteger`.
        """
        vectors, extras = self._outputs(row, key, self.data)
        return jnp.concatenate(vectors), [*extras.values()]

    def of_rows(
        self, x: Rows, mask: Bool[Array, " rows"], keys: PRNGKeyArray | None
    ) -> tuple[Float[Array, "rows objectives"], Float[Array, "rows constraints"]]:
        """`f`, and the inequalities and equalities side by side. Empty rows are evaluated too."""

        def joined(row: Array, key: PRNGKeyArray | None) -> Array:
            return self.with_extras(row, key)[0]

        if debugging.Switches.now().disable_jit and not checks.is_traced((self, x, keys)):
            # One at a time, so that a breakpoint or a print sees numbers.
            rows = [joined(row, keys if keys is None else keys[i]) for i, row in enumerate(x)]
            values = jnp.stack(rows)
        elif self.batch_size and self.batch_size < len(x):
            # Joined, since lax.map cannot put chunks of an empty array together.
            values = jax.lax.map(lambda row: joined(*row), (x, keys), batch_size=self.batch_size)
        else:
            f, g, h = jax.vmap(lambda row, key: self._outputs(row, key, self.data)[0])(x, keys)
            return f, jnp.concatenate([g, h], axis=1)
        return values[:, : self.counts.objectives], values[:, self.counts.objectives :]

    def _outputs(self, row: Array, key: Any, data: Any) -> tuple[Vectors, dict[str, Any]]:
        arguments = jnp.asarray(row), _typed(key) if self.stochastic else None, data
        written, compiled = self._function.traces(*arguments)
        if debugging.is_on():  # The user's own lines must run, to stop there or to raise there.
            debugged: tuple[Vectors, dict[str, Any]] = self._function.function(*arguments)
            if written.has_callbacks and compiled is written:  # They are not to be called twice.
                return debugged
        with debugging.suspended():
            outputs: tuple[Vectors, dict[str, Any]] = compiled(*arguments)
        return outputs

    def _arguments(self) -> tuple[Any, Any, Any]:
        row = jax.ShapeDtypeStruct((self.layout.size,), checks.float_dtype())
        return row, jax.eval_shape(_threefry_key) if self.stochastic else None, self.data

    def _traces(self) -> Traces:
        return self._function.traces(*self._arguments())


@dataclass(frozen=True)
class _OfRow:
    """The Python code that is traced."""

    functions: Functions
    layout: Layout
    names: Names

    def __call__(self, row: Array, key: Any, data: Any) -> tuple[Vectors, dict[str, Any]]:
        arguments = released((self.layout.unflatten(row), *(() if data is None else (data,))))
        keywords = {} if key is None else {"key": key}
        returned = [fn(*arguments, **keywords) if fn else () for fn in self.functions]
        refuse_groups(returned[0], self.names.objectives)
        extras = _extras(returned[0], self.names)
        return _as_vectors(returned, self.names, row.dtype), extras

    def joined(self, *arguments: Any) -> Float[Array, " values"]:
        return jnp.concatenate(self(*arguments)[0])


def require_function(argument: str, function: Any) -> None:
    if not callable(function):
        raise TypeError(
            f"{argument}={function!r} is not a function; pass one that returns all values."
        )


def _threefry_key() -> PRNGKeyArray:
    """The kind that a search gives, whatever JAX's default is."""
    return jax.random.key(0, impl="threefry2x32")


def _typed(key: PRNGKeyArray) -> PRNGKeyArray:
    """A key of the older kind, as the trace takes it."""
    is_typed = jnp.issubdtype(key.dtype, jax.dtypes.prng_key)
    return key if is_typed else jax.random.wrap_key_data(key)


def _shape_and_dtype(leaf: Any) -> str:
    return f"{jax.typeof(leaf).dtype}{np.shape(leaf)}"


def _check_datum(leaf: Any) -> None:
    if (array := np.asarray(leaf)).dtype.kind not in "biufc":
        raise TypeError(f"data holds {leaf!r}; keep to numbers and arrays, close over the rest.")
    if array.dtype.kind in "iu":
        ends = np.iinfo(jax.dtypes.canonicalize_dtype(array.dtype))
        if (outside := array[(array < ends.min) | (array > ends.max)]).size:
            raise ValueError(
                f"data holds {outside[0]}, which JAX would wrap around to fit {ends.dtype}; give "
                'it as a float, or use 64 bits, with jax.config.update("jax_enable_x64", True).'
            )


def _check_switches(python: _OfRow, written: tracing.Trace, arguments: Any) -> None:
    """JAX traces `a + b` of two booleans as `a | b`. With integers for switches, it would not."""

    def count(trace: tracing.Trace, name: str) -> int:
        return sum(each.primitive.name == name for each in jaxprs.equations(trace.program))

    layout, counting = python.layout, written
    if (numeric := layout.with_switches_as_integers()) == layout or not count(written, "or"):
        return
    with contextlib.suppress(Exception):  # The function may need its booleans.
        counting = tracing.frozen(replace(python, layout=numeric), *arguments)
    if count(counting, "or") < count(written, "or"):
        raise TypeError(
            "The function adds two Binary variables, and in JAX True + True is True. To count "
            "them write a.astype(int) + b, or sum([a, b]); for either of them write a | b."
        )


def _extras(returned: Any, names: Names) -> dict[str, Any]:
    extras = extras_in(returned, names) if is_named(returned, names) else {}
    for name, value in extras.items():
        if not all(
            isinstance(v, jax.Array | np.ndarray | np.generic | int | float)
            for v in jax.tree.leaves(value)
        ):
            raise TypeError(f"The extra output {name!r} is {value!r}; JAX can return only numbers.")
    return OrderedDict(extras)  # JAX would sort a dict.


def _as_vectors(returned: list[Any], names: Names, dtype: Any) -> Vectors:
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
