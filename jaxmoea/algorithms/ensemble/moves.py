"""Auto's variation operators: steps in one variable, differential mutations and crossovers."""

from enum import IntEnum
from typing import NamedTuple

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.discrete_moves import (
    DiscreteMove,
    Inherit,
    variable_to_change,
    with_discrete_moves,
)
from jaxmoea.common.checks import float_dtype
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.orders import Edit

_FINEST_STEP_SHRINKS_TO = 0.05


class Donor(IntEnum):
    """The points whose differences a move can use."""

    PARENT = 0
    NEIGHBOUR = 1
    OTHER_NEIGHBOUR = 2
    RANDOM = 3
    OTHER_RANDOM = 4
    CLIMBER = 5
    OTHER_CLIMBER = 6


class Move(NamedTuple):
    """child = parent + scale * (plus - minus) in some variables, + step * span in one.

    Attributes:
        scale, step: the ends of log-uniform ranges. A step goes either way.
        rate: each variable's chance to take the difference; one always does. 0 means about two.
        reversal_rate: the chance that the difference is subtracted instead.
    """

    plus: Donor = Donor.PARENT
    minus: Donor = Donor.PARENT
    scale: tuple[float, float] = (1, 1)
    rate: float = 1
    reversal_rate: float = 0
    step: tuple[float, float] = (0, 0)


MOVES = {
    "long step": Move(step=(0.2, 0.5)),
    "very long step": Move(step=(0.4, 1.0)),
    "short step": Move(step=(0.04, 0.2)),
    "fine step": Move(step=(0.003, 0.04)),
    "climbers' difference": Move(Donor.CLIMBER, Donor.OTHER_CLIMBER, scale=(0.005, 0.6)),
    "line to a neighbour": Move(Donor.NEIGHBOUR, scale=(0.3, 2.2), reversal_rate=0.5),
    "neighbours' difference": Move(
        Donor.NEIGHBOUR, Donor.OTHER_NEIGHBOUR, scale=(0.3, 2.2), reversal_rate=0.5
    ),
    "difference": Move(Donor.RANDOM, Donor.OTHER_RANDOM, scale=(0.3, 0.9)),
    "sparse difference": Move(Donor.RANDOM, Donor.OTHER_RANDOM, rate=0),
    "crossover with a neighbour": Move(Donor.NEIGHBOUR, scale=(0.85, 1.2), rate=0.5),
    "crossover with any point": Move(Donor.RANDOM, rate=0.3),
}

DISCRETE_MOVES = {
    "long step": DiscreteMove(edit=Edit.REVERSAL, exchanges=True),
    "very long step": DiscreteMove(edit=Edit.SWAP, exchanges=True),
    "short step": DiscreteMove(edit=Edit.INSERTION),
    "fine step": DiscreteMove(edit=Edit.INSERTION, exchanges=True, longest=4),
    "climbers' difference": DiscreteMove(Inherit.ADJACENCY, Edit.REVERSAL, exchanges=True),
    "line to a neighbour": DiscreteMove(Inherit.ADJACENCY, Edit.REVERSAL),
    "neighbours' difference": DiscreteMove(
        Inherit.ADJACENCY, Edit.INSERTION, exchanges=True, longest=3
    ),
    "difference": DiscreteMove(Inherit.ADJACENCY, Edit.REVERSAL, exchanges=True),
    "sparse difference": DiscreteMove(Inherit.POSITION, Edit.INSERTION),
    "crossover with a neighbour": DiscreteMove(Inherit.CROSSOVER),
    "crossover with any point": DiscreteMove(Inherit.CROSSOVER),
}


def make_moves(
    draws: Draws,
    box: Box,
    x: Float[Array, "points variables"],
    donors: dict[Donor, Int[Array, " rows"]],
    moves: Int[Array, " rows"],
    variables: Int[Array, " rows"],
    progress: Float[Array, ""],
) -> Float[Array, "rows variables"]:
    """A child by each of `moves`, which index MOVES. `donors` are rows of `x`, and `variables`
    holds the one that each move is sure to change. The finest steps get finer with `progress`."""
    variables = variable_to_change(draws, box, x, donors[Donor.PARENT], variables)
    x, donors, moves, variables = unfused((x, donors, moves, variables))
    table = np.array([np.hstack(move) for move in MOVES.values()], float_dtype())
    plus, minus, *scales, rate, reversal_rate, least_step, most_step = take(table, moves).T
    plus, minus = (
        sum(jnp.where(donor == kind, rows, 0) for kind, rows in donors.items())
        for donor in (plus, minus)
    )
    scale = log_uniform(draws, *scales) * _sign(draws, reversal_rate)
    rate = jnp.where(rate > 0, rate, 1.5 / x.shape[1])

    is_fine = moves == list(MOVES).index("fine step")
    least_step = jnp.where(is_fine, least_step * _FINEST_STEP_SHRINKS_TO**progress, least_step)
    step = log_uniform(draws, least_step, most_step) * take(box.span, variables)
    if box.integer:
        step = jnp.where(take(box.is_integer, variables), jnp.maximum(step, 1), step)
    step = jnp.where(most_step > 0, step * _sign(draws, jnp.full_like(step, 0.5)), 0)

    rows, rate, scale, step = unfused(((donors[Donor.PARENT], plus, minus), rate, scale, step))
    parents, ahead, behind = unfused([take(x, chosen) for chosen in rows])
    columns = jnp.arange(x.shape[1], dtype=jnp.int32)
    is_chosen = variables[:, None] == columns[None]
    varies = is_chosen | draws.chance(rate[:, None], parents.shape)
    children = parents + jnp.where(varies, scale[:, None] * (ahead - behind), 0)
    children = unfused(box.clip(jnp.where(is_chosen, children + step[:, None], children)))
    if not box.is_numeric.all():
        own = take(np.array([DISCRETE_MOVES[name] for name in MOVES], np.int32), moves).T
        children = with_discrete_moves(
            draws, box, children, [parents, ahead, behind], own, variables
        )
    return box.normalised(children)


def log_uniform(draws: Draws, least: Array, most: Array) -> Array:
    return least * jnp.exp(draws.uniform(least.shape) * jnp.log(most / least))


def _sign(draws: Draws, minus_rate: Float[Array, " rows"]) -> Float[Array, " rows"]:
    return jnp.where(draws.chance(minus_rate, minus_rate.shape), -1.0, 1.0)
