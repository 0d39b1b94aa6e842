"""A study file, checked and turned into the cells to run."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.files.front_files import read_front
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.toml_tables import TomlTable, read_text, read_toml
from jaxmoea.studies.findings import Outline, Published
from jaxmoea.studies.measures import PAIRWISE, UNARY, Measure, Yardstick
from jaxmoea.studies.other_tools import OtherTool
from jaxmoea.studies.plan import CellToRun, ImportedCell, StudyPlan
from jaxmoea.studies.sources import (
    Described,
    Loaded,
    algorithm_class,
    build_algorithm,
    load_described,
)
from jaxmoea.studies.statistics import Summary
from jaxmoea.studies.user_files import split_name

_STUDY_KEYS = (
    "title description seeds evaluations size indicators normalize baseline statistic history "
    "records problems algorithms published quick"
)
_PROBLEM_KEYS = "name label options grid evaluations size reference reference_point"
_OWN_KEYS = "name options grid as_published"
_IMPORT_KEYS = "fronts negated columns runs sets decimal header skip_invalid"
_ALGORITHM_KEYS = f"{_OWN_KEYS} label evaluations size problems {_IMPORT_KEYS}"
_PUBLISHED_KEYS = " ".join(["label indicator compare", *Summary._fields])
_QUICK_KEYS = "seeds evaluations problems algorithms"
_MOST_SEEDS = 1_000_000


@dataclass(frozen=True)
class _Task:
    entry: TomlTable
    loaded: Loaded
    described: Described
    folder: Path

    @property
    def problem(self) -> Problem:
        return self.loaded.problem

    @cached_property
    def yardstick(self) -> Yardstick:
        return _yardstick(self.entry, self.problem, self.folder)

    @property
    def reference_source(self) -> str:
        known = self.yardstick.reference is not None
        usual = "the problem's own" if known else "the best of this study's runs"
        return str(self.entry.get("reference", str, usual))


def read_plan(source: Path | Mapping[str, Any], quick: bool = False) -> StudyPlan:
    """Check a study file, or its content, to the last option."""
    if isinstance(source, Mapping):
        return _plan(TomlTable(source, "", _STUDY_KEYS), "study", Path(), quick)
    values = read_toml(source)
    try:
        plan = _plan(TomlTable(values, "", _STUDY_KEYS), source.stem, source.parent, quick)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error
    return replace(plan, text=read_text(source))


def _plan(study: TomlTable, name: str, folder: Path, quick: bool) -> StudyPlan:
    tasks = _tasks(study, folder)
    shortcut = TomlTable(study.get("quick", dict, {}), "quick", _QUICK_KEYS)
    budget = shortcut.count("evaluations")
    jobs = _cells(study, tasks, folder)
    algorithms = list(dict.fromkeys(algorithm for algorithm, _ in jobs))
    measures = _measures(study, max(task.problem.n_objectives for task in tasks.values()))
    published = _published(study, [m.label for m in measures], algorithms, list(tasks))
    (baseline,) = study.labels("baseline", algorithms, algorithms[:1])[:1] or algorithms[:1]

    kept_problems = shortcut.labels("problems", list(tasks), list(tasks))
    kept_algorithms = shortcut.labels("algorithms", algorithms, algorithms)
    seeds, quick_seeds = _seeds(study, 30), _seeds(shortcut, 2)
    if quick:
        jobs = {
            (algorithm, problem): replace(job, evaluations=budget)
            if budget and isinstance(job, CellToRun)
            else job
            for (algorithm, problem), job in jobs.items()
            if algorithm in kept_algorithms and problem in kept_problems
        }
        if not jobs:
            raise study.error("quick", "no algorithm of these runs on any problem of these.")
        for (algorithm, problem), job in jobs.items():
            if isinstance(job, CellToRun):
                with shortcut.blame("evaluations", f"{algorithm} on {problem}: "):
                    job.algorithm.check(job.evaluations)
        algorithms = list(dict.fromkeys(algorithm for algorithm, _ in jobs))
    used = {problem for _, problem in jobs}
    tasks = {label: task for label, task in tasks.items() if label in used}
    yardsticks = {label: task.yardstick for label, task in tasks.items()}

    with study.blame("statistic"):
        statistic = checks.one_of(
            "statistic", study.get("statistic", str, "mean"), ("mean", "median")
        )
    outline = Outline(
        name=f"{name}-quick" if quick else name,
        title=study.get("title", str, name) + " (quick mode)" * quick,
        description=study.get("description", str, ""),
        seeds=quick_seeds if quick else seeds,
        algorithms=algorithms,
        problems={label: list(yardstick.maximize) for label, yardstick in yardsticks.items()},
        measures=measures,
        history=study.labels("history", [m.label for m in measures if m.name not in PAIRWISE], []),
        baseline=baseline if baseline in algorithms else algorithms[0],
        statistic=statistic,
        published=published,
    )
    by_problem = {(a, p): jobs[a, p] for p in yardsticks for a in algorithms if (a, p) in jobs}
    described = {label: task.described for label, task in tasks.items()}
    sources = {label: task.reference_source for label, task in tasks.items()}
    return StudyPlan(
        outline, described, yardsticks, sources, by_problem, study.count("records") or 20
    )


def _seeds(entry: TomlTable, default: int) -> list[int]:
    seeds = entry.values.get("seeds", default)
    with entry.blame("seeds"):
        if not isinstance(seeds, list):
            return list(range(checks.whole_number("seeds", seeds, maximum=_MOST_SEEDS)))
        seeds = [checks.whole_number("seed", seed, minimum=0) for seed in seeds]
        if not seeds or len(set(seeds)) < len(seeds):
            raise ValueError("list at least one seed, and each only once.")
        return seeds


def _tasks(study: TomlTable, folder: Path) -> dict[str, _Task]:
    tasks = {}
    for entry in study.entries("problems", _PROBLEM_KEYS):
        given = entry.values.get("name")
        name = given.name if isinstance(given, Problem) else entry.get("name", str)
        for label, options in entry.variants(name):
            if label in tasks:
                raise entry.error("label", f"two problems are labelled {label!r}; relabel one.")
            if not isinstance(given, Problem):
                with entry.blame():
                    tasks[label] = _Task(entry, *load_described(name, options, folder), folder)
            elif options:
                raise entry.error("options", "a Problem that is already built takes none.")
            else:
                tasks[label] = _Task(
                    entry, Loaded(given, origin=label), Described(given, name, {}), folder
                )
    return tasks


def _yardstick(entry: TomlTable, problem: Problem, folder: Path) -> Yardstick:
    reference, point = None, problem.reference_point
    if "reference" in entry:
        path = folder / Path(entry.get("reference", str)).expanduser()
        with entry.blame("reference"):
            reference = read_front(path, n_objectives=problem.n_objectives)
    elif problem.has_pareto_front:
        reference = problem.pareto_front()
    if "reference_point" in entry:
        values = entry.get("reference_point", list)
        with entry.blame("reference_point"):
            point = tuple(checks.real_number("value", value, -math.inf) for value in values)
            if len(point) != problem.n_objectives:
                raise ValueError(f"give {problem.n_objectives} values, one for each objective.")
    return Yardstick(problem.maximize, reference, point)


def _cells(
    study: TomlTable, tasks: dict[str, _Task], folder: Path
) -> dict[tuple[str, str], CellToRun | ImportedCell]:
    cells: dict[tuple[str, str], CellToRun | ImportedCell] = {}
    for entry in study.entries("algorithms", _ALGORITHM_KEYS):
        is_imported = "fronts" in entry
        for key in (_OWN_KEYS if is_imported else _IMPORT_KEYS).split():
            if key in entry:
                remedy = "leave it out beside fronts" if is_imported else "it goes with fronts"
                raise entry.error(
                    key, f"an entry either runs an algorithm or reads runs; {remedy}."
                )
        chosen = {label: tasks[label] for label in entry.labels("problems", [*tasks], [*tasks])}
        for label, problem, cell in (_imports if is_imported else _jobs)(
            entry, chosen, study, folder
        ):
            if (label, problem) in cells:
                raise entry.error("label", f"{label!r} runs on {problem} twice; relabel one.")
            cells[label, problem] = cell
    if not cells:
        raise study.error("algorithms", "none of them runs on any problem.")
    return cells


def _jobs(
    entry: TomlTable, tasks: dict[str, _Task], study: TomlTable, folder: Path
) -> Iterator[tuple[str, str, CellToRun | ImportedCell]]:
    given = entry.values.get("name") or entry.get("name", str)
    as_published = entry.get("as_published", bool, False)
    with entry.blame("name"):
        cls = algorithm_class(given, folder)
    file = split_name(given) if isinstance(given, str) else None
    source = f"{file[0]}:{cls.__name__}" if file else cls.__name__
    for label, options in entry.variants(cls.__name__ + " as published" * as_published):
        for problem, task in tasks.items():
            budgets = [level.count("evaluations") for level in (entry, task.entry, study)]
            evaluations = next(filter(None, [*budgets, task.loaded.budget]), None)
            if evaluations is None:
                raise task.entry.error("evaluations", f"give {problem} a budget.")
            with entry.blame(context=f"on {problem}: "):
                algorithm = build_algorithm(cls, task.problem, options, as_published, folder)
                algorithm.check(evaluations)
            size = _nearest_size(entry, task, study)
            yield (
                label,
                problem,
                CellToRun(algorithm, evaluations, size, task.loaded.origin, source),
            )


def _imports(
    entry: TomlTable, tasks: dict[str, _Task], study: TomlTable, folder: Path
) -> Iterator[tuple[str, str, CellToRun | ImportedCell]]:
    reading = ReadOptions(
        _columns(entry, "columns"),
        entry.get("decimal", str, None),
        entry.get("header", bool, None),
        entry.get("skip_invalid", bool, False),
        _columns(entry, "runs"),
        entry.get("sets", bool, False),
    )
    label, evaluations = entry.get("label", str), entry.count("evaluations")
    tool = OtherTool(
        label, entry.get("fronts", str), folder, reading, entry.get("negated", bool, None)
    )
    owners: dict[Path, str] = {}
    for problem in tasks:
        with entry.blame("fronts"):
            for path in tool.files(problem):
                if owners.setdefault(path, problem) != problem:
                    raise ValueError(
                        f"{path} would count for both {owners[path]} and {problem}. Put "
                        "{problem} in the pattern, with a / or _ after it."
                    )
    for problem, task in tasks.items():
        reference = task.yardstick.reference
        with entry.blame("fronts"):
            result = tool.read(problem, task.problem, reference, evaluations)
        yield label, problem, ImportedCell(result, evaluations, _nearest_size(entry, task, study))


def _columns(entry: TomlTable, key: str) -> list[str | int] | None:
    columns: list[str | int] | None = entry.get(key, list, None)
    if any(type(column) not in (str, int) for column in columns or ()):
        raise entry.error(key, "list the columns by name in quotes, or by position from 1.")
    return columns


def _nearest_size(entry: TomlTable, task: _Task, study: TomlTable) -> int | None:
    sizes = [_size(level, task.problem.n_objectives) for level in (entry, task.entry, study)]
    return next(filter(None, sizes), None)


def _size(entry: TomlTable, n_objectives: int) -> int | None:
    sizes = entry.values.get("size")
    if not isinstance(sizes, dict):
        return entry.count("size")
    sizes = {str(key): size for key, size in sizes.items()}
    if str(n_objectives) not in sizes:
        raise entry.error("size", f"give one for {n_objectives} objectives too.")
    return TomlTable(sizes, entry.place("size"), " ".join(sizes)).count(str(n_objectives))


def _measures(study: TomlTable, n_objectives: int) -> list[Measure]:
    names = [*UNARY, *PAIRWISE, "points", *(f"best_f{i + 1}" for i in range(n_objectives))]
    measures: dict[str, Measure] = {}
    for entry in study.entries("indicators", "name label normalize", ["igd", "hypervolume"]):
        name = entry.get("name", str)
        with entry.blame():
            checks.one_of("indicator", name.lower(), names)
        label = entry.get("label", str, name)
        if label in measures:
            raise entry.error("label", f"two indicators are labelled {label!r}; relabel one.")
        normalize = entry.get("normalize", bool, study.get("normalize", bool, False))
        measures[label] = Measure(label, name.lower(), normalize and name.lower() in UNARY)
    return list(measures.values())


def _published(
    study: TomlTable, indicators: list[str], algorithms: list[str], problems: list[str]
) -> list[Published]:
    columns = []
    for entry in study.entries("published", _PUBLISHED_KEYS, []):
        figures: dict[str, dict[str, float]] = {}
        for statistic in Summary._fields:
            for problem, value in entry.get(statistic, dict, {}).items():
                with entry.blame(statistic):
                    checks.one_of("problem", problem, problems)
                    number = checks.real_number(problem, value, -math.inf)
                figures.setdefault(statistic, {})[problem] = number
        if not figures.keys() - {"sd", "iqr"}:
            raise entry.error("mean", "give a mean, median, best or worst for some problem.")
        if "indicator" not in entry:
            raise entry.error("indicator", f"this key is missing. Choose from: {indicators}.")
        label, compare = (
            entry.get("label", str, "Published"),
            entry.labels("compare", algorithms, []),
        )
        columns += [
            Published(label, indicator, compare, figures)
            for indicator in entry.labels("indicator", indicators, [])
        ]
    return columns
