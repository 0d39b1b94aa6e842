"""A front to decide on, from a result, a checkpoint, a log, a front file or a sheet."""

import contextlib
import os
import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np

from jaxmoea.analysis.designs import DecisionSet, Designs
from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.campaigns.measurements import read_measurements, with_repeats_averaged
from jaxmoea.common import checks
from jaxmoea.files.cells import Column, folded
from jaxmoea.files.feasibility import Kind
from jaxmoea.files.front_files import WholeFile, read_whole
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.log_file import LogFile
from jaxmoea.files.roles import LOG_COLUMNS, front_beside, is_log_table
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.files.storage import PathLike
from jaxmoea.files.stored_fronts import is_stored
from jaxmoea.fronts.front import Front
from jaxmoea.fronts.names import NO_NAMES
from jaxmoea.results.loading import LOG, RESULT, load
from jaxmoea.results.logs import read_log
from jaxmoea.results.points import signs
from jaxmoea.results.result import Result

Source: TypeAlias = Result | Front | PathLike
Columns: TypeAlias = Sequence[Column] | None

_BOOKKEEPING = re.compile(
    r"seed|run|row|status|error|duration|state|number|datetime_\w+|system_attrs_.+"
    r"|gen(eration)?|iter(ation)?|eval(uation)?|trial|individual|timestamp|crowding.*"
)
_TIME = re.compile(r"datetime_\w+|gen(eration)?|iter(ation)?|eval(uation)?|trial|timestamp")
_NUMBERING = re.compile(r"id|index|no\.?|#|design|point|solution|member|column 1|unnamed: \d+")
NOTHING_FEASIBLE = (
    "No design is feasible. What is shown breaks the constraints least, and is not a solution."
)


def candidates_in(
    source: Source,
    log: PathLike | None = None,
    options: ReadOptions | None = None,
    maximize: Columns = None,
    constraints: Columns = None,
    with_others: bool = True,
    problem: ProblemSource | None = None,
) -> DecisionSet:
    """The options say what the columns of a front file mean, and `problem` those of a sheet."""
    if problem is None and not isinstance(source, Result | Front | str | os.PathLike):
        raise TypeError(
            f"source is a {type(source).__name__}; pass a result, a front or the path of a file."
        )
    options = options or ReadOptions()
    if problem is not None:
        is_run = isinstance(source, Result | Front) or (
            isinstance(source, str | os.PathLike) and is_stored(Path(source))
        )
        if is_run or log or options != ReadOptions() or maximize or constraints:
            raise ValueError(
                "problem is for a sheet of experiments, and says what its columns mean; leave it "
                "out for a run, and leave out the log and the options for a front file."
            )
        found = _of_sheet(source, problem)
    elif isinstance(source, Result | Front) or is_stored(Path(source)):
        if options.columns or maximize or constraints:
            raise ValueError(
                "A result knows its objectives and constraints; columns, maximize and constraints "
                "are for a front file, so leave them out."
            )
        found = _of_run(source, log, with_others)
    else:
        found = _of_file(Path(source), options, maximize, constraints)
        if log:
            found = _with_log(found, log, None)
    if not found.front.feasible.any():
        found.notices.insert(0, NOTHING_FEASIBLE)
    return found


def _of_run(source: Source, log: PathLike | None, with_others: bool) -> DecisionSet:
    run = source if isinstance(source, Result | Front) else load(source)
    front = Designs.of(run.merged_front() if isinstance(run, Result) else run)
    if not len(front):
        raise ValueError("The front is empty, since no evaluation gave finite objectives.")
    is_best = front.feasible | ~front.feasible.any()
    title, notices, version, history = "A front", list[str](), None, None
    front, others = front[is_best], front[~is_best]
    if isinstance(run, Result):
        title = f"{run.settings['problem']['name']}, by {run.settings['algorithm']}"
        version = run.settings["problem"].get("version") or ""
        place = run.log if isinstance(source, Result | Front) else Path(source)
        if with_others and not log and place:
            log, notices = own_log(place, run)
        if run.history and run.history.has_fronts and not run.log:
            history = run
    found = DecisionSet(title, front, others, notices, history)
    return _with_log(found, log, version) if log else found


