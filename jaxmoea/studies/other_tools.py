"""Another tool's runs on one problem, read from its files into a `Result`."""

import glob
import re
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.files.cells import Column
from jaxmoea.files.feasibility import Kind
from jaxmoea.files.front_files import open_table, read_alike
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.row_roles import EmptyTableError
from jaxmoea.files.sheet_fronts import SheetTable
from jaxmoea.files.sheets import ReadingNotice
from jaxmoea.fronts.front import Front, Points, in_order
from jaxmoea.fronts.names import Names
from jaxmoea.indicators.scoring import score
from jaxmoea.results.points import signs, spans
from jaxmoea.results.result import Result, SeedResult
from jaxmoea.studies.measures import nondominated

_INEQUALITY, _EQUALITY = re.compile(r"cv|violation|g[ _]?\d*"), re.compile(r"h[ _]?\d+")
_MARGIN = 0.02  # Of the reference front's range: such a front is often a little short of the best.
_MOST_NOTICES = 3


class ImportedRun(NamedTuple):
    """The feasible points of one run, and its name within its file, if it has one."""

    path: Path
    name: str
    points: Points


@dataclass(frozen=True)
class OtherTool:
    """What a study file says of another tool's files."""

    label: str
    pattern: str
    folder: Path
    options: ReadOptions
    negated: bool | None  # Whether maximised objectives are negated; None if not said.

    def files(self, problem: str) -> list[Path]:
        """In the order of the numbers in their names."""
        pattern = str(Path(self.pattern).expanduser()).replace("{problem}", glob.escape(problem))
        found = glob.glob(pattern, root_dir=self.folder, recursive=True)  # noqa: PTH207
        found.sort(key=lambda name: re.sub(r"\d+", lambda number: number[0].zfill(30), name))
        paths = [path for name in found if (path := self.folder / name).is_file()]
        if not paths:
            raise ValueError(
                f"no file matches {self.folder / self.pattern.replace('{problem}', problem)}. "
                f"Correct the pattern; or, if {self.label} has no runs on {problem}, list its "
                "other problems under `problems`."
            )
        return paths

    def read(
        self, label: str, problem: Problem, reference: Points | None, evaluations: int | None
    ) -> Result:
        """Each run's distinct nondominated feasible points, in the problem's own signs."""
        paths = self.files(label)
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", ReadingNotice)
            runs = [run for path in paths for run in self._runs_in(path, problem)]
        notes = _once_each([str(w.message) for w in caught if w.category is ReadingNotice], paths)
        notes += _warnings_about(runs, problem, reference, self.negated)
        for note in notes:
            checks.warn(f"{self.label} on {label}: {note}", ReadingNotice)
        settings = {
            "algorithm": self.label,
            "parameters": {},
            "problem": {"name": problem.name, "maximize": list(problem.maximize)},
            "versions": {},
            "fronts": self.pattern.replace("{problem}", label),
            "files": len(paths),
            "negated": bool(self.negated and any(problem.maximize)),
            "notes": notes,
        }
        results = [SeedResult(_front(r.points, problem), evaluations or 0, 0, 0, []) for r in runs]
        return Result(_seeds(runs), results, settings)

    def _runs_in(self, path: Path, problem: Problem) -> Iterator[ImportedRun]:
        count, limits, shown = problem.n_objectives, dict[int, float | None](), set[int]()
        options = replace(self.options, variables=problem.names.variables)
        try:
            names = [*_texts(options.columns or ()), *problem.names.objectives]
            table = open_table(path, options, names)
        except EmptyTableError:
            _notice(path, "holds no point, and counts as a run that found nothing feasible")
            yield ImportedRun(path, "", np.zeros((0, count)))
            return
        is_marked = path.suffix.lower() == ".npz"
        if isinstance(table, SheetTable):
            options, limits = _columns(table, options, problem)
            kinds = table.feasibility.beside(table.header.find(problem.names.objectives) or [])
            is_marked, shown = bool({*kinds.values()} - {Kind.CONSTRAINT}), {*limits, *kinds}
        if not is_marked and len(shown) < problem.n_constraints:
            _notice(
                path,
                f"shows {len(shown)} of the {problem.n_constraints} constraints, so its points "
                "are taken to meet the rest; a column cv or feasible would say so",
            )
        (file,) = read_alike([path], None, options, count + len(limits))
        if file.maximize not in (None, problem.maximize):
            raise ValueError(
                f"{path} is a result that maximises other objectives than the problem."
            )
        factor = signs(problem.maximize) if self.negated and not file.maximize else 1
        left_out = False
        for name, rows in file.fronts.items():
            feasible = np.ones(len(rows), bool)
            for values, tolerance in zip(rows[:, count:].T, limits.values(), strict=True):
                feasible &= values <= 0 if tolerance is None else np.abs(values) <= tolerance
            left_out |= not feasible.all()
            yield ImportedRun(path, name, rows[feasible, :count] * factor)
        if left_out:
            _notice(path, f"left out the points that break {', '.join(file.names[count:])}")


def _notice(path: Path, text: str) -> None:
    checks.warn(f"{path}: {text}.", ReadingNotice)


