"""What all plots share: axes, colours, labels and legends."""

import io
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from jaxmoea.fronts.front import Front
from jaxmoea.results.result import Result

# Okabe and Ito's colours, which stay apart for colour-blind readers.
COLORS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9")
REFERENCE_COLOR = "0.25"


def projection(n_objectives: int) -> str | None:
    """The kind of axes that `plot_front` needs."""
    return "3d" if n_objectives == 3 else None


def as_text(label: str) -> str:
    """A user's label, kept from being read as mathematics."""
    return label.replace("$", r"\$")


def to_png(figure: Figure) -> bytes:
    """The figure's file."""
    image = io.BytesIO()
    figure.savefig(image, format="png", dpi=120, metadata={"Software": None})
    return image.getvalue()


def to_pdf(figure: Figure) -> bytes:
    """The same bytes for the same figure, and no Type 3 font, which many publishers refuse."""
    document = io.BytesIO()
    with matplotlib.rc_context({"pdf.fonttype": 42}):
        figure.savefig(document, format="pdf", metadata={"CreationDate": None})
    return document.getvalue()


def new_axes(**options: Any) -> Axes:
    from matplotlib import pyplot  # chooses a backend, which reports have no need of

    ax: Axes = pyplot.figure(layout="constrained").add_subplot(**options)
    return ax


def series_of(sources: Any) -> list[tuple[str, Any, Any]]:
    """Each source with its label and colour."""
    labelled = sources if isinstance(sources, Mapping) else {"": sources}
    if not labelled:
        raise ValueError("There is nothing to plot: the dict is empty.")
    colors: Any = COLORS
    if len(labelled) > len(COLORS):
        colors = map(tuple, matplotlib.colormaps["viridis"](np.linspace(0, 0.9, len(labelled))))
    return list(zip(map(str, labelled), colors, labelled.values(), strict=False))


def label_objectives(ax: Axes, sources: Any, count: int, parallel: bool = False) -> None:
    """By the user's names, if the sources that have any agree on them."""
    fronts = (own.front() if isinstance(own, Result) else own for _, _, own in series_of(sources))
    named = {front.names.objectives for front in fronts if isinstance(front, Front)} - {()}
    labels = [f"$f_{{{i + 1}}}$" if i > 8 else f"$f_{i + 1}$" for i in range(count)]
    labels = [as_text(name) for name in named.pop()] if len(named) == 1 else labels
    if parallel or count not in (2, 3):
        ax.set_xticks(range(count), labels)
    else:
        ax.set(**{f"{axis}label": label for axis, label in zip("xyz", labels, strict=False)})


def as_result(source: object) -> Result:
    if not isinstance(source, Result):
        raise TypeError(f"results holds a {type(source).__name__}; pass what jm.run returns.")
    return source


def add_legend(
    ax: Axes, series: Sequence[tuple[str, Any, Any]], reference: bool, **options: Any
) -> None:
    entries = [(label, color) for label, color, _ in series if label]
    entries += [("reference", REFERENCE_COLOR)] * reference
    if entries:
        handles = [Line2D([], [], color=color, marker="o", ms=5, ls="") for _, color in entries]
        if ax.name == "3d":  # above the box, whose corners are all in use
            options = {"loc": "upper center", "ncols": 2, "frameon": False}
        options.setdefault("loc", "best")
        ax.legend(handles, [as_text(label) for label, _ in entries], fontsize="small", **options)
