"""Rules for the modes of running: `run`, JAX's transformations, `step`, and ask and tell."""

import contextlib
import re
import tempfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.state import State
from jaxmoea.common.pytree import fields
from jaxmoea.contract.design import EVALUATIONS, LOWER, UPPER, design_problem, flat
from jaxmoea.contract.trial import (
    BrokenRuleError,
    Trial,
    arrays,
    rates_of,
    require,
    require_inside,
    require_within_budget,
    rule,
    runs_of,
    same_bits,
)
from jaxmoea.definition.problem import Problem
from jaxmoea.pareto.population import Population
from jaxmoea.running.solve import solve
from jaxmoea.running.state_files import load_state, save_state

PURE = "Keep all that changes in the search state, and take every random number from `draws`."
_MOST_GENERATIONS = 2_000


@contextlib.contextmanager
def _compiled_programs() -> Iterator[list[str]]:
    """The names of the programs that are lowered or compiled meanwhile."""
    names: list[str] = []

    def note(event: str, _: float, **about: Any) -> None:
        if event.endswith(("jaxpr_to_mlir_module_duration", "backend_compile_duration")):
            names.append(about.get("fun_name", ""))

    jax.monitoring.register_event_duration_secs_listener(note)  # type: ignore[arg-type]
    try:
        yield names
    finally:
        jax.monitoring.unregister_event_duration_listener(note)  # type: ignore[arg-type]


@rule(PURE)
def seeds(trial: Trial) -> None:
    """A seed gives the same bits whichever seeds run beside it, and another seed gives others."""
    (alone,), among = trial.on_design([4]).fronts, trial.baseline.fronts
    require(same_bits(arrays(alone), arrays(among[4])), "Seed 4 gave two different fronts.")
    require(not np.array_equal(among[0].f, among[1].f), "Seeds 0 and 1 gave the same front.")


@rule("Derive no count or option from a rate, from the problem's data or from the budget.")
def compiling_once(trial: Trial) -> None:
    """New rates, data, budgets and seeds need no new program."""
    first = trial.baseline.result
    algorithm = trial.build(design_problem(limit=0.4))
    algorithm = algorithm.replace(**_lowered_rates(algorithm, 0.99))
    with _compiled_programs() as programs:
        # With several devices, fewer seeds would take fewer of them.
        runs = runs_of(algorithm, EVALUATIONS + 500, min(len(first), jax.local_device_count()))
    require(not programs, "The second run compiled again.")
    farthest = runs.fronts[0].x["position"].max()
    require(farthest <= 0.4 + 1e-6, "The second run did not keep to the new data's constraint.")


def _lowered_rates(algorithm: Algorithm, factor: float) -> dict[str, float]:
    """Those that may be lowered by that factor."""
    lowered = {}
    for name, value in rates_of(algorithm).items():
        if value and not callable(value):
            with contextlib.suppress(ValueError):
                algorithm.replace(**{name: factor * value})
                lowered[name] = factor * value
    return lowered


@rule("Declare numbers with parts.rate, and check the other settings in __post_init__.")
def mistakes(trial: Trial) -> None:
    """Bad settings are refused by name, before anything is compiled."""
    algorithm = trial.build(design_problem())
    attempts: dict[str, Any] = {
        r"evaluations=3 .* at least \d+": partial(runs_of, algorithm, 3),
        r"x0 has 9.0 .* clip it": partial(runs_of, algorithm, 999, x0=LOWER | {"position": 9}),
        "popsize": partial(trial.cls, algorithm.problem, popsize=20),  # type: ignore[call-arg]
    }
    for field in fields(algorithm):
        if "range" in field.metadata:
            below = {field.name: field.metadata["range"][0] - 5}
            attempts[f"{field.name}=.* out of range"] = partial(algorithm.replace, **below)
    with _compiled_programs() as programs:
        for words, attempt in attempts.items():
            try:
                attempt()
            except (ValueError, TypeError) as error:
                require(re.search(words, str(error)), f"A refusal does not say {words}: {error}")
            else:
                raise BrokenRuleError(f"There was no error that says {words}.")
    require(not programs, "A program was compiled before a mistake was refused.")


