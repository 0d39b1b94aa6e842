"""Plots of fronts."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import moocore
import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from numpy.typing import ArrayLike

from jaxmoea.common.table import number
from jaxmoea.fronts.front import Front, Points
from jaxmoea.plots.canvas import (
    REFERENCE_COLOR,
    add_legend,
    as_result,
    label_objectives,
    new_axes,
    projection,
    series_of,
)
from jaxmoea.results.points import Source, as_points, feasible_fronts, signs, spans
from jaxmoea.results.result import Result

_MOST_LINES = 2_000


def plot_front(
    fronts: Source | Mapping[str, Source],
    *,
    reference: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Fronts over the reference: of a result, those of all its feasible seeds.

    Three objectives need axes with `projection="3d"`. One objective, or more than three, are
    drawn by `plot_parallel`. Means have bars of one standard error to each side.
    """
    series, true, n_objectives = _fronts(fronts, reference)
    if n_objectives not in (2, 3):
        return plot_parallel(fronts, reference=reference, ax=ax)
    ax = ax or new_axes(projection=projection(n_objectives))
    if (ax.name == "3d") != (n_objectives == 3):
        raise ValueError(
            f"ax does not suit {n_objectives} objectives; make it with "
            f"figure.add_subplot(projection={projection(n_objectives)!r})."
        )
    if true is not None:
        sparse = len(true) < 50
        ax.plot(
            *true.T, ".", color=REFERENCE_COLOR, ms=5 if sparse else 1, alpha=1 if sparse else 0.4
        )
    size, alpha = (2, 0.6) if max(len(points) for _, _, points in series) > 300 else (3.5, 0.85)
    for _, color, points in sorted(series, key=lambda one: -len(one[2])):  # the sparsest on top
        ax.plot(*points.T, "o", color=color, markeredgewidth=0, ms=size, alpha=alpha)
    for _, color, source in series_of(fronts):
        for ends in _error_bars(source):
            ax.plot(*ends.T, color=color, linewidth=0.7, alpha=0.6, zorder=1.9)
    label_objectives(ax, fronts, n_objectives)
    if n_objectives == 3:
        ax.view_init(elev=25, azim=35)  # type: ignore[attr-defined]
        ax.set_box_aspect(None, zoom=0.88)  # type: ignore[call-arg]
        ax.locator_params(nbins=4)
        # Turned along its axis, which from here leans past the vertical, it would be upside down.
        ax.zaxis.set_rotate_label(False)  # type: ignore[attr-defined]
        ax.zaxis.label.set_rotation(90)  # type: ignore[attr-defined]
    add_legend(ax, series, true is not None)
    return ax


