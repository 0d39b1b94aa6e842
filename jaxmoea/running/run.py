"""Many seeds in one call."""

import contextlib
import time
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path
from typing import Any

import jax

from jaxmoea.algorithms.base import Algorithm
from jaxmoea.common import checks, debugging
from jaxmoea.common.digests import digest
from jaxmoea.common.jax_settings import Settings
from jaxmoea.definition.fronts import restored
from jaxmoea.definition.problem import Problem
from jaxmoea.evaluation.checking import ChangedFunctionError
from jaxmoea.evaluation.executor import Executor
from jaxmoea.evaluation.function import Function
from jaxmoea.evaluation.log import Log
from jaxmoea.evaluation.log_layout import LogLayout
from jaxmoea.evaluation.scheduler import Scheduler
from jaxmoea.files.locks import locked
from jaxmoea.files.storage import PathLike
from jaxmoea.results import logs
from jaxmoea.results.result import Result
from jaxmoea.running import identity, notices, stored_values, user_algorithms
from jaxmoea.running.blocks import Run
from jaxmoea.running.checkpoint import SPARE_LOGS, Checkpoint
from jaxmoea.running.cluster import Shard
from jaxmoea.running.final_front import Fronts
from jaxmoea.running.loop import Loop, Mode
from jaxmoea.running.patience import Patience
from jaxmoea.running.plan import Plan
from jaxmoea.running.recording import Record, Recorder
from jaxmoea.running.restart import Restart
from jaxmoea.running.rounds import run_seeds
from jaxmoea.running.seeds import as_numbers, read_seeds


