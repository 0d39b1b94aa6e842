"""What a run tells its user: a progress bar, and warnings about the result."""

import contextlib
import functools
import sys
from collections.abc import Callable, Iterator
from typing import Any

import jax
import numpy as np

from jaxmoea.common import checks, debugging
from jaxmoea.compiling import cache
from jaxmoea.definition import lookups
from jaxmoea.definition.box import Box, Rows
from jaxmoea.definition.fronts import users_jax_functions
from jaxmoea.definition.problem import Problem
from jaxmoea.definition.rounding import check_rounding
from jaxmoea.definition.widening import widened
from jaxmoea.evaluation.scheduler import Scheduler
from jaxmoea.files import progress
from jaxmoea.fronts.front import Front
from jaxmoea.kernels.draws import Draws
from jaxmoea.operators.sampling import uniform_sample
from jaxmoea.results.result import Result
from jaxmoea.running import cache_keys

_COARSE_STEPS = 1000
_POINTS_TO_CHECK = 32
_MOST_NAMED = 5
_TO_FLOAT64 = 'switch to float64 with jax.config.update("jax_enable_x64", True)'


@contextlib.contextmanager
def progress_bar(
    wanted: bool | None, label: str, total: int
) -> Iterator[tuple[Callable[[int], None], Callable[[], contextlib.AbstractContextManager[None]]]]:
    """A function that moves the bar on, and a context in which it says "compiling".

    With `wanted=None` there is a bar only on a terminal, and elsewhere one line says so.
    """
    say_once = functools.cache(lambda: print(f"{label}: compiling", file=sys.stderr, flush=True))

    @contextlib.contextmanager
    def compiling() -> Iterator[None]:
        if wanted is None and sys.stderr and not sys.stderr.isatty():
            say_once()
        bar.rename(f"{label}: compiling")
        yield
        bar.rename(label)

    with progress.bar(label, total, wanted=wanted, at_once=True) as bar:
        yield bar.advance, compiling


def warn_of_edits(problem: Problem) -> None:
    if (traced := users_jax_functions(problem)) and traced.has_changed():
        checks.warn(
            f"A global or an array that {problem.name!r} reads has changed since the problem was "
            "built. This run computes with what it held then. For what it holds now, build the "
            "problem again.",
            UserWarning,
        )


def warn_about(result: Result, problem: Problem, scheduler: Scheduler, exhausted: int) -> None:
    fronts = [result.front(i) for i in range(len(result))]
    _refuse_collapse(max(fronts, key=len), problem)
    for message in [
        *_failures(result, fronts, scheduler),
        *_concerns(result, fronts),
        *_missed_thresholds(fronts, problem, scheduler),
        *unresolved_equalities(max(fronts, key=len), problem),
        *_early_stops(result, problem, exhausted),
    ]:
        checks.warn(message)


def refuse_reads_past_an_end(result: Result, problem: Problem) -> None:
    fronts = map(result.front, range(len(result)))
    feasible = [front for front in fronts if len(front) and front.feasible]
    if feasible and (traced := users_jax_functions(problem)):
        rows = (problem.space.layout.flatten("x", front.x) for front in feasible)
        try:
            lookups.check_front(traced, problem.space, lambda: np.concatenate([*rows]))
        except IndexError as error:
            error.result = result  # type: ignore[attr-defined]
            error.add_note("What the run found is in this error's attribute `result`.")
            raise


def _failures(result: Result, fronts: list[Front], scheduler: Scheduler) -> Iterator[str]:
    skipped, parts = scheduler.skipped, []
    if skipped:
        many = f"{skipped:,} calls failed and were skipped. The first"
        count = many if skipped > 1 else "One call failed and was skipped"
        parts.append(f"{count}: {scheduler.first_error!r}.")
    if (invalid := result.invalid.sum() - skipped) > 0:
        parts.append(
            f"{invalid:,} of {result.evaluations.sum():,} evaluations gave a NaN or infinite "
            "objective or a NaN constraint. Those points are in no front. If that is not meant, "
            "check the function and the bounds."
        )
    if parts and (empty := sum(len(front) == 0 for front in fronts)):
        parts.append(
            f"{empty} of {len(result)} seeds found nothing valid, so their fronts are empty."
        )
    if parts:
        yield " ".join(parts)


def _early_stops(result: Result, problem: Problem, exhausted: int) -> Iterator[str]:
    if exhausted:
        designs, reason = problem.space.designs, "the search found no new design to evaluate"
        if result.evaluations.min() >= designs:
            reason = f"all {designs:,} designs have been evaluated"
        elif getattr(problem.evaluator, "known", None):
            reason += " that meets the known constraints"
        yield (
            f"{exhausted} of {len(result)} seeds stopped early, the first after "
            f"{result.evaluations.min():,} evaluations: {reason}."
        )


