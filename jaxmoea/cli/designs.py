"""Starting points and known designs, from the files that the command line names."""

from pathlib import Path
from typing import Any

from jaxmoea.definition import tables
from jaxmoea.definition.problem import Problem
from jaxmoea.files.design_files import FileColumns
from jaxmoea.files.log_file import is_log
from jaxmoea.files.stored_fronts import is_stored
from jaxmoea.results.loading import load
from jaxmoea.results.logs import read_log


def starting_points(path: Path, problem: Problem) -> Any:
    """The designs of a table, or the merged front of what a run has stored."""
    if is_stored(path):
        return load(path).merged_front()
    table, names = tables.read_table(path, problem), tables.spellings(problem)[0][0]
    if [*table] == [*map(str, range(len(names)))]:  # No header, and a column for each variable.
        table = FileColumns(dict(zip(names, table.values(), strict=True)), table.lines.tolist())
    return tables.designs_in(str(path), table, problem)


def known_designs(path: Path, problem: Problem) -> Any:
    if path.is_file() and is_log(path):
        return read_log(path)
    return load(path).merged_front() if is_stored(path) else tables.read_table(path, problem)
