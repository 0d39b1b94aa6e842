"""The run loop: seeds, starts, records, stopping, results and warnings."""

import collections
import io
import json
import sys
from contextlib import nullcontext

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import optax
import pytest
from contract import arrays, assert_same_bits, assert_sound, design_problem

import jaxmoea as jm
from jaxmoea.compiling import executables
from jaxmoea.running import compiler, machine
from jaxmoea.running.batching import Batching
from jaxmoea.running.function import CompiledFunction
from jaxmoea.running.loop import Loop, Mode
from jaxmoea.running.plan import Plan
from jaxmoea.running.steps import Request

pytestmark = pytest.mark.usefixtures("quick_compiles")

ZDT = jm.problems.get("zdt1", n_variables=4)
SMALL = jm.NSGA2(ZDT, pop_size=10)


def all_fronts(result):
    return [arrays(result.front(i)) for i in range(len(result))]


def test_seeds_as_a_count_integers_or_keys_are_the_same_streams():
    expected = all_fronts(jm.run(SMALL, evaluations=300, seeds=3))
    keys = jax.vmap(jax.random.key)(jnp.arange(3))
    for seeds in [0, 1, 2], range(3), np.arange(3), keys, list(keys), jax.random.key_data(keys):
        assert_same_bits(all_fronts(jm.run(SMALL, evaluations=300, seeds=seeds)), expected)
    pure = jm.solve(SMALL, keys[2], evaluations=300)
    assert_same_bits(arrays(jm.Front.from_padded(pure, ZDT.maximize)), expected[2])


def test_seeds_that_share_a_call_give_the_bits_of_seeds_alone(monkeypatch):
    alone = all_fronts(jm.run(SMALL, evaluations=300, seeds=19, block_size=1))
    for cores in 1, 3, 32:
        monkeypatch.setattr(machine, "cores", lambda cores=cores: cores)
        assert_same_bits(all_fronts(jm.run(SMALL, evaluations=300, seeds=19)), alone)


def test_a_function_with_large_arrays_or_an_open_loop_may_use_every_core():
    def looping(x):
        return jax.lax.while_loop(lambda y: y.sum() < 9, lambda y: y + 1, x)

    def scanning(x):
        return jax.lax.scan(lambda y, _: (jnp.sin(y), None), x, length=10**6)[0]

    options = compiler.Compiler(Batching(machine.devices()), nullcontext)._options
    request = Request(
        *(jax.ShapeDtypeStruct(*a) for a in [((10, 2), "float32"), ((13,), "uint32")])
    )
    for function, is_light in (jnp.sin, True), (looping, False), (scanning, False):
        spec = CompiledFunction(jm.Problem(function, [0, 0], [1, 1])).spec(request)
        assert ("xla_disable_hlo_passes" in options(spec)) == is_light


def test_an_option_that_xla_no_longer_has_is_left_out():
    lowered = jax.jit(lambda x: x + 1).lower(np.float32(0))
    assert executables.compiled(lowered, {"xla_long_gone": True})(np.float32(1)) == 2


def test_seeds_under_vmap_have_the_same_streams_to_within_rounding():
    alone, blocked = (jm.run(SMALL, evaluations=50, seeds=5, block_size=size) for size in (1, 3))
    for i in range(5):
        np.testing.assert_allclose(blocked.front(i).x, alone.front(i).x, atol=1e-5)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"seeds": 0}, "seeds=0 .* nearest value that works is 1"),
        ({"seeds": 10**7}, "nearest value that works is 1000000"),
        ({"seeds": []}, r"len\(seeds\)=0"),
        ({"seeds": [-1]}, r"seeds=\[-1\] must be integers from 0"),
        ({"seeds": [0.5]}, "must be integers"),
        ({"seeds": "all"}, "a count, a list"),
        ({"evaluations": 2**31}, "nearest value that works is 2147483647"),
        ({"evaluations": 100.5}, "not a whole number; use 100"),
        ({"evaluations": None}, "evaluations=None"),
        ({"x0": [[0.5] * 3]}, r"x0 has shape \(1, 3\)"),
        ({"x0": [np.nan] * 4}, "x0 has nan"),
        ({"x0": np.zeros((101, 4))}, "allow at least 101"),
        ({"record": "igd"}, "not a Record"),
        ({"record": jm.Record(1, fronts=True), "evaluations": 10**8}, "works is 1000"),
        ({"time_limit": -1}, "time_limit=-1"),
        ({"callback": True}, "not a function"),
    ],
)
def test_mistakes_are_refused_before_compiling(arguments, message, compilations):
    with pytest.raises((ValueError, TypeError), match=message):
        jm.run(SMALL, **{"evaluations": 100} | arguments)
    assert not compilations


