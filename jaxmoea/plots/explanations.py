"""Plots of what explains a run: shares of variance, the growth of a front, and scatter."""

import textwrap
from collections.abc import Mapping, Sequence

import numpy as np
from jaxtyping import Bool, Float, Int
from matplotlib.axes import Axes
from matplotlib.ticker import PercentFormatter

from jaxmoea.fronts.display import shortened
from jaxmoea.plots.canvas import COLORS, REFERENCE_COLOR, add_legend, as_text, new_axes, series_of

_LINE = 70


def plot_shares(
    variables: Sequence[str],
    shares: Mapping[str, Float[np.ndarray, "3 variables"]],
    notes: Sequence[str],
    ax: Axes | None,
) -> Axes:
    """For each objective, bars with their low and high ends. With none, the first note."""
    ax = ax or new_axes()
    told = {shortened(name): own for name, own in shares.items() if np.isfinite(own).any()}
    if not told:
        return _with_only(notes[0], ax)
    series, height = series_of(told), 0.8 / len(told)
    for i, (_, color, (share, low, high)) in enumerate(series):
        places = np.arange(len(variables)) + (i + 0.5) * height - 0.4
        ax.barh(places, share, height, color=color)
        ax.hlines(places, low, high, color=REFERENCE_COLOR, linewidth=1)
    ax.set_yticks(range(len(variables)), [as_text(shortened(name)) for name in variables])
    ax.set(xlim=(0, 1), ylim=(len(variables) - 0.5, -0.5), xlabel="share of the variance")
    ax.xaxis.set_major_formatter(PercentFormatter(1))
    add_legend(ax, series, False, loc="lower right")
    # What is said of one objective, such as that it has no bars, belongs beside the others.
    about = [note for note in notes if note.startswith(tuple(f"{shortened(n)}: " for n in shares))]
    ax.set_title("\n".join(map(_wrapped, about[:3])), size="small", loc="left")
    return ax


def plot_growth(
    evaluations: Int[np.ndarray, "seeds stages"],
    shares: Float[np.ndarray, "seeds stages"],
    last_part: float,
    verdict: str,
    ax: Axes | None,
) -> Axes:
    ax = ax or new_axes()
    if not shares.size:
        return _with_only(verdict, ax)
    end = evaluations.max()
    ax.axvspan((1 - last_part) * end, end, color="0.93", linewidth=0)
    ax.plot(evaluations.T, shares.T, color=COLORS[0], alpha=max(len(shares) ** -0.5, 0.25))
    ax.set(xlim=(0, end), ylim=(0, 1.03), xlabel="evaluations")
    ax.set_ylabel("hypervolume, as a share of the final front's")
    ax.yaxis.set_major_formatter(PercentFormatter(1))
    ax.locator_params(axis="x", nbins=5, integer=True)
    ax.set_title(_wrapped(verdict), size="medium", loc="left")
    return ax


def plot_scatter(
    names: Sequence[str],
    values: Float[np.ndarray, "samples outputs"],
    is_feasible: Bool[np.ndarray, " samples"],
    nominal: Float[np.ndarray, " outputs"],
    title: str,
    ax: Axes | None,
) -> Axes:
    """Points for two outputs, and a histogram for one."""
    ax, is_finite = ax or new_axes(), np.isfinite(values).all(axis=1)
    kinds = ("feasible", COLORS[0], is_feasible), ("not feasible", COLORS[3], ~is_feasible)
    series = [(name, color, values[own & is_finite]) for name, color, own in kinds if own.any()]
    if not is_finite.any():
        return _with_only(title, ax)
    if len(names) == 2:
        for label, color, own in series:
            ax.scatter(own[:, 0], own[:, 1], s=9, color=color, alpha=0.6, linewidths=0, label=label)
        ax.plot(*nominal, "+", color="black", ms=14, mew=2, label="nominal")
    else:
        labels, colors, parts = zip(*series, strict=True)
        ax.hist([own[:, 0] for own in parts], 30, stacked=True, color=colors, label=labels)
        ax.axvline(nominal[0], color="black", label="nominal")
    x, y, *_ = *map(as_text, names), "samples"
    ax.set(xlabel=x, ylabel=y)
    ax.set_title(_wrapped(title), size="medium", loc="left")
    ax.locator_params(axis="x", nbins=6)
    ax.legend(fontsize="small", loc="best")
    return ax


def _wrapped(text: str) -> str:
    return as_text(textwrap.fill(text, _LINE))


def _with_only(text: str, ax: Axes) -> Axes:
    ax.text(0.5, 0.5, _wrapped(text), ha="center", va="center", transform=ax.transAxes)
    ax.set_axis_off()
    return ax