def plot_parallel(
    fronts: Source | Mapping[str, Source],
    *,
    reference: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """Parallel coordinates: one line for each point, and each objective on its own scale.

    Of more than 2,000 points, an evenly spaced sample is drawn.
    """
    series, true, n_objectives = _fronts(fronts, reference)
    ax = ax or new_axes()
    layers = [("0.8", true)] * (true is not None) + [(c, points) for _, c, points in series]
    everything = np.concatenate([points for _, points in layers if points is not None])
    if not len(everything):
        everything = np.zeros((1, n_objectives))
    low, high = everything.min(axis=0), everything.max(axis=0)
    # A single objective is drawn as short level lines.
    positions = np.arange(n_objectives) if n_objectives > 1 else np.array([-0.2, 0.2])
    for color, points in layers:
        assert points is not None
        heights = ((points - low) / spans(everything))[:: len(points) // _MOST_LINES + 1]
        lines = np.stack(np.broadcast_arrays(positions, heights), axis=-1)
        alpha = float(np.clip(60 / max(len(lines), 1), 0.08, 0.8))
        ax.add_collection(LineCollection(list(lines), colors=color, linewidths=0.8, alpha=alpha))
    for i in range(n_objectives):
        ax.plot([i, i], [0, 1], color=REFERENCE_COLOR, linewidth=0.8)
        ax.text(i, -0.02, number(low[i], 3), ha="center", va="top", size="small")
        ax.text(i, 1.02, number(high[i], 3), ha="center", va="bottom", size="small")
    label_objectives(ax, fronts, n_objectives, parallel=True)
    ax.set(xlim=(-0.4, n_objectives - 0.6), ylim=(-0.1, 1.1), yticks=[])
    add_legend(
        ax, series, true is not None, loc="upper center", bbox_to_anchor=(0.5, -0.1), ncols=2
    )
    return ax


def plot_attainment(
    results: Result | Mapping[str, Result],
    *,
    reference: ArrayLike | None = None,
    ax: Axes | None = None,
) -> Axes:
    """What half of the seeds attain, in a band from what any seed attains to what all do.

    These are the attainment surfaces of Fonseca and Fleming (1996), over the feasible seeds, for
    two objectives.
    """
    series, true, n_objectives = _fronts(results, reference)
    if n_objectives != 2:
        raise ValueError(f"results have {n_objectives} objectives, not 2; use plot_front.")
    ax = ax or new_axes()
    if true is not None:
        ax.plot(*true.T, ".", color=REFERENCE_COLOR, ms=5 if len(true) < 50 else 1)
    everything = np.concatenate([points for _, _, points in series])
    for _, color, result in series_of(results):
        sign = signs(as_result(result).maximize)
        fronts = [front * sign for front in feasible_fronts(result) if len(front)]
        if fronts:
            corner = (everything * sign).max(axis=0) + 0.03 * spans(everything)
            best, median, worst = (line * sign for line in attainment_lines(fronts, corner))
            ax.fill(*np.concatenate([best, [corner * sign], worst[::-1], [corner * sign]]).T,
                    color=color, alpha=0.25, linewidth=0)  # fmt: skip
            ax.plot(*median.T, color=color, linewidth=1.2)
    label_objectives(ax, results, 2)
    add_legend(ax, series, true is not None)
    return ax


def attainment_lines(fronts: Sequence[Points], corner: Points) -> Iterator[Points]:
    """The staircases that one, half and all of the fronts attain, drawn out to `corner`."""
    owners = np.repeat(np.arange(len(fronts)), [len(front) for front in fronts])
    for count in (1, (len(fronts) + 1) // 2, len(fronts)):
        level = 100 * (count - 0.5) / len(fronts)
        steps = moocore.eaf(np.concatenate(fronts), owners, percentiles=[level])[:, :2]
        x, y = np.repeat(steps[np.argsort(steps[:, 0])], 2, axis=0).T
        yield np.column_stack([[*x, corner[0]], [corner[1], *y]])


def _error_bars(source: Source) -> Iterator[Points]:
    """For each front of means, the ends of its bars, with a row of NaN to part each two."""
    is_result = isinstance(source, Result)
    for front in map(source.front, range(len(source))) if isinstance(source, Result) else [source]:
        if (
            isinstance(front, Front)
            and front.f_error is not None
            and (front.feasible or not is_result)
        ):
            objectives = front.f.shape[1]
            steps = np.eye(objectives)[:, None] * np.array([-1, 1, np.nan])[:, None]
            ends = front.f[:, None, None] + steps * front.f_error[:, :, None, None]
            yield ends.reshape(-1, objectives)


def _fronts(
    sources: Source | Mapping[str, Source], reference: ArrayLike | None
) -> tuple[list[tuple[str, Any, Points]], Points | None, int]:
    """The points of each source, the reference, and their number of objectives."""
    series = []
    for label, color, source in series_of(sources):
        if isinstance(source, Result):
            fronts = feasible_fronts(source)
            feasible = sum(len(front) > 0 for front in fronts)
            if feasible < len(fronts):
                label = f"{label} [{feasible}/{len(fronts)} seeds feasible]".lstrip()
            series.append((label, color, np.concatenate(fronts)))
        else:
            remark = "" if getattr(source, "feasible", True) else " [infeasible]"
            series.append(((label + remark).lstrip(), color, as_points("front", source)))
    true = None if reference is None else as_points("reference", reference)
    widths = {points.shape[1] for points in [true, *(s[2] for s in series)] if points is not None}
    if len(widths) > 1:
        raise ValueError(f"The fronts and reference have {sorted(widths)} objectives; use one.")
    return series, true, widths.pop()
