"""What a study is to run and to read."""

from dataclasses import dataclass
from functools import cached_property

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.results.result import Result
from jaxmoea.studies.findings import Outline
from jaxmoea.studies.measures import Yardstick
from jaxmoea.studies.sources import Described


@dataclass(frozen=True)
class CellToRun:
    """The work of one cell."""

    algorithm: Algorithm
    evaluations: int
    size: int | None
    origin: str  # Of the problem.
    source: str  # The algorithm as a report names it.


@dataclass(frozen=True)
class ImportedCell:
    """A cell whose runs another tool has made."""

    result: Result
    evaluations: int | None
    size: int | None


@dataclass(frozen=True)
class StudyPlan:
    """Everything that a study will run. Cells are by the labels of algorithm and problem."""

    outline: Outline
    problems: dict[str, Described]
    yardsticks: dict[str, Yardstick]
    reference_sources: dict[str, str]
    cells: dict[tuple[str, str], CellToRun | ImportedCell]
    records: int
    text: str = ""  # Of the study file.

    @cached_property
    def jobs(self) -> dict[tuple[str, str], CellToRun]:
        return {labels: cell for labels, cell in self.cells.items() if isinstance(cell, CellToRun)}
