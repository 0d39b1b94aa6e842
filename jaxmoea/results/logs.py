"""A log as users read it: as a table, or as the fronts that it holds."""

import contextlib
from dataclasses import replace
from pathlib import Path
from typing import Any

import jax
import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.segments import Segment
from jaxmoea.definition.variables import Variable
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.files import storage, stored_fronts
from jaxmoea.files.log_file import CONFIRM, LogFile
from jaxmoea.files.roles import roles_of
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front, as_lucky_draws
from jaxmoea.results.merging import merged
from jaxmoea.results.result import Result, SeedResult
from jaxmoea.results.schema import Schema, VariableRange, ranges_of


class LogColumns(dict[str, np.ndarray]):
    """Columns by name, what they mean, and which rows are of the version that last ran."""

    schema: Schema
    is_current: np.ndarray

    @property
    def is_as_read(self) -> bool:
        """Whether it still has the columns and the number of rows that those describe."""
        roles = *self.schema.variables, *self.schema.objectives, *self.schema.constraints
        return all(len(self.get(name, ())) == len(self.is_current) for name in (*roles, "seed"))


def read_log(path: storage.PathLike) -> LogColumns:
    """Every evaluation in the order in which they ended, also while the run goes on.

    The columns are `seed`; those of `front.table()`; and `status`, `error`, `duration` and
    `version`. A status is ok, invalid (the function returned NaN), error, timeout or crashed.
    A stochastic problem's log also has each call's `purpose`: search, pilot or confirm.
    """
    about, entries, is_current = _read(path)
    ours = {name: getattr(entries, name) for name in ("seed", "status", "error", "duration")}
    ours["version"] = np.array(entries.version, str)
    if about["stochastic"]:
        ours["purpose"] = np.array(entries.purpose, str)
    points = _points(about, Evaluations.of(entries.x, entries.values, entries.extras))
    table = columns.as_dict([*ours.items(), *points.table().items()])
    log = LogColumns({name: table[name] for name in ["seed", *[*table][len(ours) :], *[*ours][1:]]})
    ranges = {name: VariableRange(*own) for name, own in about.get("ranges", {}).items()}
    thresholds = about["settings"]["problem"].get("thresholds") or {}
    roles = roles_of(points)[:3]
    log.schema = Schema(*roles, ranges, points.maximize, about["stochastic"], thresholds)
    log.is_current = is_current
    return log


def result_in(path: storage.PathLike) -> Result:
    """For each seed, the front of all its evaluations under the version that last ran."""
    about, entries, is_current = _read(path)
    if not is_current.any():
        raise ValueError(f"{path} holds no evaluation yet; open it again when a call has ended.")
    rows = Evaluations.of(entries.x, entries.values, entries.extras)
    seeds, runs, is_lucky = np.unique(entries.seed[is_current]), [], False
    for seed in seeds:
        own = is_current & (entries.seed == seed)
        sound, count = own & (entries.status == "ok"), int((own & ~entries.retry).sum())
        fresh = sound & (entries.purpose == CONFIRM)
        if "confirm" in about["settings"] and not fresh.any():
            points, is_lucky = as_lucky_draws(_points(about, rows.take(sound))), True
        elif about["stochastic"]:
            points = _means(about, rows.take(fresh if fresh.any() else sound))
        else:
            points = _points(about, rows.take(sound))
        invalid = int((own & ~entries.retry & ~sound).sum())
        runs.append(SeedResult(merged([points]), count, invalid, 0, []))
    if is_lucky:
        warn_of_luck(path)
    result = Result(seeds, runs, about["settings"])
    result.log = Path(path).absolute()
    return result


def warn_of_luck(path: storage.PathLike) -> None:
    checks.warn(
        f"The stochastic run in {path} has not measured its front yet. The values are its luckiest "
        "draws, and no constraint counts as met. Finish the run for fresh means.",
        UserWarning,
    )


def describe(problem: Problem, settings: dict[str, Any]) -> dict[str, Any]:
    """As JSON, all that is needed to read the log without its problem."""
    layout, leaves = problem.space.layout, dict[str, np.ndarray]()
    outline = stored_fronts.outline_of(layout.parts(np.arange(layout.size)), "x", leaves)
    return {
        "settings": settings,
        "x": outline,
        "columns": {name: leaf.tolist() for name, leaf in leaves.items()},
        "kinds": {own.name: own.kind.__name__ for own in layout.segments if layout.is_typed},
        "decimals": {own.name: own.decimals for own in layout.segments if own.step},
        "names": stored_fronts.names_as_json(problem.names),
        "n_equalities": problem.n_equalities,
        "stochastic": problem.stochastic,
        "ranges": ranges_of(problem),
    }


def _read(path: storage.PathLike) -> tuple[dict[str, Any], Any, np.ndarray]:
    """What it is about, its entries, and which of them are of the version that last ran."""
    with contextlib.closing(LogFile(path)) as file:
        about = file.about()
        with storage.blaming_damage("log", path):
            problem = about["settings"]["problem"]
            width = problem["n_objectives"] + problem["n_constraints"]
        entries = file.columns(problem["n_variables"], width)
        about.setdefault("stochastic", problem.get("stochastic", False))
        return about, entries, file.current(problem.get("version", "")).holds(entries)


def _points(about: dict[str, Any], rows: Evaluations) -> Front:
    problem, names = about["settings"]["problem"], stored_fronts.names_from_json(about["names"])
    f, g = np.hsplit(rows.values, [problem["n_objectives"]])
    is_equality = np.arange(g.shape[1]) >= g.shape[1] - about["n_equalities"]
    g = np.where(is_equality, np.abs(g) - problem["tolerance"], g)
    x = _designs(about, dict(names.choices), names.on_host, rows.x)
    return Front(x, f, g, tuple(problem["maximize"]), names=names, extras=rows.extras_of_a_front)


def _means(about: dict[str, Any], rows: Evaluations) -> Front:
    means = Means.of(rows, objectives := about["settings"]["problem"]["n_objectives"])
    f_error, g_error = np.hsplit(means.errors, [objectives])
    return replace(
        _points(about, means.rows), f_error=f_error, g_error=g_error, samples=means.samples
    )


def _designs(about: dict[str, Any], choices: Any, on_host: bool, rows: np.ndarray) -> Any:
    leaves = {name: rows[:, np.array(own, int)] for name, own in about["columns"].items()}
    x, kinds = stored_fronts.rebuilt(about["x"], leaves), Variable.__args__

    def typed(path: Any, part: np.ndarray) -> Any:
        name = path[0].key if path else "x"
        kind = next(kind for kind in kinds if kind.__name__ == about["kinds"][name])
        segment = Segment(name, kind, part.shape[1:], choices.get(name))
        return segment._replace(decimals=about.get("decimals", {}).get(name)).values(part, on_host)

    return jax.tree.map_with_path(typed, x) if about["kinds"] else x