def _missed_thresholds(
    fronts: list[Front], problem: Problem, scheduler: Scheduler
) -> Iterator[str]:
    meets = scheduler.function.meets_thresholds
    if missed := sum(front.feasible and not meets(front.f).any() for front in fronts):
        yield (
            f"{missed} of {len(fronts)} seeds found no design within the thresholds "
            f"{problem.thresholds}, so their fronts hold designs outside them. Loosen them, or "
            "allow more evaluations."
        )


def _concerns(result: Result, fronts: list[Front]) -> Iterator[str]:
    infeasible = sum(len(front) > 0 and not front.feasible for front in fronts)
    if infeasible:
        yield (
            f"{infeasible} of {len(result)} seeds found no feasible point, so their fronts hold "
            f"the least-violating points and have feasible=False.{_broken(fronts)} "
            "Check that the constraints are <= 0 where feasible, or allow more evaluations."
        )
    if (steps := _steps_across(best := max(fronts, key=len))) is not None:
        # With no span at all the objective may simply be constant, unless its steps exceed one.
        is_large = np.abs(best.f).max(axis=0) * np.finfo(np.float32).eps > 1
        if (coarse := np.where(steps > 0, steps < _COARSE_STEPS, is_large)).any():
            i, names = coarse.argmax(), best.names.objectives
            yield (
                f"Objective {names[i] if names else i} is near {best.f[0, i]:g} and spans only "
                f"{np.ptp(best.f[:, i]):g} on the front, which is too fine for float32. "
                f"Subtract its constant part, or {_TO_FLOAT64}."
            )


def _steps_across(front: Front) -> np.ndarray | None:
    """About how many values float32 has in each objective's range, if that is its precision."""
    if not (front.f.dtype == np.float32 and len(front) and front.f.shape[1] > 1):
        return None
    f = front.f.astype(np.float64)
    step = np.abs(f).max(axis=0) * np.finfo(np.float32).eps
    return np.asarray(np.ptp(f, axis=0) / np.maximum(step, np.finfo(np.float64).tiny))


def _refuse_collapse(front: Front, problem: Problem) -> None:
    """A narrow front may be all that rounding has left of an objective, such as 1e6 + 0.02x."""
    steps = _steps_across(front)
    if steps is None or steps.min() >= _COARSE_STEPS or problem.stochastic:
        return
    if problem.evaluator.calls_python:  # Its calls may be costly, and keep their own precision.
        return
    with debugging.suspended():
        rows = np.asarray(_spread_over(problem.box))
    if values := _in_float64(problem, rows):
        check_rounding(values[0], np.float32, problem.names, is_first=True)


@jax.jit
def _spread_over(box: Box) -> Rows:
    return box.decode(uniform_sample(Draws(jax.random.key(0)), box, _POINTS_TO_CHECK))


def _in_float64(problem: Problem, rows: np.ndarray) -> Any:
    """A JAX function's values with its arithmetic repeated in float64, if it can be."""
    arguments = problem.evaluator, rows, np.ones(len(rows), bool), None
    # An operation or the device may have no float64, and this is only a check.
    with contextlib.suppress(Exception), debugging.suspended():
        if not (known := cache.memory(widened, cache_keys.of_tree(arguments))):
            known.append(widened(type(problem.evaluator).of_rows, *arguments))
        return known[0](*arguments)
    return None


def _broken(fronts: list[Front]) -> str:
    broken = np.any([(front.g > 0).any(axis=0) for front in fronts], axis=0)
    if not broken.any():
        return " Their means meet the constraints, but by too little for the noise."
    names = [fronts[0].names.constraint(i) for i in np.flatnonzero(broken).tolist()]
    return (
        f" They break {', '.join(names[:_MOST_NAMED])}{' and more' * (len(names) > _MOST_NAMED)}."
    )


def unresolved_equalities(front: Front, problem: Problem) -> Iterator[str]:
    """Whether rounding to float32 moves an equality by more than its tolerance."""
    if not (problem.n_equalities and len(front) and front.g.dtype == np.float32):
        return
    if problem.evaluator.on_host or problem.stochastic:
        return
    some = front[np.linspace(0, len(front) - 1, _POINTS_TO_CHECK).astype(int)]
    rows = np.asarray(problem.space.layout.flatten("x", some.x), np.float32)
    if not (values := _in_float64(problem, rows)):
        return
    exact = np.abs(values[1]) - float(problem.tolerance)
    error = np.nan_to_num(np.abs(exact - some.g)[:, -problem.n_equalities :], posinf=0).max(axis=0)
    if error[i := error.argmax()] > problem.tolerance:
        names = problem.names.constraints[problem.outputs.counts.inequalities :]
        yield (
            f"float32 cannot resolve the tolerance {problem.tolerance:g} of equality "
            f"{names[i] if names else i}: "
            f"in float64 its value on the front differs by up to {error[i]:.3g}. Divide the "
            f"equality by the size of its terms, raise the tolerance, or {_TO_FLOAT64}."
        )
