"""Whether a search has settled."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import reduce
from typing import NamedTuple

import numpy as np
from jaxtyping import Float, Int
from matplotlib.axes import Axes

from jaxmoea.analysis.evaluated import Chosen, Evaluated, Evidence, as_names, evaluated_in, opened
from jaxmoea.analysis.sources import column_named, objective_named
from jaxmoea.campaigns.campaign import ProblemSource
from jaxmoea.common.table import Table
from jaxmoea.fronts.display import Displayed, cells, counted
from jaxmoea.fronts.front import Points, feasible_points
from jaxmoea.plots import explanations
from jaxmoea.results.points import signs
from jaxmoea.results.result import Result
from jaxmoea.results.schema import Schema

_STAGES, _LAST_PART = 60, 1 / 3
_SMALL_GAIN, _SMALL_SPREAD = 0.01, 0.05
_FEWEST_EVALUATIONS, _FEWEST_RECORDS = 20, 3
# A pause in a short search may be chance, and all the more if few designs make up its front.
_PER_VARIABLE, _NEEDED, _SMALL_FRONT, _IF_SMALL = 25, (60, 1_000), 10, 4
_REFERENCE, _DIRECTIONS, _CHUNK = 1.1, 1_024, 512
_NO_HISTORY = (
    'Cannot tell from a front alone. Run with log="calls.sqlite", or with '
    "record=jm.Record(every=..., fronts=True)."
)


@dataclass(frozen=True, eq=False, repr=False)
class Convergence(Displayed):
    """How the front grew.

    Attributes:
        settled: whether it has stopped improving, or None if that cannot be told.
        verdict: the same in a sentence, with the reason.
        evaluations: the stages at which it was measured.
        hypervolume: of each seed's front until then, as a share of that of all seeds at the end.
        best: each objective's best feasible value until then, or NaN.
        gain: the share of its final hypervolume that each seed gained in its last third.
        notes: what was guessed or left out.
    """

    settled: bool | None
    verdict: str
    objectives: list[str]
    evaluations: Int[np.ndarray, "seeds stages"]
    hypervolume: Float[np.ndarray, "seeds stages"]
    best: Float[np.ndarray, "seeds stages objectives"]
    gain: Float[np.ndarray, " seeds"]
    notes: list[str]

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each seed, by its position, and each stage."""
        seeds = np.repeat(np.arange(len(self.gain)), self.evaluations.shape[1])
        best = {f"best_{n}": self.best[..., i].flatten() for i, n in enumerate(self.objectives)}
        own = {name: getattr(self, name).flatten() for name in ("evaluations", "hypervolume")}
        return {"seed": seeds} | own | best

    def plot(self, *, ax: Axes | None = None) -> Axes:
        """Each seed's hypervolume against its evaluations, with the last third shaded."""
        curves = self.evaluations, self.hypervolume
        return explanations.plot_growth(*curves, _LAST_PART, self.verdict, ax)

    def summary(self) -> tuple[Table, int]:
        if not self.hypervolume.size:
            return Table(self.verdict, [""], [], self.notes), 0
        count = self.evaluations.shape[1]
        stages = np.unique((np.array([0.1, 1 / 3, 1 - _LAST_PART, 1]) * count).round().astype(int))
        stages = np.unique((stages - 1).clip(0))
        best = np.median(self.best[:, stages], axis=0)
        columns = [
            [f"{n:,.0f}" for n in np.median(self.evaluations[:, stages], axis=0)],
            [f"{share:.1%}" for share in np.median(self.hypervolume[:, stages], axis=0)],
            *map(cells, best.T),
        ]
        header = ["evaluations", "hypervolume", *(f"best {name}" for name in self.objectives)]
        notes = [f"Medians of {len(self.gain):,} seeds."] * (len(self.gain) > 1) + self.notes
        return Table(self.verdict, header, [[*row] for row in zip(*columns, strict=True)], notes), 0


class _Course(NamedTuple):
    """One seed's feasible points, after how many evaluations each was known, and its stages."""

    costs: Points
    known_at: np.ndarray
    stages: np.ndarray


