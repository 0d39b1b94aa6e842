"""The search that is compiled apart from the function, and the loop that calls both."""

import gc
import weakref

import jax
import jax.numpy as jnp
import numpy as np
import pytest
from contract import arrays, assert_same_bits
from jax.experimental import io_callback

import jaxmoea as jm
from jaxmoea.definition import memo
from jaxmoea.running import fusing, machine, patches
from jaxmoea.running.packing import Packing
from jaxmoea.running.programs import Programs

pytestmark = pytest.mark.usefixtures("quick_compiles")


def test_packed_leaves_come_back_with_every_bit(x64):
    leaves = [
        np.float32([[np.nan, -0.0], [1e-45, np.inf]]),
        np.array([True, False, True]),
        np.array(-(2**40)),
        np.array([np.pi]),
        np.zeros((3, 0), np.float32),
        np.arange(2000, dtype=np.int32),
        np.int8([1, 2]),
    ]
    packing = Packing.of(leaves)
    packed, traced = packing.pack(leaves), jax.jit(packing.pack)(leaves)
    assert len(packed) == 3
    assert_same_bits(packed, [np.asarray(array) for array in traced])
    for unpacked in packing.unpack(packed), jax.jit(packing.unpack)(packed):
        assert [np.asarray(a).tobytes() for a in unpacked] == [a.tobytes() for a in leaves]
    stacked = [np.stack([leaf, leaf]) for leaf in leaves]
    assert_same_bits(packing.unpack(packing.pack(stacked)), stacked)


@pytest.mark.exhaustive
def test_a_long_run_gets_the_single_program_and_a_short_one_does_not(monkeypatch):
    def fused_strides(slope, evaluations):
        problem, strides = jm.Problem(lambda x: (x[0], x[1] - slope * x[0]), [0, 0], [1, 1]), []
        fused = Programs._advance_fused
        with monkeypatch.context() as patch:
            patch.setattr(Programs, "_advance_fused", lambda *a: strides.append(1) or fused(*a))
            jm.run(jm.NSGA2(problem, pop_size=10), evaluations=evaluations)
        return len(strides)

    monkeypatch.setattr(fusing, "_SECONDS_PER_BLOCK", 0.01)
    jax.clear_caches()
    assert fused_strides(1.0, 100) > 1  # The engine that had to be compiled took the function in.
    assert fused_strides(2.0, 100) == 0
    assert fused_strides(3.0, 10**6) > 1


@pytest.mark.parametrize("block_size", [None, 2])
@pytest.mark.parametrize(
    "callback", [jax.debug.callback, lambda call, x: io_callback(call, None, x)]
)
def test_a_function_with_an_effect_is_called_once_for_each_evaluation(callback, block_size):
    calls = []

    def noting(x):
        callback(lambda _: calls.append(1), x)
        return jnp.stack([x[0], 1 - x[0]])

    algorithm = jm.NSGA2(jm.Problem(noting, [0], [1]), pop_size=10)
    jm.run(algorithm, evaluations=100, seeds=3, block_size=block_size)
    jax.effects_barrier()
    assert len(calls) == 300


def test_the_code_of_functions_that_are_long_gone_is_let_go():
    def run(slope):
        def function(x):
            return x[0], 1 - slope * x[0]

        jm.run(jm.NSGA2(jm.Problem(function, [0], [1]), pop_size=10), evaluations=10)
        return weakref.ref(function)

    old = run(2.0)
    for size in range(memo.MOST_ENTRIES):
        with patches.kept_apart():
            memo.memory_of(np.zeros(size))
    gc.collect()
    assert old() is None


def test_our_threads_keep_the_callers_settings():
    def settings(_):
        names = "default_matmul_precision", "default_device", "enable_x64", "threefry_partitionable"
        return [jax.config.values[f"jax_{name}"] for name in names]

    device = jax.devices()[0]
    with jax.default_matmul_precision("highest"), jax.default_device(device), jax.enable_x64(True):
        assert machine.in_threads(settings, range(2), 2) == [["highest", device, True, True]] * 2


class Batches:
    def __init__(self, failing=None):
        self.seen, self.failing = [], failing

    def __call__(self, x):
        if len(self.seen) == self.failing:
            self.failing = None
            raise OSError("The licence server is down.")
        self.seen.append(x.tobytes())
        return np.column_stack([x[:, 0], 1 - x[:, 0] + x[:, 1]])


def run_on(batches, seeds, **options):
    settings = {"n_objectives": 2, "batched": True, "version": "1"}
    problem = jm.Problem.from_host(batches, [0, 0], [1, 1], **settings)
    result = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=50, seeds=seeds, **options)
    return [arrays(result.front(i)) for i in range(len(result))]


def test_seeds_advance_together_and_each_call_gets_one_seeds_generation():
    together, alone = Batches(), [Batches() for _ in range(3)]
    assert_same_bits(run_on(together, 3), [run_on(own, [i]) for i, own in enumerate(alone)])
    assert [together.seen[i::3] for i in range(3)] == [own.seen for own in alone]


@pytest.mark.parametrize("failing", [1, 7, 9])
def test_a_failure_within_a_block_repeats_no_call(tmp_path, failing):
    sound, faulty = Batches(), Batches(failing)
    with pytest.raises(OSError, match="licence"):
        run_on(faulty, 3, checkpoint=tmp_path)
    assert_same_bits(run_on(faulty, 3, checkpoint=tmp_path), run_on(sound, 3))
    assert sorted(faulty.seen) == sorted(sound.seen)