def test_starting_points_are_evaluated_as_they_are():
    x0 = np.float32([[0, 0, 0, 0], [0.3, 0, 0, 0], [1, 0, 0, 0]])
    result = jm.run(SMALL, evaluations=10, x0=x0)
    assert result.evaluations[0] == 10
    assert all(point in result.front().x.tolist() for point in x0.tolist())


def test_a_schedule_is_read_at_each_generation():
    def result(rate, evaluations):
        algorithm = SMALL.replace(crossover_rate=0, mutation_rate=rate)
        return jm.run(algorithm, evaluations=evaluations).front().f

    stopping = optax.piecewise_constant_schedule(0.5, {5: 0})
    assert set(result(stopping, 500)[:, 0]) <= set(result(0.5, 60)[:, 0])
    assert not set(result(0.5, 500)[:, 0]) <= set(result(0.5, 60)[:, 0])


def test_records_are_the_fronts_of_shorter_runs_and_change_nothing():
    record = jm.Record(95, indicators=["igd", "hypervolume"], fronts=True)
    result = jm.run(SMALL, evaluations=305, seeds=2, record=record)
    history = result.history
    assert history.evaluations.tolist() == [[10, 100, 190, 290, 300]] * 2
    assert_same_bits(all_fronts(result), all_fronts(jm.run(SMALL, evaluations=305, seeds=2)))
    for spent, front, igd in zip(
        history.evaluations[1], history.fronts(1), history["igd"][1], strict=True
    ):
        assert_same_bits(arrays(front), arrays(jm.run(SMALL, evaluations=spent, seeds=[1]).front()))
        assert igd == pytest.approx(moocore.igd(front.f, ZDT.pareto_front()))
    with pytest.raises(KeyError, match="Did you mean igd"):
        history["igb"]


def test_records_take_functions_and_a_size():
    result = jm.run(SMALL, evaluations=500, record=jm.Record(250, indicators={"n": len}, size=3))
    assert result.history["n"][0, -1] == 3
    with pytest.raises(ValueError, match="fronts=True"):
        result.history.fronts()
    with pytest.raises(ValueError, match="not known; pass a function"):
        jm.run(jm.NSGA2(design_problem()), evaluations=500, record=jm.Record(9, indicators=["igd"]))


def test_a_callback_sees_all_seeds_and_stops_them_together():
    seen = []

    def enough(so_far):
        seen.append(so_far.evaluations.tolist())
        return so_far.evaluations[0] >= 300

    result = jm.run(SMALL, evaluations=10_000, seeds=3, callback=enough)
    assert seen == [[spent] * 3 for spent in (10, 100, 200, 300)]
    assert_same_bits(all_fronts(result), all_fronts(jm.run(SMALL, evaluations=300, seeds=3)))


def test_a_time_limit_stops_all_seeds_equally_far():
    jm.run(SMALL, evaluations=20)
    result = jm.run(SMALL, evaluations=2**31 - 1, seeds=3, time_limit=0.3)
    assert len(set(result.evaluations)) == 1 and result.evaluations[0] < 2**30
    assert_sound(result.front(2), ZDT)


def test_the_largest_budget_ends_without_overflow():
    key, most = jax.random.key(0), 2**31 - 1
    state = SMALL.init(key, most).replace(evaluations=jnp.int32(most - 25))
    for _ in range(4):
        state = SMALL.step(state, key)
    assert state.evaluations == most - 5 and SMALL.done(state)


