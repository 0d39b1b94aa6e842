"""The one loop of a run: ask, evaluate and tell, for a block of seeds at a time."""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from functools import partial
from typing import Any, NamedTuple

import jax
import numpy as np
from jaxtyping import Int, UInt32

from jaxmoea.algorithms.base import Algorithm, check_first_batch
from jaxmoea.evaluation.scheduler import Answer
from jaxmoea.running import fusing, machine, patches
from jaxmoea.running.batching import Batching
from jaxmoea.running.compiler import LIGHT, Compiler, Program
from jaxmoea.running.engine import Search, values_for
from jaxmoea.running.evaluation import CompiledEvaluation
from jaxmoea.running.latest import Latest
from jaxmoea.running.packing import Leaves
from jaxmoea.running.turn import CONTROLS, Control, Orders, Phase, Request

Keys = UInt32[np.ndarray, "seeds 2"]
Limits = Int[np.ndarray, " seeds"]
Serve = Callable[[Any, Any, Any], tuple[Answer, BaseException | None]]
"""Answers a block's rows, mask and streams from Python; or gives an error, and what was done."""

_COPIES_OF_A_STATE = 2
_SECONDS_WITHOUT_SAVING = 0.25
_GENERATIONS_TO_COMPARE = 3


class Failure(NamedTuple):
    """The function raised `error`. The seeds that are `told` had their values before that."""

    error: BaseException
    told: list[bool]


