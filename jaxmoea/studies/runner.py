"""Running a study: each cell once, stored as it ends, and then scored."""

import math
import os
import shutil
import sys
import time
from collections.abc import Mapping
from dataclasses import astuple, replace
from functools import partial
from itertools import cycle
from pathlib import Path
from typing import Any

import numpy as np

from jaxmoea.common import checks
from jaxmoea.common.digests import digest
from jaxmoea.common.user_code import user_traceback
from jaxmoea.evaluation.checking import ChangedFunctionError
from jaxmoea.files.locks import locked
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.files.storage import write_atomically
from jaxmoea.fronts.front import Front, Points
from jaxmoea.results.loading import load
from jaxmoea.results.points import feasible_fronts
from jaxmoea.results.result import Result
from jaxmoea.running.checkpoint import set_aside_all
from jaxmoea.running.recording import Record
from jaxmoea.running.run import run
from jaxmoea.running.stored_values import announce
from jaxmoea.studies import cells as stored
from jaxmoea.studies.figures import draw_problem, draw_ranks, file_names, files_of
from jaxmoea.studies.findings import Cell, Findings
from jaxmoea.studies.measures import PAIRWISE, Measure, Yardstick, nondominated
from jaxmoea.studies.plan import CellToRun, ImportedCell, StudyPlan
from jaxmoea.studies.report import write_reports
from jaxmoea.studies.settings import Facts, settings_tables
from jaxmoea.studies.study import INDEX, DamagedIndexError, Study, read_index, write_index
from jaxmoea.studies.study_file import read_plan


def run_study(
    file: str | os.PathLike[str] | Mapping[str, Any],
    out: str | os.PathLike[str],
    *,
    quick: bool = False,
    overwrite: bool = False,
    progress: bool | None = None,
) -> Study:
    """Run the cells of a study that `out` does not hold yet, and write its tables and report.

    A cell that fails is in `Study.failures`, and does not stop the others.

    Args:
        file: A study file, or its content as a dict.
        out: The folder of the study.
        quick: Apply the file's `[quick]` table.
        overwrite: Write into a folder that holds other files or another study.
        progress: Report each cell on stderr. The default does so on a terminal.
    """
    plan, folder = _begin(file, Path(out), quick, overwrite), Path(out)
    progress = sys.stderr.isatty() if progress is None else progress
    with locked(folder):
        return _report(plan, _complete_all(plan, list(plan.cells), folder, progress), folder)


def _report(plan: StudyPlan, cells: list[Cell], folder: Path) -> Study:
    scored, drawings, yardsticks = [], [], {}
    facts: dict[tuple[str, str], Facts] = {}
    for problem, yardstick in plan.yardsticks.items():  # only one problem's runs are in memory
        own = [cell for cell in cells if cell.problem == problem]
        results = {cell.algorithm: load(folder / cell.file) for cell in own if not cell.error}
        fronts = {
            cell.algorithm: feasible_fronts(results[cell.algorithm], cell.size)
            for cell in own
            if not cell.error
        }
        if yardstick.reference is None and fronts:
            everything = [front for of_seeds in fronts.values() for front in of_seeds]
            yardstick = replace(yardstick, reference=nondominated(everything, yardstick.maximize))
        own = [cell if cell.error else _score(cell, plan, fronts, yardstick) for cell in own]
        scored += own
        yardsticks[problem] = yardstick
        facts |= {(algorithm, problem): Facts.of(r) for algorithm, r in results.items()}
        if results:
            reference = plan.yardsticks[problem].reference
            drawings.append(draw_problem(plan.outline, own, results, fronts, reference))

    unknown = [label for label, stick in plan.yardsticks.items() if stick.reference is None]
    findings = Findings(plan.outline, scored, unknown)
    drawings += draw_ranks(findings)
    figures = files_of(drawings)
    for name in _figures_made(folder, plan.outline.name) - figures.keys():
        (folder / "figures" / name).unlink(missing_ok=True)
    write_index(folder, plan.outline.name, findings, figures)
    settings = list(settings_tables(plan, findings, yardsticks, facts))
    write_reports(folder, findings, drawings, settings, plan.text)
    for name, content in figures.items():
        write_atomically(folder / "figures" / name, content)
    return Study(folder, findings)


