"""A finished study, and its stored form."""

import json
import os
from dataclasses import asdict, dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea import checks
from jaxmoea.analysis.measures import Measure
from jaxmoea.analysis.statistics import Scores
from jaxmoea.running.result import Result, load
from jaxmoea.running.storage import write_atomically

FORMAT_VERSION = 1
INDEX = "study.json"


@dataclass(frozen=True)
class Published:
    """Figures from elsewhere for one indicator, by statistic and then by problem."""

    label: str
    indicator: str
    compare: list[str]
    figures: dict[str, dict[str, float]]


@dataclass(frozen=True)
class Outline:
    """What a study compares, by label, and how it shows that."""

    name: str
    title: str
    description: str
    seeds: list[int]
    algorithms: list[str]
    problems: dict[str, list[bool]]  # which objectives each maximises
    measures: list[Measure]
    history: list[str]
    baseline: str
    statistic: str
    published: list[Published]


@dataclass(frozen=True)
class Cell:
    """One algorithm on one problem. It has an `error`, or else a value for each seed."""

    algorithm: str
    problem: str
    evaluations: int
    size: int | None
    file: str
    error: str | None = None
    feasible: list[bool] = field(default_factory=list)
    scores: dict[str, list[float | None]] = field(default_factory=dict)


@dataclass(frozen=True, repr=False)
class Study:
    """The outcome of `run_study`. Printing it shows its tables.

    Attributes:
        folder: Where it is stored.
        scores: By the labels of indicator, algorithm and problem: one value for each seed, NaN
            where the seed found nothing feasible.
        failures: By the labels of algorithm and problem: the error of each cell that failed.
    """

    folder: Path
    _outline: Outline
    _cells: list[Cell]
    _self_referenced: list[str]  # the problems that had no reference front but their runs

    @cached_property
    def scores(self) -> dict[tuple[str, str, str], Scores]:
        return {
            (indicator, cell.algorithm, cell.problem): np.array(values, float)
            for cell in self._cells
            for indicator, values in cell.scores.items()
        }

    @property
    def failures(self) -> dict[tuple[str, str], str]:
        return {(cell.algorithm, cell.problem): cell.error for cell in self._cells if cell.error}

    def result(self, algorithm: str, problem: str) -> Result:
        """The stored runs of one cell."""
        checks.one_of("algorithm", algorithm, self._outline.algorithms)
        checks.one_of("problem", problem, self._outline.problems)
        for cell in self._cells:
            if (cell.algorithm, cell.problem) == (algorithm, problem) and not cell.error:
                return load(self.folder / cell.file)
        reason = self.failures.get((algorithm, problem), "the study does not run it there.")
        raise ValueError(f"There is no result of {algorithm} on {problem}: {reason}")

    def __repr__(self) -> str:
        outline = self._outline
        return (
            f"Study({outline.title!r}, algorithms={len(outline.algorithms)}, "
            f"problems={len(outline.problems)}, seeds={len(outline.seeds)})"
        )

    def __str__(self) -> str:
        from jaxmoea.analysis.tables import as_plain_text  # which is built on this module

        return as_plain_text(self)


def load_study(folder: str | os.PathLike[str]) -> Study:
    """Open the folder that `run_study` or `jaxmoea study` wrote."""
    folder = Path(folder)
    index = read_index(folder)
    if "cells" not in index:
        raise ValueError(f"The study in {folder} was stopped early; run it again to finish it.")
    try:
        outline = index["outline"] | {
            "measures": [Measure(**measure) for measure in index["outline"]["measures"]],
            "published": [Published(**column) for column in index["outline"]["published"]],
        }
        cells = [Cell(**cell) for cell in index["cells"]]
        return Study(folder, Outline(**outline), cells, index["self_referenced"])
    except (KeyError, TypeError):
        raise DamagedIndexError(folder) from None


class DamagedIndexError(ValueError):
    """The index cannot be read, though the cells may be whole."""

    def __init__(self, folder: Path) -> None:
        super().__init__(
            f"{folder / INDEX} is cut short or damaged. Run the study again with --overwrite or "
            "overwrite=True: its finished cells are kept."
        )


def read_index(folder: Path) -> dict[str, Any]:
    """The stored index, in a format that this version knows."""
    if not (folder / INDEX).is_file():
        raise ValueError(f"{folder} holds no study: it has no {INDEX}.")
    try:
        index: dict[str, Any] = json.loads((folder / INDEX).read_bytes())
        newer = index["format_version"] > FORMAT_VERSION
    except (ValueError, KeyError, TypeError):
        raise DamagedIndexError(folder) from None
    if newer:
        raise ValueError(
            f"{folder / INDEX} has format version {index['format_version']}, and this jaxmoea "
            f"reads up to {FORMAT_VERSION}. Upgrade jaxmoea."
        )
    return index


def write_index(folder: Path, name: str, study: Study | None = None) -> None:
    """Store a finished study, or only claim the folder for one that starts."""
    index: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": name}
    if study is not None:
        index["outline"] = asdict(study._outline)
        index["self_referenced"] = study._self_referenced
        index["cells"] = [asdict(cell) for cell in study._cells]
    write_atomically(folder / INDEX, json.dumps(index, allow_nan=False).encode())
