"""What an emitter writes, and what it may read of its ensemble."""

from typing import Any, ClassVar, NamedTuple

from jaxtyping import Array, Float, Int

from jaxmoea.algorithms.ensemble.archive import IsolationArchive
from jaxmoea.algorithms.ensemble.mating import choose_parents
from jaxmoea.algorithms.ensemble.normalisation import Normalisation
from jaxmoea.algorithms.ensemble.samples import Samples
from jaxmoea.algorithms.ensemble.scalarising import random_targets
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common.pytree import Pytree, count
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.problem import Problem
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.pareto.population import Population


class Context(NamedTuple):
    """The ensemble as an emitter sees it. Rows are flat, and all objectives are minimised.

    Attributes:
        size: the rows of a generation.
        evaluations, progress: the evaluations spent, and their share of the `budget`. An opening
            counts as a run of its own. In `start` the budget is not yet known.
        donors: in `ask`, the emitters' own populations, joined; None if there are none.
        rewards: in `tell`, how much each child added to the front: its scaled distance from the
            rest, up to 0.1, and 0 if it is dominated or infeasible.
        samples: on a stochastic problem, of the `members`, which then hold upper confidence bounds.
        noisiness: from 0, where no noise can mislead the search, up to 1.
        thresholds: how many of the rows' last constraints stand for the problem's thresholds.
    """

    box: Box
    archive: IsolationArchive
    normalisation: Normalisation
    size: int
    evaluations: Float[Array, ""]
    progress: Float[Array, ""]
    donors: Population | None = None
    rewards: Float[Array, " size"] | None = None
    samples: Samples | None = None
    noisiness: Float[Array, ""] | float = 0.0
    thresholds: int = 0

    @property
    def budget(self) -> Float[Array, ""]:
        return self.evaluations / self.progress

    @property
    def members(self) -> Population:
        """The archive's rows, best first."""
        return self.archive.members

    def parents(self, draws: Draws) -> Population:
        """A member for each row of a generation: mostly the best towards a random target."""
        return self.members[self.parent_rows(draws)]

    def parent_rows(self, draws: Draws) -> Int[Array, " size"]:
        targets = random_targets(draws, self.size, self.members.f.shape[1])
        return choose_parents(draws, self.archive, self.normalisation, targets)


class Emitter(Pytree):
    """A way to make new points, as a frozen pytree of its settings.

    A subclass writes `ask`. If it learns, it also writes `start` and `tell`, whose state is any
    pytree of arrays with fixed shapes. The name is from Fontaine et al. (2020), GECCO.

    Attributes:
        opening: if given, the emitter has that many evaluations at the start of the run to itself,
            and then no more. Those after it start from the archive that it leaves.
    """

    # Whether it asks for known designs on purpose. Otherwise a copy of a discrete one is changed.
    repeats_designs: ClassVar[bool] = False
    # Whether its proposals have a scalarisation. Then it also writes `gradient_use`.
    needs_gradients: ClassVar[bool] = False

    opening: int | None = count(default=None, maximum=2**31 - 1)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__(kw_only=True)

    def suits(self, problem: Problem, size: int) -> bool:
        """If not, for generations of this size, the ensemble leaves it out."""
        return True

    def sample(self, draws: Draws, box: Box, count: int) -> Rows:
        """The first emitter gives the first batch."""
        return uniform_sample(draws, box, count)

    def sample_size(self, problem: Problem) -> int:
        """The fewest points that it wants in that batch."""
        return 1

    def start(self, first: Population, context: Context, draws: Draws) -> Any:
        """Its state, from at least `context.size` evaluated rows, of which some may be empty."""
        return None

    def start_again(self, state: Any, first: Population, context: Context, draws: Draws) -> Any:
        """`start`, when the problem's data have changed. It may keep what it has learnt."""
        return self.start(first, context, draws)

    def share(self, state: Any, context: Context) -> Float[Array, ""] | float | None:
        """Its share of the generations that earlier emitters leave; None to go by credit."""
        return None

    def ask(self, state: Any, context: Context, draws: Draws) -> Proposal:
        """`context.size` rows. The ensemble clips them to the box."""
        raise NotImplementedError(f"{type(self).__name__} must write ask(state, context, draws).")

    def tell(self, state: Any, offspring: Population, context: Context, draws: Draws) -> Any:
        """Its next state, from the rows that it asked for. The archive has seen them."""
        return state

    def observe(self, state: Any, offspring: Population, context: Context) -> Any:
        """Its next state, from the rows of any emitter. For its own, it comes after `tell`."""
        return state

    def gradient_use(self, state: Any, context: Context) -> Int[Array, ""]:
        raise NotImplementedError

    def population(self, state: Any, context: Context) -> Population | None:
        """Points of its own that it offers to all emitters as `context.donors`."""
        return None
