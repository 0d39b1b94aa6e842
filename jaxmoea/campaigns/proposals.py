"""The designs to try next, from all that has been measured, has failed or is pending."""

from functools import partial
from typing import NamedTuple

import numpy as np
from jaxtyping import Float

from jaxmoea.campaigns.acquisition import (
    Acquisition,
    Region,
    chance_of_success,
    reference_and_span,
)
from jaxmoea.campaigns.candidates import Candidates
from jaxmoea.campaigns.models import Features, Model, Values
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.function import Designs, Flags

Outputs = Float[np.ndarray, "rows outputs"]

MOST_ROWS_TO_LEARN = 400
_FEWEST_RESULTS, _SPREAD_AMONG = 3, 24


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
    is_pending = np.isnan(values).all(axis=1) & ~is_failed
    candidates = Candidates(problem, x, x[is_pending], random)
    features = partial(candidates.cube.features, known=x)
    campaign = _Campaign(problem, x, features(x), values, is_failed, is_pending)

    models, failure = campaign.models(random), campaign.failure(random)
    acquisition, front = campaign.acquisition(models, failure, random)
    chosen = x[:0]
    for _ in range(count):
        if acquisition:
            found = candidates.best(lambda x, of=acquisition: of(features(x)), front)  # type: ignore[misc]
        else:  # The farthest of a few, since the farthest of many is always a corner.
            found = candidates.sample()[:_SPREAD_AMONG]
            gaps = candidates.distances(found, np.vstack([x, chosen])).clip(max=1e9)
            found = found[np.argsort(-gaps * chance_of_success(failure, features(found)))]
        if not len(found):
            break
        chosen = np.vstack([chosen, found[:1]])
        candidates.add_pending(found[:1])
        acquisition = acquisition and acquisition.after(features(found[:1]))

    mean, sd = np.full((2, len(chosen), values.shape[1]), np.nan)
    for i, model in models.items() if acquisition else ():
        mean[:, i], sd[:, i] = model.predicted(features(chosen))
    mean[:, : len(signs)] *= signs
    return Proposals(chosen, mean, sd, chance_of_success(failure, features(chosen)))


class _Campaign(NamedTuple):
    """`values` has the objectives as costs, and then the constraints."""

    problem: Problem
    x: Designs
    rows: Features
    values: Outputs
    is_failed: Flags
    is_pending: Flags

    def models(self, random: np.random.Generator) -> dict[int, Model]:
        """For each output that has enough results."""
        found = {}
        for i, column in enumerate(self.values.T):
            if len(own := self._to_learn(~np.isnan(column), random)) >= _FEWEST_RESULTS:
                found[i] = Model.fitted(self.rows.take(own), column[own])
        return found

    def failure(self, random: np.random.Generator) -> Model | None:
        own = self._to_learn(~self.is_pending, random)
        if not 0 < self.is_failed[own].sum() < len(own):
            return None
        return Model.fitted(self.rows.take(own), self.is_failed[own].astype(float), warps=False)

    def acquisition(
        self, models: dict[int, Model], failure: Model | None, random: np.random.Generator
    ) -> tuple[Acquisition | None, Designs]:
        """None while designs should rather fill the space; and the designs of the front."""
        problem, count = self.problem, self.problem.n_objectives
        has_results = ~np.isnan(self.values[:, :count]).all(axis=1) & ~self.is_failed
        is_early = len(np.unique(self.x[has_results], axis=0)) < first_sample(problem)
        if is_early or not {*range(count)} <= models.keys():
            return None, self.x[:0]
        # The predictions have less luck than the measurements, and fill their gaps.
        rows, x = self.rows.take(has_results), self.x[has_results]
        means = {i: model.warp.inverse(model.warped(rows)[0]) for i, model in models.items()}
        costs = np.column_stack([means[i] for i in range(count)])
        constraints = [i for i in models if i >= count]
        limits = self._limits[np.array(constraints, int) - count]
        is_feasible = np.ones(len(x), bool)
        for i, (lower, upper) in zip(constraints, limits, strict=True):
            own = np.where(np.isnan(given := self.values[has_results, i]), means[i], given)
            is_feasible &= (lower <= own) & (own <= upper)
        front = np.flatnonzero(is_feasible)[_ranks(costs[is_feasible]) == 0]

        thresholds = np.full(count, np.nan)
        for i, threshold in problem.outputs.thresholds.items():
            thresholds[i] = -threshold if problem.maximize[i] else threshold
        reference, span = reference_and_span(costs[front], costs, thresholds)
        objectives = [models[i] for i in range(count)]
        if len(failed := np.flatnonzero(self.is_failed)[-MOST_ROWS_TO_LEARN:]):
            # Or it would go back there, since that is where it knows least.
            objectives = [model.expecting(self.rows.take(failed)) for model in objectives]
        region = Region.beyond(costs[front], reference, span, random)
        found = Acquisition(objectives, [models[i] for i in constraints], limits, failure, region)
        pending = np.flatnonzero(self.is_pending)[-MOST_ROWS_TO_LEARN:]
        found = found.after(self.rows.take(pending)) if len(pending) else found
        return found, x[front] if len(front) else x

    @property
    def _limits(self) -> Float[np.ndarray, "constraints 2"]:
        problem, tolerance = self.problem, self.problem.tolerance
        inequalities = [(-np.inf, 0)] * (problem.n_constraints - problem.n_equalities)
        return np.reshape(inequalities + [(-tolerance, tolerance)] * problem.n_equalities, (-1, 2))

    def _to_learn(self, is_known: Flags, random: np.random.Generator) -> np.ndarray:
        """Of very many rows, half are the least dominated, and half are any others."""
        rows, count = random.permutation(np.flatnonzero(is_known)), self.problem.n_objectives
        if len(rows) <= MOST_ROWS_TO_LEARN:
            return np.sort(rows)
        ranks = _ranks(np.nan_to_num(self.values[rows, :count], nan=np.finfo(float).max))
        is_best = np.isin(rows, rows[np.argsort(ranks, kind="stable")[: MOST_ROWS_TO_LEARN // 2]])
        return np.sort(rows[np.argsort(~is_best, kind="stable")[:MOST_ROWS_TO_LEARN]])


def first_sample(problem: Problem) -> int:
    """How many designs need results before the models choose."""
    return min(max(problem.n_variables + 1, 4), 16)


def _ranks(costs: Outputs) -> np.ndarray:
    import moocore

    if not len(costs) or costs.shape[1] == 1:
        return np.unique(costs[:, 0], return_inverse=True)[1]
    ranks = moocore.pareto_rank(costs)
    return np.asarray(ranks - ranks.min())
