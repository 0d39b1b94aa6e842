"""Designs whose values are at hand, so that a search can start from them at no cost."""

import numpy as np
from jaxtyping import Bool, Int

from jaxmoea.evaluation.function import Designs, Function, Values
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import keys_of

MOST_STARTS = 1000
_ROUNDING = 1e-5


class Known:
    """The best of them join the first batch. The rest are looked up if the search comes to them.

    Args:
        is_rounded: the variables that a search holds in another form, such as a logarithm.
        is_measured: the user measured them. Otherwise they are the function's own evaluations.
    """

    def __init__(
        self,
        means: Means,
        function: Function,
        is_rounded: Bool[np.ndarray, " variables"],
        is_measured: bool,
    ) -> None:
        self.means, self.is_measured, self._is_rounded = means, is_measured, is_rounded
        self._rows = {key: row for row, key in enumerate(keys_of(means.rows.x))}
        self._best = np.sort(best_first(function, means.rows.values)[:MOST_STARTS])
        self.starts: Designs = means.rows.x[self._best]

    def find(self, x: Designs, roughly: bool = False) -> Int[np.ndarray, " rows"]:
        """The row of each design, or -1. A start comes back from a search `roughly` as it was."""
        x = x.astype(self.starts.dtype)
        rows = np.array([self._rows.get(key, -1) for key in keys_of(x)], np.intp)
        for i in np.flatnonzero(rows < 0) if roughly and self._is_rounded.any() else ():
            gaps = np.abs(self.starts - x[i])
            near = np.flatnonzero((gaps <= _ROUNDING * self._is_rounded * np.abs(x[i])).all(axis=1))
            rows[i] = self._best[near[gaps[near].sum(axis=1).argmin()]] if len(near) else -1
        return rows


def best_first(function: Function, values: Values) -> Int[np.ndarray, " rows"]:
    """The least violating; then within the thresholds; then the least dominated. A front's ends
    lead it."""
    import moocore

    costs, violation = function.costs_and_violation(values)
    rank, chance = np.zeros(len(costs)), np.random.RandomState(0).rand(len(costs))
    if len(feasible := np.flatnonzero(violation == 0)):
        own = costs[feasible]
        rank[feasible] = moocore.pareto_rank(own) if own.shape[1] > 1 else own[:, 0]
        chance[feasible[own.argmin(axis=0)]] = -1
    return np.lexsort([chance, rank, ~function.meets_thresholds(values), violation])
