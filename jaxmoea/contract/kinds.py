"""Rules for a problem with every kind of variable."""

import jax
import numpy as np

from jaxmoea.contract import mixed
from jaxmoea.contract.modes import PURE, ask_tell_loop, require_no_host_call
from jaxmoea.contract.trial import Runs, Trial, arrays, require, rule, runs_of, same_bits
from jaxmoea.fronts.front import Front
from jaxmoea.running.solve import solve

# With one starting point in every run, all of them share a compiled search.
_FAR = mixed.BEST | {
    "leak": 1e-3,
    "ribs": -2,
    "open": [False, True, False],
    "pipe": 0.4,
    "material": "steel",
    "route": [0, 1, 2, 3],
    "weights": [0, 0, 2],
}
_BUDGET = 8_003
_DECODED = "Any row inside self.problem.box is a valid design, so end propose with box.clip(x)."


def _distance_to_front(runs: Runs) -> float:
    """How far the median seed's best design is from the front, once all have proved valid."""
    require(not runs.result.invalid.any(), "The function was given invalid designs.", _DECODED)
    runs.require_sound()
    tables = [front.table() for front in runs.fronts]
    for table in tables:
        belongs = np.allclose(table["mass"], table["position"] + table["away"], 0, 1e-5)
        require(belongs, "An extra output is not that of its design.")
    return float(np.median([table["away"].min() for table in tables]))


@rule("Take steps that are large enough to change an integer, a choice or an order.")
def mixed_variables(trial: Trial) -> None:
    """With every kind of variable, all designs are valid and the search beats chance."""
    algorithm = trial.build(mixed.jax_problem())
    runs = runs_of(algorithm, _BUDGET, 5, _FAR)
    require((runs.result.evaluations <= _BUDGET).all(), "The budget was exceeded.")
    away = _distance_to_front(runs)
    require(away < 0.06, f"The median seed ended {away:.3g} away; random designs get to about 0.1.")
    (alone,) = runs_of(algorithm, _BUDGET, [3], _FAR).fronts
    require(same_bits(arrays(alone), arrays(runs.fronts[3])), "A seed gave two fronts.", PURE)


@rule(f"In start, keep the best rows of the first batch. {PURE}")
def mixed_ask_and_tell(trial: Trial) -> None:
    """With every kind of variable, ask and tell equal a run from the same starting point."""
    with jax.enable_x64(True):  # As `run` searches a host function.
        problem, key = mixed.host_problem(stochastic=True), jax.random.key(3)
        algorithm = trial.build(problem)
        runs = runs_of(algorithm, 400, [3], mixed.BEST)
        require(
            _distance_to_front(runs) < 0.01, "A starting point that lies on the front was lost."
        )
        first = algorithm.init(key, 400, mixed.BEST, evaluate=False)
        materials = {*algorithm.ask(first, key)[0].x["material"]}
        require(materials <= {"steel", "oak", "=glass"}, f"ask gave {materials} for a choice.")
        *_, last = ask_tell_loop(algorithm, first, key)
        told = Front.from_padded(algorithm.front(last), problem.maximize)
    # The two are compiled apart, so in float64 they may round differently.
    is_alike = told.f.shape == (ran := runs.fronts[0].f).shape and np.allclose(told.f, ran, 1e-7)
    require(is_alike, "Ask and tell gave another front than run.")


@rule(f"Call no Python from the methods. {_DECODED}")
def mixed_transformations(trial: Trial) -> None:
    """With every kind of variable, it runs under `vmap` and never calls the host."""
    algorithm = trial.build(mixed.jax_problem())
    whole_runs = jax.jit(jax.vmap(lambda key: tuple(solve(algorithm, key, evaluations=600))))
    keys = np.arange(4, dtype=np.uint32).reshape(2, 2)
    require_no_host_call(whole_runs, keys, "cuda")
    x, f, _, mask = jax.device_get(whole_runs(keys))
    again = algorithm.problem.evaluate(jax.tree.map(lambda column: column[mask], x))
    require(np.allclose(again.f, f[mask], atol=1e-5), "A front's values are not its designs'.")


RULES = mixed_variables, mixed_ask_and_tell, mixed_transformations
