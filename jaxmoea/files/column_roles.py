"""Which columns of a front's sheet are objectives, which name runs, and which only count rows."""

import re
from functools import cached_property

import numpy as np

from jaxmoea.files import numerals, roles
from jaxmoea.files.feasibility import FeasibilityColumns, Kind, kind_of
from jaxmoea.files.front_tables import ReadOptions
from jaxmoea.files.sheets import Sheet
from jaxmoea.fronts.front import Front
from jaxmoea.fronts.names import BUILT_IN_NAMES

_OBJECTIVE = re.compile(r"(?:f|obj|objective|values)[ _]?(\d+)")
_RUN = re.compile(r"(seed|run|set|rep|repeat|repetition|replicate)([ _]?(id|no\.?|number|#))?")
_LABELS = ("", "#", "id", "index", "no", "no.")
_COUNTERS = re.compile(r"unnamed: \d+|number|row|trial|point|solution|design")
_STEPS = "generation", "gen", "iteration", "iter"
_OPTUNA = {"number", "state", "datetime_start"}


def has_role(name: str) -> bool:
    """Whether a name in lower case is the usual one of an objective, a run or a flag."""
    return bool(_OBJECTIVE.fullmatch(name) or _RUN.fullmatch(name)) or kind_of(name) is Kind.FLAG


def run_label(cell: str) -> str:
    """The same for 1, 01 and 1.0, as spreadsheets write them, and for any letter case."""
    if whole := re.fullmatch(r"(\d{1,100})([.,]0*)?", cell):
        return str(int(whole[1]))
    if re.fullmatch(r"\d\.\d*e\+?\d\d?", cell, re.IGNORECASE) and not float(cell) % 1:
        return str(int(float(cell)))
    return cell.casefold()


class ColumnRoles:
    """Columns count from 0."""

    def __init__(self, sheet: Sheet, options: ReadOptions) -> None:
        self._sheet, self._header, self._options = sheet, sheet.header, options
        names = self._header.names
        self.is_ours, self.is_optunas = roles.is_our_table(names), {*names} >= _OPTUNA
        self.statistics = roles.statistics_in(self._header.written, self.is_ours)
        known = roles.Roles(
            [*self._of_the_run.variables, *options.variables],
            constraints=[*self._of_the_run.constraints, *options.constraints],
        )
        self.feasibility = FeasibilityColumns(sheet, known, options.decimal)

    def objectives(self, count: int | None) -> list[int]:
        """When the user names none; `count` is how many there should be."""
        if declared := self.declared():
            return declared
        measured = self._measured()
        if count and len(measured) != count == len(self.quantities):
            return self.quantities  # Such as cost and violation, for two objectives.
        plain = [i for i in measured if not any(numerals.units_in(self._sheet.columns[i]))]
        return plain if len(plain) == count else measured

    def declared(self) -> list[int]:
        """The columns whose names say that they are objectives: f1, f2, ..., or Optuna's."""
        names = self._header.names
        if named := self._header.find(self._of_the_run.objectives):
            return named
        if self.is_optunas:
            return [i for i, name in enumerate(names) if re.match(r"value$|values_", name)]
        matches = map(_OBJECTIVE.fullmatch, names)
        numbered = [(int(match[1]), i) for i, match in enumerate(matches) if match]
        if len(numbered) > len(dict(numbered)):
            raise ValueError(
                f"{self._sheet.path} names an objective twice in its header. "
                "Choose the columns by position, with --columns or columns=."
            )
        columns = [column for _, column in sorted(numbered)]
        is_sure = len(columns) > 1 or {"seed", "feasible"} <= {*names}
        return columns if is_sure or self._measured() == columns else []

    def runs(self, objectives: list[int]) -> list[int]:
        """The columns whose names say that they tell one front from another."""
        names, columns = self._header.names, self._sheet.columns
        found = [i for i in range(len(names)) if i not in objectives and self._names_runs(i)]
        # Beside other columns, a run that never repeats is the number of an experiment.
        return [
            i
            for i in found
            if any(cells := columns[i])
            and (names[i] == "seed" or len({*map(run_label, {*cells})}) < len(cells))
        ]

    @cached_property
    def front_beside(self) -> Front | None:
        return roles.front_beside(self._sheet.path) if self.is_ours else None

    @cached_property
    def quantities(self) -> list[int]:
        """The columns of numbers that neither count rows nor name runs, and are no flags."""
        runs = self._header.find(self._options.runs or ()) or ()
        numeric = (i for i in self._sheet.numeric if i not in runs)
        return [i for i in numeric if not (self._is_label(i) or self._is_text(i))]

    @cached_property
    def _of_the_run(self) -> roles.Roles:
        """If we wrote the file: the names of its built-in problem, or of the result beside it."""
        if not self.is_ours:
            return roles.Roles()
        find = self._header.find
        if self.front_beside is not None:
            found = roles.roles_of(self.front_beside)
            # f1 and f2 fit the table of any run, and need no help.
            if find(found.objectives) and not all(map(_OBJECTIVE.fullmatch, found.objectives)):
                return found
        fitting = (n for n in BUILT_IN_NAMES.values() if find([*n.variables, *n.objectives]))
        return next((roles.Roles(n.variables, n.objectives) for n in fitting), roles.Roles())

    def _measured(self) -> list[int]:
        """The quantities that may be objectives."""
        quantities = self._header.find([*self.statistics.errors]) or self.quantities
        kinds = self.feasibility.kinds
        rest = [i for i in quantities if i not in kinds or self.feasibility.is_ambiguous(i)]
        return rest or quantities

    def _is_label(self, i: int) -> bool:
        name, cells = self._header.names[i], self._sheet.columns[i]
        if not name:
            return self._header.is_present and i == 0 and all(map(str.isdecimal, cells))
        of_a_log = roles.LOG_COLUMNS if roles.is_log_table(self._header.names) else ()
        is_flag = self.feasibility.kinds.get(i) is Kind.FLAG
        if name in (*_LABELS, "seed", *of_a_log) or is_flag or self._names_runs(i):
            return True
        if name in _STEPS and all(map(str.isdecimal, cells)):
            return {*np.diff([*map(int, cells)])} <= {0, 1}
        return bool(_COUNTERS.fullmatch(name)) and all(map(str.isdecimal, cells))

    def _is_text(self, i: int) -> bool:
        """Mostly empty, or labels such as 1a and 2b."""
        cells = self._sheet.columns[i]
        units = numerals.units_in(cells) - {""}
        is_sparse = 2 * sum(map(numerals.is_missing, cells)) > len(cells)
        return is_sparse or (len(units) > 1 and all(map(str.isalnum, units)))

    def _names_runs(self, i: int) -> bool:
        return bool(_RUN.fullmatch(self._header.names[i])) and not any(
            numerals.is_number(label) and not label.lstrip("-").isdecimal()
            for label in map(run_label, {*self._sheet.columns[i]})
        )
