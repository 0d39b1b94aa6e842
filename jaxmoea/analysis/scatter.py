"""How a design fares when its variables are a little off."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import jax
import numpy as np
from jaxtyping import Bool, Float
from matplotlib.axes import Axes

from jaxmoea.analysis.tolerances import scattered
from jaxmoea.common import checks
from jaxmoea.common.table import Table, number
from jaxmoea.definition.host_function import HostEvaluator
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.function import Designs, has_failed
from jaxmoea.fronts.display import Displayed, cells, counted
from jaxmoea.fronts.front import Front
from jaxmoea.plots import explanations
from jaxmoea.running.stored_values import announce

_SAMPLES, _COSTLY_SAMPLES, _FEWEST_FOR_TAILS = 2_000, 100, 20
_MOST_VALUES = 10**8
_SHOWN_CONSTRAINTS = 10


@dataclass(frozen=True, eq=False, repr=False)
class Robustness(Displayed):
    """The values of a design, and of samples within its tolerances.

    The statistics are by the names of the objectives and constraints, and leave out failed samples.

    Attributes:
        nominal: the design itself, as a front of one row.
        samples: the samples in the same form, whether or not one dominates another.
        calls: how many designs the function was given.
        notes: what happened at the bounds, and what else limits the answer.
    """

    nominal: Front
    samples: Front
    calls: int
    notes: list[str]

    @property
    def is_feasible(self) -> Bool[np.ndarray, " samples"]:
        """A sample that failed is not."""
        return np.asarray(self._is_sound & (self.samples.g <= 0).all(axis=1))

    @property
    def feasible(self) -> float:
        """The share of the samples."""
        return float(self.is_feasible.mean())

    @property
    def feasible_range(self) -> tuple[float, float]:
        """Its 95% confidence interval, after Clopper and Pearson."""
        from scipy.stats import binomtest

        low, high = binomtest(int(self.is_feasible.sum()), len(self.samples)).proportion_ci()
        return float(low), float(high)

    @property
    def mean(self) -> dict[str, float]:
        return self._each(np.mean)

    @property
    def std(self) -> dict[str, float]:
        return self._each(lambda own: own.std(ddof=1), fewest=2)

    @property
    def worst(self) -> dict[str, float]:
        """What only one sample in 20 is worse than. That takes 20 samples."""
        low, high = (self._each(partial(np.quantile, q=q), _FEWEST_FOR_TAILS) for q in (0.05, 0.95))
        higher = {n for n, flag in zip(low, self.samples.maximize, strict=False) if flag}
        return {name: (low if name in higher else high)[name] for name in low}

    @property
    def met(self) -> dict[str, float]:
        """For each constraint, the share of all samples that are known to meet it."""
        names = self._names[self.samples.f.shape[1] :]
        return dict(zip(names, (self.samples.g <= 0).mean(axis=0).tolist(), strict=True))

    def table(self) -> dict[str, np.ndarray]:
        """Columns with a row for each sample, as a front's."""
        return self.samples.table()

    def plot(self, output: str | None = None, *, ax: Axes | None = None) -> Axes:
        """The samples in the first two objectives; or a histogram of one `output`."""
        names, objectives = self._names, self.samples.f.shape[1]
        shown = [*range(min(objectives, 2))]
        if output is not None:
            shown = [names.index(checks.one_of("output", output, names))]
        is_sound = self._is_sound
        values, nominal = _values(self.samples)[is_sound][:, shown], _values(self.nominal)[0, shown]
        labels, title = [names[i] for i in shown], self.summary()[0].title
        is_feasible = self.is_feasible[is_sound]
        return explanations.plot_scatter(labels, values, is_feasible, nominal, title, ax)

    def summary(self) -> tuple[Table, int]:
        nominal = dict(zip(self._names, _values(self.nominal)[0], strict=True))
        met, mean, std, worst, notes = self.met, self.mean, self.std, self.worst, self.notes
        tightest = sorted(met, key=met.__getitem__)[:_SHOWN_CONSTRAINTS]
        if more := len(met) - len(tightest):
            notes = [f"{counted(more, 'more constraint')}, met at least as often.", *notes]
        rows = []
        for name in (name for name in nominal if name not in met or name in tightest):
            own, average, bad = cells(np.array([nominal[name], mean[name], worst[name]]))
            share = [_percent(met[name]) if name in met else ""] * bool(met)
            rows.append([name, own, average, number(std[name], 2), bad, *share])
        header = ["", "nominal", "mean", "std", "worst 5%", *["met"] * bool(met)]
        title = f"{counted(len(self.samples), 'sample')} in tolerance"
        if met or self.feasible < 1:
            low, high = map(_percent, self.feasible_range)
            title = f"{_percent(self.feasible)} feasible ({low} to {high}), of {title}"
        return Table(title, header, rows, [*notes, f"It took {counted(self.calls, 'call')}."]), 0

    @property
    def _names(self) -> list[str]:
        names, (f, g) = self.samples.names, (self.samples.f, self.samples.g)
        return [*map(names.objective, range(f.shape[1])), *map(names.constraint, range(g.shape[1]))]

    @property
    def _is_sound(self) -> Bool[np.ndarray, " samples"]:
        return ~has_failed(_values(self.samples), self.samples.f.shape[1])

    def _each(self, statistic: Callable[[np.ndarray], Any], fewest: int = 1) -> dict[str, float]:
        known = (own[np.isfinite(own)] for own in _values(self.samples).T)
        found = (float(statistic(own)) if len(own) >= fewest else np.nan for own in known)
        return dict(zip(self._names, found, strict=True))


