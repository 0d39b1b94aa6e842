"""The step of variation that gives each kind of variable its own operators."""

import jax.numpy as jnp
from jaxtyping import Array

from jaxmoea.common.pytree import Rate
from jaxmoea.definition.box import Box, Rows, with_blocks
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.operators.choices import mutate_choices
from jaxmoea.operators.copies import renewed
from jaxmoea.operators.mutation import usual_rate
from jaxmoea.operators.orders import mutate_orders, order_crossover, places_in


def varied_by_kind(
    draws: Draws,
    box: Box,
    children: Rows,
    parents: tuple[Rows, Rows],
    crossover_rate: Rate,
    mutation_rate: Rate | None,
    population: Rows,
) -> Rows:
    """`children`, whose numbers are varied already, with the other kinds bred from their `parents`.

    Switches and choices get a uniform crossover and then mutate to another value. An order gets an
    order crossover, and then a reversal or an insertion. No child should copy the `population`.
    """
    if not box.is_numeric.all():
        rate = usual_rate(box) if mutation_rate is None else mutation_rate
        bred = _bred(draws, box, *parents, crossover_rate, rate)
        children = jnp.where(box.is_numeric[None], children, bred) if box.is_numeric.any() else bred
    occupied = jnp.ones(len(population), bool)
    return renewed(draws, box, box.normalised(children), population, occupied)


def _bred(draws: Draws, box: Box, first: Rows, second: Rows, crossover: Rate, rate: Rate) -> Rows:
    x, crosses = first, unfused(draws.chance(crossover, len(first)))
    if box.kinds.unordered:
        x = jnp.where(crosses[:, None] & draws.coins(*x.shape), second, first)
        x = mutate_choices(draws, box, unfused(box.rounded(x)), rate)

    def of_order(_: Array, own: range) -> Array:
        crossed = order_crossover(draws, places_in(first, own), places_in(second, own), crosses)
        return mutate_orders(draws, crossed, draws.chance(1 - (1 - rate) ** len(own), len(x)))

    bred: Rows = with_blocks(x, box.kinds.orders, of_order)
    return bred
