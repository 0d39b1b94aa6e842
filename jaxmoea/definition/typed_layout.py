"""The map between variables of several kinds, as a function takes them, and flat rows."""

import contextlib
import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Bool

from jaxmoea.common import checks
from jaxmoea.definition.variables import Binary, Choice, Integer, Permutation, Simplex
from jaxmoea.fronts.names import Options
from jaxmoea.kernels.indexing import take
from jaxmoea.kernels.row_orders import small_integers

_SUM_TOLERANCE = 1e-4


class Slot(NamedTuple):
    """One variable's columns in a row. A choice stands there as its index."""

    name: str
    kind: type
    shape: tuple[int, ...]
    options: Options | None = None
    total: float = 1  # Of a simplex.

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def values(self, columns: Any, on_host: bool) -> Any:
        """As the function takes them."""
        if self.kind is Binary:
            return columns != 0
        if self.kind not in (Integer, Permutation, Choice):
            return columns
        in_numpy = isinstance(columns, np.ndarray)
        if in_numpy or self.kind is Integer:
            whole = columns.astype(int)
        else:  # The mask changes no value, and shows in the trace how small they all are.
            mask = 2 ** len(self.options or range(self.size)).bit_length() - 1
            whole = (small_integers(columns) & mask).astype(int)
        if not self.options or not (self.options.are_numbers or (on_host and in_numpy)):
            return whole
        table = self.options.values
        if table.dtype.kind == "f" and not (on_host and in_numpy):
            table = table.astype(columns.dtype)
        return table[whole.ravel()].reshape(whole.shape) if in_numpy else take(table, whole)

    def columns(self, source: str, given: Any) -> Any:
        """The inverse of `values`, checked, with a row for each point."""
        if checks.is_traced(given):
            values = self._traced_columns(jnp.asarray(given))
        elif self.options:
            values = self.options.places(given := self._as_array_of_options(given))
            self._require(source, given, values >= 0, f"one of {self.options}")
        else:
            try:
                values = np.asarray(given, float)
            except (TypeError, ValueError):
                raise ValueError(f"{source} has {given!r} for {self.name}; give numbers.") from None
        if self.shape not in (values.shape, values.shape[1:]):
            raise ValueError(
                f"{source} has shape {values.shape} for {self.name}, whose shape is {self.shape}; "
                "pass one point of that shape, or several along a first axis."
            )
        rows = values.reshape(-1, self.size).astype(float)
        if not checks.is_traced(rows):
            self._check(source, rows)
        return rows

    def _traced_columns(self, given: Any) -> Any:
        if not (self.options and self.options.are_numbers):
            return given
        known = jnp.expand_dims(self.options.values.astype(given.dtype), range(given.ndim))
        return (given[..., None] == known).argmax(-1)

    def _as_array_of_options(self, given: Any) -> Any:
        """An option may itself be a list or a tuple, which NumPy would take apart."""
        assert self.options
        if hasattr(given, "dtype") and not any(given is value for value in self.options.values):
            return np.asarray(given)
        whole = np.fromiter([given], object).reshape(())
        if not isinstance(given, list | tuple) or self.options.places(whole) >= 0:
            return whole
        parts = [self._as_array_of_options(part).astype(object) for part in given]
        return np.stack(parts) if parts else np.zeros((0, *self.shape), object)

    def _check(self, source: str, rows: Any) -> None:
        if self.kind is Integer:
            self._require(source, rows, rows == np.round(rows), "a whole number")
        elif self.kind is Binary:
            self._require(source, rows, (rows == 0) | (rows == 1), "True or False")
        elif self.kind is Permutation:
            is_sound = (np.sort(rows) == np.arange(self.size)).all(axis=1)
            self._require(source, rows, is_sound, f"each of 0 to {self.size - 1} once")
        elif self.kind is Simplex:
            is_sound = np.abs(rows.sum(axis=1) / self.total - 1) <= _SUM_TOLERANCE
            wanted = f"shares that sum to {self.total:g}, none negative"
            self._require(source, rows, is_sound & (rows >= 0).all(axis=1), wanted)

    def _require(self, source: str, values: Any, is_sound: Any, wanted: str) -> None:
        if not is_sound.all():
            found = values[~is_sound][:1].tolist()[0]
            raise ValueError(f"{source} has {found!r} for {self.name}; give {wanted}.")


