"""Fronts as users see them: their own variables, units and signs."""

import operator
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any, NamedTuple, Self, TypeAlias

import jax
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PyTree
from numpy.typing import NDArray

from jaxmoea.common.constants import released
from jaxmoea.common.table import Table
from jaxmoea.fronts import columns
from jaxmoea.fronts.display import MOST_COLUMNS, Displayed, cells, counted, extent, listed
from jaxmoea.fronts.names import NO_NAMES, Names

STATISTICS = "f_error", "g_error", "samples"
"""The fields that a front has only if its problem is stochastic."""

_CONFIDENCE = 0.95
_SHOWN_ROWS = 10


class PaddedFront(NamedTuple):
    """A front of fixed shape, for use under `jit` and `vmap`. Rows outside `mask` hold zeros."""

    x: PyTree[Float[Array, "rows ..."]]
    f: Float[Array, "rows objectives"]
    g: Float[Array, "rows constraints"]
    mask: Bool[Array, " rows"]


@dataclass(frozen=True, eq=False, repr=False)
class Front(Displayed):
    """Nondominated points as NumPy arrays, one row each, in order of the first objective.

    If nothing feasible was found, these are the least-violating points and `feasible` is false.

    Attributes:
        extras: a dict of extra outputs for each point, if the function returns any.
        samples: for a stochastic problem, of how many evaluations `f` and `g` are the means.
        f_error, g_error: the standard errors of those means; NaN for a single evaluation.
    """

    x: PyTree[Float[np.ndarray, "points ..."]]
    f: Float[np.ndarray, "points objectives"]
    g: Float[np.ndarray, "points constraints"]
    maximize: tuple[bool, ...]
    _: KW_ONLY
    names: Names = NO_NAMES
    extras: np.ndarray | None = None
    f_error: Float[np.ndarray, "points objectives"] | None = None
    g_error: Float[np.ndarray, "points constraints"] | None = None
    samples: Int[np.ndarray, " points"] | None = None

    @classmethod
    def from_padded(cls, padded: PaddedFront, maximize: tuple[bool, ...]) -> Self:
        """The occupied rows of one seed's `algorithm.front(state)`."""
        x, f, g, mask = jax.tree.map(np.asarray, padded)
        return cls(x, f, g, maximize)[in_order(f, mask)]

    @property
    def feasible(self) -> bool:
        return len(self) > 0 and not self.violation.any()

    @property
    def violation(self) -> Float[np.ndarray, " points"]:
        """The sum of each point's positive `g`; of its upper confidence bound, if it is a mean."""
        g = self.g if self.samples is None else upper_bound(self.g, self.g_error, self.samples)
        return np.asarray(np.maximum(g, 0).sum(axis=1, dtype=np.float64))

    @property
    def extra_names(self) -> list[str]:
        """The outputs that are neither objectives nor constraints, which a search ignores."""
        return (
            [*dict.fromkeys(name for own in self.extras for name in own)]
            if self.extras is not None
            else []
        )

    def design(self, row: int) -> Any:
        """One point, as the problem's function takes it."""

        def of(column: np.ndarray) -> Any:
            values = column[[operator.index(row)]]
            is_plain = self.names.on_host and column.ndim == 1
            return values.item() if is_plain else values[0]

        design = released(jax.tree.map(of, self.x))
        return self.names.existing(
            {key: design[key] for key in self.names.variables}
            if isinstance(design, dict) and self.names.variables
            else design
        )

    def table(self) -> dict[str, np.ndarray]:
        """Columns under the user's names: the variables, objectives, constraints and extra outputs.

        pandas and polars take it as it is. A choice stands as its label. A stochastic problem also
        has NAME_error for each objective and constraint, and `samples`.
        """
        outputs = [
            *map(self.names.objective, range(self.f.shape[1])),
            *map(self.names.constraint, range(self.g.shape[1])),
        ]
        statistics: list[columns.Column] = []
        if self.f_error is not None and self.g_error is not None and self.samples is not None:
            errors = zip(outputs, [*self.f_error.T, *self.g_error.T], strict=True)
            statistics = [*((f"{name}_error", e) for name, e in errors), ("samples", self.samples)]
        return columns.as_dict(
            [
                *columns.of_variables(self.x, self.names),
                *zip(outputs, [*self.f.T, *self.g.T], strict=True),
                *statistics,
                *columns.of_extras(() if self.extras is None else self.extras),
            ]
        )

    def __len__(self) -> int:
        return len(self.f)

    def __getitem__(self, rows: Any) -> Self:
        """A copy of some points, chosen by indices, a slice or a boolean array."""
        whole = range(len(self))  # A slice of a long front then takes no longer than it must.
        index = (
            np.array(whole[rows], int)
            if isinstance(rows, slice)
            else np.atleast_1d(np.arange(len(self))[rows])
        )
        arrays = {name: getattr(self, name) for name in ("x", "f", "g", "extras", *STATISTICS)}
        return replace(self, **jax.tree.map(lambda a: a[index], arrays))

    def summary(self) -> tuple[Table, int]:
        """A few rows from end to end, with the objectives first."""
        if not len(self):
            return Table("Front of no designs", [""], []), 0
        rows = np.linspace(0, len(self) - 1, min(len(self), _SHOWN_ROWS)).round().astype(int)
        some = self[rows]

        def outputs(name: Callable[[int], str], values: Any, errors: Any) -> list[Any]:
            return [
                (name(i), own, None if errors is None else errors[:, i])
                for i, own in enumerate(values.T)
            ]

        shown = [
            *outputs(self.names.objective, some.f, some.f_error),
            *columns.of_variables(some.x, self.names),
            *outputs(self.names.constraint, some.g, some.g_error),
            *columns.of_extras(() if some.extras is None else some.extras),
        ]
        texts = [cells(*arrays) for _, *arrays in shown[:MOST_COLUMNS]]
        header = ["row", *(name for name, *_ in shown[:MOST_COLUMNS])]
        body = [[*row] for row in zip(map(str, rows), *texts, strict=True)]
        title = f"Front of {counted(len(self), 'design')}: {_aims(self.names, self.maximize)}"
        return Table(title, header, body, self._notes()), len(shown) - len(texts)

    def _notes(self) -> list[str]:
        notes = []
        if (unmet := np.count_nonzero(self.violation)) == len(self):
            notes.append("No design is feasible: a constraint is met where it is at most 0.")
        elif unmet:
            notes.append(f"Not feasible: {counted(unmet, 'design')}.")
        if self.samples is not None and self.samples.max() > 1:
            samples = extent(self.samples.tolist())
            notes.append(f"Means of {samples} evaluations, ± their standard errors.")
        elif self.samples is not None:
            notes.append("Each value is a single noisy evaluation.")
        if len(self) > _SHOWN_ROWS:
            notes.append(f"{_SHOWN_ROWS} rows are shown; front.table() has them all.")
        return notes


