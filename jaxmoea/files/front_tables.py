"""An opened front file, whatever its format; and what the user says about it."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoea.files.cells import Column, Header
from jaxmoea.files.feasibility import Kind
from jaxmoea.fronts.front import Points


@dataclass(frozen=True)
class ReadOptions:
    """What the user says about a file. See `read_front`."""

    columns: Sequence[Column] | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_invalid: bool = False
    runs: Sequence[Column] | None = None  # The columns that tell one front from another.
    sets: bool = False  # Whether a blank line or a comment starts a new front.
    is_reference: bool = False  # They were meant for other files, and only settle an ambiguity.
    constraints: Sequence[str] = ()  # The inequalities of the problem, if it is known.
    variables: Sequence[str] = ()  # Its variables, whose names say nothing about feasibility.


class ValidRows(NamedTuple):
    """The valid rows of a file with all their columns. `rows` are their places in it, from 0.

    `kinds` has the columns that tell of feasibility. `feasible` and `violation` take no account of
    those that hold a single constraint.
    """

    columns: list[np.ndarray]
    feasible: np.ndarray
    violation: np.ndarray
    rows: np.ndarray
    kinds: Mapping[int, Kind] = {}


class FrontTable(ABC):
    """Columns count from 0 here; `notes` gathers what was skipped or guessed."""

    def __init__(self, path: Path, header: Header, notes: Sequence[str] = ()) -> None:
        self.path, self.header, self.notes = path, header, [*notes]

    @abstractmethod
    def guess(self, count: int | None) -> list[int]:
        """The objectives' columns when the user names none; `count` is how many there should be."""

    @abstractmethod
    def declares_objectives(self) -> bool:
        """Whether `guess` is more than a guess."""

    @abstractmethod
    def fronts(self, columns: list[int]) -> dict[str, Points]:
        """The feasible points under a name for each run, which is empty if there are no runs."""

    @abstractmethod
    def valid_rows(self, objectives: list[int]) -> ValidRows:
        """The rows that have these objectives, feasible or not."""

    @abstractmethod
    def maximize(self, columns: list[int]) -> tuple[bool, ...] | None:
        """Whether each of these objectives is maximised, if that is known."""

    def explain(self, columns: list[int], guessed: bool) -> None:  # noqa: B027
        """Note the choice of these columns, which the user did not make."""

    def require(self, columns: Sequence[Column]) -> list[int]:
        for column in columns:
            if not self.header.find([column]):
                names = ", ".join(filter(None, self.header.written))
                raise ValueError(
                    f"{self.path} has no single column {column!r}: use 1 to {self.header.width}"
                    f"{f' or one of {names}' * bool(names)}."
                )
        return self.header.find(columns) or []


class ArrayTable(FrontTable):
    """Fronts that are numbers already: a NumPy array, or a saved result."""

    def __init__(
        self,
        path: Path,
        fronts: dict[str, Points],
        maximize: tuple[bool, ...] | None = None,
        names: Sequence[str] = (),
    ) -> None:
        super().__init__(path, Header(names, next(iter(fronts.values())).shape[1]))
        self._fronts, self._maximize = fronts, maximize

    def guess(self, count: int | None) -> list[int]:
        return list(range(self.header.width))

    def declares_objectives(self) -> bool:
        return True

    def maximize(self, columns: list[int]) -> tuple[bool, ...] | None:
        return self._maximize and tuple(self._maximize[i] for i in columns)

    def fronts(self, columns: list[int]) -> dict[str, Points]:
        return {name: points[:, columns] for name, points in self._fronts.items()}

    def valid_rows(self, objectives: list[int]) -> ValidRows:
        points = np.concatenate([*self._fronts.values()])
        count = len(points)
        return ValidRows([*points.T], np.ones(count, bool), np.zeros(count), np.arange(count))
