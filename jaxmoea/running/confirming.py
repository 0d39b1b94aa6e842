"""The front of a stochastic problem, from fresh evaluations.

The designs that a search keeps are its luckiest draws. So a pilot first shows how large the noise
is. A few designs are then chosen by their own values and their neighbours', and the rest of the
evaluations measure those. No evaluation that took part in the choice is in a reported mean.
"""

import numbers
from collections.abc import Callable

import numpy as np
from jaxtyping import Float, Int

from jaxmoea.evaluation.function import Designs, Function, Values
from jaxmoea.evaluation.known import best_first
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.files.log_file import CONFIRM, PILOT
from jaxmoea.fronts.names import Names
from jaxmoea.results.thinning import thin

Variances = Float[np.ndarray, " values"]

FEWEST_SAMPLES = 2

_MOST_SEEN, _FEWEST_SEEN, _MOST_NUMBERS_SEEN = 2_000, 100, 2**20
_ROWS_AT_ONCE = 32
_NEIGHBOURS = 1, 2, 4, 8, 16, 32, 64
_PILOT_SHARE, _PILOT_DESIGNS, _FEWEST_FOR_A_PILOT = 0.1, 8, 12
_LEAST_PRIOR = 0.04  # Of the noise's variance: how far a design may lie from its neighbours.
_ERROR_PER_GAP = 0.5
# In standard deviations. The best of many estimates is a lucky one, unless it is well measured.
_MARGIN_OF_AN_OBJECTIVE, _MARGIN_OF_A_CONSTRAINT = 3.0, 1.5


