"""A finished study, and its stored form."""

import json
import os
from collections.abc import Iterable
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from jaxmoea.common import checks
from jaxmoea.files.storage import write_atomically
from jaxmoea.results.loading import load
from jaxmoea.results.result import Result
from jaxmoea.studies.findings import Cell, Findings, Outline, Published
from jaxmoea.studies.measures import Measure
from jaxmoea.studies.statistics import Scores
from jaxmoea.studies.tables import as_plain_text

FORMAT_VERSION = 2  # It adds the figures' files, and the seeds of another tool's cells.
INDEX = "study.json"


@dataclass(frozen=True, repr=False)
class Study:
    """The outcome of `run_study`. Printing it shows its tables.

    Attributes:
        folder: Where it is stored.
        scores: By the labels of indicator, algorithm and problem: one value for each seed, or
            for each run of another tool; NaN where it found nothing feasible.
        failures: By the labels of algorithm and problem: the error of each cell that failed.
    """

    folder: Path
    findings: Findings

    @property
    def scores(self) -> dict[tuple[str, str, str], Scores]:
        return self.findings.scores

    @property
    def failures(self) -> dict[tuple[str, str], str]:
        return self.findings.failures

    def result(self, algorithm: str, problem: str) -> Result:
        """The stored runs of one cell."""
        checks.one_of("algorithm", algorithm, self.findings.outline.algorithms)
        checks.one_of("problem", problem, self.findings.outline.problems)
        for cell in self.findings.cells:
            if (cell.algorithm, cell.problem) == (algorithm, problem) and not cell.error:
                return load(self.folder / cell.file)
        reason = self.failures.get((algorithm, problem), "the study does not run it there.")
        raise ValueError(f"There is no result of {algorithm} on {problem}: {reason}")

    def __repr__(self) -> str:
        outline = self.findings.outline
        return (
            f"Study({outline.title!r}, algorithms={len(outline.algorithms)}, "
            f"problems={len(outline.problems)}, seeds={len(outline.seeds)})"
        )

    def __str__(self) -> str:
        return as_plain_text(self.findings)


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
        return Study(folder, Findings(Outline(**outline), cells, index["self_referenced"]))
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


def write_index(
    folder: Path, name: str, findings: Findings | None = None, figures: Iterable[str] = ()
) -> None:
    """Store a finished study with the names of its figures, or only claim the folder."""
    index: dict[str, Any] = {"format_version": FORMAT_VERSION, "name": name}
    if findings is not None:
        index["outline"] = asdict(findings.outline)
        index["self_referenced"] = findings.self_referenced
        index["cells"] = [asdict(cell) for cell in findings.cells]
        index["figures"] = list(figures)
    write_atomically(folder / INDEX, json.dumps(index, allow_nan=False).encode())
