"""`jaxmoea run`."""

import argparse
import sys
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure
from rich.console import Console

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.analysis.page.document import explore, is_page
from jaxmoea.cli.arguments import OWN_BUDGET
from jaxmoea.cli.designs import known_designs, starting_points
from jaxmoea.cli.paths import PAGE
from jaxmoea.definition.problem import Problem, with_calling
from jaxmoea.files import progress
from jaxmoea.files.front_csv import fronts_to_csv
from jaxmoea.files.front_files import read_front
from jaxmoea.files.storage import write_atomically
from jaxmoea.files.tables import Table, number, print_table, to_csv
from jaxmoea.plots.canvas import as_text, projection, to_png
from jaxmoea.plots.fronts import plot_front
from jaxmoea.results.loading import LOG
from jaxmoea.results.points import feasible_fronts
from jaxmoea.results.result import Result
from jaxmoea.running import identity
from jaxmoea.running.run import run
from jaxmoea.spending.logbook import is_of, set_aside
from jaxmoea.studies.measures import Measure, Yardstick, nondominated
from jaxmoea.studies.runner import require_empty
from jaxmoea.studies.sources import build_algorithm, load_problem
from jaxmoea.studies.statistics import Scores, summarize


def main(options: argparse.Namespace) -> int:
    problem, budget, _ = load_problem(options.problem, dict(options.problem_option))
    calling = {name: getattr(options, name) for name in ("workers", "timeout", "on_error")}
    if calling := {name: value for name, value in calling.items() if value is not None}:
        problem = with_calling(problem, **calling)
    algorithm = build_algorithm(
        options.algorithm, problem, dict(options.option), options.as_published
    )
    evaluations = options.evaluations or budget or OWN_BUDGET
    x0 = options.x0 and starting_points(options.x0, problem)
    known = options.known and known_designs(options.known, problem)
    algorithm.check(evaluations, x0)
    yardstick = _yardstick(options, problem)
    keeps_log = options.out and problem.evaluator.on_host and not options.no_log
    log = options.log or (options.out / LOG if keeps_log else None)
    if options.out:
        _prepare(options.out, options.overwrite, options.checkpoint, log)
    if log and log.is_file():
        _announce(log, algorithm, may_replace=options.overwrite and not options.log)

    start = time.perf_counter()
    given = {
        name: getattr(options, name) for name in ("seeds", "checkpoint", "patience", "time_limit")
    }
    result = run(algorithm, evaluations=evaluations, x0=x0, known=known, log=log, **given)
    title = (
        f"{type(algorithm).__name__} on {options.problem}: {options.seeds} "
        f"seed{'s' * (options.seeds > 1)} of {evaluations:,} evaluations"
    )
    seconds = time.perf_counter() - start
    if options.out:
        _save(result, options.out)

    with progress.bar("Scoring the fronts"):
        scores = _scores(result, yardstick, options.size)
    print_table(_summary(f"{title}, in {seconds:.1f} s", result, scores, yardstick), Console())
    if options.out:
        with progress.bar(f"Writing to {options.out}"):
            files = _files(title, result, scores, yardstick, options.size)
            for name, content in files.items():
                write_atomically(options.out / name, content)
            about_page = _write_page(result, log, title, options.out / PAGE)
        names = ["result.npz", *files, *[LOG] * (log == options.out / LOG)]
        print(f"Wrote {', '.join(names)} to {options.out}.\n{about_page}")
    else:
        lost = "No front" if log else "Nothing"
        print(f"{lost} was saved: pass --out DIR for the fronts, a plot and a page to explore.")
    return 0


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
    return Yardstick(problem.maximize, reference, point)


def _prepare(folder: Path, overwrite: bool, checkpoint: Path | None, log: Path | None) -> None:
    """Find out before the run, not after it, that its result cannot be written."""
    if not overwrite or folder.is_file():
        logs = folder.glob(f"{LOG}*") if log else ()  # All that an unfinished run has left.
        require_empty(folder, "Choose another --out, or pass --overwrite.", checkpoint, log, *logs)
    folder.mkdir(parents=True, exist_ok=True)
    try:
        tempfile.TemporaryFile(dir=folder).close()
    except OSError as error:
        raise OSError(error.errno, error.strerror, str(folder)) from None


def _announce(log: Path, algorithm: Algorithm, may_replace: bool) -> None:
    """Say that values come from the log; or, for a changed problem, start a new one."""
    if may_replace and not is_of(log, identity.describe(algorithm)):
        print(f"jaxmoea: the problem has changed; its old log is {set_aside(log)}", file=sys.stderr)
    else:
        print(f"jaxmoea: designs that {log} holds are not evaluated again", file=sys.stderr)


def _save(result: Result, folder: Path) -> None:
    """Save the result, somewhere else if need be: it may have taken hours."""
    try:
        result.save(folder / "result.npz")
    except OSError as error:
        try:
            spare = Path(tempfile.mkdtemp(prefix="jaxmoea-")) / "result.npz"
            result.save(spare)
        except OSError:
            raise error from None
        reason = error.strerror or error
        raise OSError(f"{folder}: {reason}. The result is saved as {spare} instead.") from None


def _write_page(result: Result, log: Path | None, title: str, path: Path) -> str:
    """What to tell the user. The run has succeeded even if there can be no page."""
    try:
        explore(result, path, log=log, title=title)
    except (ModuleNotFoundError, ValueError) as error:
        if is_page(path):  # It would show an earlier run.
            path.unlink()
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
    if yardstick.reference is None:
        yardstick = replace(yardstick, reference=nondominated(fronts, yardstick.maximize))
    # The exact hypervolume takes exponential time in the number of objectives.
    if 2 <= width <= 5 and (has_reference or yardstick.reference_point):
        measures.append(Measure("hypervolume", "hypervolume", not yardstick.reference_point))
    return {m: np.array([m(front, yardstick) for front in fronts], float) for m in measures}


def _summary(
    title: str, result: Result, scores: dict[Measure, Scores], yardstick: Yardstick
) -> Table:
    shown = ["mean", "sd", "median", "best", "worst"] if len(result) > 1 else ["mean"]
    rows = []
    for measure, values in scores.items():
        summary = summarize(values, measure.larger_is_better(yardstick.maximize))
        rows.append([measure.label, *(number(getattr(summary, name)) for name in shown)])
    feasible = sum(result.front(i).feasible for i in range(len(result)))
    notes = [f"{feasible} of {len(result)} seeds found feasible points."]
    if (names := result.front().names).objectives and not names.are_the_users:
        # A built-in problem's files number its objectives, but its page and plot name them.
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
        "fronts.csv": fronts_to_csv(fronts).encode(),
        "merged.csv": fronts_to_csv({"all": merged}).encode(),
        "scores.csv": to_csv(header, rows).encode(),
        "fronts.png": to_png(figure),
    }
