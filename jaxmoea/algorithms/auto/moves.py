"""A repertoire of ways to vary a point, and a record of which ones pay."""

from enum import IntEnum
from typing import NamedTuple, Self

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.algorithms.auto.discrete_moves import Aim, DiscreteMove, focus, with_discrete_moves
from jaxmoea.common.checks import float_dtype
from jaxmoea.definition.box import Box
from jaxmoea.kernels.draws import Draws
from jaxmoea.kernels.fusion import unfused
from jaxmoea.kernels.indexing import take
from jaxmoea.operators.orders import Edit
from jaxmoea.operators.selection import choose_by_shares

_SCOUTS_MOVES = {"long step": 0.3, "short step": 0.3, "fine step": 0.3, "scouts' difference": 0.1}
_SCOUTS_JUMPS = {"long step": 0.5, "short step": 0.5}

_EVEN_SHARE = 0.35
_MEMORY = 0.97
_FINEST_STEP_SHRINKS_TO = 0.05


class Donor(IntEnum):
    """The points whose differences a move can use."""

    PARENT = 0
    NEIGHBOUR = 1
    OTHER_NEIGHBOUR = 2
    ANYONE = 3
    ANYONE_ELSE = 4
    SCOUT = 5
    OTHER_SCOUT = 6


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
    "leap": Move(step=(0.4, 1.0)),
    "short step": Move(step=(0.04, 0.2)),
    "fine step": Move(step=(0.003, 0.04)),
    "scouts' difference": Move(Donor.SCOUT, Donor.OTHER_SCOUT, scale=(0.005, 0.6)),
    "line to a neighbour": Move(Donor.NEIGHBOUR, scale=(0.3, 2.2), reversal_rate=0.5),
    "neighbours' difference": Move(
        Donor.NEIGHBOUR, Donor.OTHER_NEIGHBOUR, scale=(0.3, 2.2), reversal_rate=0.5
    ),
    "difference": Move(Donor.ANYONE, Donor.ANYONE_ELSE, scale=(0.3, 0.9)),
    "sparse difference": Move(Donor.ANYONE, Donor.ANYONE_ELSE, rate=0),
    "crossover with a neighbour": Move(Donor.NEIGHBOUR, scale=(0.85, 1.2), rate=0.5),
    "crossover with anyone": Move(Donor.ANYONE, rate=0.3),
}

DISCRETE_MOVES = {
    "long step": DiscreteMove(edit=Edit.REVERSAL, exchanges=True),
    "leap": DiscreteMove(edit=Edit.SWAP, exchanges=True),
    "short step": DiscreteMove(edit=Edit.INSERTION),
    "fine step": DiscreteMove(edit=Edit.INSERTION, exchanges=True, longest=4),
    "scouts' difference": DiscreteMove(Aim.NEIGHBOURS, Edit.REVERSAL, exchanges=True),
    "line to a neighbour": DiscreteMove(Aim.NEIGHBOURS, Edit.REVERSAL),
    "neighbours' difference": DiscreteMove(
        Aim.NEIGHBOURS, Edit.INSERTION, exchanges=True, longest=3
    ),
    "difference": DiscreteMove(Aim.NEIGHBOURS, Edit.REVERSAL, exchanges=True),
    "sparse difference": DiscreteMove(Aim.PLACE, Edit.INSERTION),
    "crossover with a neighbour": DiscreteMove(Aim.CROSSOVER),
    "crossover with anyone": DiscreteMove(Aim.CROSSOVER),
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
    x, donors, moves, variables = unfused((x, donors, moves, focus(draws, box, variables)))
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


class Credit(NamedTuple):
    """Each move's recent reward and number of uses."""

    reward: Float[Array, " moves"]
    uses: Float[Array, " moves"]

    @classmethod
    def even(cls) -> Self:
        return cls(*jnp.zeros((2, len(MOVES)), float_dtype()))

    @property
    def shares(self) -> Float[Array, " moves"]:
        """Probability matching: in proportion to the reward for each use, above an even floor."""
        worth = self.reward / (self.uses + 1) + 1e-12
        return _EVEN_SHARE / len(MOVES) + (1 - _EVEN_SHARE) * worth / worth.sum()

    def record(self, moves: Int[Array, " rows"], rewards: Float[Array, " rows"]) -> Self:
        """Share one unit of credit by `rewards`. A move of -1 is not counted."""
        used = jnp.arange(len(MOVES), dtype=jnp.int32)[:, None] == moves[None]
        earned = jnp.where(used, rewards[None], 0).sum(axis=1)
        return type(self)(
            _MEMORY * self.reward + earned / jnp.maximum(earned.sum(), 1e-30),
            _MEMORY * self.uses + used.sum(axis=1, dtype=self.uses.dtype),
        )


def choose_for(
    draws: Draws, is_probe: Bool[Array, " rows"], credit: Credit, only_jumps: bool
) -> Int[Array, " rows"]:
    """A move for each row: by fixed shares for a scout's probe, and otherwise by `credit`."""
    shares = _SCOUTS_JUMPS if only_jumps else _SCOUTS_MOVES
    fixed = jnp.array([shares.get(name, 0.0) for name in MOVES], float_dtype())
    probes, others = (
        choose_by_shares(draws, each, len(is_probe)) for each in (fixed, credit.shares)
    )
    return jnp.where(is_probe, probes, others)


def log_uniform(draws: Draws, least: Array, most: Array) -> Array:
    return least * jnp.exp(draws.uniform(least.shape) * jnp.log(most / least))


def _sign(draws: Draws, minus_rate: Float[Array, " rows"]) -> Float[Array, " rows"]:
    return jnp.where(draws.chance(minus_rate, minus_rate.shape), -1.0, 1.0)
