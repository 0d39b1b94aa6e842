"""Rules for the fronts, on inputs with which users of other libraries have met faults."""

from dataclasses import replace

import numpy as np

from jaxmoea import problems
from jaxmoea.common import checks
from jaxmoea.contract.design import EVALUATIONS, design_igd
from jaxmoea.contract.trial import (
    STAY_INSIDE,
    Trial,
    require,
    require_sound,
    require_within_budget,
    rule,
    runs_of,
)
from jaxmoea.definition.problem import Problem
from jaxmoea.fronts.front import Front

_BY_VIOLATION = (
    "Put feasible rows first and the others in order of their `violation`, as "
    "parts.truncate_by_crowding does."
)


def _median_igd(fronts: list[Front], scale: object = 1.0) -> float:
    return float(np.median([design_igd(front.f / np.asarray(scale)) for front in fronts]))


def _require_near(fronts: list[Front], most: float) -> None:
    igd = _median_igd(fronts)
    require(igd < most, f"The median IGD is {igd:.3g}; a search that works stays under {most}.")


@rule(
    "Check that absorb keeps the better of parents and offspring, and that propose varies them. "
    f"All objectives arrive minimised. {_BY_VIOLATION}"
)
def fronts(trial: Trial) -> None:
    """On an easy problem the fronts are true, feasible and near the best, within the budget."""
    runs = trial.baseline
    outside = runs.result.invalid.sum()
    require(not outside, f"{outside:,} designs were outside the bounds, or NaN.", STAY_INSIDE)
    require_within_budget(runs.result.evaluations, EVALUATIONS, runs.algorithm)
    runs.require_sound()
    for front in runs.fronts:
        dtypes = {front.f.dtype, front.x["position"].dtype}
        require(dtypes == {checks.float_dtype()}, f"A front holds {dtypes}.", "Name no dtype.")
        require((front.x["teeth"] % 1 == 0).all(), "An integer variable is not whole.")
    _require_near(runs.fronts, 0.08)


@rule("A failed row holds harmless numbers, which mean nothing. Rank only rows that are `valid`.")
def failed_evaluations(trial: Trial) -> None:
    """NaN and infinity are counted, reach no front, and do not derail the search."""
    found = []
    faults = [("f", np.nan), ("f", np.inf), ("f", -np.inf), ("g", np.nan)]
    for seed, (name, value) in enumerate(faults):
        runs = trial.on_design([seed], broken_above=0.4, **{f"broken_{name}": value})
        runs.require_warning("NaN or infinite")
        counted = len(runs.warnings) == 1 and (runs.result.invalid > 0).all()
        require(counted, f"With {name} = {value} in places, the run warned: {runs.warnings}")
        runs.require_sound()
        farthest = max(front.x["distance"][:, 0].max() for front in runs.fronts)
        require(farthest <= 0.4 + 1e-6, f"A front holds a design with {name} = {value}.")
        found += runs.fronts
    _require_near(found, 0.1)


@rule(f"{_BY_VIOLATION} Such rows are `valid` but not `defined`; let them breed.")
def undefined_objectives(trial: Trial) -> None:
    """A broken constraint guides the search where the objectives are undefined."""
    found = 0
    for seeds, filler in ([0, 1, 2], np.nan), ([3, 4], np.inf):
        runs = trial.on_design(seeds, radius=0.015, filler=filler)
        runs.require_warning("NaN or infinite")
        found += sum(front.feasible for front in runs.fronts)
        for front in filter(len, runs.fronts):
            require_sound(front, runs.algorithm.problem)
    # One point in 20,000 is feasible, so chance alone would leave most seeds empty.
    require(found >= 4, f"Only {found} of 5 seeds found the small feasible region.")


@rule("Keep each row's `mask` and `violation`, and allow for an archive with no member.")
def nothing_valid(trial: Trial) -> None:
    """If every evaluation fails, the front is empty."""
    runs = trial.on_design(1, broken_f=np.nan, broken_above=-9)
    (front,), result = runs.fronts, runs.result
    is_empty = front.f.shape == (0, 2) and not front.feasible and not len(result.merged_front(5))
    require(is_empty, f"The front holds {len(front)} points.")
    runs.require_warning("found nothing valid")
    require(result.invalid[0] == result.evaluations[0], "Some failures were not counted.")