def run_share(
    file: Path, folder: Path, share: int, shares: int, *, quick: bool, overwrite: bool
) -> list[Cell]:
    """Run every `shares`-th cell, from number `share`. `run_study` then finds them stored."""
    plan = _begin(file, folder, quick, overwrite)
    with locked(folder, f"lock-{share}-{shares}"):
        return _complete_all(plan, list(plan.jobs)[share - 1 :: shares], folder, progress=True)


def _begin(
    file: str | os.PathLike[str] | Mapping[str, Any], folder: Path, quick: bool, overwrite: bool
) -> StudyPlan:
    with checks.collected() as caught:
        plan = read_plan(file if isinstance(file, Mapping) else Path(file), quick)
    for text, category in dict.fromkeys(caught):
        if category is ReadingNotice:  # Running repeats the others, with the cell's name.
            checks.warn(text, category)
    _claim(folder, plan.outline.name, overwrite)
    return plan


def _figures_made(folder: Path, name: str) -> set[str]:
    """The files in figures/ that this study wrote when it last ended."""
    index = read_index(folder)
    if index.get("name") != name or "cells" not in index:
        return set()
    if "figures" in index:
        return {Path(file).name for file in index["figures"]}
    drawn = dict.fromkeys(cell["problem"] for cell in index["cells"] if not cell["error"])
    return {f"{stem}.png" for stem in file_names(drawn)}  # As format 1 named them.


def _claim(folder: Path, name: str, overwrite: bool) -> None:
    """Make sure that the folder is this study's, or is free."""
    remedy = "Choose another folder, or pass --overwrite or overwrite=True."
    owner = None
    # Looked at before the index, which another share of the study may be writing just now.
    is_free = not folder.is_file() and {*folder.glob("[!.]*")} <= {folder / stored.FOLDER}
    if (folder / INDEX).exists():
        try:
            owner = read_index(folder).get("name")
        except DamagedIndexError:
            if not overwrite:
                raise
        if owner != name and not overwrite:
            raise ValueError(f"{folder} holds the study {owner!r}, not {name!r}. {remedy}")
    elif not (overwrite or is_free):
        require_empty(folder, remedy)
    folder.mkdir(parents=True, exist_ok=True)
    if owner is None:
        write_index(folder, name)
    (folder / stored.FOLDER).mkdir(exist_ok=True)


def require_empty(folder: Path, remedy: str, *apart_from: Path | None) -> None:
    """Refuse a folder in which we might write over something."""
    if folder.exists() and not folder.is_dir():
        raise ValueError(f"{folder} is a file; name a folder for the output.")
    files = {file.resolve() for file in folder.glob("[!.]*")}
    if files - {path.resolve() for path in apart_from if path}:
        raise ValueError(f"{folder} already holds files. {remedy}")


def _complete_all(
    plan: StudyPlan, wanted: list[tuple[str, str]], folder: Path, progress: bool
) -> list[Cell]:
    cells = []
    for position, labels in enumerate(wanted, start=1):
        if isinstance(source := plan.cells[labels], ImportedCell):
            cell, outcome = _keep(source, *labels, folder)
        else:
            cell, outcome = _complete(plan, *labels, folder, progress)
        cells.append(cell)
        if progress:
            print(f"[{position}/{len(wanted)}] {' on '.join(labels)}: {outcome}", file=sys.stderr)
    return cells


def _keep(imported: ImportedCell, algorithm: str, problem: str, folder: Path) -> tuple[Cell, str]:
    """Store another tool's runs like our own, so that the study opens without its files."""
    result, file = imported.result, stored.imported_file(imported.result)
    if not stored.read_runs(folder / file):
        result.save(folder / file)
    seeds = result.seeds.tolist()
    cell = Cell(algorithm, problem, imported.evaluations, imported.size, file, seeds=seeds)
    return cell, f"read {len(seeds)} run{'s' * (len(seeds) > 1)}"