def own_log(path: Path, result: Result) -> tuple[Path | None, list[str]]:
    """The source if it is a log, or else the log in its folder."""
    log = path / LOG if path.is_dir() else path.with_name(LOG) if path.name == RESULT else path
    if not log.is_file() or log.suffix == ".npz":
        return None, []
    with contextlib.closing(LogFile(log)) as file:
        problem = file.about()["settings"]["problem"]
    # Each row has its own version, and a function's text says nothing about its values.
    ignored = dict.fromkeys(("code", "version"))
    if problem | ignored != result.settings["problem"] | ignored:
        return None, [f"{log.name} is from another version of the problem, so it is not shown."]
    return log, []


def _with_log(found: DecisionSet, log: PathLike, version: str | None) -> DecisionSet:
    """With a log's designs that have objectives behind the front. None is its last version."""
    logged, front = read_log(log), found.front
    # The log's own columns have pushed any namesakes aside.
    spelled = {name: f"{name}_2" for name in LOG_COLUMNS if f"{name}_2" in logged}
    table = {n: logged[spelled.get(n, n)] for n in front.table if spelled.get(n, n) in logged}
    if missing := [name for name in (*front.objectives, *front.constraints) if name not in table]:
        raise ValueError(f"{log} has no column {missing[0]!r}; pass the log of the same run.")
    count, (errors, samples) = len(logged["status"]), front.statistics
    if samples:  # Each row is one draw.
        table |= dict.fromkeys(errors.values(), np.full(count, np.nan))
        table[samples] = np.ones(count, int)
    feasible = np.ones(count, bool)
    for name in front.constraints:
        feasible &= table[name] <= 0
    shared = [name for name in front.variables if name in table]
    designs = replace(front, table=table, feasible=feasible, rows=np.arange(count))
    versions = logged.get("version", np.full(count, ""))
    logged.is_current = versions == (versions[-1:] if version is None else version)
    designs = designs[(logged["status"] == "ok") & logged.is_current]
    # The draws of a design on the front differ from their mean, so only its variables tell.
    by_variables = bool(samples and shared)

    def keys(some: Designs, names: Sequence[str]) -> list[tuple[object, ...]]:
        own = [some.table[name] for name in names]
        # A log may keep more digits than its front.
        plain = (c.astype(np.float32) if c.dtype.kind in "biuf" else c for c in own)
        # The NaN of an inactive variable would not equal itself.
        return [*zip(*(np.where(c != c, np.array(None), c).tolist() for c in plain), strict=True)]

    is_twin = np.ones(len(designs), bool)
    with np.errstate(over="ignore"):
        # A design may have the objectives of one on the front, and yet be another.
        for names in [shared] if by_variables else [front.objectives, [*front.objectives, *shared]]:
            on_front = {*keys(front, names)}
            is_twin[is_twin] = [key in on_front for key in keys(designs[is_twin], names)]
    return found._replace(others=designs[~is_twin], history=logged)


