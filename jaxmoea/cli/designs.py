"""Starting points, known designs and campaigns, from the files that the command line names."""

from pathlib import Path
from typing import Any

from jaxmoea.campaigns.campaign import Campaign
from jaxmoea.campaigns.problem_file import read_problem
from jaxmoea.definition import tables
from jaxmoea.definition.problem import Problem
from jaxmoea.files.design_files import FileColumns
from jaxmoea.files.log_file import is_log
from jaxmoea.files.stored_fronts import is_stored
from jaxmoea.results.loading import load
from jaxmoea.results.logs import read_log
from jaxmoea.studies.sources import load_problem
from jaxmoea.studies.user_files import split_name


def campaign_named(name: str) -> Campaign:
    """By a TOML file, whose name Notepad may have ended in .txt; or as for `jaxmoea run`."""
    if split_name(name) or not (Path(name).suffix or Path(name).is_file()):
        return Campaign.of(load_problem(name, {}).problem)
    return read_problem(Path(name))


def starting_points(path: Path, problem: Problem) -> Any:
    """The designs of a table, or the merged front of what a run has stored."""
    if is_stored(path):
        return load(path).merged_front()
    table, names = tables.read_table(path, problem), tables.spellings(problem)[0][0]
    if not len(table.lines):
        raise ValueError(f"{path} holds no designs; put one on each line below the names.")
    if [*table] == [*map(str, range(len(names)))]:  # No header, and a column for each variable.
        table = FileColumns(dict(zip(names, table.values(), strict=True)), table.lines.tolist())
    return tables.designs_in(str(path), table, problem)


def known_designs(path: Path, problem: Problem) -> Any:
    if path.is_file() and is_log(path):
        return read_log(path)
    return load(path).merged_front() if is_stored(path) else tables.read_table(path, problem)
