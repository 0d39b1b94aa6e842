"""Objective values out of whatever holds them: a result, a front or an array."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from jaxmoea.fronts.front import Front, Points, feasible_points
from jaxmoea.results.result import Result

Source: TypeAlias = Result | Front | ArrayLike


def feasible_fronts(result: Result, size: int | None = None) -> list[Points]:
    """The front of each seed, with no rows where a seed found nothing feasible."""
    return [feasible_points(result.front(i, size=size)) for i in range(len(result))]


def as_points(name: str, source: Front | ArrayLike) -> Points:
    """The objectives of a front, or an array of them, checked."""
    if isinstance(source, Result):
        raise TypeError(f"{name} is a whole result; pass result.front(i) or result.merged_front().")
    points = np.asarray(getattr(source, "f", source), float)
    if hasattr(source, "mask") and hasattr(source, "f") and points.ndim == 2:
        raise TypeError(f"{name} has empty slots; pass {name}.f[{name}.mask].")
    if points.ndim != 2 or not points.shape[1]:
        raise ValueError(f"{name} has shape {points.shape}; pass one row for each point.")
    if not np.isfinite(points).all():
        raise ValueError(f"{name} holds NaN or infinity; remove those rows.")
    return points


def signs(maximize: ArrayLike) -> NDArray[np.float64]:
    """The factors that turn objectives into costs, and back."""
    return np.where(maximize, -1.0, 1.0)


def spans(points: Points) -> NDArray[np.float64]:
    """The range of each objective, or 1 where it is constant."""
    span = np.ptp(points, axis=0)
    return np.where(span > 0, span, 1.0)


def completed_point(
    point: Sequence[float] | None, reference: Points | None, maximize: Sequence[bool]
) -> tuple[float, ...] | None:
    """The hypervolume's reference point. For NaN it lies a tenth beyond the `reference` front."""
    own = np.array(point or [np.nan] * len(maximize), float)
    if np.isnan(own).any() and reference is not None and len(reference):
        sign = signs(maximize)
        usual = ((reference * sign).max(axis=0) + spans(reference) / 10) * sign
        own = np.where(np.isnan(own), usual, own)
    return None if np.isnan(own).any() else (*own.tolist(),)