def _complete(
    plan: StudyPlan, algorithm: str, problem: str, folder: Path, progress: bool
) -> tuple[Cell, str]:
    """Run the seeds of a cell that are not stored; also say what happened."""
    job, yardstick = plan.jobs[algorithm, problem], plan.yardsticks[problem]
    followed = [
        measure
        for measure in plan.outline.measures
        if measure.label in plan.outline.history
        and measure.applies_to(yardstick.maximize)
        and measure.can_use(yardstick)
    ]
    record, recorded = None, None
    if followed:
        record = Record(
            every=math.ceil(job.evaluations / plan.records),
            indicators={m.label: partial(_score_front, m, yardstick) for m in followed},
            size=job.size,
        )
        recorded = [plan.records, job.size, [*map(astuple, followed)], digest(astuple(yardstick))]
    seeds, start = plan.outline.seeds, time.perf_counter()
    cell = Cell(algorithm, problem, job.evaluations, job.size, "")
    try:
        with checks.collected() as caught:
            cell = replace(cell, file=stored.file_of(stored.stem_of(job, recorded), seeds))
            runs = stored.usable_runs(folder, job, recorded, seeds, f"{algorithm} on {problem}")
            if missing := [seed for seed in seeds if seed not in runs]:
                settings = {"record": record, "progress": None if progress else False}
                unfinished = folder / stored.file_of(stored.stem_of(job, recorded), missing)
                runs |= stored.runs_of(_run(job, missing, unfinished.with_suffix(""), settings))
    except Exception as error:  # whatever it is, the other cells may well work
        return _failed(replace(cell, file=""), error)
    if missing or job.algorithm.problem.evaluator.calls_python or not (folder / cell.file).exists():
        stored.joined(runs, seeds).save(folder / cell.file)
    if missing:
        shutil.rmtree(unfinished.with_suffix(""), ignore_errors=True)
    for text, category in dict.fromkeys(caught):
        checks.warn(f"{algorithm} on {problem}: {text}", category)
    new = f" for {len(missing)} new seed{'s' * (len(missing) > 1)}" * (missing != seeds)
    return cell, f"{time.perf_counter() - start:.1f} s{new}" if missing else "stored"


def _run(job: CellToRun, seeds: list[int], unfinished: Path, settings: dict[str, Any]) -> Result:
    """A host function's cell has a checkpoint until it is stored, so that no call is lost."""
    checkpoint = unfinished if job.algorithm.problem.evaluator.on_host else None
    search = partial(run, job.algorithm, evaluations=job.evaluations, seeds=seeds, **settings)
    try:
        return search(checkpoint=checkpoint)
    except ChangedFunctionError:
        announce("the function has changed, so the unfinished cell starts anew.")
        set_aside_all(unfinished)
    return search(checkpoint=checkpoint)


def _failed(cell: Cell, error: Exception) -> tuple[Cell, str]:
    message = f"{type(error).__name__}: {error}"
    return replace(cell, error=message), f"FAILED\n{user_traceback(error)}{message}"


def _score_front(measure: Measure, yardstick: Yardstick, front: Front) -> float:
    return measure(np.asarray(front.f, float), yardstick) if front.feasible else math.nan


def _score(
    cell: Cell, plan: StudyPlan, fronts: dict[str, list[Points]], yardstick: Yardstick
) -> Cell:
    own, baseline = fronts[cell.algorithm], plan.outline.baseline
    has_rival = baseline in fronts and cell.algorithm != baseline
    scores = {}
    for measure in plan.outline.measures:
        if measure.applies_to(yardstick.maximize) and (has_rival or measure.name not in PAIRWISE):
            pairs = zip(own, cycle(fronts.get(baseline, own)))  # Their numbers may differ.
            values = (measure(front, yardstick, rival) for front, rival in pairs)
            scores[measure.label] = [None if math.isnan(value) else value for value in values]
    return replace(cell, feasible=[len(front) > 0 for front in own], scores=scores)
