"""What the columns of a front file mean, and the fronts that they hold."""

import contextlib
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

import numpy as np

from jaxmoea.files import feasibility, numerals, progress, roles
from jaxmoea.files.delimited import counts_rows, folded, read_sheet, some_lines, unmarked
from jaxmoea.files.feasibility import Kind, Marks
from jaxmoea.fronts.front import Front, Points
from jaxmoea.fronts.names import BUILT_IN_NAMES

Column = str | int
"""A name, or a position from 1."""

_OBJECTIVE = re.compile(r"(?:f|obj|objective|values)[ _]?(\d+)")
_RUN = re.compile(r"(seed|run|set|rep|repeat|repetition|replicate)([ _]?(id|no\.?|number|#))?")
_LABELS = ("", "#", "id", "index", "no", "no.")
_COUNTERS = re.compile(r"unnamed: \d+|number|row|trial|point|solution|design")
_STEPS = "generation", "gen", "iteration", "iter"
_CODE = re.compile(r"0\d+|\d{16,}")  # Such as a part's number: a float would lose digits of it.
_OPTUNA = {"number", "state", "datetime_start"}
_FAILURES = "invalid", "error", "timeout", "crashed"
_MOST_NAMED = 6


@dataclass(frozen=True)
class Reading:
    """What the user says about a file. See `read_front`."""

    columns: Sequence[Column] | None = None
    decimal: str | None = None
    header: bool | None = None
    skip_invalid: bool = False
    runs: Sequence[Column] | None = None  # The columns that tell one front from another.
    sets: bool = False  # Whether a blank line or a comment starts a new front.
    second_hand: bool = False  # It was said of another file, and only settles this one's doubts.
    constraints: Sequence[str] = ()  # The inequalities of the problem, if it is known.
    variables: Sequence[str] = ()  # Its variables, whose names say nothing about feasibility.


class Records(NamedTuple):
    """The valid rows of a file with all their columns. `rows` are their places in it, from 0.

    `marks` are the columns that tell of feasibility. `feasible` and `violation` take no account of
    those that hold a single constraint.
    """

    columns: list[np.ndarray]
    feasible: np.ndarray
    violation: np.ndarray
    rows: np.ndarray
    marks: Mapping[int, Kind] = {}


class FrontTable:
    """An opened file. Columns count from 0 here; `notes` gathers what was skipped or guessed."""

    def __init__(self, path: Path, header: list[str] | None, width: int) -> None:
        self.path, self.header, self.width = path, header, width
        self.names = [folded(name) for name in header or [""] * width]
        self.notes: list[str] = []

    @property
    def is_ours(self) -> bool:
        """Whether its columns are those of a front or a log that we wrote."""
        return self.names[1:2] == ["feasible"] or roles.is_log_table(self.names)

    def guess(self, count: int | None) -> list[int]:
        """The objectives' columns when the user names none; `count` is how many there should be."""
        raise NotImplementedError

    def declares_objectives(self) -> bool:
        """Whether `guess` is more than a guess."""
        return True

    def fronts(self, columns: list[int]) -> dict[str, Points]:
        """The feasible points under a name for each run, which is empty if there are no runs."""
        raise NotImplementedError

    def records(self, objectives: list[int]) -> Records:
        """The rows that have these objectives, feasible or not."""
        raise NotImplementedError

    def maximize(self, columns: list[int]) -> tuple[bool, ...] | None:
        """Whether each of these objectives is maximised, if that is known."""
        raise NotImplementedError

    def explain(self, columns: list[int], guessed: bool) -> None:
        """Note the choice of these columns, which the user did not make."""

    def find(self, columns: Sequence[Column]) -> list[int] | None:
        """The positions of `columns`; None unless each is there exactly once."""
        found = [self._find(column) for column in columns]
        return None if None in found else [column for column in found if column is not None]

    def require(self, columns: Sequence[Column]) -> list[int]:
        for column in columns:
            if self._find(column) is None:
                known = f" or one of {', '.join(filter(None, self.header))}" if self.header else ""
                raise ValueError(
                    f"{self.path} has no single column {column!r}: use 1 to {self.width}{known}."
                )
        return self.find(columns) or []

    def listed(self, columns: Sequence[int]) -> str:
        names = [(self.header and self.header[i]) or f"column {i + 1}" for i in columns]
        more = f" and {len(names) - _MOST_NAMED} more" * (len(names) > _MOST_NAMED)
        return ", ".join(names[:_MOST_NAMED]) + more

    def _find(self, column: Column) -> int | None:
        if isinstance(column, str):
            if column and (self.header or []).count(column) == 1:  # It may have both T and t.
                return (self.header or []).index(column)
            name = folded(column)
            return self.names.index(name) if name and self.names.count(name) == 1 else None
        return column - 1 if 1 <= column <= self.width else None


