"""What is optimised."""

from collections.abc import Callable, Sequence
from concurrent.futures import Executor
from functools import partial
from typing import Any, NamedTuple, Self

import jax
import jax.numpy as jnp
import numpy as np
from jaxtyping import Array, Bool, Float, PRNGKeyArray

from jaxmoea.common import checks, debugging
from jaxmoea.common.constants import released, with_only_arrays
from jaxmoea.common.pytree import Pytree, fields, static, unchecked_replace
from jaxmoea.definition import lookups, pymoo_adapter
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.declaration import Declaration
from jaxmoea.definition.equalities import Equalities
from jaxmoea.definition.host_function import HostEvaluator, HostOptions
from jaxmoea.definition.jax_function import Functions, JaxEvaluator, JaxOptions, require_function
from jaxmoea.definition.known_constraints import KnownConstraints, no_objectives
from jaxmoea.definition.layout import Layout
from jaxmoea.definition.named_returns import check_counts, maximised, read_names
from jaxmoea.definition.outputs import Evaluation, Noise, Outputs, read_thresholds
from jaxmoea.definition.returns import Counts
from jaxmoea.definition.space import Space
from jaxmoea.evaluation.calling import Calling
from jaxmoea.fronts.names import Names

Evaluator = JaxEvaluator | HostEvaluator


class _About(NamedTuple):
    """The arguments of a `Problem` that concern neither its variables nor how it is evaluated."""

    name: str
    maximize: Any
    thresholds: Any
    noise: Noise
    tolerance: float
    pareto_front: Callable[[], Any] | None


