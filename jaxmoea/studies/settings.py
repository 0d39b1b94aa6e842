"""The tables from which a reader can repeat a study."""

import os
import platform
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxmoea.common.table import Table
from jaxmoea.compiling.environment import our_source
from jaxmoea.results.result import Result
from jaxmoea.running.user_algorithms import code_digest
from jaxmoea.studies.cells import merged_versions
from jaxmoea.studies.defaults import algorithm_settings
from jaxmoea.studies.findings import Findings
from jaxmoea.studies.measures import Yardstick
from jaxmoea.studies.plan import CellToRun, StudyPlan


class Facts(NamedTuple):
    """What the report tells of one cell's runs."""

    settings: dict[str, Any]
    spent: tuple[int, int]
    invalid: int
    dropped: int

    @classmethod
    def of(cls, result: Result) -> "Facts":
        spent = int(result.evaluations.min()), int(result.evaluations.max())
        return cls(result.settings, spent, int(result.invalid.sum()), int(result.dropped.sum()))


def settings_tables(
    plan: StudyPlan,
    study: Findings,
    yardsticks: Mapping[str, Yardstick],
    facts: Mapping[tuple[str, str], Facts],
) -> Iterator[Table]:
    """`yardsticks` are as they were used, with the study's own best where no front is known."""
    yield _problems(plan)
    yield _references(plan, yardsticks)
    yield _runs(plan, study, facts)
    yield _environment(study, facts)


def _keywords(values: Mapping[str, Any]) -> str:
    return ", ".join(f"{name}={value!r}" for name, value in values.items())


def _point(values: Iterable[float]) -> str:
    return f"({', '.join(f'{value:.10g}' for value in values)})"


def _problems(plan: StudyPlan) -> Table:
    rows = []
    for label in plan.yardsticks:
        problem, source, options = plan.problems[label]
        maximised = [problem.names.objective(i) for i in np.flatnonzero(problem.maximize).tolist()]
        constraints = str(problem.n_constraints)
        if problem.n_equalities:
            constraints += f"; {problem.n_equalities} equal to 0 within {problem.tolerance:g}"
        sizes = str(problem.n_variables), str(problem.n_objectives), ", ".join(maximised) or "none"
        rows.append([label, *sizes, constraints, f"{source}({_keywords(options)})"])
    header = ["Problem", "Variables", "Objectives", "Maximised", "Constraints", "Definition"]
    return Table("Problems", header, rows)


def _references(plan: StudyPlan, yardsticks: Mapping[str, Yardstick]) -> Table:
    rows = []
    for label, yardstick in yardsticks.items():
        front, point = yardstick.reference, yardstick.hypervolume_point
        if front is None or not len(front):
            rows.append([label, "none", "", "", "" if point is None else _point(point)])
            continue
        assert point is not None
        source = f"{plan.reference_sources[label]}, {len(front):,} points"
        rows.append([label, source, *map(_point, (front.min(axis=0), front.max(axis=0), point))])
    scaled = [measure.label for measure in plan.outline.measures if measure.normalize]
    note = (
        "All values are in the problem's own units and signs. Unless thresholds or the study file "
        "give the reference point, it lies a tenth of the reference front's range beyond its worst "
        "values."
    )
    note += f" For {', '.join(scaled)}, objectives are divided by that range." * bool(scaled)
    header = ["Problem", "Reference front", "Its least values", "Its greatest values"]
    return Table("References", [*header, "Hypervolume's reference point"], rows, [note])


def _runs(plan: StudyPlan, study: Findings, facts: Mapping[tuple[str, str], Facts]) -> Table:
    rows = []
    for cell in study.cells:
        if fact := facts.get(labels := (cell.algorithm, cell.problem)):
            feasible, size = f"{sum(cell.feasible)}/{len(cell.feasible)}", str(cell.size or "all")
            if job := plan.jobs.get(labels):
                spent = " to ".join(dict.fromkeys(map(str, fact.spent)))
                counts = [str(job.evaluations), spent, size, str(fact.invalid), str(fact.dropped)]
                how = _call(job)
            else:
                counts = [str(cell.evaluations or "not stated"), "", size, "", ""]
                how = _origin(fact.settings)
            rows.append([cell.problem, cell.algorithm, feasible, *counts, how])
    header = ["Problem", "Algorithm", "Feasible runs", "Budget", "Spent", "Points scored"]
    note = (
        "Invalid counts evaluations that gave NaN or infinity, and Dropped the members that a "
        "full archive gave up, over all seeds. Defaults are given as the values that they took."
    )
    return Table("Runs", [*header, "Invalid", "Dropped", "Settings"], rows, [note])


def _call(job: CellToRun) -> str:
    call = f"{job.source}({_keywords(algorithm_settings(job.algorithm, job.evaluations))})"
    code = code_digest(job.algorithm, job.evaluations)
    return call + f"; digest of its code: {code}" * bool(code)


def _origin(settings: Mapping[str, Any]) -> str:
    count = settings["files"]
    return " ".join(
        [
            f"Read from {settings['fronts']}, {count} file{'s' * (count > 1)}.",
            "The feasible nondominated points of each run are scored.",
            *["The files hold maximised objectives negated."] * settings["negated"],
            *(f"Note: {note}" for note in settings["notes"]),
        ]
    )


def _environment(study: Findings, facts: Mapping[tuple[str, str], Facts]) -> Table:
    seeds = study.outline.seeds
    counted = seeds == list(range(len(seeds)))
    # Cells may have been run at different times, so each brings its own versions.
    versions = merged_versions([fact.settings for fact in facts.values()])
    rows = [
        ["Seeds", f"0 to {seeds[-1]}" if counted else ", ".join(map(str, seeds))],
        *map(list, versions.items()),
        ["Digest of jaxmoea's code", our_source()[:16]],
        ["Precision", "float64" if jax.config.read("jax_enable_x64") else "float32"],
        ["Python", platform.python_version()],
        ["System", f"{platform.system()} {platform.machine()}"],
        ["Processor", f"{_processor()}, {os.cpu_count()} cores"],
        ["JAX device", jax.devices()[0].device_kind],
    ]
    note = "The hardware is that of the machine that wrote this report."
    return Table("Versions and hardware", ["Item", "Value"], rows, [note])


def _processor() -> str:
    try:
        model = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    except OSError:
        model = None
    return model[1] if model else platform.processor() or platform.machine()