@rule(f"Inside the methods a rate is a traced array: use it only with jax.numpy. {PURE}")
def transformations(trial: Trial) -> None:
    """`scan` and `vmap` sweep seeds and data, with schedules and a noisy function."""
    traces: list[None] = []

    def noisy(x: Any, shift: Any, key: Any) -> Any:
        traces.append(None)
        return x[0] + shift, 1 - x[0] + x[1] + 0.01 * jax.random.uniform(key)

    def schedule(last: float, generation: Any) -> Any:
        return last * (1 + jnp.maximum(5 - jnp.asarray(generation, float), 0) / 50)

    algorithm = trial.build(Problem(noisy, [0, 0], [1, 1], data=0.0, stochastic=True), 10)
    ends = _lowered_rates(algorithm, 0.9)
    algorithm = algorithm.replace(**{n: partial(schedule, end) for n, end in ends.items()})

    steps = max(200, 600 // algorithm.generation_size)

    def whole_run(key: Any, shift: Any) -> Any:
        own = algorithm.replace(problem=algorithm.problem.with_data(shift))
        first, keys = own.init(key, evaluations=600), jax.random.split(key, steps)
        last, _ = jax.lax.scan(lambda state, key: (own.step(state, key), None), first, keys)
        before, after = ([*map(jax.typeof, jax.tree.leaves(state))] for state in (first, last))
        require(
            before == after,
            "The types in the search state change after start.",
            "Give each number in it a dtype, as in jnp.int32(0) or jnp.zeros(()).",
        )
        return own.front(last), last.evaluations

    keys, shifts = jax.random.split(jax.random.key(0), 2), np.array([0.0, 10.0])
    fronts, evaluations = jax.device_get(jax.jit(jax.vmap(whole_run))(keys, shifts))
    require(len(traces) <= 4, f"The problem's function was traced {len(traces)} times.")
    require_within_budget(evaluations, 600, algorithm)
    for x, f, _, mask, shift in zip(*fronts, shifts, strict=True):
        x, f = x[mask], f[mask]
        require(np.allclose(f[:, 0], x[:, 0] + shift, 1e-6, 0), "A front is not of its own data.")
        noise = f[:, 1] - (1 - x[:, 0] + x[:, 1])
        works = len(x) > 3 and noise.std() > 1e-4 and np.median(x[:, 1]) < 0.2
        require(works, f"On a noisy problem the front has {len(x)} points, and is not the best.")


@rule("Call no Python from the methods: no pure_callback, io_callback or jax.debug.print.")
def accelerators(trial: Trial) -> None:
    """A whole run lowers for a GPU and a TPU as one loop that never calls the host."""
    algorithm = trial.build(design_problem())
    whole_run = jax.jit(lambda key: tuple(solve(algorithm, key, evaluations=EVALUATIONS)))
    require_no_host_call(whole_run, np.zeros(2, np.uint32), "cuda", "tpu")


def require_no_host_call(whole_run: Any, keys: Any, *platforms: str) -> None:
    code = jax.export.export(whole_run, platforms=platforms)(keys).mlir_module()
    require("stablehlo.while" in code, "The generations are not one loop.")
    calls = re.findall(r"custom_call @([\w.]+)", code)
    require(not calls, f"The program calls out to {', '.join(sorted(set(calls)))}.")


@rule("Propose new designs, and rows inside self.problem.box.")
def host_function(trial: Trial) -> None:
    """A simulator gets only designs that it can build, each once, and each call is counted."""
    simulator = trial.simulator
    simulator.designs.clear()
    runs = runs_of(trial.build(simulator.problem), EVALUATIONS, [3])
    designs, (spent,) = np.array(simulator.designs), runs.result.evaluations
    bounds = np.array([flat(LOWER), flat(UPPER)])
    require_inside(designs, *bounds)
    distinct = len(np.unique(designs, axis=0))
    require(
        len(designs) == distinct == spent,
        f"{spent} evaluations made {len(designs)} calls, with {distinct} distinct designs.",
    )
    require(
        spent > EVALUATIONS - runs.algorithm.generation_size,
        f"The search found no new design after {spent:,} of {EVALUATIONS:,} evaluations.",
    )
    require_within_budget(spent, EVALUATIONS, runs.algorithm)
    teeth = sorted({*designs[:, 3].tolist()})
    require(teeth == [3, 4, 5, 6, 7], f"An integer from 3 to 7 took the values {teeth}.")
    runs.require_sound()


def ask_tell_loop(algorithm: Algorithm, state: State, key: Any) -> Iterator[State]:
    """The state after each `tell`. The first ones go through a file between `ask` and `tell`."""
    problem = algorithm.problem
    for generation in range(_MOST_GENERATIONS):
        if algorithm.done(state):
            return
        batch, state = algorithm.ask(state, key)
        if generation < 3:
            with tempfile.TemporaryDirectory() as folder:
                save_state(path := Path(folder, "state.npz"), algorithm, state)
                state = load_state(path, algorithm)
        f, g = (np.array(values) for values in problem.evaluate(batch.x))
        skipped = ~np.asarray(batch.mask)
        f[skipped], g[skipped] = np.nan, np.nan
        yield (state := algorithm.tell(state, f, g))
    raise BrokenRuleError(f"{_MOST_GENERATIONS} generations did not spend a small budget.")


@rule(f"A row outside the proposal's mask has no values. {PURE}")
def ask_and_tell(trial: Trial) -> None:
    """Ask and tell through a saved state equal `step`, which changes nothing once it is done."""
    simulator, key = trial.simulator, jax.random.key(3)
    algorithm = trial.build(simulator.problem)
    first, *later = ask_tell_loop(algorithm, algorithm.init(key, 700, evaluate=False), key)
    stepped = first
    for _ in later:
        stepped = algorithm.step(stepped, key)
    same = same_bits(algorithm.front([first, *later][-1]), algorithm.front(stepped))
    require(same, "Ask and tell gave another front than step.")
    simulator.designs.clear()
    is_idle = same_bits(algorithm.step(stepped, key), stepped) and not simulator.designs
    require(is_idle, "A step after the end of the budget evaluated or changed something.")


@rule(
    "Wherever you read x or f of a Population that may have empty rows, such as an archive's "
    "members, choose by its `mask`: with parts.choose_among, or jnp.where before a min or a sum."
)
def empty_slots(trial: Trial) -> None:
    """What an empty row of a Population holds changes nothing."""

    def spoil(garbage: float, node: Any) -> Any:
        if not isinstance(node, Population):
            return node

        def fill(column: Any) -> Any:
            column = np.array(column)
            column[~np.asarray(node.mask)] = garbage if column.dtype.kind == "f" else 1
            return column

        return jax.tree.map(fill, node).replace(mask=node.mask)

    def stepped(state: State) -> tuple[State, list[Any]]:
        trial.simulator.designs.clear()
        return jax.block_until_ready(algorithm.step(state, key)), [*trial.simulator.designs]

    algorithm, key = trial.build(trial.simulator.problem), jax.random.key(0)
    first = next(ask_tell_loop(algorithm, algorithm.init(key, 700, evaluate=False), key))
    for garbage in np.nan, -1e30:
        clean = spoilt = first
        for _ in range(10):
            spoilt = jax.tree.map(
                partial(spoil, garbage), spoilt, is_leaf=lambda node: isinstance(node, Population)
            )
            same = same_bits(algorithm.front(spoilt), algorithm.front(clean))
            require(same, f"Writing {garbage} into the empty rows changed the front.")
            (clean, designs), (spoilt, others) = stepped(clean), stepped(spoilt)
            require(
                designs == others, f"Writing {garbage} into the empty rows changed the children."
            )


RULES = (
    mistakes,
    seeds,
    compiling_once,
    host_function,
    ask_and_tell,
    empty_slots,
    transformations,
    accelerators,
)
