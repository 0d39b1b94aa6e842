"""Whether what a log or checkpoint holds may be used: by a version, or else by checking it."""

import contextlib
import sys
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Protocol

import numpy as np

from jaxmoea.definition.functions import function_of
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.checking import DESIGNS_TO_CHECK, ChangedFunctionError, Checker, Wording
from jaxmoea.evaluation.executor import Executor
from jaxmoea.evaluation.known import Known
from jaxmoea.evaluation.means import Means
from jaxmoea.evaluation.store import Evaluations
from jaxmoea.fronts import columns
from jaxmoea.fronts.front import Front, concatenated
from jaxmoea.results.merging import merged

_MOST_VARIABLES_SHOWN = 12
_ROWS_AT_ONCE = 16


class Stored(Protocol):
    """A log or a checkpoint."""

    @property
    def is_vouched_for(self) -> bool: ...
    def unchecked(self) -> Evaluations | None: ...
    def accept(self, has_passed: bool, is_mended: bool) -> None: ...
    def note_failed_check(self) -> None: ...


def checker_for(problem: Problem, executor: Executor, place: str) -> Checker:
    names, counts = problem.names, problem.outputs.counts
    outputs = [
        *map(names.objective, range(counts[0])),
        *map(names.constraint, range(sum(counts[1:]))),
    ]
    remedy = "To start anew, name another place. Nothing was overwritten."
    if problem.evaluator.on_host:
        remedy = (
            "If you have edited it, give from_host a new version, or pass --version or --overwrite "
            "to the command: the search then starts anew."
            + " If it is noisy, pass stochastic=True." * (not problem.stochastic)
            + " Nothing was overwritten."
        )
    wording = Wording(place, lambda x: _shown(problem, x), outputs, remedy)
    return Checker(executor, wording, problem.space.exact_box.kinds.unordered)


def check_first(
    problem: Problem, checker: Checker, stores: Sequence[Stored], known: Known | None, place: str
) -> None:
    """Before the search goes on. A problem's first version adopts the values if they pass, and
    otherwise starts anew."""
    parts = [rows for store in stores if (rows := store.unchecked()) is not None]
    if known and known.is_measured:
        parts = [rows.take(known.find(rows.x, roughly=True) < 0) for rows in parts]
    has_passed, is_mended = True, False
    if sum(len(rows.x) for rows in parts):
        if problem.evaluator.on_host:
            announce(_about_checks(problem, place))
        try:
            is_mended = checker.check_some(Evaluations.joined(parts))
        except ChangedFunctionError:
            if not problem.version:
                raise
            has_passed = False
            announce(f"the function has changed, so version {problem.version!r} starts anew.")
    if is_mended:
        announce("a design that failed now succeeds, so the failed ones are tried again.")
    for store in stores:
        store.accept(has_passed, is_mended)


def checked_fronts(problem: Problem, fronts: Sequence[Front], place: str) -> list[Front]:
    """Stored fronts as the function gives them now; or, under a version, as they are if some of
    their designs pass."""
    function, sizes = function_of(problem, _ROWS_AT_ONCE), [*map(len, fronts)]
    if not sum(sizes):
        return [*fronts]
    whole = concatenated(fronts)
    x = problem.space.layout.flatten("x", whole.x)
    stored = Evaluations.of(x, function.values_of(whole.f, whole.g))
    if problem.evaluator.on_host:
        announce(_about_checks(problem, place))
    with contextlib.closing(Executor(function)) as executor:
        checker = checker_for(problem, executor, place)
        if not problem.stochastic:
            checker.check_some(stored)
        elif problem.version and whole.samples is not None:
            some = slice(DESIGNS_TO_CHECK)
            checker.measure_again(Means.of_front(whole, stored).take(some))
        if problem.version:
            return [*fronts]
        if whole.samples is None:
            fresh = checker.check(stored)
        else:
            fresh, errors, samples = checker.measure_again(Means.of_front(whole, stored))
            f_error, g_error = np.hsplit(errors, [problem.n_objectives])
            whole = replace(whole, f_error=f_error, g_error=g_error, samples=samples)
    f, g = (values.astype(whole.f.dtype) for values in function.f_and_g(fresh.values))
    whole, ends = replace(whole, f=f, g=g, extras=fresh.extras_of_a_front), np.cumsum(sizes)
    return [merged([whole[end - size : end]]) for size, end in zip(sizes, ends, strict=True)]


def announce(text: str) -> None:
    if sys.stderr:
        print(f"jaxmoea: {text}", file=sys.stderr, flush=True)


def _about_checks(problem: Problem, place: str) -> str:
    first = f"to check the values in {place}, up to {DESIGNS_TO_CHECK} designs are evaluated again"
    if problem.version:
        return (
            f"{first}, outside the budget. If they agree, version {problem.version!r} keeps them."
        )
    return (
        f"{first} now, and those on the front at the end, outside the budget. To avoid these "
        'calls, give from_host version="1" (or pass --version 1), and a new one after each edit.'
    )


def _shown(problem: Problem, x: np.ndarray) -> str:
    design: Any = problem.space.layout.unflatten(x[None])
    pairs = [f"{n} = {own.tolist()[0]}" for n, own in columns.of_variables(design, problem.names)]
    return ", ".join(pairs[:_MOST_VARIABLES_SHOWN]) + ", ..." * (len(pairs) > _MOST_VARIABLES_SHOWN)
