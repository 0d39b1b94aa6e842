"""The front of a stochastic problem, from fresh evaluations.

The designs that a search keeps are its luckiest draws. So a few evaluations first show the noise
and screen the most promising designs, and the rest measure those that are then chosen. No
evaluation that took part in that choice is in a reported mean.
"""

from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float, Int

from jaxmoea.evaluation.function import Designs, Function, Values
from jaxmoea.evaluation.known import best_first
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.files.log_file import CONFIRM, SCREEN
from jaxmoea.results.thinning import thin

Measure = Callable[[Designs, str], Evaluations]
"""A fresh evaluation of each row, for a purpose."""

FEWEST_SAMPLES = 2
_MOST_SEEN = 2_000
_NEIGHBOURS = 1, 2, 4, 8, 16, 32, 64
_PILOT_SHARE, _SCREENING_SHARE, _PILOT_DESIGNS = 0.1, 0.25, 8
_ERROR_PER_GAP = 0.2
_MARGIN = 2.0


class _Beliefs(NamedTuple):
    """Of each design's true values, as means and variances; and the variance of one evaluation."""

    values: Values
    variances: Values
    noise: Float[np.ndarray, " values"]

    @classmethod
    def of(cls, own: Means, scaled: Designs, noise: np.ndarray) -> Self:
        """A design's own mean, drawn towards that of its neighbours by as much as it is noisy."""
        around, error = _of_neighbours(scaled, own.rows.values)
        of_own = noise / own.samples[:, None]
        prior = np.maximum(error - of_own.mean(axis=0), noise / len(_NEIGHBOURS))
        blank = cls(around, np.broadcast_to(prior, around.shape), noise)
        return blank.updated(np.arange(len(around)), own)

    def updated(self, rows: Int[np.ndarray, " rows"], seen: Means) -> Self:
        values, variances = self.values.copy(), self.variances.copy()
        total = variances[rows] + self.noise / seen.samples[:, None]
        weight = np.divide(variances[rows], total, np.ones_like(total), where=total > 0)
        values[rows] += weight * (seen.rows.values - values[rows])
        variances[rows] *= 1 - weight
        return self._replace(values=values, variances=variances)

    def choose(self, function: Function, count: int, samples: int) -> Int[np.ndarray, " count"]:
        """Well-spread designs whose feasibility so many `samples` of each are likely to show."""
        values = self.values.copy()
        g = values[:, function.objectives : function.objectives + function.inequalities]
        spread = np.sqrt(self.variances + self.noise / samples)
        g += _MARGIN * spread[:, function.objectives :][:, : function.inequalities]
        return _spread_out(function, values, count)


def confirmed(
    function: Function,
    seen: Evaluations,
    encode: Callable[[Designs], Designs],
    samples: int,
    measure: Measure,
) -> Means:
    """The means of so many fresh `samples` in all, for a few of the designs that were `seen`.

    `encode` gives designs the form in which the search has them.
    """
    own = Means.of(_bounded(seen.take(slice(-_MOST_SEEN, None))), function.objectives)
    x = own.rows.x
    if not len(x):
        return own

    def measured(rows: np.ndarray, count: int, purpose: str) -> tuple[np.ndarray, Means]:
        """The rows that could be measured, and their means."""
        found = measure(x[np.resize(rows, count)], purpose)
        means = Means.of(found if purpose == CONFIRM else _bounded(found), function.objectives)
        is_sound = ~function.has_failed(means.rows.values) & (means.samples > 1)
        return rows[is_sound], means.take(is_sound)

    pilot = max(int(_PILOT_SHARE * samples), 4) if samples >= 12 else 0
    noise, beliefs = np.zeros(function.width), None
    if pilot:
        rows = _spread_out(function, own.rows.values, min(_PILOT_DESIGNS, pilot // 2))
        rows, means = measured(rows, pilot, SCREEN)
        noise = (means.errors**2 * means.samples[:, None]).sum(axis=0) / max(len(rows), 1)
    beliefs = _Beliefs.of(own, encode(x), noise)
    beliefs = beliefs.updated(rows, means) if pilot else beliefs
    screening = int(_SCREENING_SHARE * samples) if noise.any() else 0
    left = samples - pilot - screening
    count = _size_of_the_front(function, beliefs, left)
    for _ in range(2):
        if (now := screening // 2) >= 2 * FEWEST_SAMPLES:
            rows = beliefs.choose(function, min(2 * count, now // FEWEST_SAMPLES), left // count)
            beliefs = beliefs.updated(*measured(rows, now, SCREEN))
        else:
            left += now
    left += screening % 2
    return measured(beliefs.choose(function, count, left // count), left, CONFIRM)[1]


def _size_of_the_front(function: Function, beliefs: _Beliefs, samples: int) -> int:
    """The most designs whose standard errors stay small beside the gaps between them.

    With more, the means would scatter, and those that came out best would be lucky again.
    """
    front = beliefs.values[beliefs.choose(function, 10, samples), : function.objectives]
    noise, span = beliefs.noise[: function.objectives], np.ptp(front, axis=0)
    share = (noise / np.maximum(span**2, noise + 1e-300)).max()
    dimensions = max(function.objectives - 1, 1)  # k designs lie k ** (-1 / dimensions) apart.
    count = (samples * _ERROR_PER_GAP**2 / max(share, 1e-12)) ** (dimensions / (dimensions + 2))
    return int(min(max(count, function.objectives), samples // FEWEST_SAMPLES))


def _spread_out(function: Function, values: Values, count: int) -> Int[np.ndarray, " count"]:
    """Of the feasible front, and then of those behind it; or else the least violating."""
    import moocore

    costs, violation = function.costs_and_violation(values)
    order, feasible = best_first(function, values), np.flatnonzero(violation == 0)
    if len(feasible) and function.objectives > 1:
        front = feasible[moocore.is_nondominated(costs[feasible])]
        if len(front) >= count:
            return np.asarray(front[thin(costs[front], count)])
    return order[:count]


def _of_neighbours(x: Designs, values: Values) -> tuple[Values, Float[np.ndarray, " values"]]:
    """The mean of each design's nearest others, and its mean squared error. For each output,
    so many are taken as predict the designs' own values best."""
    if len(x) == 1:
        return values, np.zeros(values.shape[1])
    x = (x - x.mean(axis=0)) / np.where((span := np.ptp(x, axis=0)) > 0, span, 1)
    distances = (x**2).sum(axis=1) - 2 * x @ x.T
    np.fill_diagonal(distances, np.inf)
    counts = [count for count in _NEIGHBOURS if count < len(x)]
    nearest = np.argpartition(distances, [count - 1 for count in counts], axis=1)
    means = np.array([values[nearest[:, :count]].mean(axis=1) for count in counts])
    errors = ((means - values) ** 2).mean(axis=1)
    return means[errors.argmin(axis=0), :, np.arange(values.shape[1])].T, errors.min(axis=0)


def _bounded(some: Evaluations) -> Evaluations:
    """So that squares stay finite."""
    values = np.where(np.isnan(some.values), np.nan, some.values.clip(-1e100, 1e100))
    return some._replace(values=values, extras=np.full(len(values), None))
