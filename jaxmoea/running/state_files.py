"""One seed's state as a file: between ask and tell, or in a checkpoint."""

import contextlib
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, Self

import jax
import numpy as np

from jaxmoea.algorithms import generation
from jaxmoea.algorithms.base import Algorithm
from jaxmoea.algorithms.reevaluation import data_seen
from jaxmoea.algorithms.state import RepairCalls, State, leaf_names
from jaxmoea.common import checks, debugging
from jaxmoea.common.pytree import unchecked_replace
from jaxmoea.definition.functions import function_of
from jaxmoea.definition.problem import Problem, without_function
from jaxmoea.evaluation.executor import Executor
from jaxmoea.evaluation.function import Function
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.files import former_settings, storage
from jaxmoea.running import identity, migration, stored_values

# What a function computes is checked by its values, which survive a new name or a new JAX.
_UNCOMPARED = "versions", "problem.name", "problem.code", "problem.version", "code", "plan"


class StateFile(NamedTuple):
    path: Path
    metadata: dict[str, Any]
    arrays: storage.Arrays

    @classmethod
    def read(cls, path: Path) -> Self:
        metadata, arrays = storage.decode("state", path.read_bytes(), path)
        if (version := metadata["format_version"]) in (2, 3):
            raise ValueError(
                f"{path} has format version {version}, which no release of jaxmoea wrote, and "
                "which this one does not read. Start anew in another place."
            )
        return cls(path, metadata, arrays)

    @property
    def problem(self) -> dict[str, Any]:
        found: dict[str, Any] = self.metadata["settings"]["problem"]
        return found

    def require(
        self,
        problem: Problem,
        settings: dict[str, Any],
        is_allowed: Callable[[str, Any], bool] = lambda name, before: False,
    ) -> None:
        """Refuse other settings."""
        stored = {"known": None} | former_settings.as_now(self.metadata["settings"], settings)
        stored = {name: value for name, value in stored.items() if name in settings}
        for name, before, now in identity.differences(stored, settings):
            if name == "problem.bounds":
                raise self.refusal(self._other_bounds(problem))
            is_compared = name not in _UNCOMPARED and name.partition(".")[0] not in _UNCOMPARED
            is_newly_named = name == "problem.names" and before is None
            if is_compared and not (is_newly_named or is_allowed(name, before)):
                raise self.refusal(f"with {name} = {before}, not {now}")

    def own_plan(self, plan: dict[str, Any]) -> dict[str, Any]:
        """The values that it was made with, of the settings that its plan or this one decides."""
        settings = self.metadata["settings"]
        own: dict[str, Any] = settings.get("plan", {})
        return {name: settings["parameters"].get(name) for name in plan} | own

    def state(self, algorithm: Algorithm, plan: dict[str, Any], of_a_run: bool = True) -> State:
        """Under `plan`. Any part of the search that does not fit it starts from the candidates."""
        own, started = self.own_plan(plan), self.metadata["started"]
        before = algorithm.replace(**own) if own else algorithm
        stored = wanted = _template(before, started, self.metadata["pending"], of_a_run)
        state, now = self._filled(stored, algorithm.problem), before
        if own != plan:
            now = algorithm.replace(**plan)
            wanted = _template(now, started, self.metadata["pending"], of_a_run)
        start = partial(migration.started_from, now, before, state.search)
        with debugging.suspended():
            state = migration.refitted(state, stored, wanted, start)
        return state.replace(plan=tuple(plan.items()))

    def refusal(self, how: str) -> ValueError:
        return ValueError(
            f"{self.path} was made {how}. Use the same settings to resume, or another place to "
            "start anew. Nothing was overwritten."
        )

    def _filled(self, template: State, problem: Problem) -> State:
        # A state of format 1 has made no call to move children onto equalities.
        unsaved = {f"state.repair_calls.{n}": np.zeros((), np.int32) for n in RepairCalls._fields}
        if template.data and (seen := data_seen(problem)):  # The settings show the same data.
            unsaved |= {f"state.data.{n}": np.asarray(a) for n, a in seen._asdict().items()}
        arrays, version = unsaved | self.arrays, self.metadata["format_version"]
        if problem.evaluator.on_host and problem.stochastic and "stochastic" not in self.problem:
            arrays, version = migration.without_emitters(arrays), min(version, 4)
        with storage.blaming_damage("state", self.path):
            named = zip(leaf_names(template), jax.tree.leaves(template), strict=True)
            leaves = [migration.stored_leaf(arrays, version, *own) for own in named]
        state: State = jax.tree.unflatten(jax.tree.structure(template), leaves)
        return state

    def _other_bounds(self, problem: Problem) -> str:
        before, now = self.arrays.get("bounds"), np.array(problem.space.bounds)
        if before is None or before.shape != now.shape or (before == now).all():
            return "with other bounds or kinds of variable"
        i = int((before != now).any(axis=0).argmax())
        old, new = (" to ".join(f"{bound:.12g}" for bound in b[:, i]) for b in (before, now))
        return f"with the bounds {old} for variable {problem.space.layout.label(i)}, not {new}"


