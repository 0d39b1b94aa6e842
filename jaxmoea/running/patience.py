"""Telling when a seed's front has stopped improving."""

import functools
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float

from jaxmoea.fronts.front import Front

_LOOKS = 4
_LEAST_GAIN = 1e-4
_DIRECTIONS, _POINTS_AT_ONCE = 500, 256


class Best(NamedTuple):
    """The front at its last improvement, which was seen after so many `evaluations`."""

    costs: Float[np.ndarray, "points objectives"]
    violation: float
    evaluations: int

    @classmethod
    def of(cls, front: Front, evaluations: int) -> Self:
        violation = np.maximum(front.g, 0).sum(axis=1, dtype=float).min(initial=np.inf)
        costs = np.where(front.maximize, -front.f, front.f).astype(float)
        return cls(costs, float(violation), evaluations)

    def improves_on(self, other: Self) -> bool:
        """By its violation; or by 0.01% of the objectives' range, in the mean over directions."""
        if self.violation or other.violation:
            return self.violation < (1 - _LEAST_GAIN) * other.violation
        both = np.vstack([self.costs, other.costs])
        ideal, span = both.min(axis=0), np.ptp(both, axis=0)
        new, old = (_reach((b.costs - ideal) / np.where(span > 0, span, 1)) for b in (self, other))
        return bool(old - new > _LEAST_GAIN)


class Patience(NamedTuple):
    """A seed's front is looked at four times within so many `evaluations`."""

    evaluations: int

    def next_look(self, spent: np.ndarray) -> np.ndarray:
        step = -(-self.evaluations // _LOOKS)
        return np.array((spent // step + 1) * step)

    def has_run_out(self, best: Best | None, looked_at: int) -> bool:
        return best is not None and looked_at - best.evaluations >= self.evaluations


def _reach(scaled: Float[np.ndarray, "points objectives"]) -> float:
    """The R2 indicator: the least weighted maximum, averaged over the weights."""
    weights = _weights(scaled.shape[1])
    parts = np.split(scaled, range(_POINTS_AT_ONCE, len(scaled), _POINTS_AT_ONCE))
    least = [(part[:, None] * weights).max(axis=2).min(axis=0) for part in parts]
    return float(np.min(least, axis=0).mean())


@functools.cache
def _weights(objectives: int) -> Float[np.ndarray, "directions objectives"]:
    weights: np.ndarray = np.random.RandomState(0).exponential(size=(_DIRECTIONS, objectives))
    weights /= weights.max(axis=1, keepdims=True)
    return weights
