"""The loop of a run: ask, evaluate and tell, for a block of seeds at a time.

Python drives it, and calls the search's program and the function in turn, so that an edit of the
function leaves the search compiled. A long run of a JAX function is `solve`'s loop, as one program.
"""

import math
import time
from collections.abc import Callable
from contextlib import AbstractContextManager, nullcontext
from typing import Any, NamedTuple, Self

import jax
import numpy as np
from jaxtyping import Bool, Int, UInt32

from jaxmoea.algorithms.base import check_first_batch
from jaxmoea.algorithms.generation import generation_cost
from jaxmoea.compiling import patches
from jaxmoea.compiling.executables import Program
from jaxmoea.evaluation.scheduler import Answer
from jaxmoea.kernels.backends import target
from jaxmoea.running import machine
from jaxmoea.running.batching import Batching
from jaxmoea.running.compiler import LIGHT, Compiler, ProgramSpec
from jaxmoea.running.effort import repays_one_program
from jaxmoea.running.function import CompiledFunction
from jaxmoea.running.latest import Latest
from jaxmoea.running.packing import Leaves
from jaxmoea.running.plan import Plan
from jaxmoea.running.search import CompiledSearch
from jaxmoea.running.steps import Request, Status, Values

Keys = UInt32[np.ndarray, "seeds 2"]
Limits = Int[np.ndarray, " seeds"]
Serve = Callable[[Any, Any, Any, Any], tuple[Answer, BaseException | None]]
"""Answers a block's rows, mask, streams and `key_of` from Python; or gives an error, and what was
done."""

_COPIES_OF_A_STATE = 2
_SECONDS_WITHOUT_SAVING = 0.25


class Mode(NamedTuple):
    """How a run's generations are driven. It follows from the call alone, and so do the results.

    Attributes:
        in_python: the scheduler evaluates, as for a host function or a log.
        keeps_latest: a JAX function's values are fetched, to choose a stochastic front from.
        one_program: the function is compiled into the loop.
        all_seeds: those of every process, whose work decides whether the search is optimised.
    """

    in_python: bool = False
    keeps_latest: bool = False
    one_program: bool = False
    all_seeds: int = 1

    @classmethod
    def choose(
        cls,
        plan: Plan,
        seeds: int,
        is_logged: bool,
        may_stop: bool,
        wish: bool | None,
        is_debugged: bool,
    ) -> Self:
        needs_python = plan.algorithm.problem.evaluator.on_host or is_logged
        is_confirmed = plan.is_confirmed
        if wish and (needs_python or is_confirmed):
            raise ValueError(
                "one_program=True hides the evaluations from Python, which a host function, a log "
                "and a stochastic problem's confirm all need; leave it out."
            )
        in_python = needs_python or is_debugged
        # Under a time limit or patience, the budget does not tell how long the run will be.
        is_long = not may_stop and repays_one_program(plan, seeds)
        is_one = (is_long if wish is None else wish) and not (in_python or is_confirmed)
        return cls(in_python, is_confirmed and not in_python, is_one, seeds)


class Failure(NamedTuple):
    """The function raised `error`. The seeds that are `told` had their values before that."""

    error: BaseException
    told: list[bool]