class TypedLayout(NamedTuple):
    """As `Layout`, for `variables=`: a dict of them in the user's order, or a single one."""

    slots: tuple[Slot, ...]
    is_dict: bool
    on_host: bool

    @property
    def size(self) -> int:
        return sum(slot.size for slot in self.slots)

    def is_integer(self) -> Bool[np.ndarray, " variables"]:
        return np.repeat([s.kind is Integer for s in self.slots], [s.size for s in self.slots])

    def with_switches_as_integers(self) -> "TypedLayout":
        slots = (
            slot._replace(kind=Integer) if slot.kind is Binary else slot for slot in self.slots
        )
        return self._replace(slots=tuple(slots))

    def placed(self) -> Iterator[tuple[Slot, range]]:
        start = 0
        for slot in self.slots:
            yield slot, range(start, start := start + slot.size)

    def label(self, column: int) -> str:
        slot, columns = next(pair for pair in self.placed() if column in pair[1])
        index = np.unravel_index(column - columns.start, slot.shape) if slot.shape else ()
        return slot.name + f"[{','.join(map(str, index))}]" * bool(index)

    def parts(self, rows: Any) -> Any:
        """The columns of each variable in its shape, still as floats."""
        return self._joined(
            rows[..., own.start : own.stop].reshape(rows.shape[:-1] + slot.shape)
            for slot, own in self.placed()
        )

    def from_parts(self, parts: Any) -> Any:
        """One row."""
        return jnp.concatenate([part.ravel() for part in self._split("x", parts)])

    def unflatten(self, rows: Any) -> Any:
        """The variables, with the leading axes of `rows` on each."""
        pairs = zip(self.slots, self._split("x", self.parts(rows)), strict=True)
        values = [slot.values(part, self.on_host) for slot, part in pairs]
        if self.on_host and isinstance(rows, np.ndarray):
            values = [value if value.ndim else value.item() for value in values]
        return self._joined(values)

    def conform(self, x: Any) -> Any:
        """A stored `x`, with the objects that its labels stand for."""
        return self._joined(
            slot.options.values[slot.options.places(part)]
            if self.on_host and slot.options
            else part
            for slot, part in zip(self.slots, self._split("x", x), strict=True)
        )

    def flatten(self, name: str, x: Any) -> Any:
        """Flat rows from one of the user's points, a list of them, or a batch."""
        xp = jnp if checks.is_traced(x) else np
        if self.is_dict and isinstance(x, list | tuple) and x and isinstance(x[0], Mapping):
            return xp.concatenate([self.flatten(name, point) for point in x])
        pairs = zip(self.slots, self._split(name, x), strict=True)
        rows = [slot.columns(name, part) for slot, part in pairs]
        if (
            len(counts := {len(own): slot.name for slot, own in zip(self.slots, rows, strict=True)})
            > 1
        ):
            found = ", ".join(f"{count} for {key}" for count, key in counts.items())
            raise ValueError(f"{name} holds different numbers of points ({found}); match them.")
        return xp.concatenate(rows, axis=1)

    def _joined(self, values: Any) -> Any:
        named = {slot.name: value for slot, value in zip(self.slots, values, strict=True)}
        return named if self.is_dict else named["x"]

    def _split(self, source: str, x: Any) -> list[Any]:
        if not self.is_dict:
            return [x]
        names = [slot.name for slot in self.slots]
        if not isinstance(x, Mapping):
            raise TypeError(f"{source} is a {type(x).__name__}; pass a dict with the keys {names}.")
        with contextlib.suppress(KeyError):
            if len(x) == len(names):
                return [x[name] for name in names]
        for key in x:
            if key not in names:
                raise ValueError(
                    f"{source} has {key!r}, which is no variable. {checks.suggest(key, names)}"
                )
        missing = ", ".join(name for name in names if name not in x)
        raise ValueError(f"{source} lacks {missing}; give a value for each variable.")