class Problem(Pytree, init=False):
    """Objectives over some variables, with optional constraints.

    Give the variables as `lower` and `upper`, as `variables`, or as `x0` and `step_size`.

    Args:
        objectives: takes one candidate and returns an array, tuple or list; an `Outcome`; or a
            dict under `objective_names` and `constraint_names`, whose other keys are extra outputs.
        lower, upper: the bounds, both included. Pytrees make the candidate a pytree. A single
            number stands for every variable.
        variables: a kind of variable, such as `Real` or `Choice`, or a dict of them.
        x0, step_size: a point to start from, or an equinox or nnx model; and how far to look
            around it at first.
        constraints: returns values that are feasible where <= 0.
        equalities: returns values that are feasible within `tolerance` of 0.
        repair: move each child onto `equalities` before it is evaluated.
        objective_names, constraint_names: for tables, plots and messages. Equalities come last.
        maximize: a bool, one for each objective, or the names of those to maximise.
        thresholds: by an objective's name, its worst value that is still of interest. The search
            keeps to them, and they are the hypervolume's reference point.
        integer: a bool, or one for each variable. The function gets whole-valued floats.
        data: a pytree passed as each function's second argument. New data does not recompile.
        stochastic: pass each function a fresh random `key` keyword.
        common_noise: True if the designs of a generation share their key, False if none do. By
            default the algorithm chooses.
        repeats: the search takes the mean of so many evaluations of each design. Each one counts.
        batch_size: evaluate at most this many candidates of a seed at once, to bound memory.
        pareto_front: a function that returns points of the true front, if it is known.

    >>> problem = Problem(lambda x: (x[0], 1 - x[0] * x[1]), lower=[0, 0], upper=[1, 2])
    >>> problem.evaluate([[0.5, 1.0]]).f.tolist()
    [[0.5, 0.5]]
    """

    # The search needs the first two. Of the evaluator, it meets only the equalities.
    space: Space
    outputs: Outputs
    evaluator: Evaluator
    names: Names = static()
    name: str = static()
    _pareto_front: Callable[[], Any] | None = static()

    def __init__(
        self,
        objectives: Callable[..., Any],
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        x0: Any = None,
        step_size: Any = None,
        objective_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        repair: bool = True,
        tolerance: float = 1e-4,
        maximize: Any = False,
        thresholds: Any = None,
        integer: Any = False,
        data: Any = None,
        stochastic: bool = False,
        common_noise: bool | None = None,
        repeats: int = 1,
        batch_size: int | None = None,
        name: str | None = None,
        pareto_front: Callable[[], Any] | None = None,
    ) -> None:
        functions = Functions(objectives, constraints, equalities).checked()
        options = JaxOptions(stochastic, batch_size, repair).checked()
        noise = Noise(stochastic, common_noise, repeats)
        about = _About(
            name or _name(objectives), maximize, thresholds, noise, tolerance, pareto_front
        )
        declaration = Declaration.of(lower, upper, integer, variables, x0, step_size)

        space = Space.of(declaration, on_host=False)
        names = read_names(space.names, objective_names, constraint_names)
        evaluator = JaxEvaluator(with_only_arrays(data), functions, options, space.layout, names)
        self._assemble(space, evaluator.traced(), about)

    @classmethod
    def from_host(
        cls,
        fn: Callable[..., Any] | None,
        lower: Any = None,
        upper: Any = None,
        *,
        variables: Any = None,
        x0: Any = None,
        step_size: Any = None,
        objective_names: Sequence[str] | None = None,
        constraint_names: Sequence[str] | None = None,
        n_objectives: int | None = None,
        n_constraints: int = 0,
        n_equalities: int = 0,
        constraints: Callable[..., Any] | None = None,
        equalities: Callable[..., Any] | None = None,
        repair: bool = True,
        batched: bool = False,
        stochastic: bool = False,
        common_noise: bool | None = None,
        repeats: int = 1,
        version: str | None = None,
        workers: int | None = None,
        timeout: float | None = None,
        on_error: str = "raise",
        executor: Executor | None = None,
        tolerance: float = 1e-4,
        maximize: Any = False,
        thresholds: Any = None,
        integer: Any = False,
        name: str | None = None,
        pareto_front: Callable[[], Any] | None = None,
    ) -> Self:
        """A problem from any Python function: NumPy, a simulator, a subprocess.

        `fn` takes one float64 candidate, or all of a generation if `batched`. It returns `f`, or
        `(f, g)` when there are constraints: `n_constraints` inequalities, then `n_equalities`.
        With names it may return a dict, and the names give the counts.
        With `fn=None` you evaluate, through `ask` and `tell`.

        Args:
            constraints, equalities: cheap JAX functions. `fn` never sees a point that breaks them.
            stochastic: `fn` is noisy. Otherwise a seed of `run` never evaluates a point twice.
                If `fn` has a parameter `seed`, each call gets an integer, in place of a key.
            version: your word that `fn` gives the same values as long as this stays the same.
                Without one, what a log, checkpoint or study holds is checked by calling `fn`.
            workers: processes that share the calls, or the rows of a batch.
            timeout: seconds after which a call is ended, with the processes that it started.
            on_error: "skip" counts an error, a crash or a timeout as a failed evaluation.
            executor: in place of `workers`, one from concurrent.futures, or a Dask client.
        """
        calling = Calling.checked(batched, executor, workers, timeout, on_error)
        options = HostOptions(calling, stochastic, version).checked()
        counts = Counts(n_objectives, n_constraints, n_equalities)  # type: ignore[arg-type]
        functions = Functions(no_objectives, constraints, equalities).checked()
        jax_options = JaxOptions(repair=repair).checked()
        noise = Noise(stochastic, common_noise, repeats)
        about = _About(name or _name(fn), maximize, thresholds, noise, tolerance, pareto_front)
        declaration = Declaration.of(lower, upper, integer, variables, x0, step_size)

        is_run = fn is not None and not declaration.is_traced
        with jax.enable_x64(is_run or checks.float_dtype() == np.float64):  # As `run` searches it.
            space = Space.of(declaration, on_host=True)
        names = read_names(space.names, objective_names, constraint_names)
        known = KnownConstraints.of(functions, jax_options, space.layout, names, tolerance)
        evaluator = HostEvaluator(fn, options, space.layout, names, counts, known)
        self = object.__new__(cls)
        self._assemble(space, evaluator.counted(), about)
        return self

    @classmethod
    def from_pymoo(cls, problem: Any, *, variables: Any = None, tolerance: float = 1e-4) -> Self:
        """A pymoo problem, evaluated by pymoo on the host.

        Its variables are taken from its `vars`, or else from `xl`, `xu` and `vtype`. pymoo does
        not mark a permutation, so for your own pass `variables=Permutation(problem.n_var)`.
        """
        return cls.from_host(
            partial(pymoo_adapter.evaluate, problem),
            **pymoo_adapter.space_of(problem, variables),
            n_objectives=problem.n_obj,
            n_constraints=problem.n_ieq_constr,
            n_equalities=problem.n_eq_constr,
            batched=True,
            tolerance=tolerance,
            pareto_front=pymoo_adapter.PymooFront(problem),
            name=type(problem).__name__,
        )

    @property
    def n_variables(self) -> int:
        return self.space.layout.size

    @property
    def n_objectives(self) -> int:
        return self.outputs.counts.objectives

    @property
    def n_constraints(self) -> int:
        """The equalities are among them."""
        return self.outputs.counts.constraints

    @property
    def n_equalities(self) -> int:
        return self.outputs.counts.equalities

    @property
    def maximize(self) -> tuple[bool, ...]:
        return self.outputs.maximize

    @property
    def thresholds(self) -> dict[str, float]:
        return {self.names.objective(i): own for i, own in sorted(self.outputs.thresholds.items())}

    @property
    def reference_point(self) -> tuple[float, ...] | None:
        """The thresholds, if there are any, with NaN for an objective that has none."""
        own = self.outputs.thresholds
        return (*(float(own.get(i, np.nan)) for i in range(self.n_objectives)),) if own else None

    @property
    def tolerance(self) -> float:
        return self.outputs.tolerance

    @property
    def stochastic(self) -> bool:
        return self.outputs.noise.stochastic

    @property
    def common_noise(self) -> bool | None:
        return self.outputs.noise.common_noise

    @property
    def repeats(self) -> int:
        return self.outputs.noise.repeats

    @property
    def version(self) -> str | None:
        return self.evaluator.options.version if isinstance(self.evaluator, HostEvaluator) else None

    @property
    def data(self) -> Any:
        return released(self.evaluator.data)

    @property
    def lower(self) -> Any:
        return self.space.layout.unflatten(self.space.bounds[0])

    @property
    def upper(self) -> Any:
        return self.space.layout.unflatten(self.space.bounds[1])

    @property
    def box(self) -> Box:
        """The flat bounds that operators work in, in the current precision."""
        return self.space.box

    @property
    def has_pareto_front(self) -> bool:
        if isinstance(self._pareto_front, pymoo_adapter.PymooFront):
            return self._pareto_front() is not None
        return self._pareto_front is not None

    def pareto_front(self) -> Float[np.ndarray, "points objectives"]:
        """Points of the true front, in the user's signs."""
        if self._pareto_front is None or not self.has_pareto_front:
            raise ValueError(
                f"The front of {self.name} is not known; give Problem a pareto_front function, "
                "or pass a reference front yourself."
            )
        return np.array(self._pareto_front(), np.float64)

    def with_data(self, data: Any) -> Self:
        """The same problem on other data, which may be traced."""
        if isinstance(self.evaluator, HostEvaluator) or self.data is None:
            raise ValueError(f"{self.name} takes no data; build it with Problem(..., data=...).")
        evaluator = self.evaluator.with_data(data)
        check_counts(self.names, evaluator.counts)
        outputs = Outputs.checked(
            evaluator.counts,
            self.maximize,
            self.outputs.noise,
            self.tolerance,
            self.outputs.thresholds,
        )
        before, now = (
            [*map(np.shape, jax.tree.leaves(own.data))] for own in (self.evaluator, evaluator)
        )
        if before != now:  # A table may have become shorter.
            lookups.check(evaluator, self.space, self.tolerance)
        return unchecked_replace(self, evaluator=evaluator, outputs=outputs)

    def evaluate(self, x: Any, key: PRNGKeyArray | None = None, key_of: Any = None) -> Evaluation:
        """Objectives and constraints of a batch of points. A stochastic JAX one needs `key`.

        Each row gets a key of its own from it, or that of the row which a batch's `key_of` names.
        A host function's values are in float64, unless `x` is traced.
        """
        if self.stochastic and key is None and not self.evaluator.on_host:
            raise ValueError(f"{self.name} is stochastic; pass key=jax.random.key(0).")
        rows = self.space.layout.flatten("x", x)
        keys = None if key is None else jax.random.split(key, len(rows))
        if keys is not None and key_of is not None:
            if np.shape(key_of) != (len(rows),):
                raise ValueError(f"key_of must name a row for each of the {len(rows)} points in x.")
            keys = keys[jnp.asarray(key_of)]
        if isinstance(self.evaluator, HostEvaluator) and not checks.is_traced((self, rows, keys)):
            values: Any = self.evaluator.in_float64(rows, keys, float(self.tolerance))
            return Evaluation(*values)
        rows = jnp.asarray(rows, checks.float_dtype())
        return evaluate_apart(self, rows, jnp.ones(len(rows), bool), keys)

    def __repr__(self) -> str:
        return (
            f"Problem({self.name!r}, n_variables={self.n_variables}, "
            f"n_objectives={self.n_objectives}, n_constraints={self.n_constraints})"
        )

    def _assemble(self, space: Space, evaluator: Evaluator, about: _About) -> None:
        if about.pareto_front is not None:
            require_function("pareto_front", about.pareto_front)
        check_counts(names := evaluator.names, evaluator.counts)
        maximize = maximised(about.maximize, names)
        thresholds = read_thresholds(about.thresholds, names, evaluator.counts.objectives)
        outputs = Outputs.checked(
            evaluator.counts, maximize, about.noise, about.tolerance, thresholds
        )
        if isinstance(evaluator, JaxEvaluator):
            lookups.check(evaluator, space, outputs.tolerance)
        elif evaluator.known:
            lookups.check(evaluator.known.functions, space, outputs.tolerance)
        values = space, outputs, evaluator, names, str(about.name), about.pareto_front
        for field, value in zip(fields(self), values, strict=True):
            object.__setattr__(self, field.name, value)


