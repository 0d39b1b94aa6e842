"""The usual names of the columns that say whether a row is feasible, and what their values mean."""

import contextlib
import re
from collections.abc import Collection, Mapping
from enum import Enum, auto

import numpy as np

from jaxmoea.files import numerals
from jaxmoea.files.cells import folded
from jaxmoea.files.roles import Roles
from jaxmoea.files.sheets import Sheet


class Kind(Enum):
    FLAG = auto()  # True if the row is feasible.
    VIOLATION = auto()  # Of all constraints together; false, or at most 0, if they are met.
    CONSTRAINT = auto()  # One of several; at most 0 if it is met.


_CONSTRAINTS = r"(cons?|constr|constraints?)"
_NAMES = {
    Kind.FLAG: rf"(is)?(feas(ible|ibility)?(flag)?|valid)|(all)?{_CONSTRAINTS}(ok|met|satisfied)",
    Kind.VIOLATION: (
        r"(total|overall|sum|max|maximum|n|num|numberof)?"
        rf"({_CONSTRAINTS}?viol(ations?)?\d*|cv|infeasibility|violatedconstraints)(sum|total|max)?"
        rf"|(is)?infeasible|(is|{_CONSTRAINTS})?violated"
        r"|feasibledistance|systemattrsconstraints"  # PEST++, and Optuna before 5
    ),
    Kind.CONSTRAINT: r"g\d+|systemattrsconstraints.+",
}
_NEGATIVE = "overallconstraintviolation"  # jMetal's is below 0 where a constraint is broken.
# These may also be a coefficient of variation, the loss on a validation set, or a rating.
_AMBIGUOUS = "cv", "maxcv", "cvmax", "valid", "feas", "feasibility"
_SUGGESTIVE = re.compile(r"constr(?!uct)|violat|feasib|^cons?[ _]?\d+$")
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "falsch", "faux", "falso"), False),
}


def kind_of(name: str) -> Kind | None:
    """What a name in lower case suggests, however its words are joined."""
    return next((kind for kind, own in _NAMES.items() if re.fullmatch(own, _joined(name))), None)


class FeasibilityColumns:
    """The columns of a sheet that tell of feasibility. Columns count from 0."""

    def __init__(self, sheet: Sheet, known: Roles, decimal: str | None) -> None:
        """`known` has the names of the problem, if any."""
        header = sheet.header.written
        self._names, self._columns, self._decimal = sheet.header.names, sheet.columns, decimal
        # Cv is that of a valve, or a heat capacity.
        variables = {*map(folded, known.variables), *["cv"] * ("Cv" in header)} - {"feasible"}
        constraints = {*map(folded, known.constraints)} - {"feasible"}
        self.kinds: dict[int, Kind] = {}
        for i, name in enumerate(self._names):
            if name in constraints:
                self.kinds[i] = Kind.CONSTRAINT
            elif name not in variables and (kind := kind_of(name)) and self._fits(i, kind):
                self.kinds[i] = kind

    def beside(self, objectives: Collection[int]) -> dict[int, Kind]:
        return {i: kind for i, kind in self.kinds.items() if i not in objectives}

    def deciding(self, objectives: Collection[int]) -> Mapping[int, Kind]:
        """A flag overrules the values, since the tool that wrote it knew its tolerances."""
        kinds = self.beside(objectives)
        flags = {i: kind for i, kind in kinds.items() if kind is Kind.FLAG}
        return {i: Kind.FLAG for i in flags if self._names[i] == "feasible"} or flags or kinds

    def is_ambiguous(self, i: int) -> bool:
        """Whether it is a column such as cv in which no row has the 0 of a feasible design."""
        return (
            self.kinds[i] is Kind.VIOLATION
            and _joined(self._names[i]) in _AMBIGUOUS
            and not (self.violation({i: Kind.VIOLATION})[0] == 0).any()
        )

    def unused(self, others: Collection[int]) -> list[int]:
        """What looks like a constraint, but with a sign that differs from tool to tool."""
        if {*self.beside(others).values()} - {Kind.CONSTRAINT}:
            return []
        rest = (i for i in range(len(self._names)) if i not in others and i not in self.kinds)
        return [i for i in rest if _SUGGESTIVE.search(self._names[i])]

    def violation(self, kinds: Mapping[int, Kind]) -> tuple[np.ndarray, dict[int, str]]:
        """Each row's sum over these columns, or NaN; and what is wrong with the unreadable ones."""
        total, faults = np.zeros(len(self._columns[0])), dict[int, str]()
        for i, kind in kinds.items():
            cells, values, wrong = self._columns[i], dict[str, float](), dict[str, str]()
            decimal = self._decimal or numerals.decimal_mark(cells) or "."
            for cell in {*cells}:
                try:
                    values[cell] = _violation(self._names[i], kind, folded(cell), decimal)
                except ValueError as error:
                    wrong[cell] = str(error)
            total += [values.get(cell, np.nan) for cell in cells]
            faults |= {row: wrong[cell] for row, cell in enumerate(cells) if cell in wrong}
        return total, faults

    def _fits(self, i: int, kind: Kind) -> bool:
        """Not an empty column of violations, nor other values under a name with other meanings."""
        if _joined(self._names[i]) in _AMBIGUOUS:
            violation, faults = self.violation({i: kind})
            return len(faults) < int((~np.isnan(violation)).sum())
        return kind is not Kind.VIOLATION or any(self._columns[i])


def _violation(name: str, kind: Kind, cell: str, decimal: str) -> float:
    """How far a cell in lower case is from feasible: 0 if it is, and NaN if it is empty."""
    if numerals.is_missing(cell) or cell == "nan":
        return np.nan
    if cell in ("feasible", "infeasible"):
        return float(cell == "infeasible")
    if cell in _FLAGS:
        return float(_FLAGS[cell] != (kind is Kind.FLAG))
    if kind is Kind.FLAG:
        with contextlib.suppress(ValueError):
            if (flag := numerals.to_float(cell, decimal)) in (0, 1):
                return 1 - flag
        raise ValueError(f"{name} is {cell!r}; use true or false")
    try:
        if _joined(name) == "systemattrsconstraints":  # A tuple, with a value for each.
            values = [float(value) for value in re.findall(r"[^\[\](),\s]+", cell)]
        else:
            values = [numerals.to_float(numerals.split_unit(cell)[0], decimal)]
    except ValueError:
        raise ValueError(f"{name} is {cell!r}; use a number that is at most 0 if met") from None
    return sum(abs(value) if _joined(name) == _NEGATIVE else max(value, 0) for value in values)


def _joined(name: str) -> str:
    return re.sub(r"[\s_.:?-]", "", name)