def _of_file(
    path: Path, options: ReadOptions, maximize: Columns, constraints: Columns
) -> DecisionSet:
    file = read_whole(path, replace(options, constraints=[*map(str, constraints or ())]))
    designs, notices = _with_roles(path, file, maximize, constraints)
    if not len(designs):
        raise ValueError(f"{path} holds no design with a value for every objective.")
    if is_log_table(file.table) and "purpose" in file.table:
        notices.append(
            f"{path.name} holds single draws, of which the best are lucky. The run's result has "
            "fresh means."
        )
        checks.warn(notices[-1], ReadingNotice)
    violation = np.zeros(len(designs))
    for name in designs.constraints:
        violation += np.maximum(designs.bound(name), 0)
        if blank := np.isnan(designs.table[name]).sum():
            notices.append(
                f"{path.name}: the constraint {name} has no value in {blank:,} of "
                f"{len(designs):,} rows, which count as infeasible."
            )
            checks.warn(notices[-1], ReadingNotice)
    designs = replace(designs, feasible=designs.feasible & (violation == 0))
    violation = np.nan_to_num(violation + file.violation, nan=np.inf)
    times = [column for name, column in file.table.items() if _TIME.fullmatch(folded(name))]
    is_timed = is_log_table(file.table) or any((own[:-1] <= own[1:]).all() for own in times)
    history = designs if is_timed and designs.variables else None
    if len(first := _without_repeats(designs)) < len(designs):
        notices.append(
            f"{path.name}: {len(designs) - len(first):,} of {len(designs):,} rows repeat a design, "
            "which counts once."
        )
        checks.warn(notices[-1], ReadingNotice)
        designs, violation = designs[first], violation[first]
    front, others = _best_and_others(designs, violation)
    return DecisionSet(path.name, front, others, [*file.notes, *notices], history)


def _best_and_others(
    designs: Designs, violation: np.ndarray, is_eligible: np.ndarray | bool = True
) -> tuple[Designs, Designs]:
    import moocore

    is_best = designs.feasible & is_eligible
    if not is_best.any():
        is_best = is_eligible & (violation == violation.min(where=is_eligible, initial=np.inf))
    costs = (designs.f * signs(designs.maximize))[is_best]
    is_best[is_best] = (
        moocore.is_nondominated(costs, keep_weakly=True)
        if costs.shape[1] > 1
        else costs[:, 0] == costs.min()
    )
    return designs[is_best], designs[~is_best]


def _of_sheet(source: Any, problem: ProblemSource) -> DecisionSet:
    """A design's number is its first line in the sheet."""
    title = Path(source).name if isinstance(source, str | os.PathLike) else "The table"
    measured = read_measurements(problem, source)
    variables, objectives, constraints, statistics = measured.roles
    rows = with_repeats_averaged(measured)
    violation = np.zeros(len(rows.x))
    for name in constraints:
        violation += np.nan_to_num(np.maximum(rows.table[name], 0), nan=np.inf)
    roles = variables, objectives, constraints, rows.problem.maximize
    designs = Designs(rows.table, *roles, violation == 0, rows.numbers, statistics)
    is_whole = np.isfinite(designs.f).all(axis=1)
    violation, is_inside = violation[is_whole], rows.is_inside[is_whole]
    if not is_inside.any():
        raise ValueError(
            f"{title} has no design yet that has every objective, and is within the bounds."
        )
    counts = {
        "Rows that are pending or failed, and are left out": measured.left_out,
        "Rows that repeat a design, and are averaged with it": len(measured.x) - len(rows.x),
        "Designs that lack an objective, and are left out": (~is_whole).sum(),
        "Designs that lack a limited output, and count as infeasible": np.isinf(violation).sum(),
        "Designs outside the bounds or options, and so off the front": (~is_inside).sum(),
    }
    if notice := " ".join(f"{text}: {count:,}." for text, count in counts.items() if count):
        checks.warn(f"{title}: {notice}", ReadingNotice)
    parts = _best_and_others(designs[is_whole], violation, is_inside)
    return DecisionSet(title, *parts, [notice] if notice else [], measured)


def _without_repeats(designs: Designs) -> np.ndarray:
    """The first row of each design. A history of generations repeats its survivors."""
    own = {*designs.variables, *designs.objectives, *designs.constraints}
    columns = [c for name, c in designs.table.items() if name in own or not is_bookkeeping(name, c)]
    codes = [np.unique(column, return_inverse=True)[1] for column in [designs.feasible, *columns]]
    return np.sort(np.unique(np.column_stack(codes), axis=0, return_index=True)[1])


