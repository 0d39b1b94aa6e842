"""A table's variables as a model takes them, and an even sample of their ranges."""

import contextlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import compress
from typing import Any, NamedTuple

import numpy as np
from jaxtyping import Bool, Float

from jaxmoea.analysis.anova import Changes, Rows
from jaxmoea.analysis.evaluated import Evaluated
from jaxmoea.common.table import number
from jaxmoea.definition import tables
from jaxmoea.files import numerals
from jaxmoea.fronts.display import listed
from jaxmoea.results.schema import VariableRange

_INACTIVE = 0.5
_FEW_LEVELS, _MOST_OPTIONS = 8, 50
_COVERED = 0.75  # Of its bounds. Beyond that, a model would have to extrapolate too far.
_WIDE = 30  # The ratio of the ends of a range that may be on a log scale.
_OWN_VARIATION = 0.03
_MOST_PARENTS = 3
_POINTS = 64  # At which a number is sampled.


@dataclass(frozen=True)
class Factor:
    """One variable.

    Attributes:
        codes: its value in each row, scaled; NaN in an empty cell.
        levels: codes that are equally likely in its range.
        group: the name of the simplex of which it is a share, or empty.
        parents: it is active while each of these factors has one of these codes.
    """

    name: str
    codes: Float[np.ndarray, " rows"]
    levels: Float[np.ndarray, " levels"]
    is_unordered: bool = False
    group: str = ""
    parents: tuple[tuple[int, np.ndarray], ...] = ()


class EvenSample(NamedTuple):
    """Even designs; and for each variable, how they change if it is drawn anew."""

    points: Rows
    variants: list[Changes]


def factors_of(evaluated: Evaluated, rows: np.ndarray, notes: list[str]) -> list[Factor]:
    """Those that vary in these rows. The `notes` get what is guessed or left out."""
    schema, factors = evaluated.schema, []
    said: dict[str, list[str]] = {}
    for name in schema.variables:
        own, values = schema.ranges.get(name), _values(evaluated, name)[rows]
        is_given = values != "" if values.dtype.kind == "U" else np.isfinite(values)
        distinct, places = np.unique(values[is_given], return_inverse=True)
        is_text, codes = values.dtype.kind == "U", np.full(len(values), np.nan)
        if own and own.kind == "order":
            said.setdefault("Left out, as orders", []).append(own.group)
        elif len(distinct) < 2:
            said.setdefault("Left out, since they never changed", []).append(name)
        elif is_text and not own and len(distinct) > min(_MOST_OPTIONS, len(places) / 2):
            said.setdefault("Left out, as free text", []).append(name)
        elif is_text or (own and own.kind.endswith("choice")):
            levels = np.linspace(0, 1, len(distinct))
            codes[is_given] = levels[places]
            is_unordered = is_text or (own is not None and own.kind == "choice")
            factors.append(Factor(name, codes, levels, is_unordered))
            if own and len(distinct) <= own.upper:
                said.setdefault("Only the options that were tried count for", []).append(name)
        else:
            factors.append(_of_numbers(name, values, own, evaluated.is_log, said))
    notes += [f"{what}: {listed([*dict.fromkeys(names)])}." for what, names in said.items()]
    return [replace(own, parents=_parents(own, factors)) for own in factors]


def coded(factors: Sequence[Factor]) -> tuple[Rows, Bool[np.ndarray, " rows"]]:
    """The rows, and which of them have a value for each active variable."""
    x = np.column_stack([own.codes for own in factors])
    return _filled(x, factors), (np.isnan(x) <= ~_is_active(x, factors)).all(axis=1)


def sample_of(factors: Sequence[Factor], count: int) -> EvenSample:
    from scipy.stats import qmc

    unit = qmc.Sobol(2 * len(factors), seed=0).random(count)
    first, second, places = unit[:, ::2], unit[:, 1::2], np.arange(len(factors))
    points = _decoded(factors, first)
    # Others change too, if the variable is a share or a parent.
    variants = (_decoded(factors, np.where(places == i, second, first)) for i in places)
    changed = ((own, np.flatnonzero((own != points).any(axis=0)).tolist()) for own in variants)
    return EvenSample(points, [{i: own[:, i].copy() for i in columns} for own, columns in changed])


