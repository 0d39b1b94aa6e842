"""The mean of each design's evaluations."""

import numbers
from collections.abc import Sequence
from typing import Any, NamedTuple, Self

import numpy as np
from jaxtyping import Int

from jaxmoea.evaluation.function import Values, has_failed
from jaxmoea.evaluation.store import Evaluations, keys_of
from jaxmoea.fronts.front import Front


class Means(NamedTuple):
    """One row for each design, with the standard `errors` of its values over so many `samples`."""

    rows: Evaluations
    errors: Values
    samples: Int[np.ndarray, " rows"]

    @classmethod
    def of(cls, some: Evaluations, objectives: int) -> Self:
        """In the order in which the designs first appear. An evaluation that failed counts only if
        all of its design's did."""
        places: dict[bytes, int] = {}
        design = np.array([places.setdefault(key, len(places)) for key in keys_of(some.x)], int)
        if not places:
            return cls(some, some.values, design)
        is_sound = ~has_failed(some.values, objectives)
        counts = is_sound | (np.bincount(design, is_sound) == 0)[design]
        # Sorted by value, so that the order of the rows does not touch the last digit.
        order = np.lexsort([*some.values.T, design])
        some, samples = some.take(order[counts[order]]), np.bincount(design[counts])
        if len(samples) == len(some.x):
            return cls(some, np.full(some.values.shape, np.nan), samples)
        starts, own = np.cumsum(samples) - samples, np.repeat(np.arange(len(samples)), samples)
        with np.errstate(invalid="ignore", divide="ignore", over="ignore"):
            first = some.values[starts]  # Equal values then have exactly that mean, and no error.
            gaps = np.where(some.values == first[own], 0, some.values - first[own])
            shift = np.add.reduceat(gaps, starts) / samples[:, None]
            squares = np.add.reduceat((gaps - shift[own]) ** 2, starts)
            errors = np.sqrt(squares / (samples * (samples - 1))[:, None])
        rows = some.take(starts)._replace(values=first + shift)
        for row in np.flatnonzero(samples > 1):
            rows.extras[row] = _mean_of(some.extras[starts[row] : starts[row] + samples[row]])
        return cls(rows, errors, samples)

    @classmethod
    def of_front(cls, front: Front, rows: Evaluations) -> Self:
        """The `rows` of a front that has standard errors."""
        assert front.f_error is not None and front.g_error is not None and front.samples is not None
        return cls(rows, np.hstack([front.f_error, front.g_error]), front.samples)

    def take(self, rows: Any) -> Self:
        return type(self)(self.rows.take(rows), self.errors[rows], self.samples[rows])


def _mean_of(extras: Sequence[Any] | np.ndarray) -> Any:
    """Of extra outputs. What cannot be averaged, such as text, is that of one evaluation."""
    given = [own for own in extras if own is not None]
    if not given or all(own == given[0] for own in given):
        return given[0] if given else None
    if all(isinstance(own, numbers.Real) for own in given):
        return float(np.mean(given))
    if all(isinstance(own, dict) for own in given):
        keys = dict.fromkeys(key for own in given for key in own)
        return {key: _mean_of([own.get(key) for own in given]) for key in keys}
    if all(isinstance(own, list) and len(own) == len(given[0]) for own in given):
        return [*map(_mean_of, zip(*given, strict=True))]
    return given[0]