class Loop:
    """A run's compiled programs. Between calls, a block's state is a list of NumPy arrays.

    A block has the seeds whose `keys` are given, and is filled up with seeds that do nothing.

    Args:
        announce: a context that lasts while XLA compiles.
    """

    @patches.kept_apart()
    def __init__(
        self,
        plan: Plan,
        mode: Mode,
        seeds: int,
        block_size: int | None,
        announce: Callable[[], AbstractContextManager[Any]] = nullcontext,
    ) -> None:
        self.algorithm, self.mode = plan.algorithm, mode
        devices = machine.devices()[: 1 if mode.in_python else seeds]
        self.memory = machine.memory(devices[0])
        with target(Batching.target(devices, block_size)), machine.without_collecting():
            search = CompiledSearch(plan)
            self.shapes = shapes = search.shapes
            check_first_batch(plan.algorithm, plan.budget, search.paid_first_rows)
            is_compiled = not mode.in_python or shapes.request.scalarisation
            function = CompiledFunction(plan.algorithm.problem) if is_compiled else None
            batching = Batching.choose(devices, seeds, block_size, shapes.state_bytes)
            needed = self._compile_to_fit(
                specs_of(plan, search, function, mode), batching, announce
            )
        self.threads = 1
        if self.batching.is_threaded and not mode.in_python:
            self.threads = max(1, int(min(machine.cores(), self.memory / needed / 2)))

        self._settings, self._data = self._shared((search.leaves, function and function.leaves))
        self._beginning = np.int32(plan.budget), *search.starts
        self._no_values = self._blank(search.values_for(shapes.request))

    def start(
        self,
        keys: Keys,
        is_wanted: Bool[np.ndarray, " seeds"],
        serve: Serve | None,
        latest: Latest | None = None,
    ) -> tuple[Leaves, Failure | None]:
        """The states after the first batch. Those that are not wanted mean nothing."""
        count, shared = np.int32(len(keys)), (self._settings, *self._beginning)
        first, (rows, words, _) = self._call("first ask", shared, (), self._filled(keys), count)[1]
        request = Request(rows, np.asarray(words) * self._filled(is_wanted)[:, None])
        if serve:
            values, status, failure = self._served(serve, request, len(keys))
        else:
            values = self._evaluated("first evaluation", request, count, latest)
            status, failure = self._status(waits=False), None
        packed = self._call("first tell", self._settings, (), (first, values, status), count)[1]
        return self.shapes.state.unpack([*map(np.asarray, packed)]), failure

    def advance(
        self,
        state: Leaves,
        keys: Keys,
        until: Limits,
        serve: Serve | None,
        latest: Latest | None = None,
    ) -> tuple[Leaves, Failure | None]:
        """Towards `until` evaluations for each seed, which its budget must allow.

        It may return early, so that the state can be saved.
        """
        count, goal = np.int32(len(keys)), (self._filled(keys), self._filled(np.int32(until)))
        if self.mode.one_program:
            shared, packed = (self._settings, self._data), self.shapes.state.pack(state)
            packed = self._call("loop", shared, packed, goal, count)[0]
            return self.shapes.state.unpack([*map(np.asarray, packed)]), None

        # What is on the device already costs least to pass.
        placed, (goal, status) = self._shared(count), self._by_seed((goal, self._status(False)))
        tell_and_ask, failure = self._programs["tell and ask"].call, None
        proposal = map(self._blank, self.shapes.asked.shapes[len(state) :])
        no_request = jax.tree.map(self._blank, self.shapes.request)
        carry = self.shapes.asked.pack([*state, *proposal]), no_request
        only_ask = *goal, self._no_values, self._status(waits=True)
        carry = tell_and_ask(self._settings, carry, only_ask, placed)[0]

        deadline = time.perf_counter() + _SECONDS_WITHOUT_SAVING
        is_large = self.shapes.state_bytes > LIGHT
        for _ in range(self._generations(state, until)):
            request = carry[1]
            if serve and self.mode.in_python:
                values, status, failure = self._served(serve, request, len(keys))
                if request.scalarisation:  # A log holds no gradients.
                    found = np.asarray(self._evaluated("evaluation", request, placed, None))
                    values = np.dstack([values, found[..., values.shape[2] :]])
            else:
                values = self._evaluated("evaluation", request, placed, latest)
            carry = tell_and_ask(self._settings, carry, (*goal, values, status), placed)[0]
            is_overdue = self.mode.in_python and time.perf_counter() > deadline
            if failure or is_overdue:
                break
            if is_large:  # Calls that wait in a queue hold their memory already.
                carry[1].words.block_until_ready()
        return self.shapes.asked.unpack([*map(np.asarray, carry[0])])[: len(state)], failure

    def report(self, state: Leaves, count: int) -> Any:
        """What `steps.report` gives, with a row for each seed."""
        packed = self.shapes.state.pack(state)
        found = self._call("report", self._settings, (), packed, np.int32(count))[1]
        return jax.tree.map(np.asarray, found)

    def spent(self, state: Leaves, count: int) -> Int[np.ndarray, " count"]:
        return np.array(state[self.shapes.names.index("evaluations")][:count], np.int64)

    def _evaluated(self, name: str, request: Request, count: Any, latest: Latest | None) -> Values:
        values = self._call(name, self._data, (), request, count)[1]
        if latest:
            problem = self.algorithm.problem
            latest.note(request, np.asarray(values)[..., : sum(problem.outputs.counts)])
        return values

    def _served(
        self, serve: Serve, request: Request, seeds: int
    ) -> tuple[Values, Status, Failure | None]:
        own = Request(*(np.asarray(array)[:seeds] for array in request[:2]))
        key_of = own.key_of if self.algorithm.problem.stochastic else None
        (values, status), error = serve(own.rows, own.mask, own.stream, key_of)
        failure = None if error is None else Failure(error, [not waits for waits, *_ in status])
        values = values.astype(own.rows.dtype, copy=False)
        return self._filled(values), self._filled(np.array(status, np.int32)), failure

    def _generations(self, state: Leaves, until: Limits) -> int:
        """The fewest that take every seed to its limit."""
        behind = int((until - self.spent(state, len(until))).max())
        return math.ceil(behind / generation_cost(self.algorithm))

    def _compile_to_fit(
        self, specs: dict[str, ProgramSpec], batching: Batching, announce: Any
    ) -> float:
        """For as many seeds in a block as the memory holds. Says the bytes that a device needs."""
        while (needed := self._compile(specs, batching, announce)) > self.memory:
            if batching.width == 1:
                raise memory_error("One seed", needed, self.memory, "lower pop_size")
            width = max(1, int(0.9 * batching.width * self.memory / needed))
            batching = batching._replace(width=width)
        self.batching = batching
        return needed

    def _compile(self, specs: dict[str, ProgramSpec], batching: Batching, announce: Any) -> float:
        """Compile, unless the states cannot fit; say the bytes that a device needs."""
        if (least := _COPIES_OF_A_STATE * batching.width * self.shapes.state_bytes) > self.memory:
            return least
        programs = Compiler(batching, announce).obtain([*specs.values()])
        self._programs: dict[str, Program] = dict(zip(specs, programs, strict=True))
        return max(least, *(program.bytes_needed for program in programs))

    def _call(self, name: str, shared: Any, carry: Any, inputs: Any, count: Any) -> Any:
        return self._programs[name].call(shared, carry, inputs, count)

    def _shared(self, arrays: Any) -> Any:
        return jax.device_put(arrays, self.batching.sharding(by_seed=False))

    def _by_seed(self, arrays: Any) -> Any:
        return jax.device_put(arrays, self.batching.sharding(by_seed=True))

    def _status(self, waits: bool) -> Status:
        return np.tile(np.array([waits, 0, 0], np.int32), (self.batching.size, 1))

    def _blank(self, shape: jax.ShapeDtypeStruct) -> np.ndarray:
        return np.zeros((self.batching.size, *shape.shape), shape.dtype)

    def _filled(self, rows: Any) -> np.ndarray:
        filled = np.zeros((self.batching.size, *rows.shape[1:]), rows.dtype)
        filled[: len(rows)] = rows
        return filled


def specs_of(
    plan: Plan, search: CompiledSearch, function: CompiledFunction | None, mode: Mode
) -> dict[str, ProgramSpec]:
    """The slowest to compile comes first. The user's function is always optimised."""
    if function and mode.one_program:
        specs = {"loop": search.loop(function)}
    else:
        specs = {"tell and ask": search.tell_and_ask()}
    specs |= {"first tell": search.first_tell(), "first ask": search.first_ask()}
    specs["report"] = search.report()
    if not (mode.one_program or search.shapes.effort.repays_optimising(plan, mode.all_seeds)):
        specs = {name: spec._replace(is_optimised=False) for name, spec in specs.items()}
    if function and not (plan.known or mode.in_python):  # Or the scheduler serves it.
        specs["first evaluation"] = function.spec(search.shapes.first_request)
    if function and not mode.one_program:
        specs["evaluation"] = function.spec(search.shapes.request)
    return specs


def memory_error(what: str, needed: float, available: float, remedy: str) -> MemoryError:
    return MemoryError(
        f"{what} needs about {needed / 2**30:,.1f} GiB, and {available / 2**30:,.1f} GiB is "
        f"available; {remedy}."
    )