def run(
    algorithm: Algorithm,
    *,
    evaluations: int,
    seeds: Any = 1,
    x0: Any = None,
    known: Any = None,
    confirm: float = 0.1,
    record: Record | None = None,
    checkpoint: PathLike | None = None,
    log: PathLike | None = None,
    patience: int | None = None,
    progress: bool | None = None,
    time_limit: float | None = None,
    callback: Callable[[Result], bool | None] | None = None,
    block_size: int | None = None,
    one_program: bool | None = None,
) -> Result:
    """Run `algorithm` once for each seed, on all cores or local devices.

    Args:
        evaluations: each seed's budget. It is never exceeded.
        seeds: a count (seeds 0 to n - 1), a list of integers, or an array of JAX keys.
        x0: any number of points to start from.
        known: designs with their values, which cost no evaluation: a front, a table, or the path
            of a CSV or .xlsx file.
        confirm: the share of a stochastic problem's budget that measures the final front.
        record: indicators or fronts to note along the way, in `result.history`.
        checkpoint: a folder. The same call again resumes from it, also with a larger budget or
            more seeds.
        log: an SQLite file for every evaluation. The same call again goes on from it.
        patience: a seed stops once its front has not improved for so many evaluations.
        progress: show a bar; by default only on a terminal.
        time_limit: seconds after which all seeds stop, equally far along. Compiling counts.
        callback: gets the result so far, at each record or else each hundredth of the budget.
            It stops the run by returning True.
        block_size: seeds under one `vmap` on each device; by default one on a CPU, and on an
            accelerator as many as fit.
        one_program: compile a JAX function into the search's loop, which is then quicker but is
            compiled again after each edit. By default only a long run does.
    """
    began = time.perf_counter()
    if not isinstance(algorithm, Algorithm):
        raise TypeError(f"algorithm={algorithm!r} is not an algorithm; pass NSGA2(problem), say.")
    if callback is not None and not callable(callback):
        raise TypeError(f"callback={callback!r} is not a function; pass one that takes a Result.")
    checks.one_of("progress", progress, (None, True, False))
    checks.one_of("one_program", one_program, (None, True, False))
    evaluations = checks.whole_number("evaluations", evaluations)
    confirm = checks.real_number("confirm", confirm, maximum=0.9)
    block_size = None if block_size is None else checks.whole_number("block_size", block_size)
    deadline = None if time_limit is None else began + checks.real_number("time_limit", time_limit)
    waiting = None if patience is None else Patience(checks.whole_number("patience", patience))
    (labels, keys), problem, callers = read_seeds(seeds), algorithm.problem, Settings.now()
    is_debugged = debugging.is_on()

    with contextlib.ExitStack() as stack:
        stack.enter_context(_settings_of_the_search(problem))
        notices.warn_of_edits(problem)
        plan = Plan.of(algorithm, evaluations, x0, known, confirm)
        recorder = (
            None if record is None else Recorder(record, plan.algorithm, evaluations, callers)
        )
        settings = plan.settings | {
            "seeds": identity.of_seeds(keys),
            "record": recorder and recorder.describe(),
            "versions": identity.versions(),
        }
        may_stop = bool(deadline or waiting)
        mode = Mode.choose(plan, len(labels), log is not None, may_stop, one_program, is_debugged)
        shard = Shard(labels, settings, partial(restored, problem))
        own, folder = shard.positions, None if checkpoint is None else Path(checkpoint)
        stack.enter_context(shard.giving_up_on_error())

        saved = None
        if folder:
            if code := user_algorithms.code_digest(plan.algorithm):
                settings["code"] = {"digest": code, "traced_by": user_algorithms.tracers()}
            stack.enter_context(locked(folder, f"lock-{jax.process_index()}"))
            saved = Checkpoint(folder, plan.algorithm, plan.function, settings, (labels, keys))
        paid = stack.enter_context(_log(problem, plan.function, settings, log, folder))
        as_called = partial(callers.applied, present=Settings.now())
        executor = stack.enter_context(contextlib.closing(Executor(plan.function, as_called)))
        stores: list[stored_values.Stored] = [paid, saved] if saved else [paid]
        place = " and ".join(str(path) for path in (log, folder) if path is not None)
        checker = stored_values.checker_for(problem, executor, place)
        stored_values.check_first(problem, checker, stores, plan.known, place)
        shard.first_checks = checker.calls

        title, total = f"{settings['algorithm']} on {problem.name}", plan.budget * len(own)
        show, compiling = stack.enter_context(notices.progress_bar(progress, title, total))
        scheduler = Scheduler(executor, paid, problem.space.designs, show)
        is_vouched_for = all(store.is_vouched_for for store in stores)
        this_run = Run(
            plan,
            Loop(plan, mode, max(len(own), 1), block_size, compiling),
            keys,
            as_numbers(labels),
            Fronts(problem, scheduler, checker, plan.known, is_vouched_for),
            Restart(plan, scheduler),
            waiting,
            recorder,
            saved,
            show,
            compiling,
        )
        so_far = partial(Result, labels[own], settings=settings)
        watch = callback and callers.applied()(lambda runs: callback(so_far(runs)))
        try:
            run_seeds(this_run, own, shard.keep, deadline, watch)
        except ChangedFunctionError:
            for store in stores:
                store.note_failed_check()
            raise
        if found := shard.own_result():  # In here, so that an error keeps the spare log.
            notices.refuse_reads_past_an_end(found, problem)
    result = shard.gather()
    result.log = None if log is None else Path(log).absolute()
    notices.warn_about(result, problem, scheduler, len(this_run.exhausted))
    return result


@contextlib.contextmanager
def _settings_of_the_search(problem: Problem) -> Iterator[None]:
    """For a host function, float64 keeps all its digits, and the CPU leaves it any GPU."""
    settings = Settings.now()._replace(set_mesh=None)  # The run shards its seeds itself.
    if problem.evaluator.on_host:
        settings = settings._replace(enable_x64=True)
        if jax.default_backend() != "cpu" and not settings.default_device:
            with contextlib.suppress(RuntimeError):  # The user may have turned the CPU off.
                settings = settings._replace(default_device=jax.local_devices(backend="cpu")[0])
    with settings.applied(), debugging.suspended():
        yield


def _log(
    problem: Problem,
    function: Function,
    settings: dict[str, Any],
    path: PathLike | None,
    checkpoint: Path | None,
) -> Log:
    evaluator, space = problem.evaluator, problem.space
    is_kept = path is not None or evaluator.on_host
    about = logs.describe(problem, settings) if is_kept else {"settings": settings}
    spare = checkpoint and checkpoint / SPARE_LOGS.replace("*", str(jax.process_index()))
    traced = digest([settings["problem"][name] for name in ("code", "data")])
    return Log(
        function,
        LogLayout(about, space.choices, space.contains, space.layout.canonical),
        None if path is None else Path(path),
        spare if evaluator.on_host else None,
        None if evaluator.calls_python else traced,
        is_costly=evaluator.on_host,
    )
