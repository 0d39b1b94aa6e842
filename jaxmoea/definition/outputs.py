"""A problem's objectives and constraints, as the search sees them and as the user does."""

from typing import Any, NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float

from jaxmoea.common import checks
from jaxmoea.common.pytree import Pytree, static
from jaxmoea.definition.returns import Counts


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
    """The search minimises every objective, and knows only inequalities."""

    counts: Counts = static()
    maximize: tuple[bool, ...] = static()
    noise: Noise = static()
    tolerance: float

    @classmethod
    def checked(cls, counts: Counts, maximize: Any, noise: Noise, tolerance: Any) -> Self:
        if counts.objectives == 0:
            raise ValueError("objectives returned no value; return at least one number.")
        checks.whole_number("n_objectives", counts.objectives, maximum=100)
        checks.whole_number("n_constraints", counts.constraints, 0, 10_000)
        flags = checks.flags("maximize", maximize, counts.objectives, "objective")
        return cls(counts, flags, noise.checked(), checks.real_number("tolerance", tolerance))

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
