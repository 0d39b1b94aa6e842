"""Taking a run's blocks through the budget, on all cores."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from jaxmoea.results.result import SeedResult
from jaxmoea.running import machine
from jaxmoea.running.blocks import Block, Pace, Run
from jaxmoea.running.loop import memory_error

Callback = Callable[[list[SeedResult]], bool | None]
Keep = Callable[[list[int], list[SeedResult]], None]

_CALLBACKS = 100
_LOOKS_AT_THE_CLOCK = 50


def run_seeds(
    run: Run, positions: list[int], keep: Keep, deadline: float | None, callback: Callback | None
) -> None:
    """Run the seeds at `positions`, and `keep` their results.

    Each block runs to its end and leaves only its fronts, so memory grows only with those. But
    under a deadline or a callback all advance together, to be equally far along when they stop.
    """
    loop = run.loop
    blocks = loop.batching.blocks(positions, loop.threads)
    together = [[block] for block in blocks]
    if positions and (deadline or callback):
        together = [blocks]
        if (needed := loop.shapes.state_bytes * len(positions)) > loop.memory:
            remedy = "run fewer seeds at a time, or without time_limit and callback"
            raise memory_error("Holding every seed's state", needed, loop.memory, remedy)
    _each(run, lambda some: _in_rounds(run, some, keep, deadline, callback), together)


def _in_rounds(
    run: Run, groups: list[list[int]], keep: Keep, deadline: float | None, callback: Callback | None
) -> None:
    """A round ends where the callback is due or the clock is read. With neither, there is one."""
    blocks: list[Block] = _each(run, lambda positions: Block(run, positions), groups)
    marks = run.recorder.marks if run.recorder else np.linspace(0, run.plan.budget, _CALLBACKS + 1)
    pace = Pace(((deadline or 0) - time.perf_counter()) / _LOOKS_AT_THE_CLOCK)

    def so_far() -> list[SeedResult]:
        return [result for results in _each(run, Block.results, blocks) for result in results]

    def spent() -> int:
        return min(block.behind for block in blocks)

    mark = 0
    try:
        while not run.interrupted.is_set():
            behind, is_done = spent(), all(block.done for block in blocks)
            if callback and (behind >= mark or is_done) and callback(so_far()):
                break
            if is_done or (deadline and time.perf_counter() >= deadline):
                break
            mark = next(int(m) for m in marks if int(m) > behind) if callback else run.plan.budget
            until = min(mark, behind + pace.evaluations) if deadline else mark
            began = time.perf_counter()
            _each(run, lambda block, until=until: block.run_to(until), blocks)
            pace.learn(spent() - behind, time.perf_counter() - began)
    finally:
        for block in blocks:
            block.save()
    if not run.interrupted.is_set() or all(block.done for block in blocks):
        for block, results in zip(blocks, _each(run, Block.finish, blocks), strict=True):
            keep(block.positions, results)


def _each(run: Run, function: Callable[..., Any], items: list[Any]) -> list[Any]:
    threads = min(run.loop.threads, len(items))
    return machine.in_threads(function, items, threads, on_error=run.interrupted.set)
