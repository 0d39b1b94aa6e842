"""A problem's function as this layer sees it: from flat designs to rows of values."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, TypeAlias

import numpy as np
from jaxtyping import Bool, Float, Int, UInt32

from jaxmoea.evaluation.calling import Calling

Designs: TypeAlias = Float[np.ndarray, "rows variables"]
Values: TypeAlias = Float[np.ndarray, "rows values"]
"""Objectives, inequalities and equalities side by side, as the functions return them."""
Draws: TypeAlias = Int[np.ndarray, " rows"]
"""What tells the evaluations of one design apart, and seeds their noise; 0 if there is only one."""
Flags: TypeAlias = Bool[np.ndarray, " rows"]
Extras: TypeAlias = dict[str, Any]


def draws_of(stream: UInt32[np.ndarray, " 2"], count: int) -> Draws:
    state = np.random.SeedSequence(stream.tolist()).generate_state(count, np.uint64)
    return state.view(np.int64)


@dataclass(frozen=True)
class Function:
    """
    Attributes:
        call: runs where `calling` says.
        arguments: from the designs of one call and their draws to its point and its keywords.
        read: from the output of a call on so many designs to its `own` values and extra outputs.
        is_cached: whether a seed evaluates a design only once.
        known: from designs to the values of the known constraints, and whether those are all met.
        own: the values that `call` returns. The others are the known constraints.
        thresholds: by the objective's place.
    """

    call: Callable[..., Any]
    arguments: Callable[[Designs, Draws], tuple[Any, dict[str, Any]]]
    read: Callable[[Any, int], tuple[Values, list[Extras] | None]]
    variables: int
    maximize: tuple[bool, ...]
    inequalities: int = 0
    equalities: int = 0
    tolerance: float = 0
    stochastic: bool = False
    is_cached: bool = True
    calling: Calling = field(default_factory=Calling)
    draws: Callable[[UInt32[np.ndarray, " 2"], int], Draws] = draws_of
    known: Callable[[Designs], tuple[Any, Any]] | None = None
    own: Bool[np.ndarray, " values"] | slice = field(default_factory=lambda: slice(None))
    thresholds: dict[int, float] = field(default_factory=dict)

    @cached_property
    def objectives(self) -> int:
        return len(self.maximize)

    @cached_property
    def width(self) -> int:
        return self.objectives + self.inequalities + self.equalities

    def has_failed(self, values: Values) -> Flags:
        return has_failed(values, self.objectives)

    def meets_thresholds(self, values: Values) -> Flags:
        """In the precision of the values."""
        is_met = np.ones(len(values), bool)
        for i, threshold in self.thresholds.items():
            is_met &= values[:, i] >= threshold if self.maximize[i] else values[:, i] <= threshold
        return is_met

    def f_and_g(self, values: Values) -> tuple[Values, Values]:
        """As a front has them, with |h| - tolerance for an equality h."""
        f, g = values[:, : self.objectives], values[:, self.objectives :]
        is_equality = np.arange(g.shape[1]) >= self.inequalities
        return f, np.where(is_equality, np.abs(g) - self.tolerance, g)

    def values_of(self, f: Any, g: Any) -> Values:
        """The inverse of `f_and_g`, but for the signs of equalities."""
        is_equality = np.arange(self.inequalities + self.equalities) >= self.inequalities
        return np.hstack([f, g + self.tolerance * is_equality], dtype=float)

    def costs_and_violation(self, values: Values) -> tuple[Values, Float[np.ndarray, " rows"]]:
        """Objectives to minimise. A failed evaluation has an infinite violation."""
        f, g = self.f_and_g(values)
        violation = np.where(self.has_failed(values), np.inf, np.maximum(g, 0).sum(axis=1))
        return np.where(self.maximize, -f, f), violation


def has_failed(values: Values, objectives: int) -> Flags:
    f, g = values[:, :objectives], values[:, objectives:]
    return np.asarray(~np.isfinite(f).all(axis=1) | np.isnan(g).any(axis=1))
