"""Designs that scatter about one design, within the tolerances of its variables."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from jaxtyping import Float

from jaxmoea.common import checks
from jaxmoea.definition import tables
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.segments import Segment
from jaxmoea.definition.variables import Binary, Permutation
from jaxmoea.evaluation.function import Designs
from jaxmoea.fronts.display import listed

_DEVIATIONS = 3  # Of a normal distribution, in a tolerance.
_PERCENTAGE = re.compile(r"\s*±?\s*(\d*\.?\d+)\s*%\s*")


def scattered(
    problem: Problem,
    design: Float[np.ndarray, " variables"],
    tolerances: Any,
    count: int,
    distribution: str,
    clip: bool,
    seed: int,
) -> tuple[Designs, list[str]]:
    """A Latin hypercube sample as flat rows, and what happened at the bounds."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    space, names = problem.space, np.array(tables.spellings(problem)[0][0])
    layout, (lower, upper) = space.layout, map(np.asarray, space.bounds)
    is_whole = layout.is_integer() | (space.exact_box.is_integer & ~layout.is_stepped())
    given = _by_column(problem, tolerances, names.tolist(), is_whole)
    segments = {i: own for own in layout.segments for i in own.columns}
    rows, is_active = np.tile(design, (count, 1)), layout.is_active(design[None])[0]
    unit = qmc.LatinHypercube(len(given), seed=seed).random(count).clip(1e-12, 1 - 1e-12)
    for (i, tolerance), u in zip(given.items(), unit.T, strict=True):
        own, name = segments[i], str(names[i])
        if own.options or own.kind is Binary:
            options = _options(own, name, tolerance)
            rows[:, i] = options[(u * len(options)).astype(int)]
            continue
        size = _size(own, name, tolerance, design[i])
        if distribution == "normal":
            offsets = size * ndtri(u) / _DEVIATIONS
        else:
            offsets = (np.floor(size) + 0.5 if is_whole[i] else size) * (2 * u - 1)
        rows[:, i] += np.round(offsets) if is_whole[i] else offsets

    # A whole number is often a place in a table, and a share cannot be negative.
    is_kept = clip | is_whole | space.exact_box.flags(*space.exact_box.kinds.simplices)
    is_outside = ((rows < lower) | (rows > upper)) & (rows != design) & is_active
    rows = np.where(is_kept & is_outside, rows.clip(lower, upper), rows)
    for shares in space.exact_box.kinds.simplices:
        sums = rows[:, shares].sum(axis=1, keepdims=True)
        rows[:, shares] *= np.divide(design[shares].sum(), sums, out=0 * sums, where=sums > 0)
        rows[sums[:, 0] <= 0, shares.start : shares.stop] = design[shares]
    if (woken := layout.is_active(rows).any(axis=0) & ~is_active).any():
        raise ValueError(
            f"These tolerances make {listed(names[woken].tolist())} active, for which the design "
            "has no value; ask about each such design on its own."
        )
    notes = []
    for some, what in (is_kept, "were moved onto"), (~is_kept, "were evaluated beyond"):
        if (outside := is_outside & some).any():
            share, which = outside.any(axis=1).mean(), listed(names[outside.any(axis=0)].tolist())
            notes.append(f"{max(share, 0.01):.0%} of the samples {what} the bounds of {which}.")
    if still := [
        str(names[i]) for i in given if (rows[:, i] == design[i]).all() or not is_active[i]
    ]:
        notes.append(f"Their tolerances do not change {listed(still)}.")
    return layout.canonical(rows), notes


def _by_column(
    problem: Problem, tolerances: Any, names: list[str], is_whole: np.ndarray
) -> dict[int, Any]:
    segments = problem.space.layout.segments
    if not isinstance(tolerances, Mapping):
        if np.ndim(np.array(tolerances, object)) == 0:
            is_real = ~is_whole & ~problem.space.exact_box.flags(
                *problem.space.exact_box.kinds.orders
            )
            found = dict.fromkeys(np.flatnonzero(is_real).tolist(), tolerances)
        else:
            found = _each(range(len(names)), "the variables", tolerances)
    else:
        found, columns = {}, {name: range(i, i + 1) for i, name in enumerate(names)}
        columns |= {own.name: own.columns for own in segments if own.name}
        listing = {i for own in segments if own.options or own.kind is Binary for i in own.columns}
        for name, given in tolerances.items():
            if name not in columns:
                raise ValueError(
                    f"tolerances names {name!r}, which is no variable. "
                    f"{checks.suggest(name, [*columns][:100])}"
                )
            is_one = columns[name].start in listing or np.ndim(np.array(given, object)) == 0
            own = columns[name]
            found |= dict.fromkeys(own, given) if is_one else _each(own, name, given)
    if not found:
        raise ValueError(
            f"tolerances={tolerances!r} changes no variable; name some, as in {{{names[0]!r}: 1}}."
        )
    return dict(sorted(found.items()))


def _each(columns: range, name: str, given: Any) -> dict[int, Any]:
    values = np.array(given, object).ravel().tolist()
    if len(values) != len(columns):
        raise ValueError(
            f"tolerances has {len(values)} values for {name}; give one that holds either way, "
            f"or one for each of the {len(columns)} entries."
        )
    return {i: own for i, own in zip(columns, values, strict=True) if own != 0}


def _size(own: Segment, name: str, given: Any, value: float) -> float:
    if own.kind is Permutation:
        raise ValueError(f"{own.name} is an order, which has no tolerance; leave it out.")
    if not isinstance(given, str):
        return float(checks.real_number(f"tolerances[{name!r}]", given))
    if not (percentage := _PERCENTAGE.fullmatch(given)):
        raise ValueError(f'tolerances has {given!r} for {name}; give a number, or text like "2%".')
    return abs(value) * float(percentage[1]) / 100


def _options(own: Segment, name: str, given: Any) -> np.ndarray:
    """As a flat row has them."""
    if not isinstance(given, list | tuple | np.ndarray) or not len(given):
        raise ValueError(
            f"tolerances has {given!r} for {name}, which is a choice; list the options that it "
            f"may be, out of {own.options or [False, True]}."
        )
    single = own._replace(shape=())
    return np.array([single.rows("tolerances", option)[0, 0] for option in given])