def write(
    path: storage.PathLike,
    problem: Problem,
    settings: dict[str, Any],
    leaves: dict[str, Any],
    metadata: dict[str, Any],
    arrays: storage.Arrays,
) -> None:
    header = {"settings": {"versions": identity.versions()} | settings}
    arrays = arrays | {f"state.{name}": np.asarray(leaf) for name, leaf in leaves.items()}
    arrays["bounds"] = np.array(problem.space.bounds)
    metadata = header | {"started": True, "pending": False} | metadata
    storage.write_atomically(path, storage.encode("state", metadata, arrays))


def save_state(path: storage.PathLike, algorithm: Algorithm, state: State) -> None:
    """Store one seed's state, at any point of an ask and tell loop."""
    if not isinstance(state, State) or np.ndim(state.generation):
        raise TypeError("state must be the state of one seed, as init, ask or tell returns it.")
    leaves = dict(zip(leaf_names(state), jax.tree.leaves(state), strict=True))
    metadata = {"started": state.search is not None, "pending": state.pending is not None}
    settings = identity.describe(algorithm) | {"plan": dict(state.plan)}
    write(path, algorithm.problem, settings, leaves, metadata, {})


def load_state(path: storage.PathLike, algorithm: Algorithm) -> State:
    """The state that `save_state` stored. `algorithm` must have the settings it had then.

    If the problem's function may have changed, the state's front is evaluated again to check it.
    """
    file, problem = StateFile.read(Path(path)), algorithm.problem
    settings = identity.describe(algorithm)
    file.require(problem, settings)
    plan = former_settings.as_now(file.metadata["settings"], settings).get("plan", {})
    state = file.state(algorithm, plan, of_a_run=False)
    version = file.problem.get("version")
    if problem.version and version and version != problem.version:
        raise file.refusal(f"by version {version!r} of the function, not {problem.version!r}")
    has_function = getattr(problem.evaluator, "fn", True) is not None
    if has_function and state.search is not None and not is_vouched_for(file, problem, settings):
        _check_front(file, algorithm, state)
    placed: State = jax.device_put(state)
    return placed


def is_vouched_for(file: StateFile, problem: Problem, settings: dict[str, Any]) -> bool:
    """By the problem's version, or by a trace that names all that a JAX function computes."""
    if problem.evaluator.on_host:
        return bool(problem.version and file.problem.get("version") == problem.version)
    if file.problem["code"] == settings["problem"]["code"]:
        return not problem.evaluator.calls_python
    is_traced_alike = file.metadata["settings"]["versions"] == identity.versions()
    if problem.stochastic and file.problem["code"] and is_traced_alike:  # No draw can show it.
        raise file.refusal(f"for a problem whose functions differ from those of {problem.name}")
    return False


def candidates_in(
    state: State, algorithm: Algorithm, function: Function, only_front: bool = False
) -> Evaluations:
    bare = unchecked_replace(
        algorithm, problem=without_function(algorithm.problem), **dict(state.plan)
    )
    with debugging.suspended():
        (x, f, g, defined), on_front = jax.device_get(_candidates(bare, state.search))
    rows = Evaluations.of(x.astype(float), function.values_of(f, g), is_earlier=True)
    return rows.take(on_front if only_front else defined)


_candidates = jax.jit(generation.flat_candidates)


def _check_front(file: StateFile, algorithm: Algorithm, state: State) -> None:
    problem = algorithm.problem
    if problem.stochastic:  # Its front is its luckiest draws, which no new ones would match.
        return
    function = function_of(problem, algorithm.generation_size)
    front = candidates_in(state, algorithm, function, only_front=True)
    if problem.evaluator.on_host:
        stored_values.announce(
            f"to check the values in {file.path}, its front is evaluated again. To avoid these "
            'calls, give from_host version="1", and a new one after each edit.'
        )
    with contextlib.closing(Executor(function)) as executor:
        checker = stored_values.checker_for(problem, executor, str(file.path))
        checker.learn_spread(front.values)
        checker.check(front)


def _template(algorithm: Algorithm, started: bool, pending: bool, of_a_run: bool) -> State:
    """A state of the stored kind, as shapes only. `init` would plan the `algorithm` again."""
    problem = algorithm.problem

    def build(key: jax.Array) -> State:
        state: State = generation.opened(
            algorithm, key, np.int32(0), problem.space.read_starts(None)
        )
        if started:
            assert state.pending is not None
            rows, widths = len(state.pending[0].x), (problem.n_objectives, problem.n_constraints)
            f, g = (np.zeros((rows, width), checks.float_dtype()) for width in widths)
            state = generation.absorbed(algorithm, state, f, g)
        state = generation.asked(algorithm, state, key) if pending else state
        return (
            state if of_a_run else state.replace(data=data_seen(problem))
        )  # A run's never change.

    with checks.collected(), debugging.suspended():
        template: State = jax.eval_shape(build, np.zeros(2, np.uint32))
    return template
