"""Which variables matter."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from jaxtyping import Float
from matplotlib.axes import Axes

from jaxmoea.analysis.anova import MOST_VARIABLES, AnovaModel, Rows, gaussian, matern, total_indices
from jaxmoea.analysis.evaluated import Chosen, Evaluated, Evidence, evaluated_in
from jaxmoea.analysis.factors import EvenSample, Factor, coded, confounded, factors_of, sample_of
from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.campaigns.models import on_one_thread
from jaxmoea.common import checks
from jaxmoea.common.table import Table
from jaxmoea.fronts.display import Displayed, counted, listed, shortened
from jaxmoea.plots import explanations
from jaxmoea.results.schema import MOST_RANGES

_FEWEST_DESIGNS, _MOST_DESIGNS, _MOST_CANDIDATES = 20, 300, 4_000
_FOLDS, _POINTS = 5, 1_024
_SAMPLING_ERROR = 0.03  # Of an index, from so many points.
_LEAST_EXPLAINED = 0.5
_CLEARLY = 0.05  # A reader takes a larger difference of two shares for a finding.
_SHOWN = 12
_ONLY_A_FRONT = (
    "Cannot tell from a front alone, which leaves out the designs that did badly. "
    'Run with log="calls.sqlite", or pass a sheet of all evaluations.'
)


@dataclass(frozen=True, eq=False, repr=False)
class Importance(Displayed):
    """Each variable's share of each objective's variance. It is NaN where that cannot be told.

    Attributes:
        variables: the most important first.
        share: the total Sobol index. An interaction counts for each of its variables.
        low, high: the range in which it may lie, given the gaps in the data and the model's errors.
        explained: the share of the variance of held-out designs that the model predicts.
        designs: how many distinct ones have values.
        notes: why anything cannot be told, and what was guessed or left out.
    """

    variables: list[str]
    objectives: list[str]
    share: Float[np.ndarray, "objectives variables"]
    low: Float[np.ndarray, "objectives variables"]
    high: Float[np.ndarray, "objectives variables"]
    explained: Float[np.ndarray, " objectives"]
    designs: int
    notes: list[str]

    def ranking(self, objective: str) -> list[str]:
        """The variables, the most important first; or none, if that cannot be told."""
        checks.one_of("objective", objective, self.objectives)
        share = self.share[self.objectives.index(objective)]
        return [self.variables[i] for i in np.argsort(-share, kind="stable") if share[i] >= 0]

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each objective and variable."""
        return {
            "objective": np.repeat(np.array(self.objectives, str), len(self.variables)),
            "variable": np.tile(np.array(self.variables, str), len(self.objectives)),
        } | {name: getattr(self, name).flatten() for name in ("share", "low", "high")}

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """A bar for each of the first variables and each objective, with its range."""
        values = np.array([self.share, self.low, self.high])[..., :_SHOWN]
        bars = dict(zip(self.objectives, values.swapaxes(0, 1), strict=True))
        return explanations.plot_shares(self.variables[:_SHOWN], bars, self.notes, ax)

    def summary(self) -> tuple[Table, int]:
        if np.isnan(self.share).all():
            return Table("Which variables matter", [""], [], self.notes), 0
        values = np.array([self.share, self.low, self.high]).T[:_SHOWN] * 100
        rows = [
            [name, *("?" if np.isnan(s) else f"{s:.0f}% ({a:.0f}-{b:.0f})" for s, a, b in own)]
            for name, own in zip(self.variables, values, strict=False)
        ]
        explained = ("?" if np.isnan(own) else f"{max(own, 0):.0%}" for own in self.explained)
        rows.append(["(model predicts)", *explained])
        notes = self.notes
        if (more := len(self.variables) - _SHOWN) > 0:
            most = np.nanmax(self.share[:, _SHOWN:])
            notes = [f"{counted(more, 'more variable')}, with at most {most:.0%} each.", *notes]
        title = f"Share of each objective's variance (and its range), from {self.designs:,} designs"
        return Table(title, ["", *self.objectives], rows, notes), 0