Points: TypeAlias = NDArray[np.float64]
"""One row for each point, one column for each objective."""


def _aims(names: Names, maximize: Sequence[bool]) -> str:
    aims: dict[str, list[str]] = {}
    for i, flag in enumerate(maximize):
        aims.setdefault("maximise" if flag else "minimise", []).append(names.objective(i))
    return "; ".join(f"{aim} {listed(own)}" for aim, own in aims.items())


def concatenated(fronts: Sequence[Front]) -> Front:
    are_means = all(front.samples is not None for front in fronts)
    names = "x", "f", "g", *STATISTICS * are_means
    parts = [{name: getattr(front, name) for name in names} for front in fronts]
    arrays = jax.tree.map(lambda *columns: np.concatenate(columns), *parts)
    extras = None
    if any(front.extras is not None for front in fronts):
        each: Any = [
            [{}] * len(front) if front.extras is None else front.extras for front in fronts
        ]
        extras = np.array([own for some in each for own in some], object)
    return Front(**arrays, maximize=fronts[0].maximize, names=fronts[0].names, extras=extras)


def upper_bound(
    means: Float[np.ndarray, "points values"], errors: Any, samples: Int[np.ndarray, " points"]
) -> Float[np.ndarray, "points values"]:
    """One-sided, from Student's t. A single measurement has no error, and stands for itself.

    A lucky draw has an infinite error. Its bound is just above 0 at least, so that it still ranks.
    """
    from scipy.special import stdtrit

    margins = stdtrit(samples[:, None] - 1, _CONFIDENCE) * errors
    bounds = means + np.where(np.isnan(margins), 0, margins)
    above_zero = np.maximum(bounds, np.finfo(np.float32).tiny)
    return np.asarray(np.where(np.isinf(errors), above_zero, bounds))


def as_lucky_draws(front: Front) -> Front:
    """Of a stochastic search that has not measured it, so that no constraint counts as met."""
    f_error, g_error = np.full_like(front.f, np.nan), np.full_like(front.g, np.inf)
    return replace(front, f_error=f_error, g_error=g_error, samples=np.ones(len(front), int))


def in_order(f: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """The occupied rows, by their first objective and then by the others."""
    rows = np.flatnonzero(mask)
    return rows[np.lexsort(f[rows].T[::-1])]


def feasible_points(front: Front) -> Points:
    """The objectives, with no rows if the front is not feasible."""
    return np.asarray(front.f if front.feasible else front.f[:0], float)
