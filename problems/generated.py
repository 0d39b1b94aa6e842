"""Problems with switches, orders and shares, whose data are generated from a seed."""

from collections.abc import Callable

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, Int

from jaxmoea.common import checks
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.returns import Outcome
from jaxmoea.definition.variables import Binary, Permutation, Simplex
from jaxmoea.kernels.indexing import take

Data = dict[str, Array]


def knapsack(packed: Bool[Array, " items"], data: Data) -> Outcome:
    """Each kind of profit, and the weight beyond the capacity."""
    totals = jnp.where(packed[None], data["items"], 0).sum(axis=1)
    return Outcome(totals[1:], totals[0] - data["capacity"])


def tour(route: Int[Array, " cities"], distances: Int[Array, "cities cities maps"]) -> Array:
    """The length of the round trip on each map."""
    legs = route * len(route) + jnp.roll(route, 1)
    return take(distances.reshape(len(route) ** 2, -1), legs).sum(axis=0)


def flow_shop(jobs: Int[Array, " jobs"], data: Data) -> tuple[Array, Array]:
    """Makespan and total tardiness, if every machine takes the jobs in this order."""

    def through_machine(ready: Array, times: Array) -> tuple[Array, None]:
        worked = jnp.cumsum(times)
        return worked + jax.lax.cummax(ready - worked + times), None

    times = data["times"][:, jobs]
    finished = jax.lax.scan(through_machine, jnp.zeros_like(times[0]), times)[0]
    return finished[-1], jnp.maximum(finished - data["due"][jobs], 0).sum()


def portfolio(weights: Float[Array, " assets"], data: Data) -> tuple[Array, Array]:
    """Markowitz's standard deviation and mean of the return."""
    variance = (weights[:, None] * data["covariance"] * weights[None]).sum()
    return jnp.sqrt(variance), (weights * data["returns"]).sum()


def _generator(seed: int) -> np.random.RandomState:
    """The one whose stream NumPy promises never to change."""
    return np.random.RandomState(checks.whole_number("seed", seed, 0))


def _build_knapsack(*, n_variables: int = 250, n_objectives: int = 2, seed: int = 0) -> Problem:
    size = checks.whole_number("n_variables", n_variables, 2, 100_000)
    count = checks.whole_number("n_objectives", n_objectives, 1, 100)
    items = _generator(seed).randint(10, 101, (1 + count, size)).astype(float)
    return Problem(
        knapsack,
        variables=Binary(shape=size),
        objective_names=[f"profit {i + 1}" for i in range(count)],
        constraint_names=["overweight"],
        maximize=True,
        data={"items": items, "capacity": items[0].sum() // 2},
    )


def _build_tour(*, n_variables: int = 60, n_objectives: int = 2, seed: int = 0) -> Problem:
    size = checks.whole_number("n_variables", n_variables, 2, 5_000)
    count = checks.whole_number("n_objectives", n_objectives, 1, 100)
    cities = _generator(seed).uniform(0, 1000, (count, size, 2))
    # Whole distances sum exactly, so a trip has one length wherever it starts.
    distances = (
        np.linalg.norm(cities[:, :, None] - cities[:, None], axis=3).T.round().astype(np.int32)
    )
    names = [f"length {i + 1}" for i in range(count)]
    return Problem(tour, variables=Permutation(size), objective_names=names, data=distances)


def _build_flow_shop(*, n_variables: int = 30, n_machines: int = 10, seed: int = 0) -> Problem:
    size, random = checks.whole_number("n_variables", n_variables, 2, 10_000), _generator(seed)
    times = random.randint(1, 100, (checks.whole_number("n_machines", n_machines), size))
    due = np.round(times.mean() * (size + len(times) - 1) * random.uniform(0.3, 1.1, size))
    return Problem(
        flow_shop,
        variables=Permutation(size),
        objective_names=["makespan", "tardiness"],
        data={"times": times.astype(float), "due": due},
    )


def _build_portfolio(*, n_variables: int = 10, seed: int = 0) -> Problem:
    size, random = checks.whole_number("n_variables", n_variables, 2, 5_000), _generator(seed)
    risks, loadings = np.linspace(0.08, 0.35, size), random.uniform(0.2, 0.7, size)
    correlation = np.where(np.eye(size), 1, np.outer(loadings, loadings))
    returns = 0.02 + 0.35 * risks + random.normal(0, 0.015, size)
    return Problem(
        portfolio,
        variables=Simplex(size),
        objective_names=["risk", "return"],
        maximize=["return"],
        data={"covariance": correlation * np.outer(risks, risks), "returns": returns},
    )


BUILDERS: dict[str, Callable[..., Problem]] = {
    "knapsack": _build_knapsack,
    "tour": _build_tour,
    "flow_shop": _build_flow_shop,
    "portfolio": _build_portfolio,
}
