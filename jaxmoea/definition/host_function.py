"""Functions that JAX cannot trace: NumPy code, simulators, pymoo problems."""

import contextlib
from collections import deque
from collections.abc import Callable
from typing import Any, ClassVar, NamedTuple

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxmoea import checks
from jaxmoea.calls.callers import Attempt, Caller, attempts
from jaxmoea.calls.calling import Calling
from jaxmoea.columns import by_row
from jaxmoea.definition.box import Rows
from jaxmoea.definition.equalities import Equalities
from jaxmoea.definition.known_constraints import KnownConstraints
from jaxmoea.definition.named_returns import extras_in, host_outcome, is_named
from jaxmoea.definition.returns import Counts, read_host, rounded_values
from jaxmoea.definition.space import AnyLayout
from jaxmoea.kernels.callbacks import call_host
from jaxmoea.names import Names
from jaxmoea.pytree import Pytree, static


class Reading(NamedTuple):
    """The function's own objectives and constraints side by side, or else NaN and the `error`."""

    values: Float[np.ndarray, "rows values"]
    extras: list[dict[str, Any]] | None = None
    error: BaseException | None = None


class HostEvaluator(Pytree):
    """Calls `fn` on the occupied rows of a batch that meet the `known` constraints.

    `own` counts what `fn` returns; `counts` and `names` include the known constraints.
    """

    on_host: ClassVar[bool] = True
    data: ClassVar[None] = None
    work: ClassVar[float] = 0

    fn: Callable[..., Any] | None = static()
    layout: AnyLayout = static()
    names: Names = static()
    own: Counts = static()
    calling: Calling = static()
    stochastic: bool = static()
    digest: str = static()
    known: KnownConstraints | None = None

    @property
    def counts(self) -> Counts:
        return self.known.counts if self.known else self.own

    @property
    def equalities(self) -> Equalities | None:
        return self.known.functions.equalities if self.known else None

    def of_rows(self, x: Rows, mask: Bool[Array, " rows"], keys: Any) -> tuple[Any, Any]:
        """A plain call; or, inside a traced function, one back to the host."""
        if self.known:
            known, is_allowed = self.known.of_rows(x)
            mask &= is_allowed
        if checks.is_traced((x, mask)):
            shape = jax.ShapeDtypeStruct((len(x), sum(self.own)), x.dtype)
            values: Any = call_host(self._call, shape, x, mask)
        else:
            values = self._call(x, mask)
        values = self.known.joined(jnp, values, known) if self.known else values
        return values[:, : self.own.objectives], values[:, self.own.objectives :]

    def caller(self) -> Caller:
        if self.fn is None:
            raise ValueError("This problem has fn=None; evaluate it yourself, with ask and tell.")
        return self.calling.caller(self.fn)

    def shares(self, rows: range) -> list[range]:
        return self.calling.shares(rows, {self.own.objectives, self.own.constraints})

    def point(self, rows: Float[np.ndarray, "rows variables"]) -> Any:
        """What one call gets."""
        return self.layout.unflatten((rows if self.calling.batched else rows[0]).astype(np.float64))

    def read(self, attempt: Attempt, count: int) -> Reading:
        """The outcome of a call on `count` rows. An output of the wrong form is an error too."""
        if (error := attempt.error) is None:
            try:
                return self._read(attempt.output, count if self.calling.batched else None)
            except (TypeError, ValueError) as unreadable:
                error = unreadable
        return Reading(np.full((count, sum(self.own)), np.nan), error=error)

    def _read(self, output: Any, rows: int | None) -> Reading:
        extras = None
        if self.names.objectives and is_named(output, self.names):
            names = self.known.without_own(self.names, output) if self.known else self.names
            output, extras = host_outcome(output, names, rows), extras_in(output, names)
        f, g = read_host(output, self.own, rows)
        values = np.concatenate([f, g], axis=-1) if self.own.constraints else f
        return Reading(values if rows else values[None], by_row(extras, rows) if extras else None)

    def _call(self, x: Any, mask: Any) -> Float[np.ndarray, "rows values"]:
        values, occupied = np.full((len(x), sum(self.own)), np.nan), np.flatnonzero(mask)
        rows, tasks = np.asarray(x)[occupied], deque(self.shares(range(len(occupied))))

        def start(task: range) -> None:
            caller.start(task, self.point(rows[task]))

        with contextlib.closing(self.caller()) as caller:
            for task, attempt in attempts(caller, tasks, start):
                values[occupied[task]], _, error = self.read(attempt, len(task))
                if error and not self.calling.skips_errors:
                    raise error
                if error and len(task) > 1:
                    tasks.extend(range(row, row + 1) for row in task)
        return rounded_values(values, self.own.objectives, rows.dtype)