class Programs:
    """A run's compiled programs. Between calls, a block's state is a list of NumPy arrays.

    A block has the seeds whose `keys` are given, and is filled up with copies of the last.
    """

    @patches.kept_apart()
    def __init__(
        self,
        algorithm: Algorithm,
        budget: int,
        starts: Any,
        seeds: int,
        block_size: int | None,
        announce: Callable[[], AbstractContextManager[Any]] = nullcontext,
        in_python: bool = False,
        free_starts: int = 0,
        keeps_latest: bool = False,
    ) -> None:
        problem, self.algorithm = algorithm.problem, algorithm
        opening = algorithm.fit_first_batch(budget)
        search = Search(Orders(algorithm, opening, np.int32(budget), starts))
        self.in_python, self.keeps_latest = in_python, keeps_latest and not in_python
        devices = machine.devices()[: 1 if in_python else seeds]
        self.plan, self.memory = search.plan(devices), machine.memory(devices[0])
        check_first_batch(algorithm, budget, len(self.plan.first_request.rows) - free_starts)

        batching = Batching.choose(devices, seeds, block_size, self.plan.state_bytes)
        while True:
            compiler = Compiler(batching, announce)
            needed = self._compile(search, compiler)
            if needed <= self.memory:
                break
            if batching.width == 1:
                raise memory_error("One seed", needed, self.memory, "lower pop_size")
            batching = batching._replace(
                width=max(1, int(0.9 * batching.width * self.memory / needed))
            )
        self.batching, self.threads = batching, 1
        if batching.is_threaded and not in_python:
            self.threads = max(1, int(min(machine.cores(), self.memory / needed / 2)))

        self._blank_values = [
            values_for(r, problem) for r in (self.plan.first_request, self.plan.request)
        ]
        no_data = [np.zeros(a.shape, a.dtype) for a in self._engine.turn.guest.shapes]
        constants = search.shared, np.int32(Phase.TELL), no_data
        self._shared, self._tell, self._no_data = jax.device_put(
            constants, batching.sharding(by_seed=False)
        )
        self._fusing, self._expected_loss = None, 0.0
        if not (in_python or keeps_latest or self._engine.has_callbacks):
            self._fusing = fusing.Fusing(search, self.plan, self._engine, self._evaluate, compiler)

    def expect(self, blocks: list[list[int]], evaluations: int) -> None:
        """Say what is sure to be run, so that a long run gets the single program at once."""
        generations = evaluations // self.algorithm.generation_size
        self._expected_loss = (
            sum(fusing.seconds_lost(len(block), generations) for block in blocks) / self.threads
        )

    def begin(
        self, keys: Keys, wanted: list[bool], serve: Serve | None, latest: Latest | None = None
    ) -> tuple[Leaves, Failure | None]:
        """The states after the first batch. Those that are not `wanted` mean nothing."""
        controls, count, failure = self._controls(keys, 0), np.int32(len(keys)), None
        request = Request(*self._engine.open.call(self._shared, (), controls, count)[1])
        if not all(wanted):
            words = np.array(request.words)
            words[np.flatnonzero(np.logical_not(wanted))] = 0
            request = request._replace(words=words)
        values = self._blank(self._blank_values)
        if serve:
            controls, failure = self._served(serve, request, controls, values[0], len(keys))
        else:
            values[0] = self._evaluate(request, count)
            if latest:
                latest.note(request, values[0])
        carry = [*self._blank(self.plan.carry[:-1]), controls]
        return self._state_in(self._turn(np.int32(Phase.START), carry, values, count)), failure

    def advance(
        self,
        state: Leaves,
        keys: Keys,
        until: Limits,
        serve: Serve | None,
        latest: Latest | None = None,
    ) -> tuple[Leaves, Failure | None]:
        """Towards `until` evaluations for each seed, which its budget must allow.

        From Python it returns early, so that the state can be saved.
        """
        if self._fusing:
            lost = fusing.seconds_lost(len(keys), self._generations(state, until))
            agrees = partial(self._agrees, state, keys, until)
            if program := self._fusing.program(lost, self._expected_loss, agrees):
                return self._advance_fused(program, state, keys, until), None
        return self._advance_apart(state, keys, until, serve if self.in_python else None, latest)

    def report(self, state: Leaves, count: int) -> Any:
        """What `turn.report` gives, with a row for each seed."""
        found = self._engine.report.call(
            self._shared, (), self.plan.state.pack(state), np.int32(count)
        )
        return jax.tree.map(np.asarray, found[1])

    def spent(self, state: Leaves, count: int) -> Int[np.ndarray, " count"]:
        return np.array(state[self.plan.names.index("evaluations")][:count], np.int64)

    def _advance_apart(
        self,
        state: Leaves,
        keys: Keys,
        until: Limits,
        serve: Serve | None = None,
        latest: Latest | None = None,
    ) -> tuple[Leaves, Failure | None]:
        plan, count, carry = self.plan, np.int32(len(keys)), self._carry(state, keys, until)
        blank, controls = self._blank(self._blank_values), self._controls(keys, until)
        carry = self._turn(np.int32(Phase.NOTHING), carry, blank, count)
        # What is on the device already costs least to pass.
        unused = jax.device_put(blank[0], self.batching.sharding(by_seed=True))
        placed = jax.device_put(count, self.batching.sharding(by_seed=False))
        rows_at, is_large, failure = plan.rows_at(), plan.state_bytes > LIGHT, None
        deadline = time.perf_counter() + _SECONDS_WITHOUT_SAVING
        for _ in range(self._generations(state, until)):
            request = Request(carry[rows_at], carry[-2])
            if serve:
                values = np.zeros_like(blank[1])
                carry[-1], failure = self._served(serve, request, controls, values, len(keys))
            else:
                values = self._evaluate(request, placed)
            if latest:
                latest.note(request, values)
            carry = self._turn(self._tell, carry, [unused, values], placed)
            if failure or (serve and time.perf_counter() > deadline) or (latest and latest.is_full):
                break
            if is_large:  # Calls that wait in a queue hold their memory already.
                carry[-1].block_until_ready()
        return self._state_in(carry), failure

    def _served(
        self, serve: Serve, request: Request, controls: Any, values: Any, seeds: int
    ) -> tuple[Any, Failure | None]:
        """Fill in the `values`, and give the controls under which to tell them."""
        rows, words = np.asarray(request.rows)[:seeds], np.asarray(request.words)[:seeds]
        own, controls = Request(rows, words), controls.copy()
        (values[:seeds], charges), error = serve(rows, own.mask, own.stream)
        controls[:seeds, Control.WAITS :] = charges
        return controls, None if error is None else Failure(error, [not c[0] for c in charges])

    def _advance_fused(self, program: Program, state: Leaves, keys: Keys, until: Limits) -> Leaves:
        shared = self._shared, np.int32(Phase.RUN), self._evaluate.leaves
        carry, blank = self._carry(state, keys, until), self._blank(self._blank_values)
        return self._state_in(program.call(shared, carry, blank, np.int32(len(keys)))[0])

    def _agrees(self, state: Leaves, keys: Keys, until: Limits, program: Program) -> bool:
        ahead = _GENERATIONS_TO_COMPARE * self.algorithm.generation_size
        apart, until = state, np.minimum(until, self.spent(state, len(keys)) + ahead)
        while self._generations(apart, until) > 0:
            apart = self._advance_apart(apart, keys, until)[0]
        fused = self._advance_fused(program, state, keys, until)
        pairs = zip(apart, fused, strict=True)
        return all(a[: len(keys)].tobytes() == b[: len(keys)].tobytes() for a, b in pairs)

    def _generations(self, state: Leaves, until: Limits) -> int:
        """The fewest that take every seed to its limit."""
        behind = int((until - self.spent(state, len(until))).max())
        return math.ceil(behind / self.algorithm.generation_size)

    def _turn(self, phase: Any, carry: Leaves, values: Leaves, count: Any) -> Leaves:
        turned: Leaves = self._engine.turn.call(
            (self._shared, phase, self._no_data), carry, values, count
        )[0]
        return turned

    def _compile(self, search: Search, compiler: Compiler) -> float:
        """Compile, unless the states cannot fit; say the bytes that a device needs."""
        plan, problem = self.plan, self.algorithm.problem
        if (least := _COPIES_OF_A_STATE * compiler.batching.width * plan.state_bytes) > self.memory:
            return least
        guest, programs = None, []
        if not self.in_python:
            self._evaluate = CompiledEvaluation(problem, compiler, plan)
            guest, programs = self._evaluate.guest, [*self._evaluate.programs.values()]
        self._engine = search.engine(plan, compiler, guest)
        programs += [self._engine.open, self._engine.turn, self._engine.report]
        return max(least, *(program.bytes_needed for program in programs))

    def _carry(self, state: Leaves, keys: Keys, until: Limits) -> Leaves:
        packed = self.plan.state.pack(state)
        return [
            *packed,
            *self._blank(self.plan.carry[len(packed) : -1]),
            self._controls(keys, until),
        ]

    def _state_in(self, carry: Leaves) -> Leaves:
        return self.plan.state.unpack([np.asarray(a) for a in carry[: len(self.plan.state.packed)]])

    def _controls(self, keys: Keys, until: Limits | int) -> UInt32[np.ndarray, "block controls"]:
        """The seeds that only fill the block have nothing to spend."""
        controls = np.zeros((self.batching.size, CONTROLS), np.uint32)
        controls[:, :2] = keys[np.minimum(np.arange(len(controls)), len(keys) - 1)]
        controls[: len(keys), Control.LIMIT] = until
        return controls

    def _blank(self, shapes: Leaves) -> Leaves:
        return [np.zeros((self.batching.size, *shape.shape), shape.dtype) for shape in shapes]


def memory_error(what: str, needed: float, available: float, remedy: str) -> MemoryError:
    return MemoryError(
        f"{what} needs about {needed / 2**30:,.1f} GiB, and {available / 2**30:,.1f} GiB is "
        f"available; {remedy}."
    )
