"""A problem's objectives and constraints, as the search sees them and as the user does."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.returns import Counts
from jaxmoea.fronts.names import Names

# Missing a threshold counts for so little that any design that is feasible beats any that is not.
_WEIGHT_OF_A_THRESHOLD = 2.0**-40


class Evaluation(NamedTuple):
    """Objectives in the user's signs, and constraints: a row is feasible where all g <= 0.

    `g` holds the inequalities, then |h| - tolerance for each equality h.
    """

    f: Float[Array, "rows objectives"]
    g: Float[Array, "rows constraints"]


class Noise(NamedTuple):
    """How a search samples the function. `Problem` explains each."""

    stochastic: bool = False
    common_noise: bool | None = None
    repeats: int = 1

    def checked(self) -> Self:
        checks.one_of("common_noise", self.common_noise, (True, False, None))
        repeats = checks.whole_number("repeats", self.repeats, maximum=10_000)
        if not self.stochastic and (self.common_noise or repeats > 1):
            given = "common_noise=True" if self.common_noise else f"repeats={repeats}"
            raise ValueError(f"{given} is for a noisy function; pass stochastic=True too.")
        return self._replace(repeats=repeats)


class Outputs(Pytree):
    """The search minimises every objective, and knows only inequalities.

    Attributes:
        thresholds: by the objective's place, in the user's signs.
    """

    counts: Counts = static()
    maximize: tuple[bool, ...] = static()
    noise: Noise = static()
    tolerance: float
    thresholds: dict[int, float]

    @classmethod
    def checked(
        cls,
        counts: Counts,
        maximize: Any,
        noise: Noise,
        tolerance: Any,
        thresholds: dict[int, float],
    ) -> Self:
        if counts.objectives == 0:
            raise ValueError("objectives returned no value; return at least one number.")
        checks.whole_number("n_objectives", counts.objectives, maximum=100)
        checks.whole_number("n_constraints", counts.constraints, 0, 10_000)
        flags = checks.flags("maximize", maximize, counts.objectives, "objective")
        tolerance = checks.real_number("tolerance", tolerance)
        return cls(counts, flags, noise.checked(), tolerance, thresholds)

    def evaluation(self, f: Any, g: Any) -> Evaluation:
        """From the values as a function gives them, with the equalities last in `g`."""
        f, g = jnp.asarray(f, checks.float_dtype()), jnp.asarray(g, checks.float_dtype())
        if not self.counts.equalities:
            return Evaluation(f, g)
        is_equality = np.arange(self.counts.constraints) >= self.counts.inequalities
        return Evaluation(f, jnp.where(is_equality[None], jnp.abs(g) - self.tolerance, g))

    def flip(self, f: Float[Array, "rows objectives"]) -> Float[Array, "rows objectives"]:
        """From the user's signs to minimisation, or back."""
        return jnp.where(np.array([self.maximize]), -f, f) if any(self.maximize) else f

    def with_thresholds(
        self, f: Float[Array, "rows objectives"], g: Float[Array, "rows constraints"]
    ) -> Float[Array, "rows constraints+thresholds"]:
        """The constraints of a search: `g`, and then one for each threshold on the user's `f`."""
        parts = [g]
        for i, threshold in sorted(self.thresholds.items()):
            excess = threshold - f[:, i] if self.maximize[i] else f[:, i] - threshold
            excess *= _WEIGHT_OF_A_THRESHOLD / jnp.where(threshold == 0, 1, abs(threshold))
            parts.append(jnp.where(jnp.isfinite(excess), excess, 0).astype(g.dtype)[:, None])
        return jnp.concatenate(parts, axis=1) if self.thresholds else g


def read_thresholds(given: Any, names: Names, objectives: int) -> dict[int, float]:
    """From a dict by names; or from a value, or None, for each objective."""
    labels = [*map(names.objective, range(objectives))]
    if given is None:
        return {}
    if not isinstance(given, Mapping):
        if np.shape(np.array(given, object)) != (objectives,):
            raise TypeError(
                f"thresholds={given!r} must be a dict such as {{{labels[0]!r}: 0.5}}, or a list "
                f"with a number or None for each of the {objectives} objectives."
            )
        given = dict(zip(labels, given, strict=True))
    return {
        labels.index(checks.one_of("The threshold's name", name, labels)): checks.real_number(
            f"The threshold of {name}", value, -np.inf
        )
        for name, value in given.items()
        if value is not None
    }