def _decoded(factors: Sequence[Factor], unit: Rows) -> Rows:
    """The designs for points of the unit cube. Shares are spread evenly over their simplex."""
    pairs = zip(factors, unit.T, strict=True)
    x = np.column_stack([own.levels[(u * len(own.levels)).astype(int)] for own, u in pairs])
    for group in {own.group for own in factors} - {""}:
        shares = [i for i, own in enumerate(factors) if own.group == group]
        sizes = -np.log1p(-unit[:, shares])
        x[:, shares] = sizes / sizes.sum(axis=1, keepdims=True)
    return _filled(np.where(_is_active(x, factors), x, np.nan), factors)


def confounded(factors: Sequence[Factor], rows: np.ndarray) -> list[str]:
    """The variables whose values, ranks or options follow from the others' in these rows."""
    from scipy.stats import rankdata

    found = {*_dependent(factors, rows, np.asarray), *_dependent(factors, rows, rankdata)}
    return [own.name for own in factors if own.name in found]


def _dependent(factors: Sequence[Factor], rows: np.ndarray, scale: Callable[..., Any]) -> list[str]:
    """By their variance inflation factors."""
    blocks, last_shares = {}, {own.group: own for own in factors if own.group}
    for own in (own for own in factors if own is not last_shares.get(own.group)):
        is_given = ~np.isnan(codes := own.codes[rows])
        if len(distinct := np.unique(given := codes[is_given])) > 1:
            terms = given[:, None] == distinct[1:] if own.is_unordered else scale(given)[:, None]
            blocks[own.name] = np.zeros((len(rows), terms.shape[1]))
            blocks[own.name][is_given] = np.linalg.qr(terms - terms.mean(axis=0))[0]
    if len(blocks) < 2:
        return []
    every, sizes = np.hstack([*blocks.values()]), np.array([b.shape[1] for b in blocks.values()])
    correlation, starts = every.T @ every, np.cumsum(sizes) - sizes
    if (spare := 1 - sizes.sum() / len(rows)) > 0.25:
        precision = np.linalg.inv(correlation + 1e-9 * np.eye(len(correlation)))
        parts = map(slice, starts, starts + sizes)
        left = np.array([np.linalg.inv(precision[own, own]).trace() for own in parts]) / spare
    else:  # So many terms explain anything by chance, so only pairs can be told.
        shared = np.add.reduceat(np.add.reduceat(correlation**2, starts), starts, axis=1)
        left = sizes - (shared - np.diag(sizes)).max(axis=1)
    return [*compress(blocks, left < _OWN_VARIATION * sizes)]


def _values(evaluated: Evaluated, name: str) -> np.ndarray:
    """Floats, or else text. A word among a variable's numbers is an error if its range is known."""
    own, column = evaluated.schema.ranges.get(name), evaluated.table[name]

    def numbers() -> np.ndarray:
        return tables.numbers("The table", evaluated.table, [name], numerals.is_missing)[:, 0]

    if column.dtype.kind in "biuf" or (own and not own.kind.endswith("choice")):
        return numbers()
    texts = np.array([str(cell).strip() for cell in column.tolist()], str)
    distinct, places = np.unique(texts, return_inverse=True)
    is_gap = np.isin(distinct, ["", "nan", "<NA>"])[places] | [c is None for c in column.tolist()]
    words = [word for word in distinct.tolist() if not numerals.is_missing(word)]
    if sum(map(numerals.is_number, words)) > max(len(words) / 2, _FEW_LEVELS):
        return numbers()
    with contextlib.suppress(ValueError):
        return np.where(is_gap, "nan", texts).astype(float)
    return np.where(is_gap, "", texts)