class ArrayTable(FrontTable):
    """Fronts that are numbers already: a NumPy array, or a saved result."""

    def __init__(
        self,
        path: Path,
        fronts: dict[str, Points],
        maximize: tuple[bool, ...] | None = None,
        names: Sequence[str] = (),
    ) -> None:
        width = next(iter(fronts.values())).shape[1]
        super().__init__(path, [*names] or None, width)
        self._fronts, self._maximize = fronts, maximize

    def guess(self, count: int | None) -> list[int]:
        return list(range(self.width))

    def maximize(self, columns: list[int]) -> tuple[bool, ...] | None:
        return self._maximize and tuple(self._maximize[i] for i in columns)

    def fronts(self, columns: list[int]) -> dict[str, Points]:
        return {name: points[:, columns] for name, points in self._fronts.items()}

    def records(self, objectives: list[int]) -> Records:
        points = np.concatenate([*self._fronts.values()])
        count = len(points)
        return Records([*points.T], np.ones(count, bool), np.zeros(count), np.arange(count))


class TextTable(FrontTable):
    """Delimited text."""

    def __init__(self, path: Path, data: bytes, reading: Reading, names: Sequence[str]) -> None:
        """`names` are those that the header may well have."""
        wanted = {folded(name) for name in names if name}

        def is_known(name: str) -> bool:
            name = folded(name)
            return name in wanted or _has_role(name) or bool(_OBJECTIVE.fullmatch(name))

        sheet = read_sheet(data, path, is_known, reading.header, not reading.second_hand)
        self._sheet, self._reading = sheet, reading
        super().__init__(path, sheet.header, len(sheet.rows[0].fields))
        self.marks = self._found_marks()
        if sheet.commented and len(self._quantities()) < min(2, len(sheet.numeric)):
            # Prose such as "# first run" would otherwise cost an objective.
            self._sheet = replace(sheet, header=None)
            super().__init__(path, None, self.width)
            self.marks = self._found_marks()
        self.notes += sheet.notes

    @property
    def has_bare_commas(self) -> bool:
        """Whether its commas could be decimal marks as well as separators."""
        first = self._sheet.rows[0].fields
        return self._sheet.delimiter == "," and all(f.lstrip("-").isdigit() for f in first)

    def guess(self, count: int | None) -> list[int]:
        if declared := self._declared():
            return declared
        measured = self._measured()
        if count and len(measured) != count == len(self._quantities()):
            return self._quantities()  # Such as cost and violation, for two objectives.
        plain = [i for i in measured if not any(self._units(i))]
        return plain if len(plain) == count else measured

    def declares_objectives(self) -> bool:
        return bool(self._declared())

    def maximize(self, columns: list[int]) -> tuple[bool, ...] | None:
        if self._beside is None:
            return None
        own = self.find(roles.roles_of(self._beside).objectives) or ()
        flags = dict(zip(own, self._beside.maximize, strict=False))
        return tuple(flags[i] for i in columns) if {*columns} <= {*flags} else None

    def explain(self, columns: list[int], guessed: bool) -> None:
        used = {*columns, *self._run_columns(columns), *self.marks.deciding(columns)}
        used |= {*(self.find(self._statistics.names) or ())}
        skipped = [
            i
            for i in range(self.width)
            if i not in used and (self.names[i] or any(self._column(i)))
        ]
        counting = len(columns) > 2 < len(self._sheet.rows) and counts_rows(
            self._column(columns[0])
        )
        if skipped or (guessed and not self._declared() and (self.header or counting)):
            self.notes.append(f"took {self.listed(columns)} as the objectives")
        if skipped:
            self.notes.append(f"skipped {self.listed(skipped)}")

    def fronts(self, columns: list[int]) -> dict[str, Points]:
        runs = np.array(self._runs(columns), object)
        deciding, current = self._deciding(columns), self._of_the_last_version()
        violation, unclear = self.marks.violation(deciding)
        points, faults = self._values(columns)
        faults = unclear | faults
        is_sound = ~np.isin(np.arange(len(points)), [*faults])
        if (broken := current & ((violation > 0) | (np.isnan(violation) & is_sound))).any():
            by = self.listed([*deciding])
            self.notes.append(f"going by {by}, left out {self._lines(broken)} as infeasible")
        invalid = self._invalid(faults, current & ~broken)
        rows: dict[str, list[int]] = {run: [] for run in runs}
        for row in np.flatnonzero(current & (violation == 0) & ~invalid).tolist():
            rows[runs[row]].append(row)
        return {run: points[own] for run, own in rows.items()}

    def records(self, objectives: list[int]) -> Records:
        marks, deciding = self.marks.beside(objectives), self._deciding(objectives)
        deciding = {i: kind for i, kind in deciding.items() if kind is not Kind.CONSTRAINT}
        verdict, unclear = self.marks.violation(deciding)
        points, faults = self._values(objectives)
        faults = unclear | faults
        # An exported log says which evaluations failed, so they are no damage to the file.
        status, current = self.find(["status"]), self._of_the_last_version()
        failed = np.isin(self._column(status[0]) if status else [""], _FAILURES)
        self._invalid(faults, current & ~(verdict > 0) & ~failed)
        rows = np.setdiff1d(np.flatnonzero(current), np.array([*faults], int))
        broken = np.isin(np.arange(len(points)), rows) & (verdict != 0)
        if broken.any() and ([*deciding] != self.find(["feasible"]) or np.isnan(verdict).any()):
            by = self.listed([*deciding])
            self.notes.append(f"going by {by}, took {self._lines(broken)} as infeasible")
        # Beside a flag, these still rank the infeasible rows.
        totals = {i: kind for i, kind in marks.items() if kind is Kind.VIOLATION}
        violation, _ = self.marks.violation(totals)
        mark = self._reading.decimal or numerals.decimal_mark(
            field for i in objectives for field in self._column(i)
        )
        own = dict(zip(objectives, points.T, strict=True))
        columns = (own[i] if i in own else self._as_found(i, mark) for i in range(self.width))
        found = [column[rows] for column in columns]
        return Records(found, verdict[rows] == 0, violation[rows], rows, marks)

    def _as_found(self, i: int, mark: str | None) -> np.ndarray:
        """A column as numbers if that leaves no doubt, and else as text."""
        fields = self._column(i)
        are_digits = all(field.isdecimal() or numerals.is_missing(field) for field in fields)
        if are_digits and any(map(_CODE.fullmatch, fields)):
            return np.array(fields)
        if all(re.fullmatch(r"-?\d{1,15}", field) for field in fields):
            return np.array(fields).astype(int)
        with contextlib.suppress(ValueError):
            numbers = self._without_unit(i)
            decimal = mark or self._decimal_mark([numbers])
            return np.array(
                [
                    np.nan if numerals.is_missing(f) else numerals.to_float(f, decimal)
                    for f in numbers
                ]
            )
        return np.array([*map(unmarked, fields)])

    def _invalid(self, faults: dict[int, str], counted: np.ndarray) -> np.ndarray:
        """The `counted` rows that have a fault, if the user allows any."""
        faults = {row: fault for row, fault in sorted(faults.items()) if counted[row]}
        if faults and not self._reading.skip_invalid:
            row, fault = next(iter(faults.items()))
            raise ValueError(
                f"{self.path}, line {self._sheet.rows[row].line}: {fault}. Correct the line, or "
                "pass --skip-invalid or skip_invalid=True to leave such lines out."
            )
        invalid = np.isin(np.arange(len(counted)), list(faults))
        if faults:
            self.notes.append(f"left out {self._lines(invalid)} as invalid")
        return invalid

    def _declared(self) -> list[int]:
        """The columns whose names say that they are objectives: f1, f2, ..., or Optuna's."""
        if named := self.find(self._of_the_run.objectives):
            return named
        if {*self.names} >= _OPTUNA:
            return [i for i, name in enumerate(self.names) if re.match(r"value$|values_", name)]
        matches = map(_OBJECTIVE.fullmatch, self.names)
        numbered = [(int(match[1]), i) for i, match in enumerate(matches) if match]
        if len(numbered) > len(dict(numbered)):
            raise ValueError(
                f"{self.path} names an objective twice in its header. "
                "Choose the columns by position, with --columns or columns=."
            )
        is_ours = {"seed", "feasible"} <= {*self.names} or self._measured() == [
            *dict(numbered).values()
        ]
        return [column for _, column in sorted(numbered)] if len(numbered) > 1 or is_ours else []

    @cached_property
    def _beside(self) -> Front | None:
        return roles.front_beside(self.path) if self.is_ours else None

    @cached_property
    def _of_the_run(self) -> roles.Roles:
        """If we wrote the file: the names of its built-in problem, or of the result beside it."""
        if not self.is_ours:
            return roles.Roles()
        if self._beside is not None:
            found = roles.roles_of(self._beside)
            # f1 and f2 fit the table of any run, and need no help.
            if self.find(found.objectives) and not all(map(_OBJECTIVE.fullmatch, found.objectives)):
                return found
        fitting = (n for n in BUILT_IN_NAMES.values() if self.find([*n.variables, *n.objectives]))
        return next((roles.Roles(n.variables, n.objectives) for n in fitting), roles.Roles())

    @property
    def _statistics(self) -> roles.Statistics:
        return roles.statistics_in(self.header or [], self.is_ours)

    def _measured(self) -> list[int]:
        """The quantities that may be objectives."""
        quantities, marks = self._quantities(), self.marks.kinds
        if means := self.find([*self._statistics.errors]):
            quantities = means
        rest = [i for i in quantities if i not in marks or self.marks.is_doubtful(i)]
        return rest or quantities

    def _quantities(self) -> list[int]:
        """The columns of numbers that neither count rows nor name runs, and are no flags."""
        flags = [i for i, kind in self.marks.kinds.items() if kind is Kind.FLAG]
        of_a_log = roles.LOG_COLUMNS if roles.is_log_table(self.names) else ()

        def is_label(i: int) -> bool:
            name, fields = self.names[i], self._column(i)
            if not name:
                return bool(self.header) and i == 0 and all(map(str.isdecimal, fields))
            if name in (*_LABELS, "seed", *of_a_log) or i in flags or self._names_runs(i):
                return True
            if name in _STEPS and all(map(str.isdecimal, fields)):
                return {*np.diff([*map(int, fields)])} <= {0, 1}
            return bool(_COUNTERS.fullmatch(name)) and all(map(str.isdecimal, fields))

        def is_text(i: int) -> bool:
            # Mostly empty, or labels such as 1a and 2b.
            fields, units = self._column(i), self._units(i)
            is_sparse = 2 * sum(map(numerals.is_missing, fields)) > len(fields)
            return is_sparse or (len(units - {""}) > 1 and all(map(str.isalnum, units - {""})))

        chosen = self.find(self._reading.runs or ()) or ()
        return [i for i in self._sheet.numeric if not (is_label(i) or is_text(i) or i in chosen)]

    def _names_runs(self, i: int) -> bool:
        return bool(_RUN.fullmatch(self.names[i])) and not any(
            numerals.is_number(label) and not label.lstrip("-").isdecimal()
            for label in map(_label, self._column(i))
        )

    def _run_columns(self, objectives: list[int]) -> list[int]:
        if self._reading.runs:
            return self.require(self._reading.runs)
        found = [i for i in range(self.width) if i not in objectives and self._names_runs(i)]
        # Beside other columns, a run that never repeats is the number of an experiment.
        return [
            i
            for i in found
            if any(fields := self._column(i))
            and (self.names[i] == "seed" or len({*map(_label, fields)}) < len(fields))
        ]

    def _runs(self, objectives: list[int]) -> list[str]:
        """The name of each row's front."""
        rows, columns = self._sheet.rows, self._run_columns(objectives)
        parts = []
        for i in columns:
            fields = self._column(i)
            if "" in fields:
                raise ValueError(
                    f"{self.path}, line {rows[fields.index('')].line}: {self.listed([i])} is "
                    "empty. Fill it in on every line."
                )
            parts.append([f"{self.names[i] or 'run'} {_label(field)}" for field in fields])
        sets = np.cumsum([1, *(np.diff([row.line for row in rows]) > 1)])
        if self._reading.sets:
            parts.append([f"set {number}" for number in sets])
        elif not columns and 1 < sets[-1] < len(rows):
            self.notes.append(
                f"merged {sets[-1]} sets of lines that blank lines or comments keep apart "
                "(jaxmoea score --sets gives a front for each)"
            )
        return [", ".join(names) for names in zip(*parts, strict=True)] or [""] * len(rows)

    def _of_the_last_version(self) -> np.ndarray:
        """All rows; but an exported log also holds the values of earlier versions of a function."""
        if not (roles.is_log_table(self.names) and "version" in self.names):
            return np.ones(len(self._sheet.rows), bool)
        versions = np.array(self._column(self.names.index("version")))
        if not (current := np.asarray(versions == versions[-1])).all():
            self.notes.append(f"left out {self._lines(~current)} as of an earlier version")
        return current

    def _found_marks(self) -> Marks:
        run, given = self._of_the_run, self._reading
        variables = [*run.variables, *given.variables]
        known = roles.Roles(variables, constraints=[*run.constraints, *given.constraints])
        return Marks(self.header or [], self._column, known, given.decimal)

    def _deciding(self, objectives: list[int]) -> Mapping[int, Kind]:
        """The columns that decide which rows are feasible."""
        deciding = self.marks.deciding(objectives)
        if (unclear := [*filter(self.marks.is_doubtful, deciding)]) and not self._declared():
            raise ValueError(
                f"{self.path}: {self.listed(unclear)} is above 0 in every row. If it is the "
                "constraint violation, name it violation; if not, give it another name."
            )
        if unused := self.marks.unused([*objectives, *(self.find(self._statistics.names) or ())]):
            self.notes.append(
                f"did not use {self.listed(unused)} to tell what is feasible (if a constraint is "
                "met at 0 or below, name it g1, g2 and so on)"
            )
        return deciding

    def _values(self, columns: list[int]) -> tuple[Points, dict[int, str]]:
        """The columns as numbers, and what is wrong with each row that has no value."""
        fields = [self._without_unit(i) for i in columns]
        decimal = self._reading.decimal or self._decimal_mark(fields)
        points, faults = np.zeros((len(self._sheet.rows), len(columns))), dict[int, str]()
        for i, column, own in zip(columns, points.T, fields, strict=True):
            label = f"Reading {self.listed([i])}"
            for row, field in enumerate(progress.tracked(own, label, len(own))):
                try:
                    column[row] = value = numerals.to_float(field, decimal)
                    if not math.isfinite(value):
                        faults.setdefault(row, f"{field!r} is not finite")
                except ValueError as error:
                    faults.setdefault(row, str(error))
        if {*self.names} >= _OPTUNA:
            states = enumerate(self._column(self.names.index("state")))
            faults |= {row: f"the trial's state is {s}" for row, s in states if "COMPLETE" not in s}
        return points, faults

    def _without_unit(self, i: int) -> list[str]:
        """A column's fields, less the unit if they all have the same one."""
        units = {unit.strip() for unit in self._units(i)}
        if len(units) > 1 and "" not in units:
            raise ValueError(
                f"{self.path}: {self.listed([i])} has values in {' and '.join(sorted(units)[:2])}. "
                "Write them in one unit, or choose the objectives with --columns or columns=."
            )
        if len(units) != 1 or "" in units:
            return self._column(i)
        self.notes.append(f"read {self.listed([i])} without its unit {units.pop()}")
        return [numerals.split_unit(field)[0] for field in self._column(i)]

    def _decimal_mark(self, columns: list[list[str]]) -> str:
        rows = list(zip(*columns, strict=True))
        if mark := numerals.decimal_mark(field for fields in rows for field in fields):
            return mark
        # Only files with semicolons come from places that write a thousand as 1.000.
        marks = ",." if self._sheet.delimiter == ";" else ","
        for row, fields in zip(self._sheet.rows, rows, strict=True):
            for field in fields:
                if numerals.may_be_thousands(field, marks):
                    raise ValueError(
                        f"{self.path}, line {row.line}: the mark in {field!r} may be a decimal "
                        "mark or separate thousands. Name the decimal mark, with --decimal or "
                        "decimal=."
                    )
        return "."

    def _units(self, i: int) -> set[str]:
        """The units in a column. A number without one counts as the empty unit."""
        fields = self._column(i)
        worded = {
            field for field in fields if not (field[:1] not in "$€£¥₹+-" and field[-1:].isdecimal())
        }
        units = {numerals.split_unit(field)[1] for field in worded} - {""}
        return units | {""} if any(map(numerals.is_number, fields)) else units

    def _column(self, i: int) -> list[str]:
        return [row.fields[i] for row in self._sheet.rows]

    def _lines(self, chosen: np.ndarray) -> str:
        return some_lines([self._sheet.rows[row].line for row in np.flatnonzero(chosen)])


def _has_role(name: str) -> bool:
    return feasibility.kind_of(name) is Kind.FLAG or bool(_RUN.fullmatch(name))


def _label(field: str) -> str:
    """The same for 1, 01 and 1.0, as spreadsheets write them, and for any letter case."""
    whole = re.fullmatch(r"0*(\d+)([.,]0*)?", field)
    if (
        not whole
        and re.fullmatch(r"\d\.\d*e\+?\d\d?", field, re.IGNORECASE)
        and not float(field) % 1
    ):
        return str(int(float(field)))
    return whole[1] if whole else field.casefold()
