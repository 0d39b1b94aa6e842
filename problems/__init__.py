"""Test and engineering problems by name. All but the generated ones have a reference front."""

import inspect
import re
from typing import Any

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.problems import (
    cec2009,
    constrained,
    dtlz,
    engineering,
    generated,
    lircmop,
    maf,
    wfg,
    zdt,
)

__all__ = ["budget", "get", "names"]

_BUILDERS = {
    **zdt.BUILDERS,
    **dtlz.BUILDERS,
    **wfg.BUILDERS,
    **constrained.BUILDERS,
    **engineering.BUILDERS,
    **cec2009.BUILDERS,
    **lircmop.BUILDERS,
    **maf.BUILDERS,
    **generated.BUILDERS,
}

# Those of Gong, Cai and Zhu (2009), and of the CEC 2009 competition.
_BUDGETS = {
    "osy": 25_000,
    "srn": 5_000,
    "tnk": 20_000,
    "kita": 5_000,
    "tamaki": 5_000,
    "dtlz8": 50_000,
    "dtlz9": 50_000,
    "two_bar_truss": 10_000,
    "welded_beam": 15_000,
    "speed_reducer": 15_000,
    "disc_brake": 5_000,
    **dict.fromkeys(generated.BUILDERS, 50_000),
    **dict.fromkeys(cec2009.BUILDERS, 300_000),
    **dict.fromkeys(lircmop.BUILDERS, 300_000),
}


def names() -> list[str]:
    """The name of every problem, family by family."""
    return list(_BUILDERS)


def get(name: str, **options: Any) -> Problem:
    """The problem of that name. Letter case, hyphens, spaces and underscores do not matter.

    The options are `n_variables` (ZDT, UF, CF, DTLZ1-7, WFG, LIR-CMOP, MaF),
    `n_objectives` (DTLZ1-7, WFG, MaF), `n_position` (WFG), `n_reference_points` (LIR-CMOP, MaF)
    and `integer` (speed reducer, disc brake). The generated problems take `n_variables` and
    `seed`; and `n_objectives` (knapsack, tour) or `n_machines` (flow shop).

    >>> get("ZDT1", n_variables=10).n_variables
    10
    """
    name = _canonical(name)
    parameters = inspect.signature(_BUILDERS[name]).parameters.values()
    known = [each.name for each in parameters if each.kind is each.KEYWORD_ONLY]
    for option, value in options.items():
        if option not in known:
            remedy = checks.suggest(option, known) if known else "It takes none."
            raise TypeError(f"{name} has no option {option}={value!r}. {remedy}")
    return _BUILDERS[name](**options)


def budget(name: str) -> int:
    """The customary number of evaluations: its paper's or competition's, or else 25,000.

    MaF's grows with the number of variables, and is given for the problem's default size.
    """
    name = _canonical(name)
    if name in maf.BUILDERS:
        return max(100_000, 10_000 * get(name).n_variables)
    return _BUDGETS.get(name, 25_000)


def _canonical(name: object) -> str:
    if not isinstance(name, str):
        raise TypeError(f"name is {name!r}; give a problem's name, such as 'zdt1'.")
    letters = re.sub(r"[-_ ]", "", name.lower())
    for known in _BUILDERS:
        if known.replace("_", "") == letters:
            return known
    raise ValueError(f"There is no problem named {name!r}. {checks.suggest(letters, _BUILDERS)}")