def test_the_bar_shows_on_a_terminal_only(monkeypatch):
    class Terminal(io.StringIO):
        def isatty(self):
            return True

    monkeypatch.setenv("TERM", "xterm")
    for stream in Terminal(), io.StringIO():
        monkeypatch.setattr(sys, "stderr", stream)
        jm.run(SMALL, evaluations=100)
        assert ("NSGA2 on zdt1" in stream.getvalue()) == stream.isatty()


@pytest.mark.exhaustive
def test_blocks_shrink_to_the_memory_and_one_seed_too_large_is_refused(monkeypatch, compilations):
    huge = jm.NSGA2(jm.problems.get("zdt1", n_variables=1000), pop_size=500_000)
    monkeypatch.setattr(machine, "memory", lambda _: 2**30)
    with pytest.raises(MemoryError, match=r"needs about \d.\d GiB, and 1.0 GiB .* lower pop_size"):
        jm.run(huge, evaluations=10**6)
    assert not compilations
    monkeypatch.setattr(machine, "memory", lambda _: 20_000)
    plan = Plan.of(SMALL, 50, None, None, 0)
    assert 1 < Loop(plan, Mode(), seeds=100, block_size=100).batching.width < 20


def test_objectives_too_fine_for_float32_are_noted():
    problem = jm.Problem(lambda x: (1e4 + x[0], 1 - x[0]), 0, 1)
    with pytest.warns(RuntimeWarning, match="Objective 0 is near 10000 .*jax_enable_x64"):
        jm.run(jm.NSGA2(problem, pop_size=10), evaluations=100)


def test_merged_and_thinned_fronts_in_the_users_signs():
    problem = design_problem()
    result = jm.run(jm.NSGA2(problem, pop_size=20), evaluations=1000, seeds=4)
    everything = np.vstack([result.front(i).f for i in range(4)])
    expected = moocore.filter_dominated(everything, maximise=[False, True])
    merged, few = result.merged_front(), result.merged_front(size=5)
    assert sorted(merged.f.tolist()) == sorted(expected.tolist())
    assert_sound(few, problem)
    assert len(few) == 5 and few.f[[0, -1]].tolist() == merged.f[[0, -1]].tolist()
    assert np.diff(few.f[:, 0]).min() > 0.05
    with pytest.raises(IndexError, match="use 0 to 3"):
        result.front(4)


Layer = collections.namedtuple("Layer", "weights bias")


def test_results_come_back_whole_and_open_with_numpy_alone(tmp_path):
    upper = {"layers": [Layer(np.ones((2, 2)), 1.0)], "pair": (np.ones(1), np.ones(2))}
    problem = jm.Problem(lambda x: (x["pair"][0], -x["pair"][0] + x["layers"][0].bias), 0, upper)
    record = jm.Record(50, indicators={"n": len}, fronts=True)
    result = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=100, seeds=[5, 9], record=record)
    result.save(tmp_path / "deep" / "result")
    loaded = jm.load(tmp_path / "deep" / "result")
    assert loaded.seeds.tolist() == [5, 9] and loaded.settings == result.settings
    assert_same_bits(loaded.front(1).f, result.front(1).f)
    assert_same_bits(
        loaded.front(1).x["layers"][0]["weights"], result.front(1).x["layers"][0].weights
    )
    assert_same_bits(loaded.history.fronts(1)[1].x["pair"], result.history.fronts(1)[1].x["pair"])
    assert_same_bits(loaded.history["n"], result.history["n"])
    with np.load(tmp_path / "deep" / "result") as stored:
        assert json.loads(stored["metadata"].item())["format_version"] == 2
        assert_same_bits(stored["f"][: stored["sizes"][0]], result.front(0).f)


@pytest.mark.exhaustive
def test_nsga2_reaches_the_usual_quality_on_the_standard_job():
    problem = jm.problems.get("zdt1")
    result = jm.run(jm.NSGA2(problem), evaluations=25_000, seeds=30)
    scores = [moocore.igd(result.front(i).f, problem.pareto_front()) for i in range(30)]
    assert np.mean(scores) <= 0.0052
