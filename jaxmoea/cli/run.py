"""`jaxmoea run`."""

import argparse
import contextlib
import re
import time
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console

from jaxmoea.analysis.designs import Designs
from jaxmoea.analysis.page.document import explore
from jaxmoea.cli import run_folder
from jaxmoea.cli.arguments import OWN_BUDGET
from jaxmoea.cli.designs import known_designs, starting_points
from jaxmoea.cli.paths import PAGE
from jaxmoea.common.table import Table, number
from jaxmoea.definition.problem import Problem, with_calling
from jaxmoea.evaluation.checking import ChangedFunctionError
from jaxmoea.evaluation.log_layout import AnotherLogError
from jaxmoea.files import log_file, progress
from jaxmoea.files.front_csv import fronts_to_csv
from jaxmoea.files.front_files import read_front
from jaxmoea.files.locks import locked
from jaxmoea.files.storage import free_path, write_atomically
from jaxmoea.files.tables import csv_bytes, print_table, to_csv
from jaxmoea.fronts.display import cells, counted
from jaxmoea.plots.canvas import as_text, projection, to_png
from jaxmoea.plots.fronts import plot_front
from jaxmoea.results.loading import LOG, RESULT
from jaxmoea.results.points import feasible_fronts
from jaxmoea.results.result import Result
from jaxmoea.running import checkpoint, identity
from jaxmoea.running.run import run
from jaxmoea.running.stored_values import announce
from jaxmoea.studies.measures import Measure, Yardstick, nondominated
from jaxmoea.studies.sources import build_algorithm, load_problem
from jaxmoea.studies.statistics import Scores, summarize

_MOST_ENDS, _MOST_VARIABLES, _MOST_CONSTRAINTS = 4, 12, 6


def main(options: argparse.Namespace) -> int:
    problem, budget, _ = load_problem(options.problem, dict(options.problem_option))
    calling = {
        name: getattr(options, name) for name in ("workers", "timeout", "on_error", "version")
    }
    if calling := {name: value for name, value in calling.items() if value is not None}:
        problem = with_calling(problem, **calling)
    algorithm = build_algorithm(
        options.algorithm, problem, dict(options.option), options.as_published
    )
    evaluations = options.evaluations or budget or OWN_BUDGET
    x0 = options.x0 and starting_points(options.x0, problem)
    known = options.known and known_designs(options.known, problem)
    algorithm.check(evaluations, x0)
    yardstick, log = _yardstick(options, problem), _log(options, problem)
    names = "seeds", "checkpoint", "patience", "time_limit", "confirm"
    given = {name: getattr(options, name) for name in names}
    search = partial(run, algorithm, evaluations=evaluations, x0=x0, known=known, log=log, **given)
    title = (
        f"{type(algorithm).__name__} on {options.problem}: {options.seeds} "
        f"seed{'s' * (options.seeds > 1)} of {evaluations:,} evaluations"
    )
    with contextlib.ExitStack() as stack:
        if options.out:
            run_folder.require_usable(options.out)
            stack.enter_context(locked(options.out))
            settings = identity.describe(algorithm) | {"evaluations": evaluations}
            ours = options.checkpoint, log
            run_folder.make_room(options.out, settings, options.seeds, options.overwrite, *ours)
        start = time.perf_counter()
        result = _anew_if_changed(search, options, log) if options.overwrite else search()
        seconds = time.perf_counter() - start
        if options.out:
            run_folder.save(result, options.out, options.overwrite)

        with progress.bar("Scoring the fronts"):
            scores = _scores(result, yardstick, options.size)
        print_table(_summary(f"{title}, in {seconds:.1f} s", result, scores, yardstick), Console())
        if len(front := result.merged_front()):
            print_table(_some_designs(Designs.of(front), result), Console())
        if not options.out:
            lost = "No front" if log else "Nothing"
            print(f"{lost} was saved: pass --out DIR for the fronts, a plot and a page to explore.")
            return 0
        with progress.bar(f"Writing to {options.out}"):
            files = _files(title, result, scores, yardstick, options.size)
            for name, content in files.items():
                write_atomically(options.out / name, content)
            about_page = _write_page(result, log, title, options.out / PAGE)
        written = [RESULT, *files, *[LOG] * (log == options.out / LOG)]
        print(f"Wrote {', '.join(written)} to {options.out}.\n{about_page}")
    return 0


def _log(options: argparse.Namespace, problem: Problem) -> Path | None:
    """A host function's calls are kept even if nothing else is."""
    log: Path | None = options.log
    if log or options.no_log or not problem.evaluator.on_host:
        return log
    if options.out:
        return Path(options.out, LOG)
    log = free_path(lambda i: Path("results", f"{problem.name}-{i}.sqlite"))
    announce(f"each call is kept in {log}; to go on from there, pass --log {log}")
    return log


def _anew_if_changed(
    search: Callable[[], Result], options: argparse.Namespace, log: Path | None
) -> Result:
    """What was stored for the problem as it was is kept, under another name."""
    try:
        return search()
    except (ChangedFunctionError, AnotherLogError) as error:
        places = [log_file.set_aside(log)] if log and log.exists() else []
        if options.checkpoint and isinstance(error, ChangedFunctionError):
            places += filter(None, [checkpoint.set_aside_all(options.checkpoint)])
        if not places:
            raise
    kept = " and ".join(map(str, places))
    announce(f"the problem has changed, so the search starts anew. The old values are in {kept}")
    return search()


