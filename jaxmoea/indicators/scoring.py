"""Indicators by name, on the host: in float64, in the user's signs, with nothing to compile."""

from collections.abc import Callable, Mapping
from types import MappingProxyType
from typing import Any, NamedTuple

import numpy as np

from jaxmoea.common import checks
from jaxmoea.indicators import formulas
from jaxmoea.indicators.sets import (
    PointSet,
    clean,
    read_reference,
    read_reference_point,
    read_set,
)
from jaxmoea.indicators.volume import hypervolume_on_host

__all__ = ["INDICATORS", "score"]


class Indicator(NamedTuple):
    """`needs_reference` means a reference front; for hypervolume, a reference point will do."""

    formula: Callable[..., Any]
    larger_is_better: bool = False
    needs_reference: bool = True


def _hypervolume(front: PointSet, reference_point: Any) -> float:
    return hypervolume_on_host(front.f[front.mask], reference_point)


INDICATORS: Mapping[str, Indicator] = MappingProxyType(
    {
        "igd": Indicator(formulas.igd),
        "igd_plus": Indicator(formulas.igd_plus),
        "igd_rss": Indicator(formulas.igd_rss),
        "gd": Indicator(formulas.gd),
        "gamma": Indicator(formulas.gamma),
        "delta": Indicator(formulas.delta),
        "epsilon": Indicator(formulas.epsilon),
        "coverage": Indicator(formulas.coverage, larger_is_better=True),
        "hypervolume": Indicator(_hypervolume, larger_is_better=True),
        "spacing": Indicator(formulas.spacing, needs_reference=False),
        "maximum_spread": Indicator(
            formulas.maximum_spread, larger_is_better=True, needs_reference=False
        ),
    }
)


def score(
    name: str,
    f: Any,
    *,
    reference: Any = None,
    reference_point: Any = None,
    maximize: Any = False,
    normalize: bool = False,
) -> float:
    """The indicator `name` of the front `f`. Everything is in the user's own units and signs.

    Args:
        reference: the reference front; for coverage, the set to be covered.
        reference_point: for hypervolume. By default, the worst value of `reference` in each
            objective, made worse by a tenth of its range.
        maximize: a bool, or one for each objective.
        normalize: measure each objective in units of its range in `reference`.

    A range of zero counts as 1.

    >>> score("hypervolume", [[2, 1], [1, 2]], reference_point=[0, 0], maximize=True)
    3.0
    """
    indicator = INDICATORS[checks.one_of("indicator", name, INDICATORS)]
    has_point = name == "hypervolume" and reference_point is not None
    if reference is None and normalize:
        raise ValueError("normalize=True scales by a reference front; pass reference=.")
    if reference is None and indicator.needs_reference and not has_point:
        alternative = " or reference_point=" if name == "hypervolume" else ""
        raise ValueError(f"{name} needs a reference front; pass reference={alternative}.")

    width = None
    if has_point:
        reference_point = read_reference_point(reference_point, np)
        width = len(reference_point)
    if reference is not None:
        reference, everywhere = read_reference(reference, np)
        if width not in (None, reference.shape[1]):
            raise ValueError(
                f"reference_point has {width} values for {reference.shape[1]} objectives; "
                "pass one for each."
            )
        width = reference.shape[1]
        half_span = np.ptp(reference / 2, axis=0)  # A whole one may overflow.
        half_span[half_span == 0] = 0.5
    f, mask = read_set("f", f, None, width, np)
    signs = np.where(checks.flags("maximize", maximize, f.shape[1], "objective"), -1.0, 1.0)

    def minimized(values: Any) -> Any:
        # Subtracting before dividing keeps small differences between large values.
        return ((values / 2 - reference[0] / 2) / half_span if normalize else values) * signs

    # Far pairs may overflow, and an empty set's infinities meet; neither reaches the result.
    with np.errstate(over="ignore", invalid="ignore"):
        front = clean(minimized(f), mask, np)
        if not indicator.needs_reference:
            return float(indicator.formula(front))
        if has_point:
            against = minimized(reference_point)
        elif name == "hypervolume":
            against = minimized(reference).max(axis=0) + (0.1 if normalize else half_span / 5)
        else:
            against = PointSet(minimized(reference), everywhere)
        return float(indicator.formula(front, against))