def importance(
    source: Evidence,
    *,
    problem: ProblemSource | None = None,
    variables: Chosen = None,
    objectives: Chosen = None,
) -> Importance:
    """How much of each objective's variance over the variables' ranges is due to each variable.

    A model of the evaluations is sampled evenly, so it does not matter where the search gathered.
    There is an answer only if that model predicts designs that it has not seen.

    Args:
        source: a result that has a log; the path of a log or a sheet; a data frame or a dict.
        problem: or its TOML file. It gives a sheet its roles, ranges and scales; a log has its own.
        variables: the columns that were set. In a sheet, by default, all others.
        objectives: the columns to explain, which may be any outputs. By default f1, f2 and so on.
    """
    evaluated = evaluated_in(source, problem, variables, objectives)
    if evaluated is None or evaluated.is_a_front:
        return _untold([*evaluated.schema.objectives] if evaluated else [], 0, [_ONLY_A_FRONT])
    names, notes = [*evaluated.schema.objectives], [*evaluated.notes]
    if (count := len(evaluated.schema.variables)) > MOST_RANGES:
        cause = f"Cannot tell for {count:,} variables; name at most {MOST_RANGES} with variables=."
        return _untold(names, 0, [cause])
    factors, rows, y = _designs(evaluated, notes)
    if cause := _why_not(factors, rows):
        return _untold(names, len(rows), [cause, *notes])
    if len(factors) > MOST_VARIABLES:
        notes.append(f"Only the {MOST_VARIABLES} variables that show most effect are modelled.")

    x, sample = coded(factors)[0][rows], sample_of(factors, _POINTS)
    is_unordered = np.array([own.is_unordered for own in factors])
    with on_one_thread():
        found = [_of_output(x, own, is_unordered, sample) for own in y.T]
    pairs = zip(map(shortened, names), found, strict=True)
    causes = [f"{name}: {own.note}" for name, own in pairs if own.note]
    share, low, high = np.array([own.indices for own in found]).swapaxes(0, 1)
    if ((share[:, :, None] > share[:, None] + _CLEARLY) & (low[:, :, None] < high[:, None])).any():
        causes.append("Where two ranges overlap, the data do not settle the order.")
    order = np.argsort(-np.nan_to_num(share).max(axis=0), kind="stable")
    indices = share[:, order], low[:, order], high[:, order]
    explained = np.array([own.explained for own in found])
    ordered = [factors[i].name for i in order]
    return Importance(ordered, names, *indices, explained, len(rows), causes + notes)


class _Finding(NamedTuple):
    indices: Float[np.ndarray, "3 variables"]
    explained: float
    note: str = ""


class _Test(NamedTuple):
    """Values, and their predictions by models that had not seen them.

    Attributes:
        draws: of the model of all designs, and then of each one that lacks a fold.
    """

    y: Float[np.ndarray, " designs"]
    predicted: Float[np.ndarray, " designs"]
    weights: Float[np.ndarray, " designs"]
    draws: Float[np.ndarray, "models 1+variables points draws"]

    def exponentiated(self) -> Self:
        ceiling = self.y.max() + min(np.ptp(self.y), 100)  # So that no square overflows.
        y, predicted, draws = (
            np.exp(own.clip(max=ceiling)) for own in (self.y, self.predicted, self.draws)
        )
        return self._replace(y=y, predicted=predicted, draws=draws)


def _untold(objectives: list[str], designs: int, notes: list[str]) -> Importance:
    none, explained = np.zeros((len(objectives), 0)), np.full(len(objectives), np.nan)
    return Importance([], objectives, none, none, none, explained, designs, notes)


def _designs(evaluated: Evaluated, notes: list[str]) -> tuple[list[Factor], np.ndarray, np.ndarray]:
    """The factors, the first of their rows with each design, and that design's mean values."""
    y = evaluated.outputs(evaluated.schema.objectives)
    is_known = np.isfinite(y)
    if failed := np.count_nonzero(~is_known.any(axis=1)):
        notes.append(f"Left out {counted(failed, 'row')} that failed or had no value.")
    rows = np.flatnonzero(is_known.any(axis=1))
    if not (factors := factors_of(evaluated, rows, notes)):
        return [], rows[:1], y[:0]
    x, is_whole = coded(factors)
    if gaps := np.count_nonzero(~is_whole):
        names = [own.name for own in factors if np.isnan(own.codes[~is_whole]).any()]
        notes.append(f"Left out {counted(gaps, 'row')} with no value for {listed(names)}.")
    _, first, design = np.unique(x[is_whole], axis=0, return_index=True, return_inverse=True)
    sums, counts = np.zeros((2, len(first), y.shape[1]))
    np.add.at(sums, design, np.where(is_known, y, 0)[rows[is_whole]])
    np.add.at(counts, design, is_known[rows[is_whole]])
    order = np.argsort(first)
    means = np.divide(sums, counts, out=np.full_like(sums, np.nan), where=counts > 0)
    return factors, np.flatnonzero(is_whole)[first[order]], means[order]


def _why_not(factors: list[Factor], rows: np.ndarray) -> str:
    if len(rows) < _FEWEST_DESIGNS:
        return f"Cannot tell from {counted(len(rows), 'design')}; it takes {_FEWEST_DESIGNS}."
    x, is_unordered = coded(factors)[0][rows], np.array([own.is_unordered for own in factors])
    if names := confounded(factors, rows[_spread_out(x, is_unordered)]):
        return (
            f"Cannot tell, since some variables changed together: {listed(names)}. If one follows "
            "from the others, name the rest with variables=."
        )
    return ""


