"""`jaxmoea score`."""

import argparse
from dataclasses import replace

import numpy as np
from rich.console import Console

from jaxmoea.cli.paths import columns_in, require_free
from jaxmoea.common import checks
from jaxmoea.common.table import Table, number
from jaxmoea.definition.problem import Problem
from jaxmoea.files import progress
from jaxmoea.files.cells import folded
from jaxmoea.files.front_files import FrontFile, read_alike
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.table_files import columns_to_csv, write_table
from jaxmoea.files.tables import print_table
from jaxmoea.fronts.front import Points
from jaxmoea.studies.measures import UNARY, Measure, Yardstick, nondominated
from jaxmoea.studies.sources import load_problem


def main(options: argparse.Namespace) -> int:
    require_free(options.out, options.overwrite, *options.fronts, options.reference)
    problem = reference = None
    if options.problem:
        problem = load_problem(options.problem, dict(options.problem_option)).problem
    if problem and options.maximize:
        raise ValueError("--problem already says what is maximised; leave --maximize out.")
    count, names = (problem.n_objectives, problem.names.objectives) if problem else (None, ())
    with progress.bar("Reading the fronts"):
        files = read_alike(
            options.fronts, options.reference, _reading(options, problem), count, names
        )
    maximize = problem.maximize if problem else _maximized(options.maximize, files)
    for file in files:
        if file.maximize not in (None, maximize):
            checks.warn(
                f"{file.path} maximises {_positions(file.maximize)}, but is scored as maximising "
                f"{_positions(maximize)}.",
                UserWarning,
            )
    if options.reference:
        reference = files.pop().points
    elif problem and problem.has_pareto_front:
        reference = problem.pareto_front()
    fronts = [
        (f"{file.path}{run and f', {run}'}", f) for file in files for run, f in file.fronts.items()
    ]
    point = options.reference_point or (problem.reference_point if problem else None)
    yardstick = Yardstick(maximize, reference, point)
    measures = _measures(options, yardstick)

    with progress.bar("Scoring", len(fronts) * len(measures)) as bar:
        rows = [(name, len(f), _scores(name, f, measures, yardstick, bar)) for name, f in fronts]
    header = ["front", "points", *(measure.label for measure in measures)]
    columns = zip(*([name, count, *values] for name, count, values in rows), strict=True)
    table = dict(zip(header, map(np.array, columns), strict=True))
    if options.out:
        write_table(options.out, table)
    if options.csv:
        print(columns_to_csv(table), end="")
        return 0
    entries = [[name, str(count), *(number(v, 5) for v in values)] for name, count, values in rows]
    notes = ["Objectives are scaled by the range of the reference front."] * options.normalize
    notes += ["A front of 0 points has nothing feasible."] * any(not row[1] for row in rows)
    print_table(Table("Indicators", header, entries, notes), Console())
    return 0


def _scores(
    name: str, f: Points, measures: list[Measure], yardstick: Yardstick, bar: progress.Bar
) -> list[float]:
    if needless := len(f) - len(nondominated([f], yardstick.maximize)):
        checks.warn(
            f"{name}: {needless} of {len(f)} points are dominated or repeated; all are scored.",
            UserWarning,
        )
    scores = []
    for measure in measures:
        bar.rename(f"Scoring {name}: {measure.label}")
        scores.append(measure(f, yardstick))
        bar.advance(1)
    return scores


def _reading(options: argparse.Namespace, problem: Problem | None) -> ReadOptions:
    columns, runs = columns_in(options.columns), columns_in(options.runs)
    reading = ReadOptions(
        columns, options.decimal, options.header, options.skip_invalid, runs, options.sets
    )
    if problem is None:
        return reading
    inequalities = problem.names.constraints[: problem.n_constraints - problem.n_equalities]
    return replace(reading, constraints=inequalities, variables=problem.names.variables)


def _maximized(chosen: list[str] | None, files: list[FrontFile]) -> tuple[bool, ...]:
    """By position or name; or else as the first run of ours has it."""
    names = files[0].names
    if chosen is None:
        return next((file.maximize for file in files if file.maximize), (False,) * len(names))
    positions = [str(i + 1) for i in range(len(names))]
    known = [*positions, *filter(None, names), "all"]
    if others := [name for name in chosen if folded(name) not in known]:
        raise ValueError(
            f"--maximize names {others[0]!r}, which is not an objective. "
            f"{checks.suggest(others[0], known)}"
        )
    picked = {*map(folded, chosen)}
    return tuple(
        position in picked or "all" in picked or (name in picked and not name.isdecimal())
        for position, name in zip(positions, names, strict=True)
    )


def _positions(maximize: tuple[bool, ...] | None) -> str:
    positions = [f"f{i + 1}" for i, flag in enumerate(maximize or ()) if flag]
    return " and ".join(positions) or "nothing"


def _measures(options: argparse.Namespace, yardstick: Yardstick) -> list[Measure]:
    names = [
        checks.one_of("indicator", name.lower(), UNARY) for name in options.indicators or UNARY
    ]
    measures = [Measure(name, name, options.normalize) for name in names]
    possible = [measure for measure in measures if measure.can_use(yardstick)]
    asked = options.indicators or not yardstick.hypervolume_point
    if not possible or (asked and possible != measures):
        raise ValueError(
            "There is no reference front: pass --reference FILE, or a --problem whose front is "
            "known. Without one, use --reference-point or --indicators spacing,maximum_spread."
        )
    return possible
