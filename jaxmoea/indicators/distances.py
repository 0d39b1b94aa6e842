"""Indicators that compare points with their nearest neighbours, in JAX."""

from collections.abc import Callable
from typing import Any

import jax
from jaxtyping import Array, ArrayLike, Bool, Float

from jaxmoea.common import debugging
from jaxmoea.indicators import formulas
from jaxmoea.indicators.sets import clean, read_reference, read_set

Rows = Float[ArrayLike, "rows objectives"]
Reference = Float[ArrayLike, "points objectives"]
Mask = Bool[ArrayLike, " rows"] | None
Score = Float[Array, ""]


def igd(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """Inverted generational distance, as in CEC 2009: Σ d(r, f) / |reference|.

    d(r, f) is the Euclidean distance from a reference point to the nearest row of `f`.
    Smaller is better; an empty set scores infinity.

    >>> float(igd([[0, 1], [1, 0]], reference=[[0, 1], [1, 1]]))
    0.5
    """
    return _against(formulas.igd, f, reference, mask)


def igd_plus(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """IGD⁺ (Ishibuchi et al., 2015): `igd` with the distance ‖max(a − r, 0)‖ from r to a.

    A set never scores worse than one it dominates. An empty set scores infinity.
    """
    return _against(formulas.igd_plus, f, reference, mask)


def igd_rss(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """The root-sum-of-squares variant of `igd`: √(Σ d(r, f)²) / |reference|.

    It shrinks as the reference front gets denser. An empty set scores infinity.
    """
    return _against(formulas.igd_rss, f, reference, mask)


def gd(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """Generational distance: √(Σ d(a, reference)²) / |f| (Yang et al., 2005, equation 9).

    The plain mean, which pymoo calls GD, is `gamma`. An empty set scores infinity.
    """
    return _against(formulas.gd, f, reference, mask)


def gamma(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """Convergence γ: Σ d(a, reference) / |f| (Gong et al., 2009, equation 12).

    Smaller is better; an empty set scores infinity.
    """
    return _against(formulas.gamma, f, reference, mask)


def delta(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """Diversity Δ = (Σ eₖ + Σ |dᵢ − d̄|) / (Σ eₖ + |f| d̄) (Gong et al., 2009, equation 13).

    dᵢ is the Euclidean distance from row i to its nearest neighbour in `f`, or 0 if it has
    none. eₖ is the distance between the points of `f` and of `reference` that are largest in
    objective k; among ties, the closest pair. Smaller is better; an empty set scores infinity.
    """
    return _against(formulas.delta, f, reference, mask)


def epsilon(f: Rows, reference: Reference, mask: Mask = None) -> Score:
    """Additive ε (Zitzler et al., 2003): the least ε for which f − ε covers `reference`.

    Smaller is better, and it can be negative. An empty set scores infinity.
    """
    return _against(formulas.epsilon, f, reference, mask)


def coverage(
    f: Rows,
    other: Reference,
    mask: Mask = None,
    other_mask: Bool[ArrayLike, " points"] | None = None,
) -> Score:
    """C(f, other): the share of `other` that some row of `f` dominates or equals.

    Gong et al. (2009), equation 14. An empty `f` scores 0; any other covers an empty `other`.
    """
    rows, theirs = read_set("f", f, mask), read_set("other", other, other_mask)
    # An empty list has no width of its own.
    width = (rows if len(rows[0]) else theirs)[0].shape[1]
    rows, theirs = read_set("f", f, mask, width), read_set("other", other, other_mask, width)
    return _compiled(formulas.coverage, rows, theirs)


def spacing(f: Rows, mask: Mask = None) -> Score:
    """Spacing: √(Σ (dᵢ − d̄)² / (|f| − 1)) (Yang et al., 2005, equation 10).

    dᵢ is the Manhattan distance from row i to its nearest neighbour. Smaller is better;
    a single point scores 0 and an empty set infinity.
    """
    return _compiled(formulas.spacing, read_set("f", f, mask))


def maximum_spread(f: Rows, mask: Mask = None) -> Score:
    """The diagonal of the box around `f`: √Σ (max fₖ − min fₖ)².

    Larger is better; an empty set scores 0.
    """
    return _compiled(formulas.maximum_spread, read_set("f", f, mask))


def _against(formula: Callable[..., Any], f: Rows, reference: Reference, mask: Mask) -> Score:
    points = read_reference(reference)
    return _compiled(formula, read_set("f", f, mask, points[0].shape[1]), points)


def _apply(formula: Callable[..., Score], *sets: tuple[Any, Any]) -> Score:
    return formula(*(clean(*points) for points in sets))


_compiled: Callable[..., Score] = debugging.suspended()(jax.jit(_apply, static_argnums=0))
