"""Functions that JAX cannot trace: NumPy code, simulators, pymoo problems."""

import contextlib
import inspect
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, ClassVar, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.box import Rows
from jaxmoea.definition.equalities import Equalities
from jaxmoea.definition.known_constraints import KnownConstraints
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.named_returns import extras_in, host_counts, host_outcome, is_named
from jaxmoea.definition.returns import Counts, read_host, rounded_values
from jaxmoea.definition.rounding import check_rounding
from jaxmoea.evaluation.calling import Calling
from jaxmoea.evaluation.executor import Executor, seed_of
from jaxmoea.evaluation.function import Designs, Draws, Extras, Function, Values
from jaxmoea.fronts.columns import by_row
from jaxmoea.fronts.names import Names
from jaxmoea.kernels.callbacks import call_host


class HostOptions(NamedTuple):
    """How a host function is called, and the user's word on its values."""

    calling: Calling
    stochastic: bool
    version: str | None

    def checked(self) -> Self:
        checks.one_of("stochastic", self.stochastic, (True, False))
        if (version := self.version) is None:
            return self
        if isinstance(version, bool) or not isinstance(version, str | int) or version == "":
            raise TypeError(f'version={version!r} is not a name; pass a text, such as "1".')
        return self._replace(version=str(version))


class HostEvaluator(Pytree):
    """Calls `fn` on the occupied rows of a batch that meet the `known` constraints.

    `own` counts what `fn` returns; `counts` and `names` include the known constraints.
    """

    on_host: ClassVar[bool] = True
    calls_python: ClassVar[bool] = True
    data: ClassVar[None] = None
    work: ClassVar[float] = 0

    fn: Callable[..., Any] | None = static()
    options: HostOptions = static()
    layout: Layout = static()
    names: Names = static()
    own: Counts = static()
    known: KnownConstraints | None = None
    is_first: bool = static(default=False)  # Its batch is spread over the box.

    def __post_init__(self) -> None:
        if self.fn is not None and not callable(self.fn):
            raise TypeError(
                f"fn={self.fn!r} is not a function; pass one, or None for ask and tell."
            )

    def counted(self) -> Self:
        """With `own` checked, and with what it and `names` leave out filled in from the other."""
        known = self.known
        own, names = host_counts(self.names, self.own, known.functions.counts if known else None)
        return self.replace(own=own, names=names, known=known and known.replace(of_host=own))

    @property
    def stochastic(self) -> bool:
        return self.options.stochastic

    @property
    def calling(self) -> Calling:
        return self.options.calling

    @property
    def counts(self) -> Counts:
        return self.known.counts if self.known else self.own

    @property
    def equalities(self) -> Equalities | None:
        return self.known.functions.equalities if self.known else None

    @property
    def digest(self) -> str:
        """Of the known constraints. Only evaluating `fn` can tell what it computes."""
        return self.known.functions.digest if self.known else ""

    def of_rows(self, x: Rows, mask: Bool[Array, " rows"], keys: Any) -> tuple[Any, Any]:
        """A plain call, in the precision of `x`; or, inside a traced function, one to the host."""
        if self.known:
            known, is_allowed = self.known.of_rows(x)
            mask &= is_allowed
        words = _words(keys)
        if checks.is_traced((x, mask, words)):
            shape = jax.ShapeDtypeStruct((len(x), sum(self.own)), x.dtype)
            values: Any = call_host(self._call, shape, x, mask, *[words] * (words is not None))
        else:
            values = self._call(x, mask, words)
        values = self.known.joined(jnp, values, known) if self.known else values
        return values[:, : self.own.objectives], values[:, self.own.objectives :]

    def in_float64(self, x: Designs, keys: Any, tolerance: float) -> tuple[Values, Values]:
        """`f` and `g`. The function itself runs under the caller's settings."""
        function, is_allowed = replace(self.function(), tolerance=tolerance), np.ones(len(x), bool)
        if self.known:
            with jax.enable_x64(True):
                known, is_allowed = map(np.asarray, self.known.of_rows(x))
        values = self._call(x, is_allowed, _words(keys))
        return function.f_and_g(self.known.joined(np, values, known) if self.known else values)

    def function(self) -> Function:
        if self.fn is None:
            raise ValueError("This problem has fn=None; evaluate it yourself, with ask and tell.")
        objectives, inequalities, equalities = self.counts
        return Function(
            self.fn,
            partial(self._arguments, _takes_seed(self.fn, self.stochastic)),
            self._read,
            self.layout.size,
            (False,) * objectives,
            inequalities,
            equalities,
            stochastic=self.stochastic,
            is_cached=not self.stochastic,
            calling=self.calling,
            known=self.known.of_rows if self.known else None,
            own=self.known.is_hosts if self.known else slice(None),
        )

    def _arguments(self, takes_seed: bool, x: Designs, draws: Draws) -> tuple[Any, dict[str, Any]]:
        point = self.layout.unflatten((x if self.calling.batched else x[0]).astype(np.float64))
        point = point if self.calling.batched else self.names.existing(point)
        return point, {"seed": seed_of(draws) * self.stochastic} if takes_seed else {}

    def _read(self, output: Any, count: int) -> tuple[Values, list[Extras] | None]:
        extras, rows = None, count if self.calling.batched else None
        if self.names.objectives and is_named(output, self.names):
            names = self.known.without_own(self.names, output) if self.known else self.names
            output, extras = host_outcome(output, names, rows), extras_in(output, names)
        f, g = read_host(output, self.own, rows)
        values = np.concatenate([f, g], axis=-1) if self.own.constraints else f
        return values if rows else values[None], by_row(extras, rows) if extras else None

    def _call(self, x: Any, mask: Any, words: Any = None) -> Values:
        x, occupied, function = np.asarray(x), np.flatnonzero(mask), self.function()
        draws = np.random.default_rng().integers(2**62, size=len(x)) if words is None else words
        with contextlib.closing(Executor(function)) as executor:
            found = executor.evaluate(x[occupied], np.asarray(draws, np.int64)[occupied])
        values = np.full((len(x), sum(self.own)), np.nan)
        values[occupied] = found.values[:, function.own]
        check_rounding(values[:, : self.own.objectives], x.dtype, self.names, self.is_first)
        return rounded_values(values, self.own.objectives, x.dtype)


def _words(keys: Any) -> Any:
    return None if keys is None else jax.random.key_data(keys)[:, -1]


def _takes_seed(fn: Callable[..., Any], stochastic: bool) -> bool:
    """A seed that `partial` has fixed stays, and so does a default if there is no noise."""
    try:
        _, *others = inspect.signature(fn).parameters.values()
    except (TypeError, ValueError):  # Some compiled functions do not tell.
        return False
    seed = next((p for p in others if p.name == "seed" and p.kind != p.POSITIONAL_ONLY), None)
    is_fixed = isinstance(fn, partial) and "seed" in fn.keywords
    return seed is not None and not is_fixed and (stochastic or seed.default is seed.empty)
