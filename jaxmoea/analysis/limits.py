"""Narrowing a front by limits as people type them, such as "mass at most 3"."""

import math
import operator
import re
from collections.abc import Sequence

import numpy as np

from jaxmoea.analysis.designs import Designs
from jaxmoea.analysis.sources import column_named
from jaxmoea.common import checks
from jaxmoea.files.cells import folded
from jaxmoea.files.numerals import is_ambiguous, is_number

_COMPARISONS = {
    **dict.fromkeys(("<=", "≤", " is at most ", " at most "), operator.le),
    **dict.fromkeys((">=", "≥", " is at least ", " at least "), operator.ge),
    **dict.fromkeys(("!=", "≠", " is not "), operator.ne),
    **dict.fromkeys(("==", "=", " is "), operator.eq),
    "<": operator.lt,
    ">": operator.gt,
}
_SIGN = re.compile("|".join(_COMPARISONS), re.IGNORECASE)
_MIRRORED = {"<=": ">=", "≤": "≥", "<": ">", ">=": "<=", "≥": "≤", ">": "<"}
_MOST_LISTED = 8

Comparison = tuple[str, str, str]
"""A name, a sign and a value."""


def within(front: Designs, limits: Sequence[str]) -> tuple[Designs, set[str]]:
    """The designs that meet limits such as "mass <= 3", and the names that are limited."""
    kept, names = front, set()
    for limit in limits:
        met = np.ones(len(kept), bool)
        for name, sign, value in _comparisons(limit, [*front.table]):
            met &= _meets(kept.table[name], sign, value, limit, front.table[name])
        if not met.any():
            among = "the front" if kept is front else "those within the earlier limits"
            raise ValueError(
                f"No design meets the limit {limit!r}. Among {among}, {name} "
                f"{_extent(kept.table[name])}; loosen a limit."
            )
        kept = kept[met]
        names.add(name)
    return kept, names


def typed_number(text: str, place: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if math.isnan(value):
        example = "1500 or 1.5" if is_ambiguous(text, ",") else "2.5 or 1e-3"
        raise ValueError(f"{place}: {text!r} is not a plain number; write it as {example}.")
    return value


def _comparisons(limit: str, names: list[str]) -> list[Comparison]:
    """One; or two for a range such as "1 <= mass <= 3", which is how the page shows one.

    A name may itself hold a sign, so the split is at the last one that follows a known name.
    """
    limit = re.sub(r"^(['\"])(.*)\1$", r"\2", limit)  # Windows' shell passes single quotes on.
    splits = [
        (limit[: match.start()].strip(), match[0].lower(), limit[match.end() :].strip())
        for match in _SIGN.finditer(limit)
    ]
    splits = [split for split in splits if split[0] and split[2]]
    if not splits:
        raise ValueError(
            f'--limit {limit!r} is not a comparison. Write "mass <= 3", "life at least 10" or '
            '"material = oak", with the quotes, which keep the shell from reading < and >.'
        )
    known = {*map(folded, names)}
    name, sign, value = next((s for s in splits[::-1] if folded(s[0]) in known), splits[0])
    if folded(name) not in known and is_number(name.replace("−", "-")) and sign in _MIRRORED:
        if folded(value) not in known and _SIGN.search(value):
            others = _comparisons(value, names)
            return [(others[0][0], _MIRRORED[sign], name), *others]
        name, sign, value = value, _MIRRORED[sign], name
    if folded(name) not in known:
        raise ValueError(f"--limit names {name!r}, which is unknown. {checks.suggest(name, names)}")
    return [(column_named("--limit", name, names), sign, value)]


def _meets(values: np.ndarray, sign: str, given: str, limit: str, whole: np.ndarray) -> np.ndarray:
    compare = _COMPARISONS[sign]
    if _SIGN.search(given) and folded(given) not in map(folded, {*whole.astype(str).tolist()}):
        raise ValueError(
            f"--limit {limit!r} is not one comparison by <=, >=, <, >, = or !=. For several "
            "limits, repeat --limit."
        )
    if values.dtype.kind in "iuf":
        # NumPy rounds the limit to the column's precision, so a float32 0.8 is at most 0.8.
        return np.asarray(compare(values, typed_number(given, f"--limit {limit!r}")))
    if compare not in (operator.eq, operator.ne):
        try:  # Numbers stay text where their spelling may matter, as with 2.5 beside 2.50.
            numbers = np.where(values == "", "nan", values.astype(str)).astype(float)
        except ValueError:
            raise ValueError(
                f"--limit {limit!r}: that column holds no numbers; use = or !=."
            ) from None
        return _meets(numbers, sign, given, limit, whole)
    labels = [*dict.fromkeys(whole.astype(str).tolist())]
    given = {"0": "false", "1": "true"}.get(given, given) if values.dtype == bool else given
    alike = [given] if given in labels else [n for n in labels if folded(n) == folded(given)]
    if not alike and values.dtype != bool and compare is operator.ne:  # A slip would pass all.
        checks.warn(f"No design has the value {given!r}, so {limit!r} leaves out none.")
    return np.asarray(compare(np.isin(values.astype(str), alike), True))


def _extent(values: np.ndarray) -> str:
    if values.dtype.kind in "iuf":
        if np.isnan(values).all():
            return "is empty"
        return f"goes from {np.nanmin(values)!s} to {np.nanmax(values)!s}"
    labels = [label or "empty" for label in dict.fromkeys(values.astype(str).tolist())]
    return f"is {' or '.join(labels[:_MOST_LISTED])}{' or another' * (len(labels) > _MOST_LISTED)}"