def robustness(
    problem: Problem,
    design: Any,
    tolerances: Any,
    *,
    samples: int | None = None,
    distribution: str = "uniform",
    clip: bool = False,
    seed: int = 0,
) -> Robustness:
    """Evaluate samples about a design, each variable off by chance and independently of the others.

    The function is called once for the design, and at most once for each sample.

    Args:
        design: as the function takes it, such as `front.design(row)`.
        tolerances: by variable, how far it may be off either way: a number, or text like "2%". For
            a choice, the options that it may be. A single tolerance holds for all real variables.
        samples: by default 2,000 of a JAX function, and 100 of a host function.
        distribution: "uniform"; or "normal", with a tolerance as three standard deviations.
        clip: move real variables onto their bounds. By default they pass them, as a real part's
            would. Integers and shares never do.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"problem is a {type(problem).__name__}; pass a Problem.")
    evaluator, layout = problem.evaluator, problem.space.layout
    if isinstance(evaluator, HostEvaluator) and evaluator.fn is None:
        raise ValueError(f"{problem.name} has no function to call; robustness needs one.")
    if samples is None:
        samples = _COSTLY_SAMPLES if evaluator.on_host else _SAMPLES
    most = max(_MOST_VALUES // (layout.size + problem.n_objectives + problem.n_constraints), 2)
    count, seed = (
        checks.whole_number("samples", samples, 2, most),
        checks.whole_number("seed", seed, 0),
    )
    checks.one_of("distribution", distribution, ("uniform", "normal"))
    checks.one_of("clip", clip, (False, True))
    centre = np.asarray(layout.flatten("design", design.x if isinstance(design, Front) else design))
    if len(centre) != 1 or not np.isfinite(centre).all():
        raise ValueError("design must be one design with all its values, as front.design(row) is.")

    rows, notes = scattered(problem, centre[0], tolerances, count, distribution, clip, seed)
    found, calls = _evaluated(problem, np.vstack([centre, rows]), seed)
    if failed := np.count_nonzero(has_failed(_values(found[1:]), problem.n_objectives)):
        notes.append(f"{counted(failed, 'sample')} gave no value, and count as not feasible.")
    if count - failed < _FEWEST_FOR_TAILS:
        notes.append(f"Cannot tell the worst 5% from {counted(count - failed, 'value')}.")
    if problem.stochastic:
        notes.append("The function is noisy: that adds to the scatter, and nominal is one draw.")
    return Robustness(found[:1], found[1:], calls, notes)


def _evaluated(problem: Problem, rows: Designs, seed: int) -> tuple[Front, int]:
    """And the number of calls. Only a noisy function gets a design twice."""
    evaluator, layout, places = problem.evaluator, problem.space.layout, np.arange(len(rows))
    if not problem.stochastic:
        rows, places = np.unique(rows, axis=0, return_inverse=True)
    calls = len(rows)
    if isinstance(evaluator, HostEvaluator):
        if evaluator.known:
            with jax.enable_x64(True):
                calls = int(evaluator.known.of_rows(rows)[1].sum())
        announce(f"robustness calls {problem.name} for {counted(calls, 'design')}; see samples=")
    x = layout.unflatten(rows)
    f, g = map(
        np.asarray, problem.evaluate(x, jax.random.key(seed) if problem.stochastic else None)
    )
    return Front(x, f, g, problem.maximize, names=problem.names)[places], calls


def _values(front: Front) -> Float[np.ndarray, "points outputs"]:
    return np.hstack([front.f, front.g], dtype=float)


def _percent(share: float) -> str:
    """Only all are 100%, and only none are 0%."""
    return f"{share:.0%}" if share in (0, 1) else f"{min(max(share, 0.001), 0.999):.1%}"
