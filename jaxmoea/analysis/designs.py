"""Designs as named columns, whatever they came from: what the page and `jaxmoea pick` work on."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from jaxmoea.analysis import choosing
from jaxmoea.campaigns.measurements import Measurements
from jaxmoea.files.roles import Statistics, roles_of
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front, Points, upper_bound
from jaxmoea.results.logs import LogColumns
from jaxmoea.results.points import signs
from jaxmoea.results.result import Result

_ACTIVE_SHARE, _ALWAYS_ACTIVE, _NEIGHBOURS = 0.01, 1e-4, 10


@dataclass(frozen=True)
class Designs:
    """A table, and the roles of its columns.

    Attributes:
        rows: each design's number in its front, file or log, from 0.
    """

    table: dict[str, np.ndarray]
    variables: Sequence[str]
    objectives: Sequence[str]
    constraints: Sequence[str]
    maximize: tuple[bool, ...]
    feasible: np.ndarray
    rows: np.ndarray
    statistics: Statistics

    @classmethod
    def of(cls, front: Front) -> Self:
        variables, objectives, constraints, statistics = roles_of(front)
        roles = variables, objectives, constraints
        rows = np.arange(len(front))
        return cls(front.table(), *roles, front.maximize, front.violation == 0, rows, statistics)

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, chosen: Any) -> Self:
        table = {name: values[chosen] for name, values in self.table.items()}
        return replace(self, table=table, feasible=self.feasible[chosen], rows=self.rows[chosen])

    @property
    def f(self) -> Points:
        return np.column_stack([self.table[name] for name in self.objectives]).astype(float)

    def role(self, name: str) -> str:
        if name in self.objectives:
            return "objective"
        if name in self.constraints:
            return "constraint"
        if name in self.statistics.names:
            return "samples" if name == self.statistics.samples else "error"
        return "variable" if name in self.variables else "other"

    def header(self, names: Sequence[str]) -> list[str]:
        """Of a saved table: row, feasible and `names`. The user's names are never changed."""
        free = [*columns.as_dict((name, np.empty(0)) for name in [*names, "row", "feasible"])]
        return [*free[-2:], *names]

    def knee(self) -> int:
        return choosing.knee(self.f, maximize=self.maximize)

    def ends(self) -> list[int]:
        """The best design in each objective."""
        return [*map(int, (self.f * signs(self.maximize)).argmin(axis=0))]

    def bound(self, constraint: str) -> np.ndarray:
        """What is at most 0 where the constraint counts as met, as in `Front.violation`."""
        values, (errors, samples) = self.table[constraint].astype(float), self.statistics
        if samples is None or constraint not in errors:
            return values
        error = self.table[errors[constraint]]
        return upper_bound(values[:, None], error[:, None], self.table[samples])[:, 0]

    def active(self, constraint: str, among: np.ndarray) -> np.ndarray:
        """For some designs of a front, whether the constraint is met with next to no margin.

        Its scale is unknown, so the front's own margins stand in. The largest alone would not do:
        a buckling load may have a thousand times the margin at one end that it has at the other.
        A margin is next to none if it is under 1% of their median; or under 1% of the largest, and
        within the range of the ten nearest designs' margins. If none exceeds 0.0001, as with an
        equality, the constraint is active everywhere.
        """
        from scipy.spatial import KDTree

        margins = -self.bound(constraint)
        finite, own = margins[np.isfinite(margins)], margins[among]
        if np.float32(largest := finite.max(initial=0)) <= np.float32(_ALWAYS_ACTIVE):
            return np.asarray((own >= 0) & np.isfinite(own))
        is_active = np.asarray(own <= _ACTIVE_SHARE * np.median(finite))
        if (unsure := ~is_active & (own <= _ACTIVE_SHARE * largest)).any():
            scaled = choosing.scaled(self.f)
            nearest = [*range(1, min(_NEIGHBOURS, len(self)) + 1)]
            around = margins[KDTree(scaled).query(scaled[among[unsure]], nearest)[1]]
            is_active[unsure] = own[unsure] <= np.ptp(around, axis=1)
        return np.asarray(is_active & (own >= 0))


class DecisionSet(NamedTuple):
    """A front, the designs behind it, and what its reader must know about them.

    Attributes:
        history: the course of the search, if it is known: the log that the others are from, a
            result that recorded its fronts, a sheet's rows, or a file's in the order of time.
    """

    title: str
    front: Designs
    others: Designs
    notices: list[str]
    history: LogColumns | Result | Measurements | Designs | None = None