def is_bookkeeping(name: str, column: np.ndarray) -> bool:
    if _NUMBERING.fullmatch(folded(name)):
        # Unless it counts the rows, perhaps anew in each generation, it names the designs.
        return column.dtype.kind == "i" and all((np.diff(column) == 1) | (column[1:] == column[:1]))
    return bool(_BOOKKEEPING.fullmatch(folded(name)))


def _with_roles(
    path: Path, file: WholeFile, maximize: Columns, constraints: Columns
) -> tuple[Designs, list[str]]:
    """As the user says; or else as the result beside the file has them; or else by their names."""
    names, objectives, notices = [*file.table], file.objectives, []
    run = _run_beside(path, file)
    if constraints is not None:
        limits = [column_named("constraints", each, names) for each in constraints]
    else:
        named = [name for name, kind in file.kinds.items() if kind is Kind.CONSTRAINT]
        if run:  # In its own table, a name such as g5 may be an extra output.
            named = [*run.constraints, *named * (not file.is_ours)]
        limits = [name for name in names if name in named]
    limits = [name for name in limits if name not in objectives]
    if wordy := [name for name in limits if file.table[name].dtype.kind not in "iuf"]:
        raise ValueError(f"{path}: the constraint {wordy[0]} must hold numbers, at most 0 if met.")
    if maximize is not None:
        given = [maximize] if isinstance(maximize, str) else maximize
        if any(isinstance(each, bool | np.bool_) for each in given):
            raise TypeError(f"maximize={maximize!r} must name objectives, such as ['life'].")
        every = objectives if [*given] == ["all"] and "all" not in objectives else given
        higher = {objective_named("maximize", each, objectives) for each in every}
    elif run:
        higher = {name for name, flag in zip(run.objectives, run.maximize, strict=True) if flag}
    else:
        higher = set()
        notices.append(
            f"{path.name} does not say which way is better, so every objective is minimised. "
            "Name any others with --maximize or maximize=."
        )
        checks.warn(notices[-1], ReadingNotice)
    statistics = file.statistics
    rest = [name for name in names if name not in (*objectives, *limits, *statistics.names)]
    if run:
        variables = [name for name in rest if name in run.variables]
    else:
        own = LOG_COLUMNS if is_log_table(names) else ()
        variables = [n for n in rest if not (n in own or is_bookkeeping(n, file.table[n]))]
        variables = [name for name in variables if name not in file.kinds]
    flags = tuple(name in higher for name in objectives)
    roles = variables, objectives, limits
    return Designs(file.table, *roles, flags, file.feasible, file.rows, statistics), notices


def _run_beside(path: Path, file: WholeFile) -> Designs | None:
    """The run that wrote the file, with its names as the file spells them."""
    spelled = {folded(name): name for name in file.table}
    if (front := front_beside(path)) is None:
        return None
    if not front.names.are_the_users and file.objectives[0] not in front.names.objectives:
        front = replace(front, names=NO_NAMES)  # Its files may number the columns: f1, x1.
    run = Designs.of(front)
    variables, objectives, constraints = (
        [name if name in file.table else spelled.get(folded(name), name) for name in names]
        for names in (run.variables, run.objectives, run.constraints)
    )
    if not {*file.objectives} <= {*objectives}:
        return None
    return replace(run, variables=variables, objectives=objectives, constraints=constraints)


def column_named(option: str, given: Column, names: Sequence[str], fault: str = "unknown") -> str:
    """The name that is meant: in any letter case, or by its position from 1."""
    if given in names:
        return str(given)
    alike = [name for name in names if folded(name) == folded(str(given))]
    if len(alike) == 1:
        return alike[0]
    if str(given).isdecimal() and 1 <= int(given) <= len(names):
        return names[int(given) - 1]
    raise ValueError(f"{option} names {given!r}, which is {fault}. {checks.suggest(given, names)}")


def objective_named(option: str, given: Column, objectives: Sequence[str]) -> str:
    return column_named(option, given, objectives, "not an objective")
