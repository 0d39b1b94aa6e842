"""SPEA2."""

import math
from typing import Any

import jax.numpy as jnp
from jaxtyping import Array, Float

from jaxmoea.algorithms.binary import BinaryCoded, breed_bits, first_bits, one_flip, require_bounds
from jaxmoea.algorithms.genetic import Genetic, breed, parent_count
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import count, option
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.selection import tournament
from jaxmoea.pareto.population import Population
from jaxmoea.pareto.strength import MOST_ROWS, truncate_by_strength


class SPEA2(Genetic, BinaryCoded):
    """The strength Pareto evolutionary algorithm 2, on real variables or on bit strings.

    The search state is the archive, sorted by fitness, so a tournament compares indices.

    Attributes:
        capacity: N̄, the size of the archive; by default `pop_size`.
        offspring: the children of a generation; by default `pop_size`, as in the paper.
        kth_neighbour: k. Density falls with the distance to the k-th nearest row. By default it
            is the square root of the number of rows in the archive and a generation.
        encoding: SBX and polynomial mutation, or two-point crossover and bit flips. On bits,
            `mutation_rate` is for each bit, and by default one over their number.
        normalize: measure distances in shares of the front's range. The paper does not.

    Zitzler, Laumanns and Thiele (2001), TIK-Report 103, ETH Zurich.
    """

    pop_size: int = count(default=100, minimum=2, maximum=MOST_ROWS // 2)
    capacity: int | None = count(default=None, minimum=2, maximum=MOST_ROWS // 2)
    offspring: int | None = count(default=None, maximum=MOST_ROWS // 2)
    kth_neighbour: int | None = count(default=None)
    encoding: str = option(default="real", among=("real", "binary"))
    normalize: bool = option(default=True)

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.encoding == "binary":
            require_bounds(self)
        if self.encoding == "real" and (self.bits or self.precision):
            given = f"bits={self.bits}" if self.bits else f"precision={self.precision}"
            raise ValueError(f"{given} has no meaning for real variables; add encoding='binary'.")
        if self._kth_neighbour > (others := self._capacity + self.generation_size - 1):
            raise ValueError(
                f"kth_neighbour={self.kth_neighbour} is more than the other rows of the archive "
                f"and a generation; the nearest value that works is {others}."
            )

    @property
    def generation_size(self) -> int:
        return self.offspring or self.pop_size

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        binary = self.encoding == "binary"
        return first_bits(self, draws, x0) if binary else super().first_batch(draws, x0)

    def start(self, first: Population, draws: Draws) -> Population:
        return self._select(first.join(first.empty(max(self._capacity - len(first), 0))))

    def propose(self, search: Population, draws: Draws, progress: Array) -> Proposal:
        members = jnp.maximum(search.valid.sum(), 2)
        parents = tournament(draws, members, parent_count(self))
        if self.encoding == "real":
            return breed(self, draws, search, parents)
        flip_rate = one_flip(self) if self.mutation_rate is None else self.mutation_rate
        return breed_bits(self, draws, search.extra, parents, self.crossover_rate, flip_rate)

    def absorb(
        self, search: Population, offspring: Population, draws: Draws, progress: Array
    ) -> Population:
        return self._select(search.join(offspring))

    def candidates(self, search: Population) -> Population:
        return search

    def resolved_defaults(self) -> dict[str, Any]:
        sizes = {"capacity": self._capacity, "kth_neighbour": self._kth_neighbour}
        usual = super().resolved_defaults() | sizes | {"offspring": self.generation_size}
        if self.encoding == "real":
            return usual | {"bits": None}
        return usual | {"mutation_rate": float(one_flip(self))}

    def _select(self, pool: Population) -> Population:
        return truncate_by_strength(pool, self._capacity, self._kth_neighbour, self.normalize)

    @property
    def _capacity(self) -> int:
        return self.capacity or self.pop_size

    @property
    def _kth_neighbour(self) -> int:
        return self.kth_neighbour or math.isqrt(self._capacity + self.generation_size)
