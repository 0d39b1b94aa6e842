"""The designs to try next, from all that has been measured, has failed or is pending."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int

from jaxmoea.campaigns.acquisition import (
    Acquisition,
    Costs,
    Region,
    chance_of_success,
    reference_and_span,
)
from jaxmoea.campaigns.design_search import DesignSearch
from jaxmoea.campaigns.models import Features, Model, Values, on_one_thread
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.function import Designs, Flags

Outputs = Float[np.ndarray, "rows outputs"]

_MOST_ROWS_TO_LEARN, _FEWEST_RESULTS = 400, 3
_SPREAD_AMONG = 24
# The models know least at the bounds, and would spend a campaign there (Oh et al. 2018).
_PRICE_OF_A_BOUND = 0.5


class Proposals(NamedTuple):
    """Designs, with the predictions of their objectives and then their constraints.

    Attributes:
        mean, sd: of a measurement; NaN while there are too few results for a model.
        success: the chance that each does not fail.
    """

    x: Designs
    mean: Outputs
    sd: Outputs
    success: Values


def propose(
    problem: Problem, x: Designs, f: Outputs, g: Outputs, is_failed: Flags, count: int, seed: int
) -> Proposals:
    """`count` designs, or all that are left. NaN is not measured, and `g` has raw equalities."""
    random = np.random.default_rng([seed, len(x)])
    x, signs = problem.space.layout.canonical(x), np.where(problem.maximize, -1, 1)
    values = np.hstack([f * signs, g])
    if known := getattr(problem.evaluator, "known", None):
        values[:, ~known.is_hosts] = np.nan
    values[~np.isfinite(values)] = np.nan
    # A row may have its cost, by a formula, long before its yield.
    is_pending = np.isnan(values[:, : len(signs)]).any(axis=1) & ~is_failed
    search = DesignSearch(problem, x, x[is_pending][-_MOST_ROWS_TO_LEARN:], random)
    features, chosen = partial(search.cube.features, known=x), x[:0]
    rows = _Rows(problem, x, features(x), values, is_failed, is_pending, random)

    def merit(acquisition: Acquisition, x: Designs) -> Values:
        price = _PRICE_OF_A_BOUND * search.cube.nearness_to_bounds(x)
        return np.asarray(acquisition(features(x)) - price)

    with on_one_thread():
        models, failure = rows.models(), rows.failure()
        acquisition, front = rows.acquisition(models, failure) if models else (None, chosen)
        for _ in range(count):
            if acquisition:
                found = search.best(partial(merit, acquisition), front)
            else:  # The farthest of a few, since the farthest of many is always a corner.
                found = search.sample()[:_SPREAD_AMONG]
                gaps = search.distances(found, np.vstack([x, chosen])).clip(max=1e9)
                found = found[np.argsort(-gaps * chance_of_success(failure, features(found)))]
            if not len(found):
                break
            chosen = np.vstack([chosen, found[:1]])
            search.add_pending(found[:1])
            acquisition = acquisition and acquisition.after(features(found[:1]))

    mean, sd = np.full((2, len(chosen), values.shape[1]), np.nan)
    for i, model in models.items():
        mean[:, i], sd[:, i] = model.predicted(features(chosen))
    mean[:, : len(signs)] *= signs
    # By Laplace's rule of succession, a few results make nothing certain.
    results = (~is_pending).sum()
    success = (results * chance_of_success(failure, features(chosen)) + 1) / (results + 2)
    return Proposals(chosen, mean, sd, success)


class _Rows(NamedTuple):
    """`values` has the objectives as costs, and then the constraints."""

    problem: Problem
    x: Designs
    features: Features
    values: Outputs
    is_failed: Flags
    is_pending: Flags
    random: np.random.Generator

    def models(self) -> dict[int, Model]:
        """For each output that has enough results; or none, while designs should fill the space."""
        sample = min(max(3 * self.problem.n_variables - 1, 5), 20)
        is_known = ~np.isnan(self.values.T)
        designs = np.array([len(np.unique(self.x[own], axis=0)) for own in is_known])
        fewest = designs[: self.problem.n_objectives].min()
        if len(np.unique(self.x, axis=0)) < sample or fewest < max(sample / 2, _FEWEST_RESULTS):
            return {}
        return {
            i: self._fitted(self.values[:, i], is_known[i])
            for i in np.flatnonzero(designs >= _FEWEST_RESULTS).tolist()
        }

    def failure(self) -> Model | None:
        if not 0 < self.is_failed.sum() < (~self.is_pending).sum():
            return None
        return self._fitted(self.is_failed.astype(float), ~self.is_pending, warps=False)

    def acquisition(
        self, models: dict[int, Model], failure: Model | None
    ) -> tuple[Acquisition, Designs]:
        """And the designs from which to look for its greatest value."""
        count = self.problem.n_objectives
        objectives, constraints = [models[i] for i in range(count)], [*models][count:]
        # The predictions have less luck than the measurements.
        seen = self._to_learn(~np.isnan(self.values[:, :count]).all(axis=1))
        means = {
            i: model.warp.inverse(model.warped(self.features.take(seen))[0])
            for i, model in models.items()
        }
        costs = np.column_stack([means[i] for i in range(count)])
        limits = self._limits[np.array(constraints, int) - count]
        is_feasible = ~(self.is_pending | self.is_failed)[seen]
        for i, (lower, upper) in zip(constraints, limits, strict=True):
            own = np.where(np.isnan(self.values[seen, i]), means[i], self.values[seen, i])
            is_feasible &= (lower <= own) & (own <= upper)
        front = np.flatnonzero(is_feasible)[_ranks(costs[is_feasible]) == 0]
        reference, span = reference_and_span(costs[front], costs, self._thresholds)
        region = Region.beyond(costs[front], reference, span, self.random)

        # Or it would go back to where designs failed, since that is where it knows least.
        objectives = [model.expecting(self._latest(self.is_failed)) for model in objectives]
        found = Acquisition(objectives, [models[i] for i in constraints], limits, failure, region)
        return found.after(self._latest(self.is_pending)), self.x[
            seen[front] if len(front) else seen
        ]

    @property
    def _limits(self) -> Float[np.ndarray, "constraints 2"]:
        problem, tolerance = self.problem, self.problem.tolerance
        inequalities = [(-np.inf, 0)] * (problem.n_constraints - problem.n_equalities)
        return np.reshape(inequalities + [(-tolerance, tolerance)] * problem.n_equalities, (-1, 2))

    @property
    def _thresholds(self) -> Values:
        signs = np.where(self.problem.maximize, -1, 1)
        return np.asarray(signs * np.array(self.problem.reference_point or np.nan))

    def _fitted(self, values: Values, is_known: Flags, warps: bool = True) -> Model:
        own = self._to_learn(is_known)
        return Model.fitted(self.features.take(own), values[own], warps)

    def _latest(self, is_chosen: Flags) -> Features:
        return self.features.take(np.flatnonzero(is_chosen)[-_MOST_ROWS_TO_LEARN:])

    def _to_learn(self, is_known: Flags) -> Int[np.ndarray, " rows"]:
        """Of very many rows, half are the best, and half are any others."""
        if len(rows := np.flatnonzero(is_known)) <= _MOST_ROWS_TO_LEARN:
            return rows
        rows, count = self.random.permutation(rows), self.problem.n_objectives
        costs, g = np.hsplit(self.values[rows], [count])
        breaks = ((g < self._limits[:, 0]) | (g > self._limits[:, 1])).any(axis=1)
        ranks = _ranks(np.nan_to_num(costs, nan=1e300))
        best = np.lexsort([ranks, (costs > self._thresholds).any(axis=1), breaks])
        is_best = np.isin(rows, rows[best[: _MOST_ROWS_TO_LEARN // 2]])
        return np.sort(rows[np.argsort(~is_best, kind="stable")[:_MOST_ROWS_TO_LEARN]])


def _ranks(costs: Costs) -> Int[np.ndarray, " rows"]:
    import moocore

    if not len(costs) or costs.shape[1] == 1:
        return np.unique(costs[:, 0], return_inverse=True)[1]
    ranks = moocore.pareto_rank(costs)
    return np.asarray(ranks - ranks.min())
