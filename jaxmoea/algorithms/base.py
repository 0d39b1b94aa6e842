"""What all algorithms share: the methods that users call, and those that a subclass writes."""

from dataclasses import KW_ONLY
from typing import Any, ClassVar

import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int, PRNGKeyArray

from jaxmoea.algorithms import generation, reevaluation, stepping
from jaxmoea.algorithms.state import Batch, Proposal, State
from jaxmoea.common import checks, debugging
from jaxmoea.common.pytree import Pytree, count, unchecked_replace
from jaxmoea.definition.fronts import check_lookups
from jaxmoea.definition.problem import Problem, evaluate_apart
from jaxmoea.definition.told import read_told
from jaxmoea.fronts.front import PaddedFront
from jaxmoea.kernels.draws import Draws, two_words
from jaxmoea.kernels.hashing import Checksums, sums_ahead
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.pareto.population import Population
from jaxmoea.results.result import GradientUse

_NOT_BEGUN = "state holds no evaluated point yet; ask and tell the first batch."


class Algorithm(Pytree):
    """A frozen pytree of settings: sizes are static, rates are leaves.

    A subclass declares its settings as fields and writes `start`, `propose`, `absorb` and
    `candidates`. Those see flat rows, minimised objectives, and schedules as numbers.
    """

    # Whether, on a discrete problem, a child that repeats a candidate arrives as an empty row.
    drops_copies: ClassVar[bool] = False
    # Whether `propose` can leave a converged population. If not, new data bring mutants.
    keeps_exploring: ClassVar[bool] = False
    # Whether `step` answers new data with `without_values`, and evaluates nothing again.
    follows_data: ClassVar[bool] = False

    problem: Problem
    _: KW_ONLY
    pop_size: int = count(default=100, minimum=2)

    def __init_subclass__(cls) -> None:
        super().__init_subclass__(kw_only=True)

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise TypeError(
                f"problem={self.problem!r} is not a Problem; use Problem() or problems.get(name)."
            )
        super().__post_init__()
        if (self.pop_size or 0) > (most := (2**30 - 2) // self.problem.n_variables):
            raise ValueError(
                f"pop_size={self.pop_size} is too many for {self.problem.n_variables:,} variables; "
                f"the nearest value that works is {most}."
            )

    # What a subclass writes.

    def first_batch(self, draws: Draws, x0: Float[Array, "starts variables"]) -> Proposal:
        """The user's starting points, filled up to `pop_size` at random."""
        sample = uniform_sample(draws, self.problem.box, max(self.pop_size - len(x0), 0))
        return Proposal(jnp.concatenate([x0, sample]))

    def start(self, first: Population, draws: Draws) -> Any:
        """The search state, from the evaluated first batch, which may exceed `pop_size`."""
        raise NotImplementedError

    def propose(self, search: Any, draws: Draws, progress: Float[Array, ""]) -> Proposal:
        """A generation's candidates. `progress` is the share of the budget that is spent."""
        raise NotImplementedError

    def absorb(
        self, search: Any, offspring: Population, draws: Draws, progress: Float[Array, ""]
    ) -> Any:
        """The next search state, with the same shapes and dtypes."""
        raise NotImplementedError

    def candidates(self, search: Any) -> Population:
        """The rows from which the front is taken."""
        raise NotImplementedError

    @property
    def generation_size(self) -> int:
        """The most rows that `propose` asks to evaluate."""
        return self.pop_size

    def settings_for(self, evaluations: int) -> dict[str, Any]:
        """The sizes and switches that were left to the budget, with their values for this one."""
        return {}

    def budget_warning(self, evaluations: int) -> str | None:
        """What the user should know if this budget does not suit the settings."""
        return None

    def resolved_defaults(self) -> dict[str, Any]:
        """The values that settings of None stand for, which a study's report states."""
        return {}

    def start_again(self, search: Any, first: Population, draws: Draws) -> Any:
        """`start`, from the candidates of `search` with new values. Empty rows may follow them."""
        return self.start(first, draws)

    def without_values(self, search: Any) -> Any:
        """If it `follows_data`: the search with no candidates, until the next `absorb`."""
        raise NotImplementedError

    def gradient_use(self, search: Any) -> Int[Array, ""]:
        """The number of a `GradientUse`, for the result."""
        return jnp.asarray(GradientUse.UNUSED, jnp.int32)

    def misses_gradients(self, evaluations: int) -> bool:
        """Whether it would have tried them with this budget, if the function had any."""
        return False

    def refund(self, search: Any, rows: Int[Array, ""]) -> Any:
        """For a search that counts evaluations itself: so many rows of the last batch were free."""
        return search

    # What users call.

    def init(
        self, key: PRNGKeyArray, evaluations: int, x0: Any = None, *, evaluate: bool = True
    ) -> State:
        """The state after the first batch; or, if not `evaluate`, ready to `ask` for that batch."""
        starts = self.problem.space.read_starts(x0)
        algorithm, budget = _fit_budget(self, evaluations, starts)
        apart = evaluate and debugging.is_on() and not checks.is_traced((self, key, starts))
        begin = stepping.init if evaluate and not apart else stepping.opened
        with debugging.suspended():
            state: State = begin(algorithm, two_words(key), budget, starts, _known(self))
        state = state.replace(plan=tuple(decided_by(self, int(budget)).items()))
        return _step_apart(self, state) if apart else state

    def step(self, state: State, key: PRNGKeyArray) -> State:
        """One generation: ask, evaluate, tell. Once `done`, it changes nothing.

        The key is mixed with the generation's number, so one key can serve a whole run. If the
        problem's data have changed, it first does what `reevaluate` does.
        """
        if debugging.is_on() and not checks.is_traced((self, state, key)):
            return _step_apart(self, self.ask(state, key)[1])
        with debugging.suspended():
            stepped: State = stepping.step(self, state, two_words(key), _known(self))
        return stepped

    @debugging.suspended()
    def ask(self, state: State, key: PRNGKeyArray) -> tuple[Batch, State]:
        """The next points to evaluate, and the state to `tell`. Asking again repeats them."""
        (rows, *rest), state = stepping.ask(self, state, two_words(key), _known(self))
        if self.problem.names.on_host and not checks.is_traced(rows):
            rows = np.asarray(rows)  # Then a choice is its object, as a host function gets it.
        return Batch(self.problem.space.layout.unflatten(rows), *rest), state

    @debugging.suspended()
    def tell(self, state: State, f: Any, g: Any = None) -> State:
        """Take in the batch's `f` and `g` as `problem.evaluate` gives them: feasible if g <= 0.

        A data frame, a dict of columns or a list of dicts is read by name, and may hold both.
        """
        if state.pending is None:
            raise ValueError("state has no batch pending; pass the state that ask returned.")
        f, g = read_told(self.problem, f, g, state.pending[0].mask, state.search is None)
        told: State = stepping.tell(self, state, f, g, _known(self))
        return told

    @debugging.suspended()
    def reevaluate(self, state: State) -> State:
        """Evaluate the search's candidates again, on the problem as it is now, and go on from them.

        The evaluations come out of the budget. Once `done`, it changes nothing.
        """
        if state.search is None:
            raise ValueError(_NOT_BEGUN)
        # With data, `front` sees that they have changed. Otherwise nothing would.
        if state.data is None and _is_true(~reevaluation.can_pay(self, state)):
            raise ValueError(
                f"The budget of {state.budget} cannot pay for evaluating the state again; begin a "
                "new run from its designs, with x0=algorithm.front(state)."
            )
        evaluated: State = stepping.reevaluate(self, state, _known(self))
        return evaluated

    def done(self, state: State) -> Bool[Array, ""]:
        """Whether the budget cannot pay for another generation."""
        size = generation.generation_cost(unchecked_replace(self, **dict(state.plan)))
        return (state.budget - state.evaluations < size) & (state.search is not None)

    @debugging.suspended()
    def front(self, state: State) -> PaddedFront:
        """The distinct nondominated feasible points; failing those, the least violating.

        On data that the state has not met, the candidates are evaluated for this front alone.
        """
        if state.search is None:
            raise ValueError(_NOT_BEGUN)
        front, is_of_later_data = stepping.front(self, state.replace(pending=None), _known(self))
        if state.data and _is_true(is_of_later_data):
            checks.warn(
                "The state has moved on from this algorithm's data, and the front has the values "
                "on the data of its last step. Call front on the algorithm that made that step; "
                "or, for values on these data, on the state that reevaluate returns.",
                UserWarning,
            )
        if not checks.is_traced(front) and _is_true(self.done(state)):
            check_lookups(self.problem, front)
        return front

    def check(self, evaluations: int, x0: Any = None) -> None:
        """Raise the error that `init` would, without compiling anything."""
        _fit_budget(self, evaluations, self.problem.space.read_starts(x0))


def decided_by(algorithm: Algorithm, budget: int) -> dict[str, Any]:
    """To an algorithm, the mean of a design's repeats is one evaluation."""
    return algorithm.settings_for(budget // algorithm.problem.repeats)


def planned(algorithm: Algorithm, budget: int) -> Algorithm:
    """With the settings that this budget decides."""
    settings = decided_by(algorithm, budget)
    return unchecked_replace(algorithm, **settings) if settings else algorithm


def warn_of_budget(algorithm: Algorithm, budget: int) -> None:
    if message := algorithm.budget_warning(budget // algorithm.problem.repeats):
        checks.warn(message, UserWarning)


def _known(algorithm: Algorithm) -> Checksums:
    return sums_ahead(algorithm.problem.evaluator.data)


def _is_true(flag: Bool[Array, ""]) -> bool:
    """False if it cannot be known, as under `jit`."""
    return not checks.is_traced(flag) and bool(flag)


def _step_apart(algorithm: Algorithm, asked: State) -> State:
    """Evaluate what is pending outside any compiled code, and tell it."""
    with debugging.suspended():
        rows = generation.pending_rows(algorithm.problem, asked)
    return algorithm.tell(asked, *evaluate_apart(algorithm.problem, *rows))


@debugging.suspended()
def _fit_budget(algorithm: Algorithm, evaluations: Any, starts: Any) -> tuple[Algorithm, Any]:
    """The settings for this budget, and the budget, which must pay for the first batch."""
    if checks.is_traced(evaluations):
        raise TypeError("evaluations is traced; pass a Python int, or mark it static in jit.")
    budget = checks.whole_number("evaluations", evaluations)
    warn_of_budget(algorithm, budget)
    algorithm, key, known = planned(algorithm, budget), np.zeros(2, np.uint32), _known(algorithm)
    first = stepping.opened.eval_shape(algorithm, key, np.int32(0), starts, known)
    check_first_batch(algorithm, budget, len(first.pending[0].x))
    return algorithm, np.int32(budget)


def check_first_batch(algorithm: Algorithm, budget: int, rows: int) -> None:
    if budget < rows:
        sizes = "pop_size or repeats" if algorithm.problem.repeats > 1 else "pop_size"
        raise ValueError(
            f"evaluations={budget} is less than the first batch of {type(algorithm).__name__}; "
            f"allow at least {rows}, or lower {sizes}."
        )