class _EqualitiesAlone(Pytree):
    equalities: Equalities | None


def without_function(problem: Problem) -> Problem:
    """The same for all problems of equal shapes, so one compiled search serves them all.

    Only equalities that the search follows stay with it.
    """
    space = unchecked_replace(problem.space, layout=Layout.flat(problem.n_variables))
    rest = _EqualitiesAlone(problem.evaluator.equalities)
    return unchecked_replace(
        problem, space=space, evaluator=rest, names=Names(), name="", _pareto_front=None
    )


def evaluate_apart(
    problem: Problem, x: Rows, mask: Bool[Array, " rows"], keys: PRNGKeyArray | None
) -> Evaluation:
    """Rows evaluated in a call of their own, whose errors and NaNs are the user's."""
    evaluator = problem.evaluator
    of_rows = evaluator.of_rows if evaluator.on_host else partial(_compiled_rows, evaluator)
    values = of_rows(x, mask, keys)
    with debugging.suspended():
        return problem.outputs.evaluation(*values)


_compiled_rows: Any = jax.jit(JaxEvaluator.of_rows)


def with_calling(problem: Problem, **changes: Any) -> Problem:
    """A host problem with other `workers`, `timeout`, `on_error` or `version`."""
    if not isinstance(evaluator := problem.evaluator, HostEvaluator):
        raise ValueError(
            f"{problem.name} is a JAX function, which uses all cores, cannot fail by an error "
            f"and is known by its trace; leave out {' and '.join(changes)}."
        )
    version = changes.pop("version", problem.version)
    batched, executor, workers, timeout, skips = evaluator.calling
    given: dict[str, Any] = {
        "workers": workers,
        "timeout": timeout,
        "on_error": "skip" if skips else "raise",
    }
    calling = Calling.checked(batched, executor, **given | changes)
    options = HostOptions(calling, evaluator.stochastic, version).checked()
    return unchecked_replace(problem, evaluator=evaluator.replace(options=options))


def _name(function: Any) -> str:
    name = getattr(function, "__name__", "")
    return name if name.isidentifier() else "problem"
