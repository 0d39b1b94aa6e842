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
from jaxmoea.compiling import cache
from jaxmoea.running import effort, loop, machine
from jaxmoea.running.packing import Packing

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


def sloped(slope, **settings):
    def function(x, data=1.0, key=None):
        return x[0], x[1] - slope * data * x[0]

    return jm.Problem(function, [0, 0], [1, 1], **settings)


def test_the_call_alone_decides_whether_the_function_is_compiled_into_the_loop(monkeypatch):
    def programs(problem, **options):
        called, call = set(), loop.Loop._call
        with monkeypatch.context() as patch:
            patch.setattr(
                loop.Loop, "_call", lambda own, name, *a: called.add(name) or call(own, name, *a)
            )
            jm.run(jm.NSGA2(problem, pop_size=10), **options)
        assert len(called & {"loop", "evaluation"}) == 1
        return 1 if "loop" in called else 2

    monkeypatch.setattr(effort, "_LONG_RUN", 20)
    monkeypatch.setattr(effort, "_LONG_RUN_OF_ALL_SEEDS", 40)
    problem = sloped(1.0)
    assert programs(problem, evaluations=190, seeds=2) == 2
    assert programs(problem, evaluations=200) == 1
    assert programs(problem, evaluations=190, seeds=2) == 2  # Though the other is now at hand.
    assert programs(problem, evaluations=100, seeds=4) == 1
    assert programs(problem, evaluations=200, time_limit=600) == 2
    assert programs(problem, evaluations=200, patience=1000) == 2
    assert programs(problem, evaluations=200, one_program=False) == 2
    assert programs(problem, evaluations=20, one_program=True) == 1


@pytest.mark.usually(block_size=[None])
@pytest.mark.parametrize("block_size", [None, 2])
def test_one_program_finds_what_two_find_and_resumes(tmp_path, block_size):
    def fronts(slope, data, evaluations=200, **options):
        algorithm = jm.NSGA2(sloped(slope, data=data), pop_size=10)
        result = jm.run(
            algorithm, evaluations=evaluations, seeds=3, block_size=block_size, **options
        )
        assert (result.evaluations == evaluations).all()
        return np.concatenate(
            [np.hstack([front.x, front.f]) for front in map(result.front, (0, 2))]
        )

    for slope, data in (1.0, 2.0), (1.0, 0.5), (2.0, 0.5):
        one = fronts(slope, data, one_program=True)
        np.testing.assert_allclose(one[:, 3], one[:, 1] - slope * data * one[:, 0], atol=1e-6)
        np.testing.assert_allclose(one, fronts(slope, data), atol=1e-6)
    fronts(2.0, 0.5, 100, one_program=True, checkpoint=tmp_path)
    np.testing.assert_array_equal(fronts(2.0, 0.5, one_program=True, checkpoint=tmp_path), one)


def test_one_program_is_refused_where_python_needs_the_evaluations(tmp_path):
    on_host = jm.Problem.from_host(lambda x: x, [0, 0], [1, 1], n_objectives=2)
    for problem, options in [
        (on_host, {}),
        (sloped(1.0), {"log": tmp_path / "log.sqlite"}),
        (sloped(1.0, stochastic=True), {}),
    ]:
        with pytest.raises(ValueError, match="one_program=True hides"):
            jm.run(jm.NSGA2(problem), evaluations=500, one_program=True, **options)
    assert not [*tmp_path.iterdir()]


def test_other_starting_points_compile_only_the_first_batch(compilations):
    algorithm = jm.NSGA2(sloped(1.0), pop_size=10)
    jm.run(algorithm, evaluations=30)
    compilations.clear()
    jm.run(algorithm, evaluations=30, x0=[[0.5, 0.5]])
    assert len(compilations) == 1


@pytest.mark.usually(one_program=[False])
@pytest.mark.parametrize("one_program", [False, True])
@pytest.mark.parametrize("block_size", [None, 2])
@pytest.mark.parametrize(
    "callback", [jax.debug.callback, lambda call, x: io_callback(call, None, x)]
)
def test_a_function_with_an_effect_is_called_once_for_each_evaluation(
    callback, block_size, one_program
):
    calls = []

    def noting(x):
        callback(lambda _: calls.append(1), x)
        return jnp.stack([x[0], 1 - x[0]])

    algorithm = jm.NSGA2(jm.Problem(noting, [0], [1]), pop_size=10)
    jm.run(algorithm, evaluations=100, seeds=3, block_size=block_size, one_program=one_program)
    jax.effects_barrier()
    assert len(calls) == 300


def test_the_code_of_functions_that_are_long_gone_is_let_go():
    def run(slope):
        def function(x):
            return x[0], 1 - slope * x[0]

        jm.run(jm.NSGA2(jm.Problem(function, [0], [1]), pop_size=10), evaluations=10)
        return weakref.ref(function)

    old = run(2.0)
    for key in range(cache.MOST_IN_MEMORY):
        cache.memory(key)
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
