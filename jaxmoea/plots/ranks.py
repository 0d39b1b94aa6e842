"""The critical-difference diagram of Demšar (2006)."""

import textwrap
from collections.abc import Mapping, Sequence

from matplotlib.axes import Axes

from jaxmoea.plots.canvas import COLORS, as_text, new_axes

_STEP = 0.45  # Between two bars, in lines of labels.
RANK_LABEL_WIDTH = 40  # In characters. A longer label takes several lines.


def plot_ranks(ranks: Mapping[str, float], difference: float, *, ax: Axes | None = None) -> Axes:
    """Mean ranks on a line. A bar joins those that lie less than `difference` apart."""
    ax = ax or new_axes()
    names, count = sorted(ranks, key=ranks.__getitem__), len(ranks)
    groups = alike([ranks[name] for name in names], difference)
    for level, (first, last) in enumerate(groups, start=1):
        ends = first - 0.01 * count, last + 0.01 * count
        ax.plot(ends, [-_STEP * level] * 2, color=COLORS[0], linewidth=3, zorder=3, clip_on=False)
    right, top = max(count, 1 + difference), _STEP * len(groups) + 0.8
    labels = [textwrap.wrap(f"{name} ({ranks[name]:.2f})", RANK_LABEL_WIDTH) for name in names]
    lines = max(map(len, labels))
    for place, (name, label) in enumerate(zip(names, labels, strict=True)):
        is_left = place < count / 2
        edge = 1 - 0.03 * count if is_left else 1.03 * count
        depth = -top - lines * (place if is_left else count - 1 - place) - (lines - 1) / 2
        line = [ranks[name], ranks[name], edge], [0, depth, depth]
        ax.plot(*line, color="black", linewidth=0.8, clip_on=False)
        ax.annotate(
            as_text("\n".join(label)),
            (edge, depth),
            (-4 if is_left else 4, 0),
            textcoords="offset points",
            ha="right" if is_left else "left",
            va="center",
            annotation_clip=False,
        )
    ax.plot([1, 1 + difference], [1.5, 1.5], "|-", color="black", linewidth=1, clip_on=False)
    ax.text(1, 1.8, f"critical difference: {difference:.2f}", size="small", va="bottom")
    ax.spines[["left", "right", "bottom"]].set_visible(False)
    ax.spines["top"].set_position(("data", 0))
    ax.spines["top"].set_bounds(1, count)
    ax.xaxis.tick_top()
    bottom = -top - lines * ((count + 1) // 2) + 0.5
    ax.set(xlim=(1 - 0.03 * count, right + 0.03 * count), ylim=(bottom, 2.6))
    ax.set(xticks=range(1, count + 1, count // 16 + 1), yticks=[])
    return ax


def alike(ranks: Sequence[float], difference: float) -> list[tuple[float, float]]:
    """The ends of each largest group of ascending `ranks` that spans less than `difference`."""
    groups, reached = [], 0
    for first, rank in enumerate(ranks):
        last = max(i for i, other in enumerate(ranks) if other - rank < difference)
        if last > max(first, reached):
            groups.append((rank, ranks[last]))
            reached = last
    return groups