@rule(f"{_BY_VIOLATION} Let candidates return infeasible rows too.")
def nothing_feasible(trial: Trial) -> None:
    """If no design is feasible, the front holds the least violating."""
    runs = trial.on_design(limit=-1.0)
    runs.require_sound(feasible=False)
    runs.require_warning("no feasible point")
    worst = max(front.x["position"].max() for front in runs.fronts) + 1
    require(worst < 1.13, f"A seed ended with a violation of {worst:.3g}, where 1.1 is possible.")


@rule("Do not divide by an objective's range where that is zero: use jnp.where(span > 0, span, 1).")
def constant_objectives(trial: Trial) -> None:
    """With one or both objectives constant, the front is the one best point."""
    for seeds, scale in (3, 1), (1, 0):
        runs = trial.on_design(seeds, objective_scale=[0, scale])
        require(
            not runs.result.invalid.any(),
            "The search proposed designs that are NaN or outside the bounds.",
        )
        runs.require_sound()
        require({*map(len, runs.fronts)} == {1}, "A front has several points.")
        gap = (np.sqrt(0.6) - 1) * scale - np.median([front.f[0, 1] for front in runs.fronts])
        require(gap <= 0.08 * scale, f"The other objective ended {gap:.3g} from its best.")


@rule("Do not divide by the distance between two rows, and let only one of equal rows count.")
def ties(trial: Trial) -> None:
    """Objectives with few distinct values leave the fronts true."""
    runs = trial.on_design(steps=5.0)
    runs.require_sound()
    found = runs.result.merged_front().f.tolist()
    require([1, -2] in found, f"The seeds found {found}, and missed the easy point [1, -2].")


@rule(
    "Scale each objective by its range before measuring distances or adding them, scale steps by "
    "self.problem.box.span, and add no fixed small number such as 1e-6."
)
def units(trial: Trial) -> None:
    """Objectives and variables of very different sizes give as good a front."""
    scale = np.array([2.0**40, 2.0**-30])
    runs = trial.on_design(7, objective_scale=scale, variable_scale=2.0**-25)
    require_sound(runs.fronts[0], runs.algorithm.problem)
    scaled, plain = _median_igd(runs.fronts, scale), _median_igd(trial.baseline.fronts)
    require(
        scaled < 1.5 * plain, f"In other units the median IGD is {scaled:.3g}, not {plain:.3g}."
    )


@rule(f"An equality arrives as a constraint. {_BY_VIOLATION}")
def equalities(trial: Trial) -> None:
    """Equalities are met within the tolerance."""
    runs = trial.on_design(equality_weight=1.0, tolerance=0.05)
    runs.require_sound()
    worst = max(np.abs(front.x["distance"].sum(axis=1)).max() for front in runs.fronts)
    require(worst <= 0.05 + 1e-6, f"An equality is off by {worst:.3g}; the tolerance is 0.05.")


@rule(
    "Declare the least population that works, as in `pop_size: int = parts.count(default=100, "
    "minimum=4)`. In start, choose the best rows of a first batch that is larger than pop_size."
)
def smallest(trial: Trial) -> None:
    """It takes one variable, one objective, its smallest population and many starting points."""
    problem = Problem(lambda x: (x - 0.3) ** 2, -1, 1)
    options = {name: value for name, value in trial.options.items() if name != "pop_size"}
    algorithm = replace(trial, options=options).build(problem, pop_size=1)
    runs = runs_of(algorithm, 3_000, x0=np.linspace(0.35, 1, 41)[:, None])
    runs.require_sound()
    found = runs.fronts[0].x[:, 0]
    require(
        len(found) == 1 and abs(found[0] - 0.3) <= 0.05 + 1e-6,
        f"With pop_size={algorithm.pop_size} it ended at {found}, behind its best starting point.",
    )


@rule("Take the number of objectives from self.problem.n_objectives; pop_size may be odd.")
def ten_objectives(trial: Trial) -> None:
    """It takes ten objectives and an odd population."""
    problem = problems.get("dtlz2", n_objectives=10, n_variables=11)
    runs = runs_of(trial.build(problem, 15), 2_000)
    runs.require_sound()
    require(len(runs.fronts[0]) >= 5, f"The front has only {len(runs.fronts[0])} points.")


RULES = (
    fronts,
    failed_evaluations,
    undefined_objectives,
    nothing_valid,
    nothing_feasible,
    constant_objectives,
    ties,
    units,
    equalities,
    smallest,
    ten_objectives,
)
