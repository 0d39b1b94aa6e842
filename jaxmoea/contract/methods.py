"""Rules for what a subclass writes. They compile nothing, and all others depend on them."""

from collections.abc import Iterator
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.base import Algorithm, planned
from jaxmoea.algorithms.state import Proposal
from jaxmoea.common import checks
from jaxmoea.common.pytree import at_generation
from jaxmoea.contract.design import EVALUATIONS, design_problem
from jaxmoea.contract.trial import Trial, require, rule
from jaxmoea.definition import tracing
from jaxmoea.gradients.scalarisation import Gradients
from jaxmoea.kernels.draws import Draws
from jaxmoea.pareto.population import Population

_KEY = np.zeros(2, np.uint32)


@rule(
    "These methods are traced by JAX. Use jax.numpy, and jnp.where in place of an `if` on an array "
    "or a rate. Empty a row with Population.only, since the number of rows cannot depend on data. "
    "Declare a setting that gives a size with parts.count, and a switch with parts.option."
)
def methods(trial: Trial) -> None:
    """The four methods can be traced, and the search state keeps its shapes."""
    names = "start", "propose", "absorb", "candidates"
    missing = [name for name in names if getattr(trial.cls, name) is getattr(Algorithm, name)]
    require(
        not missing,
        f"{trial.cls.__name__} does not define {' or '.join(missing)}.",
        "Write start(first, draws), propose(search, draws, progress), absorb(search, offspring, "
        "draws, progress) and candidates(search).",
    )
    jax.eval_shape(_one_generation, _planned(trial), _KEY)


@rule(
    "Take every random number from `draws`. What NumPy or Python draws, and a counter outside the "
    "search state, is read once while JAX traces, and then stays the same for all generations."
)
def randomness(trial: Trial) -> None:
    """Nothing but the search state and `draws` decides a generation."""
    algorithm = _planned(trial)
    # A new function each time, or JAX would remember the first trace.
    digests = {
        tracing.trace(lambda *given: _one_generation(*given), algorithm, _KEY).digest
        for _ in range(2)
    }
    require(len(digests) == 1, "Tracing the methods twice gave two different programs.")


def _planned(trial: Trial) -> Algorithm:
    return planned(trial.build(design_problem()), EVALUATIONS)


def _one_generation(settings: Algorithm, key: Any) -> Any:
    """The methods called one by one, so that a fault is laid at the right one's door."""
    algorithm, draws = at_generation(settings, jnp.int32(0)), Draws(key)
    problem, progress = algorithm.problem, draws.uniform(())

    def evaluated(method: str, proposal: Any) -> Population:
        _require_proposal(method, proposal, problem.n_variables)
        x, mask, extra, _, scalarisation = proposal
        f, g = (draws.uniform((len(x), n)) for n in (problem.n_objectives, problem.n_constraints))
        mask = jnp.ones(len(x), bool) if mask is None else mask
        if scalarisation:
            extra = extra, Gradients(jnp.hstack([f, g]), jnp.hstack([f, g]), x)
        return Population.of(x, f, g, mask).replace(extra=extra)

    no_starts = jnp.zeros((0, problem.n_variables), checks.float_dtype())
    first = evaluated("first_batch", algorithm.first_batch(draws, no_starts))
    search = algorithm.start(first, draws)
    require(search is not None, "start returns None.", "Return the search state.")
    search = jax.tree.map(jnp.asarray, search)
    proposal = algorithm.propose(search, draws, progress)
    offspring = evaluated("propose", proposal)
    require(
        proposal.mask is not None or len(offspring) <= algorithm.generation_size,
        f"propose returns {len(offspring)} rows, and generation_size is "
        f"{algorithm.generation_size}, so a run would exceed its budget.",
        "Add a property generation_size that gives the number of rows.",
    )
    later = algorithm.absorb(search, offspring, draws, progress)
    changes = list(_changes(search, later))
    require(
        not changes,
        f"absorb changes the search state: {'; '.join(changes[:3])}.",
        "Return from absorb the same structure, shapes and dtypes as from start. Cut a population "
        "back to its size, and keep what grows in fixed slots with a mask, such as an Archive.",
    )
    rows = algorithm.candidates(later)
    require(
        isinstance(rows, Population),
        f"candidates returns a {type(rows).__name__}.",
        "Return a Population, such as the `members` of an Archive.",
    )
    return proposal, later, rows


def _require_proposal(method: str, proposal: Any, n_variables: int) -> None:
    require(
        isinstance(proposal, Proposal),
        f"{method} returns a {type(proposal).__name__}.",
        "Return parts.Proposal(x).",
    )
    x, mask, *_ = proposal
    require(
        jnp.ndim(x) == 2 and x.shape[1] == n_variables and x.dtype == checks.float_dtype(),
        f"The x of {method} is {_kind(x)}, on a problem of {n_variables} variables.",
        f"Propose {checks.float_dtype()} rows with self.problem.n_variables columns.",
    )
    if mask is not None:
        require(
            jnp.shape(mask) == (len(x),) and mask.dtype == bool,
            f"The mask of {method} is {_kind(mask)}, for {len(x)} rows.",
            "Give one bool for each row, or no mask.",
        )


def _changes(before: Any, after: Any) -> Iterator[str]:
    old, new = (
        {
            f"search{jax.tree_util.keystr(path)}": _kind(leaf)
            for path, leaf in jax.tree.leaves_with_path(tree)
        }
        for tree in (before, after)
    )
    for name in old | new:
        if old.get(name) != new.get(name):
            yield f"{name} was {old.get(name, 'absent')} and is {new.get(name, 'absent')}"
    was, now = (str(jax.tree.structure(tree)) for tree in (before, after))
    if old == new and was != now:
        yield f"it was {was} and is {now}"


def _kind(array: Any) -> str:
    return f"{jnp.result_type(array)}{list(jnp.shape(array))}"


RULES = methods, randomness