def _distances(x: Rows, point: np.ndarray, is_unordered: np.ndarray) -> np.ndarray:
    differences = x - point
    differences[:, is_unordered] = (differences[:, is_unordered] != 0) / 2
    return np.asarray(np.linalg.norm(differences, axis=1))


def _spread_out(x: Rows, is_unordered: np.ndarray) -> np.ndarray:
    """The rows for a model: each the farthest from those before it."""
    if len(x) <= _MOST_DESIGNS:
        return np.arange(len(x))
    # A search's first designs lie farthest apart.
    places = np.unique(np.geomspace(1, len(x), 2 * _MOST_CANDIDATES).round().astype(int) - 1)
    places, chosen = places if len(x) > _MOST_CANDIDATES else np.arange(len(x)), [0]
    x, nearest = x[places], np.full(len(places), np.inf)
    while len(chosen) < _MOST_DESIGNS:
        nearest = np.minimum(nearest, _distances(x, x[chosen[-1]], is_unordered))
        chosen.append(int(nearest.argmax()))
    return np.asarray(places[chosen])


def _of_output(x: Rows, y: np.ndarray, is_unordered: np.ndarray, sample: EvenSample) -> _Finding:
    """By a model of the values or, as suits a product, of their logarithms: the likelier first."""
    unknown = np.full((3, x.shape[1]), np.nan)
    x, y = x[np.isfinite(y)], y[np.isfinite(y)]
    if len(y) < _FEWEST_DESIGNS:
        return _Finding(unknown, np.nan, f"cannot tell from {counted(len(y), 'value')}.")
    rows = _spread_out(x, is_unordered)
    x, y = x[rows], y[rows] / (np.abs(y[rows]).max() or 1)
    if np.ptp(y) < 1e-12:
        return _Finding(unknown, np.nan, "it never changed.")

    def likeliest(values: np.ndarray) -> AnovaModel:
        models = (AnovaModel.fitted(x, values, is_unordered, own) for own in (gaussian, matern))
        return min(models, key=lambda model: model.cost)

    plain, fallback = likeliest(y), None
    if (y > 0).all() or (y < 0).all():
        model = likeliest(logarithms := np.log(np.abs(y)))
        if model.cost + logarithms.sum() < plain.cost:
            test = _tested(model, x, logarithms, is_unordered, sample)
            if not (found := _finding(test.exponentiated())).note:
                return found
            fallback = _finding(test)
    found = _finding(_tested(plain, x, y, is_unordered, sample))
    if found.note and fallback and not fallback.note:
        return fallback._replace(
            note="these are the shares of its logarithm, which alone is predictable."
        )
    return found


def _tested(
    whole: AnovaModel, x: Rows, y: np.ndarray, is_unordered: np.ndarray, sample: EvenSample
) -> _Test:
    random, models = np.random.default_rng(0), [whole]
    folds, (predicted, weights) = random.permutation(len(y)) % _FOLDS, np.empty((2, len(y)))
    for is_held in (folds == fold for fold in range(_FOLDS)):
        seen = x[~is_held]
        models.append(AnovaModel.fitted(seen, y[~is_held], is_unordered, whole.kernel.shape))
        predicted[is_held] = models[-1].predicted(x[is_held])
        # A design beside one that the model has seen is no test of it.
        weights[is_held] = [_distances(seen, own, is_unordered).min() for own in x[is_held]]
    return _Test(y, predicted, weights, np.array([own.draws(*sample, random) for own in models]))


def _finding(test: _Test) -> _Finding:
    y, predicted, weights, draws = test
    variance = np.average((y - np.average(y, weights=weights)) ** 2, weights=weights)
    explained = float(1 - np.average((y - predicted) ** 2, weights=weights) / variance)
    unknown = np.full((3, draws.shape[1] - 1), np.nan)
    if not explained >= _LEAST_EXPLAINED:
        note = (
            f"cannot tell, since a model predicts only {max(explained, 0):.0%} of the variance of "
            "designs that it has not seen. More designs may help."
        )
        return _Finding(unknown, explained, note)
    at_points = draws[0, 0]
    if not at_points.var(axis=1).mean() < (1 - _LEAST_EXPLAINED) * at_points.var():
        note = "cannot tell, since too much of the ranges is untried. Add designs that lie apart."
        return _Finding(unknown, explained, note)
    indices = np.hstack([*map(total_indices, draws)]).clip(0, 1)
    share = total_indices(draws[0].mean(axis=2, keepdims=True))[:, 0].clip(0, 1)
    low, high = np.percentile(indices, [2.5, 97.5], axis=1)
    low = np.minimum(low, share) * (1 - _SAMPLING_ERROR)
    high = (np.maximum(high, share) * (1 + _SAMPLING_ERROR)).clip(max=1)
    # What the model misses may be due to any variable.
    return _Finding(np.array([share, low * explained, 1 - (1 - high) * explained]), explained)
