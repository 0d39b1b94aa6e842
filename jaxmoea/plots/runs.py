"""Plots of scores: along runs, and over seeds."""

import textwrap
from collections.abc import Mapping

import numpy as np
from matplotlib.axes import Axes
from numpy.typing import ArrayLike

from jaxmoea.fronts.front import Points
from jaxmoea.plots.canvas import COLORS, add_legend, as_result, as_text, new_axes, series_of
from jaxmoea.results.result import Result

BOX_LABEL_WIDTH = 22  # In characters. A longer label takes several lines.


def plot_convergence(
    results: Result | Mapping[str, Result], indicator: str, *, ax: Axes | None = None
) -> Axes:
    """A recorded indicator against evaluations: the median over seeds, in its quartiles.

    The curve starts once every seed has a value, that is, a feasible point.
    """
    series = series_of(results)
    curves = []
    for _, color, result in series:
        history = as_result(result).history
        if history is None or indicator not in history:
            raise ValueError(
                f"indicator={indicator!r} was not recorded; run with "
                f"record=jm.Record(every=..., indicators=[{indicator!r}])."
            )
        values = np.asarray(history[indicator], float)
        known = np.isfinite(values).all(axis=0)
        evaluations = np.median(history.evaluations, axis=0)[known]
        curves.append((color, evaluations, *np.percentile(values[:, known], [25, 50, 75], axis=0)))
    ax = ax or new_axes()
    for color, evaluations, first, median, third in curves:
        ax.fill_between(evaluations, first, third, color=color, alpha=0.2, linewidth=0)
        ax.plot(evaluations, median, ".-", color=color, linewidth=1.2, ms=3)
    if _spans_decades(np.concatenate([np.ravel(curve[2:]) for curve in curves])):
        ax.set_yscale("log")
    ax.set(xlabel="evaluations", ylabel=as_text(textwrap.fill(indicator, 36)))
    ax.locator_params(axis="x", nbins=5)
    add_legend(ax, series, False)
    return ax


def plot_boxes(scores: ArrayLike | Mapping[str, ArrayLike], *, ax: Axes | None = None) -> Axes:
    """One box for each label, from a score for each seed. NaN scores are counted in the label."""
    samples = [(name, np.asarray(s, float).ravel()) for name, _, s in series_of(scores)]
    ax = ax or new_axes()
    names = []
    for position, (name, sample) in enumerate(samples):
        known = sample[np.isfinite(sample)]
        names.append(name if len(known) == len(sample) else f"{name} [{len(known)}/{len(sample)}]")
        ax.boxplot(
            known,
            positions=[position],
            orientation="horizontal",
            widths=0.6,
            patch_artist=True,
            boxprops={"facecolor": (COLORS[0], 0.35)},
            medianprops={"color": "black"},
            flierprops={"markersize": 3},
        )
    labels = [as_text(textwrap.fill(name, BOX_LABEL_WIDTH)) for name in names]
    ax.set_yticks(range(len(names)), labels)
    ax.set_ylim(len(names) - 0.5, -0.5)
    if _spans_decades(np.concatenate([sample for _, sample in samples])):
        ax.set_xscale("log")
    else:
        ax.locator_params(axis="x", nbins=4)
    return ax


def _spans_decades(values: Points) -> bool:
    values = values[np.isfinite(values)]
    return bool(len(values) and 0 < 20 * values.min() < values.max())