def _of_numbers(
    name: str,
    values: np.ndarray,
    own: VariableRange | None,
    is_log: bool,
    said: dict[str, list[str]],
) -> Factor:
    seen = values[np.isfinite(values)]
    is_known = own is not None
    if own is None:
        own = _guessed(seen, is_log)
        said.setdefault("Ranges are those that were tried, for", []).append(name)
        if own.log:
            said.setdefault("Taken to be on a log scale", []).append(name)
    if own.kind == "share":
        return Factor(name, values / own.upper, np.zeros(1), group=own.group)
    scale = np.log if own.log and seen.min() > 0 else np.asarray
    lower, upper = max(own.lower, seen.min()), min(own.upper, seen.max())
    if scale(upper) - scale(lower) >= _COVERED * (scale(own.upper) - scale(own.lower)) > 0:
        lower, upper = own.lower, own.upper
    else:
        lower, upper = (lower, upper) if lower < upper else (seen.min(), seen.max())
        tried = f"{name} {number(lower, 3)} to {number(upper, 3)}"
        said.setdefault("Only the part of a range that was tried counts", []).append(tried)
    levels = np.unique(seen)
    if is_known or len(levels) > min(_FEW_LEVELS, len(seen) / 4):
        levels = _spread(lower, upper, own.step, scale is np.log)
    first, last = scale(lower), scale(upper)
    codes = np.where(np.isfinite(values), (scale(values) - first) / (last - first), np.nan)
    return Factor(name, codes, (scale(levels) - first) / (last - first))


def _guessed(seen: np.ndarray, is_log: bool) -> VariableRange:
    """On the scale on which an even sample is likelier. Only a search's first designs are even."""
    lower, upper = seen.min(), seen.max()
    even = seen[: max(20, len(seen) // 10)] if is_log else seen
    is_wide = 0 < _WIDE * lower < upper
    log = is_wide and np.log(even).mean() < np.log((upper - lower) / np.log(upper / lower))
    return VariableRange("number", lower, upper, float((seen % 1 == 0).all()), bool(log))


def _spread(lower: float, upper: float, step: float, log: bool) -> np.ndarray:
    if step and not log and (count := round((upper - lower) / step) + 1) <= _POINTS:
        return np.linspace(lower, upper, count)
    ends = max(lower - step / 2, lower / 2 if log else -np.inf), upper + step / 2
    values = (np.geomspace if log else np.linspace)(*ends, 2 * _POINTS + 1)[1::2]
    values = lower + step * np.round((values - lower) / step) if step else values
    return np.asarray(values.clip(lower, upper))


def _parents(own: Factor, factors: Sequence[Factor]) -> tuple[tuple[int, np.ndarray], ...]:
    """The few discrete variables whose values account for most of its empty cells."""
    is_gap = np.isnan(own.codes)
    parents, left = list[tuple[int, np.ndarray]](), is_gap.copy()
    if not is_gap.any():
        return ()
    allowed = {
        i: np.unique(other.codes[~is_gap & ~np.isnan(other.codes)])
        for i, other in enumerate(factors)
        if other is not own and len(np.unique(other.levels)) < _POINTS and not other.group
    }
    is_off = {i: ~np.isin(factors[i].codes, codes) for i, codes in allowed.items()}
    is_off = {i: off for i, off in is_off.items() if not (off & ~is_gap).any()}
    while is_off and len(parents) < _MOST_PARENTS:
        best = max(is_off, key=lambda i: np.count_nonzero(is_off[i] & left))
        if not (is_off[best] & left).any():
            break
        parents.append((best, allowed[best]))
        left &= ~is_off[best]
    return tuple(parents) if 2 * left.sum() < is_gap.sum() else ()


def _is_active(x: Rows, factors: Sequence[Factor]) -> Bool[np.ndarray, "rows variables"]:
    is_active = np.ones(x.shape, bool)
    for _ in range(_MOST_PARENTS):  # A parent may have parents.
        for i, own in enumerate(factors):
            for parent, codes in own.parents:
                is_allowed = np.isclose(x[:, [parent]], codes).any(axis=1)
                is_active[:, i] &= is_active[:, parent] & is_allowed
    return is_active


def _filled(x: Rows, factors: Sequence[Factor]) -> Rows:
    return np.where(np.isnan(x), [-1 if own.is_unordered else _INACTIVE for own in factors], x)