def most_seen(variables: int) -> int:
    """How many of a search's latest evaluations take part in the choice."""
    return min(max(_MOST_NUMBERS_SEEN // variables, _FEWEST_SEEN), _MOST_SEEN)


def confirmed(
    function: Function,
    names: Names,
    seen: Evaluations,
    encode: Callable[[Designs], Designs],
    samples: int,
    measure: Callable[[Designs, str], Evaluations],
) -> Means:
    """The means of so many fresh `samples` in all, for a few of the designs that were `seen`.

    Args:
        encode: gives designs the form in which the search has them.
        measure: gives a fresh evaluation of each design, for a purpose.
    """
    own = Means.of(_bounded(seen), function.objectives)
    if not len(x := own.rows.x):
        return own
    noise = np.zeros(function.width)
    if samples >= _FEWEST_FOR_A_PILOT:
        pilot = max(int(_PILOT_SHARE * samples), 2 * FEWEST_SAMPLES)
        rows = _spread_out(function, own.rows.values, min(_PILOT_DESIGNS, pilot // FEWEST_SAMPLES))
        means = _sound(function, _bounded(measure(x[np.resize(rows, pilot)], PILOT)))
        variances = _with_stated_errors(means, names).errors ** 2 * means.samples[:, None]
        noise = variances.sum(axis=0) / max(len(variances), 1)
        samples -= pilot

    stated = _stated_errors(own.rows, names) ** 2
    values, variances = _posterior(own, encode(x), noise, np.where(np.isnan(stated), noise, stated))
    count = _size_of_the_front(function, values, noise, samples)
    signs = np.where(function.maximize, -1, 1)
    values[:, : len(signs)] += _MARGIN_OF_AN_OBJECTIVE * signs * np.sqrt(variances[:, : len(signs)])
    inequalities = slice(function.objectives, function.objectives + function.inequalities)
    values[:, inequalities] += (
        _MARGIN_OF_A_CONSTRAINT * np.sqrt(variances + noise * count / samples)[:, inequalities]
    )
    rows = _spread_out(function, values, count)
    means = _sound(function, measure(x[np.resize(rows, samples)], CONFIRM))
    return _with_stated_errors(means, names)


def _stated_errors(some: Evaluations, names: Names) -> Values:
    """Those that the function returned as `NAME_standard_error`; NaN where it did not."""
    errors = np.full(some.values.shape, np.nan)
    for column, name in enumerate(names.objectives + names.constraints):
        for row, extras in enumerate(some.extras):
            if extras and isinstance(error := extras.get(f"{name}_standard_error"), numbers.Real):
                errors[row, column] = min(abs(float(error)), 1e100)
    return errors


def _with_stated_errors(means: Means, names: Names) -> Means:
    """A few samples can agree by chance, and a function may not know all of its noise."""
    stated = _stated_errors(means.rows, names) / np.sqrt(means.samples)[:, None]
    return means._replace(errors=np.where(stated > means.errors, stated, means.errors))


def _posterior(own: Means, x: Designs, noise: Variances, of_each: Values) -> tuple[Values, Values]:
    """Each design's mean, shrunk towards its neighbours' by as much as it is noisy; and the
    variance of that estimate."""
    around, error = _of_neighbours(x, own.rows.values)
    of_own = of_each / own.samples[:, None]
    prior = np.maximum(error - of_own.mean(axis=0), _LEAST_PRIOR * noise)
    weight = np.divide(prior, prior + of_own, np.ones_like(of_own), where=of_own > 0)
    return around + weight * (own.rows.values - around), weight * of_own


def _of_neighbours(x: Designs, values: Values) -> tuple[Values, Variances]:
    """The mean of each design's nearest others, and its mean squared error. For each output,
    so many are taken as predict the designs' own values best."""
    if len(x) == 1:
        return values, np.zeros(values.shape[1])
    counts = np.array([count for count in _NEIGHBOURS if count < len(x)])
    sums = values[_nearest(x, counts[-1]).T].cumsum(axis=0)
    means = sums[counts - 1] / counts[:, None, None]
    errors = ((means - values) ** 2).mean(axis=1)
    return means[errors.argmin(axis=0), :, np.arange(values.shape[1])].T, errors.min(axis=0)


def _nearest(x: Designs, count: int) -> Int[np.ndarray, "rows count"]:
    """Each design's others, in order of distance. With many variables a tree would be slower."""
    x = (x - x.mean(axis=0)) / np.where((span := np.ptp(x, axis=0)) > 0, span, 1)
    halves, found = (x**2).sum(axis=1) / 2, []
    for rows in np.array_split(np.arange(len(x)), len(x) // _ROWS_AT_ONCE + 1):
        ranks = halves - x[rows] @ x.T  # In each row, these rise with the distance.
        ranks[np.arange(len(rows)), rows] = np.inf
        near = np.argpartition(ranks, count - 1)[:, :count]
        found.append(np.take_along_axis(near, np.take_along_axis(ranks, near, 1).argsort(), 1))
    return np.concatenate(found)


def _size_of_the_front(function: Function, values: Values, noise: Variances, samples: int) -> int:
    """The most designs whose standard errors stay small beside the gaps between them.

    With more, the means would scatter, and those that came out best would be lucky again.
    """
    if function.width == 1:
        return 1
    objectives = function.objectives
    span = np.ptp(values[_spread_out(function, values, 10), :objectives], axis=0)
    share = (noise[:objectives] / np.maximum(span**2, noise[:objectives] + 1e-300)).max()
    # k designs have gaps of 1 / k, and means with the variance share * k / samples.
    count = (samples * _ERROR_PER_GAP**2 / max(share, 1e-12)) ** (1 / 3) * max(objectives - 1, 1)
    return int(min(max(count, objectives), samples // FEWEST_SAMPLES))


def _spread_out(function: Function, values: Values, count: int) -> Int[np.ndarray, " count"]:
    """Of the feasible front, and then of those behind it; or else the least violating."""
    import moocore

    costs, violation = function.costs_and_violation(values)
    is_inside = (violation == 0) & function.meets_thresholds(values)
    feasible = np.flatnonzero(is_inside if is_inside.any() else violation == 0)
    if len(feasible) and function.objectives > 1:
        front = feasible[moocore.is_nondominated(costs[feasible])]
        if len(front) >= count:
            return np.asarray(front[thin(costs[front], count)])
    return best_first(function, values)[:count]


def _sound(function: Function, found: Evaluations) -> Means:
    """Those with a standard error."""
    means = Means.of(found, function.objectives)
    return means.take(~function.has_failed(means.rows.values) & (means.samples > 1))


def _bounded(some: Evaluations) -> Evaluations:
    """So that squares stay finite."""
    return some._replace(values=some.values.clip(-1e100, 1e100))
