"""For each point, the least cost of reaching another set, without a matrix of all pairs."""

from collections.abc import Callable
from functools import reduce
from typing import Any

import jax
import numpy as np

from jaxmoea.indicators.sets import PointSet, Values

# Pairs held at once: small enough for the cache.
_PAIRS = 2**16

# From the array library and target − source in each objective, the cost of every pair.
Cost = Callable[[Any, list[Any]], Any]


def least_cost(cost: Cost, sources: PointSet, targets: PointSet | None, unit: Any = None) -> Values:
    """Each source's least cost over the targets or, if None, over the other sources.

    Gaps are measured in each source's `unit`. With no target the cost is infinite.
    """
    xp = sources.xp
    others = sources if targets is None else targets
    columns = xp.stack(list(others.f.T))
    block = max(1, _PAIRS // len(others.f))

    def least(batch: tuple[Any, Any, Any]) -> Any:
        rows, index, unit = batch
        gaps = [columns[k, None] - rows[:, k, None] for k in range(len(columns))]
        costs = cost(xp, gaps if unit is None else [gap / unit[:, None] for gap in gaps])
        allowed = others.mask[None]
        if targets is None:
            allowed = allowed & (xp.arange(len(others.f))[None] != index[:, None])
        return xp.where(allowed, costs, xp.inf).min(axis=1)

    count = len(sources.f)
    everything = sources.f, xp.arange(count), unit
    if count <= block:
        result: Values = least(everything)
    elif xp is np:
        # Until it has freed one large array, glibc returns each block's memory to the system,
        # which takes longer than the arithmetic.
        np.empty(32 * _PAIRS)
        parts = (
            _rows(everything, np.s_[start : start + block]) for start in range(0, count, block)
        )
        result = np.concatenate([least(part) for part in parts])
    else:
        blocks = xp.minimum(xp.arange(-(-count // block) * block), count - 1).reshape(-1, block)
        result = jax.lax.map(lambda rows: least(_rows(everything, rows)), blocks).ravel()[:count]
    return result


def euclidean(sources: PointSet, targets: PointSet | None, *, worse_only: bool = False) -> Values:
    """Distance to the nearest target; with `worse_only`, in objectives where it is larger."""
    if not worse_only and _is_moderate_on_host(sources, targets):
        return _by_tree(sources, targets, norm=2)

    def size(xp: Any, gap: Any) -> Any:
        return xp.maximum(gap, 0) if worse_only else xp.abs(gap)

    def largest(xp: Any, gaps: list[Any]) -> Any:
        return reduce(xp.maximum, (size(xp, gap) for gap in gaps))

    def squared(xp: Any, gaps: list[Any]) -> Any:
        return reduce(xp.add, (size(xp, gap) ** 2 for gap in gaps))

    xp = sources.xp
    if _is_moderate_on_host(sources, targets):
        result: Values = xp.sqrt(least_cost(squared, sources, targets))
    else:
        # Squares leave float32 beyond 1e±19, so a first pass finds each answer's magnitude.
        unit = as_unit(xp, least_cost(largest, sources, targets))
        result = unit * xp.sqrt(least_cost(squared, sources, targets, unit))
    return result


def manhattan(sources: PointSet, targets: PointSet | None) -> Values:
    """The sum of absolute differences to the nearest target."""
    if _is_moderate_on_host(sources, targets):
        return _by_tree(sources, targets, norm=1)
    return least_cost(lambda xp, gaps: reduce(xp.add, map(xp.abs, gaps)), sources, targets)


def shift(sources: PointSet, targets: PointSet) -> Values:
    """How far some target must move down in all objectives to be nowhere above the source."""
    return least_cost(lambda xp, gaps: reduce(xp.maximum, gaps), sources, targets)


def as_unit(xp: Any, magnitude: Any) -> Any:
    """A number near `magnitude` that is safe to divide by."""
    least = float(np.finfo(magnitude.dtype).tiny) ** 0.75
    return xp.clip(magnitude, least, 1 / least)


def _rows(arrays: tuple[Any, Any, Any], rows: Any) -> Any:
    return tuple(None if array is None else array[rows] for array in arrays)


def _is_moderate_on_host(sources: PointSet, targets: PointSet | None) -> bool:
    """Whether these are NumPy sets whose squared gaps fit in float64."""
    if sources.xp is not np:
        return False
    largest = max(float(np.abs(s.f).max()) for s in (sources, targets) if s is not None)
    return 1e-100 < largest < 1e100


def _by_tree(sources: PointSet, targets: PointSet | None, norm: int) -> Values:
    from scipy.spatial import KDTree  # slow to import

    others = sources if targets is None else targets
    tree = KDTree(others.f[others.mask], leafsize=64, balanced_tree=False)
    distances = np.full(len(sources.f), np.inf)
    neighbour = 2 if targets is None else 1  # among its own set, a point finds itself first
    distances[sources.mask] = tree.query(sources.f[sources.mask], k=[neighbour], p=norm)[0][:, 0]
    return distances