def convergence(
    source: Evidence,
    *,
    problem: ProblemSource | None = None,
    objectives: Chosen = None,
    maximize: Chosen = None,
    constraints: Chosen = None,
) -> Convergence:
    """Whether the front has stopped improving, by its hypervolume along the run.

    It has settled if each seed gained under 1% in its last third, and all end within 5% of their
    merged front. That does not prove that no better front exists.

    Args:
        source: a result that has a log or recorded fronts; the path of a log or of a sheet whose
            rows are in the order of time; a data frame or a dict of columns.
        problem: or its TOML file. It gives a sheet's columns their roles; a log has its own.
        objectives, maximize, constraints: the names of a sheet's columns, in place of `problem`.
    """
    source = opened(source)
    history = source.history if isinstance(source, Result) and not source.log else None
    if history and history.has_fronts:
        if not (objectives is maximize is constraints is None):
            raise ValueError("Recorded fronts know their objectives and constraints; name none.")
        return _of_records(source)
    if (evaluated := evaluated_in(source, problem, None, objectives)) is None:
        return _untold(_NO_HISTORY, [], [])
    return _of_rows(evaluated, maximize, constraints)


def _untold(verdict: str, objectives: Sequence[str], notes: list[str]) -> Convergence:
    curves = np.zeros((0, 0), int), np.zeros((0, 0)), np.zeros((0, 0, len(objectives)))
    return Convergence(None, verdict, [*objectives], *curves, np.zeros(0), notes)


def _of_records(result: Result) -> Convergence:
    assert result.history is not None
    courses = []
    for i, stages in enumerate(result.history.evaluations):
        fronts = [*map(feasible_points, result.history.fronts(i))]
        known_at = np.repeat(stages, [*map(len, fronts)])
        courses.append(_Course(np.vstack(fronts) * signs(result.maximize), known_at, stages))
    front = result.front()
    names = [*map(front.names.objective, range(len(result.maximize)))]
    schema = Schema([], names, [], {}, result.maximize, front.samples is not None)
    return _judged(courses, schema, result.settings["problem"]["n_variables"], [])


def _of_rows(evaluated: Evaluated, maximize: Chosen, constraints: Chosen) -> Convergence:
    schema, notes = evaluated.schema, [*evaluated.notes]
    flags, limits = schema.maximize, schema.constraints
    if maximize is not None:
        higher = {objective_named("maximize", n, schema.objectives) for n in as_names(maximize)}
        flags = [name in higher for name in schema.objectives]
    elif flags is None:
        flags = [False] * len(schema.objectives)
        notes.append("Every objective is taken to be minimised; name any others with maximize=.")
    if constraints is not None:
        limits = [column_named("constraints", n, [*evaluated.table]) for n in as_names(constraints)]
    elif schema.maximize is None and not limits:
        notes.append("Every row is taken to be feasible; name any limits with constraints=.")
    if evaluated.is_a_front:
        return _untold(_NO_HISTORY, schema.objectives, notes)

    costs, g = evaluated.outputs(schema.objectives) * signs(flags), evaluated.outputs(limits)
    is_sound, counts = np.isfinite(costs).all(axis=1), ~evaluated.is_confirmation
    if not evaluated.is_log:
        counts &= is_sound  # The others may be pending.
        steps = np.diff(costs[counts], axis=0)
        is_sorted = ((steps >= 0).all(axis=0) | (steps <= 0).all(axis=0)) & steps.any(axis=0)
        if len(steps) >= 10 and is_sorted.any():
            name = schema.objectives[is_sorted.argmax()]
            cause = f"Cannot tell, since the rows are sorted by {name}. Put them in order of time."
            return _untold(cause, schema.objectives, notes)
        notes.append("The rows are taken to be in the order in which they were measured.")
    is_feasible, courses = is_sound & (g <= 0).all(axis=1), []
    thresholds = np.array([schema.thresholds.get(name, np.nan) for name in schema.objectives])
    if (is_beyond := (costs > thresholds * signs(flags)).any(axis=1)).any():
        is_feasible &= ~is_beyond
        notes.append("Only designs within the thresholds count as feasible.")
    for seed in np.unique(evaluated.seeds[counts]):
        rows = np.flatnonzero(counts & (evaluated.seeds == seed))
        stages = np.ceil(np.arange(1, _STAGES + 1) * len(rows) / _STAGES).astype(int)
        known_at = np.flatnonzero(is_feasible[rows]) + 1
        courses.append(_Course(costs[rows[known_at - 1]], known_at, stages))
    return _judged(courses, schema._replace(maximize=flags), len(schema.variables), notes)


