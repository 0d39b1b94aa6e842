"""The fronts in a sheet: its valid and feasible rows as numbers, run by run."""

import contextlib
import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from itertools import chain
from pathlib import Path

import numpy as np

from jaxmoea.files import numerals, roles
from jaxmoea.files.cells import Header, counts_rows, folded, some_lines, unmarked
from jaxmoea.files.column_roles import ColumnRoles, has_role, run_label
from jaxmoea.files.feasibility import Kind
from jaxmoea.files.front_tables import FrontTable, ReadOptions, ValidRows
from jaxmoea.files.row_roles import HeaderHints
from jaxmoea.files.sheets import read_sheet
from jaxmoea.fronts.front import Points

_CODE = re.compile(r"0\d+|\d{16,}")  # Such as a part's number: a float would lose digits of it.
_REVISION = re.compile(r"(?<![a-z])(rev(ision)?|ver(sion)?|release)(?![a-z])")
_FAILURES = "invalid", "error", "timeout", "crashed"
_NAME_THE_MARK = "Name the decimal mark, with --decimal or decimal=."


class SheetTable(FrontTable):
    """Delimited text, or a workbook."""

    def __init__(self, path: Path, data: bytes, options: ReadOptions, names: Sequence[str]) -> None:
        """`names` are those that the header may well have."""
        wanted = {folded(name) for name in names if name}
        hints = HeaderHints(
            lambda name: folded(name) in wanted or has_role(folded(name)),
            is_numbered=options.header,
            is_first=bool(options.header) and not options.is_reference,
        )
        sheet = read_sheet(data, path, hints)
        self.roles = ColumnRoles(sheet, options)
        if sheet.is_header_a_comment and len(self.roles.quantities) < min(2, len(sheet.numeric)):
            # Prose such as "# first run" would otherwise cost an objective.
            sheet = replace(sheet, header=Header(None, sheet.header.width))
            self.roles = ColumnRoles(sheet, options)
        super().__init__(path, sheet.header, sheet.notes)
        self.feasibility = self.roles.feasibility
        self._sheet, self._columns, self._options = sheet, sheet.columns, options

    @property
    def has_bare_commas(self) -> bool:
        """Whether its commas could be decimal marks as well as separators."""
        are_whole = all(cells[0].lstrip("-").isdigit() for cells in self._columns)
        return self._sheet.separator == "," and are_whole

    def guess(self, count: int | None) -> list[int]:
        return self.roles.objectives(count)

    def declares_objectives(self) -> bool:
        return bool(self.roles.declared())

    def maximize(self, columns: list[int]) -> tuple[bool, ...] | None:
        if (front := self.roles.front_beside) is None:
            return None
        own = self.header.find(roles.roles_of(front).objectives) or ()
        flags = dict(zip(own, front.maximize, strict=False))
        return tuple(flags[i] for i in columns) if {*columns} <= {*flags} else None

    def explain(self, columns: list[int], guessed: bool) -> None:
        used = {*columns, *self._run_columns(columns), *self.feasibility.deciding(columns)}
        used |= {*self._statistics()}
        skipped = [
            i
            for i, name in enumerate(self.header.names)
            if i not in used and (name or any(self._columns[i]))
        ]
        has_many = len(columns) > 2 < len(self._sheet.lines)
        is_open = self.header.is_present or (has_many and counts_rows(self._columns[columns[0]]))
        if skipped or (guessed and not self.declares_objectives() and is_open):
            self.notes.append(f"took {self.header.listed(columns)} as the objectives")
        if skipped:
            self.notes.append(f"skipped {self.header.listed(skipped)}")

    def fronts(self, columns: list[int]) -> dict[str, Points]:
        runs = self._runs(columns)
        deciding, current = self._deciding(columns), self._of_the_last_version()
        violation, unclear = self.feasibility.violation(deciding)
        points, faults = self._values(columns)
        faults = unclear | faults
        is_sound = ~np.isin(np.arange(len(points)), [*faults])
        if (broken := current & ((violation > 0) | (np.isnan(violation) & is_sound))).any():
            by = self.header.listed([*deciding])
            self.notes.append(f"going by {by}, left out {self._lines(broken)} as infeasible")
        invalid = self._invalid(faults, current & ~broken)
        rows: dict[str, list[int]] = {run: [] for run in dict.fromkeys(runs)}
        for row in np.flatnonzero(current & (violation == 0) & ~invalid).tolist():
            rows[runs[row]].append(row)
        return {run: points[own] for run, own in rows.items()}

    def valid_rows(self, objectives: list[int]) -> ValidRows:
        kinds, deciding = self.feasibility.beside(objectives), self._deciding(objectives)
        deciding = {i: kind for i, kind in deciding.items() if kind is not Kind.CONSTRAINT}
        verdict, unclear = self.feasibility.violation(deciding)
        points, faults = self._values(objectives)
        faults = unclear | faults
        # An exported log says which evaluations failed, so they are no damage to the file.
        status, current = self.header.find(["status"]), self._of_the_last_version()
        failed = np.isin(self._columns[status[0]] if status else [""], _FAILURES)
        self._invalid(faults, current & ~(verdict > 0) & ~failed)
        rows = np.setdiff1d(np.flatnonzero(current), np.array([*faults], int))
        broken = np.isin(np.arange(len(points)), rows) & (verdict != 0)
        is_plain = [*deciding] == self.header.find(["feasible"]) and not np.isnan(verdict).any()
        if broken.any() and not is_plain:
            by = self.header.listed([*deciding])
            self.notes.append(f"going by {by}, took {self._lines(broken)} as infeasible")
        # Beside a flag, these still rank the infeasible rows.
        totals = {i: kind for i, kind in kinds.items() if kind is Kind.VIOLATION}
        violation, _ = self.feasibility.violation(totals)
        cells = chain(*(self._columns[i] for i in objectives))
        mark = self._options.decimal or numerals.decimal_mark(cells)
        own = dict(zip(objectives, points.T, strict=True))
        columns = (own[i] if i in own else self._typed(i, mark) for i in range(self.header.width))
        found = [column[rows] for column in columns]
        return ValidRows(found, verdict[rows] == 0, violation[rows], rows, kinds)

    def _values(self, columns: list[int]) -> tuple[Points, dict[int, str]]:
        """The columns as numbers, and what is wrong with each row that has no value."""
        bare = [self._without_unit(i) for i in columns]
        mark = self._options.decimal or self._sheet.decimal_mark(bare, _NAME_THE_MARK)
        points, faults = np.zeros((len(self._sheet.lines), len(columns))), dict[int, str]()
        for i, values, cells in zip(columns, points.T, bare, strict=True):
            values[:], unread = numerals.to_numbers(cells, mark, self.header.listed([i]))
            for row in np.flatnonzero(~np.isfinite(values)).tolist():
                faults.setdefault(row, unread.get(row, f"{cells[row]!r} is not finite"))
        if self.roles.is_optunas:
            states = enumerate(self._columns[self.header.names.index("state")])
            faults |= {row: f"the trial's state is {s}" for row, s in states if "COMPLETE" not in s}
        return points, faults

    def _typed(self, i: int, mark: str | None) -> np.ndarray:
        """A column as numbers if it surely holds nothing else, and otherwise as text."""
        cells = self._columns[i]
        are_digits = all(cell.isdecimal() or numerals.is_missing(cell) for cell in cells)
        if (are_digits and any(map(_CODE.fullmatch, cells))) or self._are_revisions(i):
            return np.array(cells)
        if all(re.fullmatch(r"-?\d{1,15}", cell) for cell in cells):
            return np.array([*map(int, cells)])
        noted = len(self.notes)
        with contextlib.suppress(ValueError):  # Mixed units, or an ambiguous mark.
            bare = self._without_unit(i)
            if all(numerals.is_number(cell) or numerals.is_missing(cell) for cell in bare):
                mark = mark or self._sheet.decimal_mark([bare], _NAME_THE_MARK)
                values, faults = numerals.to_numbers(bare, mark, self.header.listed([i]))
                if all(numerals.is_missing(bare[row]) for row in faults):
                    return values
        del self.notes[noted:]  # Text keeps its units.
        return np.array([*map(unmarked, cells)])

    def _are_revisions(self, i: int) -> bool:
        """Whether 1.10 is not 1.1 in this column: it is so named, or it holds both."""
        cells = {*self._columns[i]} - {""}
        if i in self.feasibility.beside([]) or not all(re.fullmatch(r"\d+\.\d+", c) for c in cells):
            return False
        return len({*map(float, cells)}) < len(cells) or bool(
            _REVISION.search(self.header.names[i])
        )

    def _without_unit(self, i: int) -> list[str]:
        """A column's cells, less the unit if they all have the same one."""
        cells, name = self._columns[i], self.header.listed([i])
        units = {unit.strip() for unit in numerals.units_in(cells)}
        if len(units) > 1 and "" not in units:
            raise ValueError(
                f"{self.path}: {name} has values in {' and '.join(sorted(units)[:2])}. "
                "Write them in one unit, or choose the objectives with --columns or columns=."
            )
        if len(units) != 1 or "" in units:
            return cells
        self.notes.append(f"read {name} without its unit {units.pop()}")
        return [numerals.split_unit(cell)[0] for cell in cells]

    def _invalid(self, faults: dict[int, str], counted: np.ndarray) -> np.ndarray:
        """The `counted` rows that have a fault, if the user allows any."""
        faults = {row: fault for row, fault in sorted(faults.items()) if counted[row]}
        if faults and not self._options.skip_invalid:
            row, fault = next(iter(faults.items()))
            raise ValueError(
                f"{self._sheet.place(row)}: {fault}. Correct the line, or pass --skip-invalid or "
                "skip_invalid=True to leave such lines out."
            )
        invalid = np.isin(np.arange(len(counted)), list(faults))
        if faults:
            self.notes.append(f"left out {self._lines(invalid)} as invalid")
        return invalid

    def _run_columns(self, objectives: list[int]) -> list[int]:
        named = self._options.runs
        return self.require(named) if named else self.roles.runs(objectives)

    def _runs(self, objectives: list[int]) -> list[str]:
        """The name of each row's front."""
        lines, columns = self._sheet.lines, self._run_columns(objectives)
        parts = []
        for i in columns:
            if "" in (cells := self._columns[i]):
                raise ValueError(
                    f"{self._sheet.place(cells.index(''))}: {self.header.listed([i])} is empty. "
                    "Fill it in on every line."
                )
            parts.append([f"{self.header.names[i] or 'run'} {run_label(cell)}" for cell in cells])
        sets = np.cumsum(np.r_[1, np.diff(lines) > 1])
        if self._options.sets:
            parts.append([f"set {number}" for number in sets])
        elif not columns and 1 < sets[-1] < len(lines):
            self.notes.append(
                f"merged {sets[-1]} sets of lines that blank lines or comments keep apart "
                "(jaxmoea score --sets gives a front for each)"
            )
        return [", ".join(names) for names in zip(*parts, strict=True)] or [""] * len(lines)

    def _of_the_last_version(self) -> np.ndarray:
        """All rows; but an exported log also holds the values of earlier versions of a function."""
        names = self.header.names
        if not (roles.is_log_table(names) and "version" in names):
            return np.ones(len(self._sheet.lines), bool)
        versions = np.array(self._columns[names.index("version")])
        if not (current := np.asarray(versions == versions[-1])).all():
            self.notes.append(f"left out {self._lines(~current)} as of an earlier version")
        return current

    def _deciding(self, objectives: list[int]) -> Mapping[int, Kind]:
        """The columns that decide which rows are feasible."""
        deciding, listed = self.feasibility.deciding(objectives), self.header.listed
        unclear = [*filter(self.feasibility.is_ambiguous, deciding)]
        if unclear and not self.declares_objectives():
            raise ValueError(
                f"{self.path}: {listed(unclear)} is above 0 in every row. If it is the "
                "constraint violation, name it violation; if not, give it another name."
            )
        if unused := self.feasibility.unused([*objectives, *self._statistics()]):
            self.notes.append(
                f"did not use {listed(unused)} to tell what is feasible (if a constraint is "
                "met at 0 or below, name it g1, g2 and so on)"
            )
        return deciding

    def _statistics(self) -> list[int]:
        return self.header.find(self.roles.statistics.names) or []

    def _lines(self, chosen: np.ndarray) -> str:
        return some_lines([self._sheet.lines[row] for row in np.flatnonzero(chosen)])
