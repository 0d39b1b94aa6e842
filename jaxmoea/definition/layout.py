"""The map between designs, as a function takes them, and flat rows."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool, Float

from jaxmoea.common import checks
from jaxmoea.definition.declaration import Declaration
from jaxmoea.definition.segments import Segment, segment_of
from jaxmoea.definition.structure import Structure, is_nested
from jaxmoea.definition.variables import Binary, Floats, Integer
from jaxmoea.definition.when import conditions_of
from jaxmoea.fronts.conditions import Conditions, active_columns

_MOST_VARIABLES = 2**24
_ABSENT = object()


class Layout(NamedTuple):
    """Where each of the user's variables lies in a flat row.

    Attributes:
        on_host: whether a choice stands as its object, and a single value as a number of Python.
        conditions: by columns.
    """

    structure: Structure
    segments: tuple[Segment, ...]
    on_host: bool = False
    conditions: Conditions = ()

    @classmethod
    def of(cls, declaration: Declaration, on_host: bool) -> Self:
        segments, start = [], 0
        for name, variable in zip(declaration.names, declaration.variables, strict=True):
            segments.append(segment_of(name, variable, start, on_host))
            start += segments[-1].size
        checks.whole_number("n_variables", start, maximum=_MOST_VARIABLES)
        layout = cls(declaration.structure, tuple(segments))
        conditions = conditions_of(declaration.variables, segments)
        return layout._replace(on_host=on_host and layout.is_typed, conditions=conditions)

    @classmethod
    def flat(cls, size: int) -> Self:
        return cls(Structure(), (Segment("", Floats, (size,)),))

    @property
    def size(self) -> int:
        return self.segments[-1].columns.stop

    @property
    def is_typed(self) -> bool:
        """Whether the user named the kinds. If not, a design holds only arrays of floats."""
        return self.segments[0].kind is not Floats

    def is_integer(self) -> Bool[np.ndarray, " variables"]:
        """Where the function gets an `Integer`."""
        segments = self.segments
        return np.repeat([own.kind is Integer for own in segments], [own.size for own in segments])

    def is_stepped(self) -> Bool[np.ndarray, " variables"]:
        """Where a variable has a step, as an integer on a log scale does."""
        segments = self.segments
        return np.repeat([bool(own.step) for own in segments], [own.size for own in segments])

    def with_switches_as_integers(self) -> Self:
        segments = (s._replace(kind=Integer) if s.kind is Binary else s for s in self.segments)
        return self._replace(segments=tuple(segments))

    def label(self, column: int) -> str:
        return next(own for own in self.segments if column < own.columns.stop).label(column)

    def is_active(self, rows: Any) -> Bool[Any, "*rows variables"]:
        """Whether each value's variable exists in its design."""
        return active_columns(self.conditions, rows)

    def canonical(self, rows: Any) -> Float[Any, "*rows variables"]:
        """The one row that stands for all that differ only in inactive variables."""
        if not self.conditions:
            return rows
        xp: Any = np if isinstance(rows, np.ndarray) else jnp
        fixed = np.concatenate([own.if_inactive or np.zeros(own.size) for own in self.segments])
        fixed = np.expand_dims(fixed.astype(rows.dtype), (*range(rows.ndim - 1),))
        return xp.where(self.is_active(rows), rows, fixed)

    def unflatten(self, rows: Any) -> Any:
        """The variables, with the leading axes of `rows` on each."""
        parts = [own.part(rows) for own in self.segments]
        pairs = zip(self.segments, parts, strict=True)
        values = [own.values(part, self.on_host) for own, part in pairs]
        if self.on_host and isinstance(rows, np.ndarray):
            values = [value if value.ndim else value.item() for value in values]
        return self.structure.unflatten(values)

    def flatten(self, source: str, x: Any) -> Any:
        """Flat rows, checked, from one of the user's points, a list of them, or a batch.

        A point may lack its inactive variables.
        """
        xp = jnp if checks.is_traced(x) else np
        try:
            pairs = self._paired(source, x)
        except (TypeError, ValueError):
            if not (type(x) in (list, tuple) and x and is_nested(x[0])):
                raise
            return xp.concatenate([self.flatten(source, point) for point in x])
        rows = {own: own.rows(source, given) for own, given in pairs if given is not _ABSENT}
        counts = {len(part): own.name for own, part in rows.items()}
        if len(counts) > 1:
            found = ", ".join(f"{count} for {name}" for count, name in counts.items())
            raise ValueError(f"{source} holds different numbers of points ({found}); match them.")
        parts = (
            rows[own] if own in rows else np.tile(own.if_inactive, (*counts, 1))
            for own in self.segments
        )
        joined = xp.concatenate([*parts], axis=1)
        if len(rows) < len(pairs) and xp is np:
            self._require_inactive(source, joined, [own for own, _ in pairs if own not in rows])
        return self.canonical(joined)

    def _require_inactive(self, source: str, rows: np.ndarray, absent: list[Segment]) -> None:
        is_active = self.is_active(rows).any(axis=0)
        if names := [own.name for own in absent if is_active[own.start]]:
            raise ValueError(
                f"{source} lacks {', '.join(names)}; give a value for each variable that exists."
            )

    def parts(self, rows: Any) -> Any:
        """As `unflatten`, but every variable is still its columns of floats."""
        return self.structure.unflatten([own.part(rows) for own in self.segments])

    def from_parts(self, parts: Any) -> Any:
        """One row."""
        return jnp.concatenate([part.ravel() for part in self.structure.leaves("x", parts)])

    def conform(self, x: Any) -> Any:
        """A stored `x`, with its classes, and with the objects that its labels stand for."""
        return self.structure.unflatten(
            own.options.values[own.options.places(given)] if self.on_host and own.options else given
            for own, given in self._paired("x", x)
        )

    def _paired(self, source: str, x: Any) -> list[tuple[Segment, Any]]:
        if self.conditions and isinstance(x, Mapping):
            x = {own.name: _ABSENT for own in self.segments if own.if_inactive} | dict(x)
        return [*zip(self.segments, self.structure.leaves(source, x), strict=True)]