def _columns(
    table: SheetTable, options: ReadOptions, problem: Problem
) -> tuple[ReadOptions, dict[int, float | None]]:
    """Options that read the objectives and then the constraints; and each equality's tolerance."""
    path, names, count = table.path, problem.names, problem.n_objectives
    own = [name.casefold() for name in names.constraints]
    split = problem.n_constraints - problem.n_equalities
    objectives = (
        table.require(options.columns) if options.columns else table.header.find(names.objectives)
    )
    limits: dict[int, float | None] = {}
    has_flag = Kind.FLAG in table.feasibility.beside(objectives or []).values()
    if problem.n_constraints and not has_flag:
        for i, name in enumerate(table.header.names):
            if i in (objectives or ()) or name in map(str.casefold, names.variables):
                continue
            if name in own[split:] or (problem.n_equalities and _EQUALITY.fullmatch(name)):
                limits[i] = float(problem.tolerance)
            elif name in own[:split] or _INEQUALITY.fullmatch(name):
                limits[i] = None
    if not objectives and limits:
        objectives = [i for i in table.guess(count) if i not in limits]
        if len(objectives) != count:
            raise ValueError(
                f"{path} has {len(objectives)} columns of numbers beside its constraints, for "
                f"{count} objectives. Choose the objectives with columns=."
            )
        if table.header.names[objectives[0]] != "f1":
            _notice(path, f"took {table.header.listed(objectives)} as the objectives")
    if not objectives:
        return options, {}
    return replace(options, columns=[i + 1 for i in (*objectives, *limits)]), limits


def _texts(columns: Sequence[Column]) -> list[str]:
    return [column for column in columns if isinstance(column, str)]


def _once_each(notices: list[str], paths: list[Path]) -> list[str]:
    """The files of one tool mostly give the same notice."""
    files: dict[str, list[Path]] = {}
    for notice in notices:
        path = next(path for path in paths if notice.startswith(f"{path}: "))
        files.setdefault(notice.removeprefix(f"{path}: "), []).append(path)
    notes = [
        f"{own[0].name}{f' and {len(own) - 1} more' * (len(own) > 1)}: {text}"
        for text, own in files.items()
    ]
    # Those that differ only in the lines that they name are the least worth repeating.
    by_line = [note for note in notes if re.search(r"left out .*lines? \d", note)]
    more = [f"lines were also left out of {len(by_line[_MOST_NOTICES:])} other files."]
    kept = [note for note in notes if note not in by_line[_MOST_NOTICES:]]
    return kept + more * (len(by_line) > _MOST_NOTICES)


def _warnings_about(
    runs: list[ImportedRun], problem: Problem, reference: Points | None, negated: bool | None
) -> Iterator[str]:
    """Signs that the files do not mean what they are taken to mean."""
    found, sign = [run for run in runs if len(run.points)], signs(problem.maximize)
    if not found:
        return
    if any(problem.maximize) and not all(run.path.suffix == ".npz" for run in found):
        seem_negated = _look_negated([run.points for run in found], problem, reference)
        if seem_negated and negated is None:
            raise ValueError(
                f"the maximised objectives in {found[0].path} look negated, as a tool that only "
                "minimises writes them. Set negated = true; or, if they are not, negated = false."
            )
        if seem_negated:
            yield f"the points would fit better with negated = {str(not negated).lower()}."
        elif negated is None:
            yield "maximised objectives are read in their own signs; negated = false confirms that."
    seen: dict[bytes, ImportedRun] = {}
    twins = [(seen.setdefault(run.points.tobytes(), run), run) for run in found]
    twins = [(first, run) for first, run in twins if first.path != run.path]
    if twins and problem.box.is_continuous.any():
        first, second = (run.path.name for run in twins[0])
        yield f"{first} and {second} hold the same run, which counts twice."
    if reference is not None:
        costs, edge = (np.concatenate([r.points for r in found]) * sign), reference * sign
        edge = edge[:: len(edge) // 500 + 1] - _MARGIN * spans(edge)
        beyond = np.zeros(len(costs), bool)
        for point in edge:
            beyond |= (costs < point).all(axis=1)
        if beyond.any():
            yield (
                f"{beyond.sum():,} points lie well beyond the reference front. Check that they are "
                "feasible, and that the tool defines the problem and orders its objectives alike."
            )


def _look_negated(fronts: list[Points], problem: Problem, reference: Points | None) -> bool:
    """Whether the fronts make far more sense with the maximised objectives negated."""
    sign = signs(problem.maximize)
    if reference is not None:
        points = np.concatenate(fronts)
        points = points[:: len(points) // 500 + 1]
        as_read, negated = (
            score("gamma", f, reference=reference, normalize=True) for f in (points, points * sign)
        )
        return negated < as_read / 2
    as_read, negated = (
        sum(len(nondominated([f * factor], problem.maximize)) for f in fronts)
        for factor in (1, sign)
    )
    return as_read < negated / 2


def _front(points: Points, problem: Problem) -> Front:
    f = nondominated([points], problem.maximize)
    f, nothing = f[in_order(f, np.ones(len(f), bool))], np.zeros((len(f), 0))
    return Front(nothing, f, nothing, problem.maximize, names=Names(problem.names.objectives))


def _seeds(runs: list[ImportedRun]) -> np.ndarray:
    """The last number in each run's name, or else in its file's, if those tell the runs apart."""
    found = [re.findall(r"\d{1,9}", run.name or str(run.path.with_suffix(""))) for run in runs]
    numbers = [int(own[-1]) for own in found if own]
    return np.array(numbers if len({*numbers}) == len(runs) > 1 else range(len(runs)), np.int64)
