"""Children of the archive's members, by moves that adaptive operator selection chooses."""

from jaxmoea.algorithms.ensemble.emitter import Context, Emitter
from jaxmoea.algorithms.ensemble.mating import choose_donors
from jaxmoea.algorithms.ensemble.moves import MOVES, make_moves
from jaxmoea.algorithms.ensemble.operator_selection import OperatorSelection
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Rate, rate
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population


class Variation(Emitter):
    """Steps in one variable, differential mutations and crossovers, which spread the front.

    A move is drawn more often the more it has lately added to the front: probability matching, as
    in Thierens (2005), GECCO. The moves are in `ensemble/moves.py`.

    Attributes:
        uniform_share: of the moves, those drawn without regard to their rewards.
        decay: what remains of a move's rewards after each generation.
        donor_share: of the random donors, those from other emitters' populations.
    """

    uniform_share: Rate = rate(default=0.35)
    decay: Rate = rate(default=0.97)
    donor_share: Rate = rate(default=0.25)

    def start(self, first: Population, context: Context, draws: Draws) -> OperatorSelection:
        return OperatorSelection.uniform(len(MOVES))

    def start_again(
        self, state: OperatorSelection, first: Population, context: Context, draws: Draws
    ) -> OperatorSelection:
        return state

    def ask(self, state: OperatorSelection, context: Context, draws: Draws) -> Proposal:
        box, others, parents = context.box, context.donors, context.parent_rows(draws)
        donors = choose_donors(
            draws, context.archive, context.normalisation, parents, others, self.donor_share
        )
        x = context.members.x if others is None else context.members.join(others).x
        moves = state.choose(draws, context.size, self.uniform_share)
        variables = draws.integers(len(box.least), context.size)
        children = make_moves(draws, box, x, donors, moves, variables, context.progress)
        return Proposal(children, extra=moves)

    def tell(
        self, state: OperatorSelection, offspring: Population, context: Context, draws: Draws
    ) -> OperatorSelection:
        assert context.rewards is not None
        return state.update(offspring.extra, context.rewards, self.decay)
