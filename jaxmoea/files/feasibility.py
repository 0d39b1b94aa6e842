"""The usual names of the columns that say whether a row is feasible, and what their values mean."""

import re
from enum import Enum, auto

import numpy as np

from jaxmoea.files import numerals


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
_SUGGESTIVE = re.compile(r"constr(?!uct)|violat|feasib|^cons?[ _]?\d+$")
_FLAGS = {
    **dict.fromkeys(("true", "t", "yes", "y", "1", "wahr", "vrai", "verdadero"), True),
    **dict.fromkeys(("false", "f", "no", "n", "0", "falsch", "faux", "falso"), False),
}


def kind_of(name: str) -> Kind | None:
    """What a name in lower case suggests, however its words are joined."""
    return next((kind for kind, own in _NAMES.items() if re.fullmatch(own, _joined(name))), None)


def may_be_another_quantity(name: str) -> bool:
    """Such as a coefficient of variation, or the loss on a validation set."""
    return _joined(name) in ("cv", "maxcv", "cvmax", "valid", "feas", "feasibility")


def hints_at_a_constraint(name: str) -> bool:
    return bool(_SUGGESTIVE.search(name))


def violation(name: str, kind: Kind, field: str, decimal: str) -> float:
    """How far a field in lower case is from feasible: 0 if it is, and NaN if it is empty."""
    if numerals.is_missing(field) or field == "nan":
        return np.nan
    if field in ("feasible", "infeasible"):
        return float(field == "infeasible")
    if field in _FLAGS:
        return float(_FLAGS[field] != (kind is Kind.FLAG))
    if kind is Kind.FLAG:
        raise ValueError(f"{name} is {field!r}; use true or false")
    try:
        if field.startswith(("(", "[")):  # A value for each constraint.
            values = [float(value) for value in re.findall(r"[^\[\](),\s]+", field)]
        else:
            values = [numerals.to_float(numerals.split_unit(field)[0], decimal)]
    except ValueError:
        raise ValueError(f"{name} is {field!r}; use a number that is at most 0 if met") from None
    return sum(abs(value) if _joined(name) == _NEGATIVE else max(value, 0) for value in values)


def _joined(name: str) -> str:
    return re.sub(r"[\s_.:?-]", "", name)
