"""`jaxmoea score`."""

import argparse
import warnings
from pathlib import Path

import numpy as np
from rich.console import Console

from jaxmoea import checks
from jaxmoea.analysis.formats import Table, number, print_table, to_csv
from jaxmoea.analysis.front_files import read_front, read_fronts
from jaxmoea.analysis.fronts import Points
from jaxmoea.analysis.measures import UNARY, Measure, Yardstick, nondominated
from jaxmoea.analysis.sources import load_problem
from jaxmoea.running.result import load


def main(options: argparse.Namespace) -> int:
    problem = reference = None
    if options.problem:
        problem = load_problem(options.problem, dict(options.problem_option)).problem
    width = problem.n_objectives if problem else None
    if options.reference:
        reference = _read_reference(options, width)
        width = reference.shape[1]
    elif problem and problem.has_pareto_front:
        reference = problem.pareto_front()

    fronts: list[tuple[str, Points]] = []
    for path in options.fronts:
        of_file = _read(options, path, width)
        width = next(iter(of_file.values())).shape[1]
        fronts += [(f"{path}{seed and f', seed {seed}'}", f) for seed, f in of_file.items()]
    assert width is not None
    if problem and options.maximize:
        raise ValueError("--problem already says what is maximised; leave --maximize out.")
    maximize = problem.maximize if problem else _maximized(options, width)
    yardstick = Yardstick(maximize, reference, options.reference_point)
    measures = _measures(options, yardstick)

    rows = []
    for name, f in fronts:
        if needless := len(f) - len(nondominated([f], maximize)):
            warnings.warn(
                f"{name}: {needless} of {len(f)} points are dominated or repeated; all are scored.",
                stacklevel=1,
            )
        rows.append((name, len(f), [measure(f, yardstick) for measure in measures]))
    header = ["front", "points", *(measure.label for measure in measures)]
    if options.csv:
        print(to_csv(header, ([name, count, *values] for name, count, values in rows)), end="")
        return 0
    entries = [[name, str(count), *(number(v, 5) for v in values)] for name, count, values in rows]
    notes = ["Objectives are scaled by the range of the reference front."] * options.normalize
    notes += ["A front of 0 points has nothing feasible."] * any(not row[1] for row in rows)
    print_table(Table("Indicators", header, entries, notes), Console())
    return 0


def _read(options: argparse.Namespace, path: Path, width: int | None) -> dict[str, Points]:
    columns = options.columns and [int(c) if c.isdecimal() else c for c in options.columns]
    return read_fronts(path, n_objectives=width, columns=columns, decimal=options.decimal)


def _read_reference(options: argparse.Namespace, width: int | None) -> Points:
    # It often comes from another tool than the fronts, so their options are only a second try.
    try:
        width = width or (len(options.columns) if options.columns else None)
        return read_front(options.reference, n_objectives=width)
    except ValueError:
        if not (options.columns or options.decimal):
            raise
    return np.concatenate(list(_read(options, options.reference, width).values()))


def _maximized(options: argparse.Namespace, width: int) -> tuple[bool, ...]:
    positions = [str(i + 1) for i in range(width)]
    if options.maximize is None:
        saved = [load(path).maximize for path in options.fronts if path.suffix == ".npz"]
        return saved[0] if saved else (False,) * width
    chosen = [checks.one_of("--maximize", name, [*positions, "all"]) for name in options.maximize]
    return tuple(position in chosen or "all" in chosen for position in positions)


def _measures(options: argparse.Namespace, yardstick: Yardstick) -> list[Measure]:
    names = [
        checks.one_of("indicator", name.lower(), UNARY) for name in options.indicators or UNARY
    ]
    measures = [Measure(name, name, options.normalize) for name in names]
    possible = [measure for measure in measures if measure.can_use(yardstick)]
    asked = options.indicators or not yardstick.reference_point
    if not possible or (asked and possible != measures):
        raise ValueError(
            "There is no reference front: pass --reference FILE, or a --problem whose front is "
            "known. Without one, use --reference-point or --indicators spacing,maximum_spread."
        )
    return possible