def _some_designs(front: Designs, result: Result) -> Table:
    """The ends of the front and its knee."""
    rows = dict(zip((f"best {name}" for name in front.objectives), front.ends(), strict=True))
    rows = dict([*rows.items()][:_MOST_ENDS]) | ({"knee": front.knee()} if len(front) > 2 else {})
    some, errors = front[[*rows.values()]], front.statistics.errors
    names = [*front.objectives, *front.variables[:_MOST_VARIABLES]]
    names += front.constraints[:_MOST_CONSTRAINTS]
    body = [[n, *cells(some.table[n], some.table.get(errors.get(n, "")))] for n in names]
    notes = [
        f"Not shown: {counted(len(own) - most, f'more {noun}')}."
        for noun, own, most in [
            ("variable", front.variables, _MOST_VARIABLES),
            ("constraint", front.constraints, _MOST_CONSTRAINTS),
        ]
        if len(own) > most
    ]
    if ignored := result.merged_front().extra_names:
        notes.append(f"Extra outputs, which the search ignored: {', '.join(ignored)}.")
    if tied := len(result.merged_front(ties=True)) - len(front):
        notes.append(f"Other designs that tie in every objective: {tied:,}. See export --ties.")
    kind = "front" if front.feasible.all() else "front, which is not feasible"
    return Table(f"Of the {len(front):,} designs on the {kind}", ["", *rows], body, notes)


def _yardstick(options: argparse.Namespace, problem: Problem) -> Yardstick:
    point = options.reference_point
    if point and (len(point) != problem.n_objectives or not np.isfinite(point).all()):
        raise ValueError(
            f"--reference-point is {point}; give {problem.n_objectives} finite values."
        )
    reference = None
    if options.reference:
        reference = read_front(options.reference, n_objectives=problem.n_objectives)
    elif problem.has_pareto_front:
        reference = problem.pareto_front()
    return Yardstick(problem.maximize, reference, point or problem.reference_point)


def _write_page(result: Result, log: Path | None, title: str, path: Path) -> str:
    """What to tell the user. The run has succeeded even if there can be no page."""
    try:
        explore(result, path, log=log, title=title)
    except (ModuleNotFoundError, ValueError) as error:
        return f"There is no {PAGE}. {error}"
    return f"Open {path} in a browser to explore the front."


def _scores(result: Result, yardstick: Yardstick, size: int | None) -> dict[Measure, Scores]:
    fronts = feasible_fronts(result, size)
    width = len(yardstick.maximize)
    measures = [Measure("points", "points")]
    names = result.front().names
    measures += [
        Measure(
            f"best {names.objective(i) if names.are_the_users else f'f{i + 1}'}", f"best_f{i + 1}"
        )
        for i in range(width)
    ]
    # A lone front would be scored against itself, which tells nothing.
    has_reference = yardstick.reference is not None or sum(len(f) > 0 for f in fronts) > 1
    if has_reference:
        measures.append(Measure("igd", "igd", normalize=True))
    has_point = yardstick.hypervolume_point is not None
    if yardstick.reference is None:
        yardstick = replace(yardstick, reference=nondominated(fronts, yardstick.maximize))
    # The exact hypervolume takes exponential time in the number of objectives.
    if 2 <= width <= 5 and (has_reference or has_point):
        measures.append(Measure("hypervolume", "hypervolume", not yardstick.reference_point))
    return {m: np.array([m(front, yardstick) for front in fronts], float) for m in measures}


def _summary(
    title: str, result: Result, scores: dict[Measure, Scores], yardstick: Yardstick
) -> Table:
    shown = ["mean", "sd", "median", "best", "worst"] if len(result) > 1 else ["mean"]
    rows = []
    for measure, values in scores.items():
        summary = summarize(values, measure.larger_is_better(yardstick.maximize))
        figures = [number(getattr(summary, name)) for name in shown]
        if measure.name == "points":
            figures = [re.sub(r"\.0+$", "", own) for own in figures]
        rows.append([measure.label, *figures])
    feasible = sum(result.front(i).feasible for i in range(len(result)))
    notes = [f"{feasible} of {len(result)} seeds found feasible points."]
    if (names := result.front().names).objectives and not names.are_the_users:
        notes.append(f"{', '.join(f'f{i} is {n}' for i, n in enumerate(names.objectives, 1))}.")
    if scaled := [measure.label for measure in scores if measure.normalize]:
        known = yardstick.reference is not None
        against = "the reference front" if known else "the merged front of the seeds"
        notes.append(f"{' and '.join(scaled)}: against {against}, scaled by its range.")
    return Table(title, ["", *(shown if len(result) > 1 else ["value"])], rows, notes)


def _files(
    title: str,
    result: Result,
    scores: dict[Measure, Scores],
    yardstick: Yardstick,
    size: int | None,
) -> dict[str, bytes]:
    fronts = {seed: result.front(seed, size=size) for seed in range(len(result))}
    merged = result.merged_front(size=size)
    header = [
        "seed",
        "feasible",
        "evaluations",
        *(m.name if m.objective is None else m.label.replace(" ", "_", 1) for m in scores),
    ]
    rows = (
        [seed, front.feasible, result.evaluations[seed], *(s[seed] for s in scores.values())]
        for seed, front in fronts.items()
    )
    figure = Figure(figsize=(7, 5), layout="constrained")
    ax = figure.add_subplot(projection=projection(len(yardstick.maximize)))
    # With nothing feasible, the least-violating points still show where the search ended.
    plot_front(result if merged.feasible else merged, reference=yardstick.reference, ax=ax)
    ax.set_title(as_text(title), size="medium")
    return {
        "fronts.csv": csv_bytes(fronts_to_csv(fronts)),
        "merged.csv": csv_bytes(fronts_to_csv({"all": merged})),
        "scores.csv": csv_bytes(to_csv(header, rows)),
        "fronts.png": to_png(figure),
    }