def _judged(
    courses: list[_Course], schema: Schema, variables: int, notes: list[str]
) -> Convergence:
    import moocore

    names = schema.objectives
    if not any(len(own.costs) for own in courses):
        return _untold("Cannot tell, since no design is feasible yet.", names, notes)
    pool = np.vstack([own.costs for own in courses]) / 2  # The range may overflow otherwise.
    front = pool[moocore.is_nondominated(pool) if len(names) > 1 else [pool.argmin()]]
    ideal, span = pool.min(axis=0), _extent(pool, front)
    directions = _directions(len(names))
    radii = np.array(
        [_radii(own._replace(costs=(own.costs / 2 - ideal) / span), directions) for own in courses]
    )
    volumes = (radii ** len(names)).mean(axis=2) / (radii[:, -1].max(axis=0) ** len(names)).mean()
    stages = np.array([own.stages for own in courses])
    before = (stages <= np.ceil((1 - _LAST_PART) * stages[:, -1:] - 1e-9)).sum(axis=1) - 1
    earlier = np.where(before >= 0, volumes[np.arange(len(courses)), before], 0)
    gain = 1 - np.divide(earlier, volumes[:, -1], out=0 * earlier + 1, where=volumes[:, -1] > 0)
    best = np.array([*map(_best, courses)]) * signs(schema.maximize or False)
    needed = np.clip(_PER_VARIABLE * variables, *_NEEDED) * (
        _IF_SMALL if len(front) < _SMALL_FRONT else 1
    )
    settled, verdict = _verdict(stages, volumes[:, -1], gain, needed, schema.stochastic)
    if settled and len(courses) == 1:
        notes.append("One search may stop short of the best front; a second seed can show that.")
    return Convergence(settled, verdict, [*names], stages, volumes, best, gain, notes)


def _verdict(
    stages: np.ndarray, final: np.ndarray, gain: np.ndarray, needed: int, is_noisy: bool
) -> tuple[bool | None, str]:
    who = "the hypervolume grew by" if len(gain) == 1 else "a seed's hypervolume grew by up to"
    growth = f"in the last third, {who} {gain.max():.{2 if gain.max() < 0.02 else 0}%}"
    if is_noisy:
        return None, "Cannot tell, since the best values of a noisy function are partly luck."
    if stages.shape[1] < _FEWEST_RECORDS:
        return None, f"Cannot tell from {counted(stages.shape[1], 'record')}; record more often."
    if gain.max() >= _SMALL_GAIN and stages[:, -1].max() >= _FEWEST_EVALUATIONS:
        return False, f"Still improving: {growth}."
    if (fewest := int(stages[:, -1].min())) < needed:
        count = counted(fewest, "evaluation")
        return None, f"Cannot tell from {count}: a pause may be chance until {needed:,}."
    if final.min() < 1 - _SMALL_SPREAD:
        reach = f"one has only {final.min():.0%} of their joint hypervolume"
        return False, f"Stalled: the seeds have stopped improving, but {reach}."
    return True, f"Settled: {growth}."


def _extent(costs: Points, front: Points) -> np.ndarray:
    """Of the front. Where it has none, the way from there to the upper quartile of all points."""
    ideal = costs.min(axis=0)
    spans = front.max(axis=0), np.quantile(costs, 0.75, axis=0), costs.max(axis=0)
    return np.asarray(np.select([own > ideal for own in spans], [own - ideal for own in spans], 1))


def _directions(size: int) -> Float[np.ndarray, "directions objectives"]:
    """Even over the positive part of the sphere."""
    from scipy.special import ndtri
    from scipy.stats import qmc

    normal = ndtri(0.5 + qmc.Sobol(size, seed=0).random(_DIRECTIONS) / 2) + 1e-12
    return np.asarray(normal / np.linalg.norm(normal, axis=1, keepdims=True))


def _radii(course: _Course, directions: np.ndarray) -> Float[np.ndarray, "stages directions"]:
    """How far from the reference point the dominated region reaches.

    Their mean power is in proportion to its volume (Deng and Zhang, 2019). Unlike the exact
    volume, that takes one pass over the points for all stages, with any number of objectives.
    """
    is_inside = (course.costs < _REFERENCE).all(axis=1)
    sides, known_at = _REFERENCE - course.costs[is_inside], course.known_at[is_inside]
    radii = np.zeros((len(course.stages), len(directions)))
    ends = np.searchsorted(known_at, course.stages, side="right")
    for stage, new in enumerate(np.split(sides, ends)[:-1]):
        for start in range(0, len(new), _CHUNK):
            pairs = zip(new[start : start + _CHUNK].T, directions.T, strict=True)
            reach = reduce(np.minimum, (side[:, None] / own for side, own in pairs))
            radii[stage] = np.maximum(radii[stage], reach.max(axis=0))
    return np.asarray(np.maximum.accumulate(radii))


def _best(course: _Course) -> Float[np.ndarray, "stages objectives"]:
    so_far = np.fmin.accumulate(np.vstack([np.full(course.costs.shape[1], np.nan), course.costs]))
    return np.asarray(so_far[np.searchsorted(course.known_at, course.stages, side="right")])
