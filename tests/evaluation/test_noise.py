"""The front of a stochastic problem holds fresh means, and is feasible only if they show it."""

import random
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import jax
import jax.numpy as jnp
import numpy as np
import pytest
import simulators
from contract import assert_same_fronts, beam_search
from simulators import beam

import jaxmoea as jm

pytestmark = pytest.mark.usefixtures("quick_compiles")

NOISE = np.array([0.1, 0.1, 0.05])


def means_of(x):
    f, g = beam(x.T)
    return np.column_stack([*f, *g])


def on_host(x, seed):
    return np.split(means_of(x[None])[0] + NOISE * np.random.default_rng(seed).normal(size=3), [2])


def in_jax(x, key):
    f, g = beam(x)
    values = jnp.stack([*f, *g]) + NOISE * jax.random.normal(key, (3,))
    return {"a": values[0], "b": values[1], "g": values[2], "twice": 2 * values[0]}


def jax_search():
    names = {"objective_names": ["a", "b"], "constraint_names": ["g"]}
    problem = jm.Problem(in_jax, [0, 1], [1, 9], integer=[False, True], stochastic=True, **names)
    return jm.NSGA2(problem, pop_size=10)


@pytest.mark.parametrize("search", [jax_search, lambda: beam_search(on_host, stochastic=True)])
def test_the_errors_are_those_of_the_means_and_feasible_designs_are_so(search):
    result = jm.run(search(), evaluations=2_000, seeds=8)
    assert result.evaluations.tolist() == [2_000] * 8 and not result.check_calls.any()
    fronts = [result.front(i) for i in range(8)]
    assert all(front.feasible and len(front) > 3 and front.samples.sum() <= 200 for front in fronts)
    x, f, g, f_error = (
        np.vstack([getattr(own, n) for own in fronts]) for n in ("x", "f", "g", "f_error")
    )
    scores = (f - means_of(x)[:, :2]) / f_error
    assert np.abs(scores.mean(axis=0)).max() < 0.5 and 0.7 < scores.std() < 1.4
    assert (means_of(x)[:, 2] <= 0).mean() >= 0.9 and g.max() > -0.2

    lucky = jm.run(search(), evaluations=2_000, confirm=0).front()
    assert lucky.samples is None and (lucky.f - means_of(lucky.x)[:, :2]).mean() < -0.1


def test_a_jax_function_finds_designs_that_meet_a_constraint_with_much_noise():
    def function(x, key):
        return jm.Outcome(x, 1 - x.sum() + 0.1 * jax.random.normal(key))

    problem = jm.Problem(function, [0, 0], [1, 1], stochastic=True)
    result = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=1_000, seeds=4)
    for front in map(result.front, range(4)):
        assert front.feasible and len(front) > 3 and (front.x.sum(axis=1) >= 1).mean() >= 0.9


def test_a_jax_function_may_have_a_first_batch_that_is_larger_than_a_generation():
    x0 = np.column_stack([np.linspace(0, 1, 25), np.full(25, 4)])
    assert jm.run(jax_search(), evaluations=300, x0=x0).front().samples.min() > 1


def test_a_compiled_search_chooses_the_same_front_with_a_log_in_rounds_and_resumed(tmp_path):
    run = partial(jm.run, jax_search(), evaluations=6_000, seeds=2)
    plain = run()
    assert_same_fronts(run(log=tmp_path / "log"), plain)
    run(checkpoint=tmp_path / "saved", callback=lambda so_far: so_far.evaluations[0] >= 4_500)
    assert_same_fronts(run(checkpoint=tmp_path / "saved"), plain)


def test_extra_outputs_are_of_the_same_evaluations_and_all_survives_a_file(tmp_path):
    result = jm.run(jax_search(), evaluations=300, record=jm.Record(100, fronts=True))
    result.save(tmp_path / "result")
    table = jm.load(tmp_path / "result").front().table()
    assert [*table][2:] == ["a", "b", "g", "a_error", "b_error", "g_error", "samples", "twice"]
    np.testing.assert_allclose(table["twice"], 2 * table["a"], rtol=1e-5)
    np.testing.assert_array_equal(table["a_error"], result.front().f_error[:, 0])
    np.testing.assert_array_equal(result.history.fronts()[-1].f, result.front().f)


def test_the_means_are_of_calls_that_chose_nothing_and_a_log_shows_them(tmp_path):
    front = jm.run(
        beam_search(on_host, stochastic=True), evaluations=400, log=tmp_path / "log"
    ).front()
    log = jm.read_log(tmp_path / "log")
    assert log["purpose"].tolist() == ["search"] * 360 + ["pilot"] * 4 + ["confirm"] * 36
    for x, f, samples in zip(front.x, front.f, front.samples, strict=True):
        own = (log["purpose"] == "confirm") & (log["x1"] == x[0]) & (log["x2"] == x[1])
        assert own.sum() == samples and f[0] == pytest.approx(log["f1"][own].mean())
    np.testing.assert_array_equal(jm.load(tmp_path / "log").front().f, front.f)


def test_a_constraint_whose_mean_is_on_its_limit_is_rarely_called_met():
    def on_the_limit(x, seed):
        return beam(x)[0], [np.random.default_rng(seed).normal()]

    with pytest.warns(RuntimeWarning, match="no feasible point"):
        result = jm.run(beam_search(on_the_limit, stochastic=True), evaluations=100, seeds=20)
    assert sum(result.front(i).feasible for i in range(20)) <= 8


@pytest.mark.parametrize("kind", ["log", "checkpoint"])
def test_without_a_version_the_front_is_measured_again_and_with_one_it_is_not(kind, tmp_path):
    def run(shift, **settings):
        def simulate(x, seed):
            calls.append(seed)
            return on_host(x, seed)[0] + shift, beam(x)[1]

        calls.clear()
        search = beam_search(simulate, stochastic=True, **settings)
        return jm.run(search, evaluations=200, **{kind: tmp_path / kind})

    calls = []
    first = run(0)
    assert len({*calls}) == 200
    edited = run(0.05)
    np.testing.assert_allclose(edited.front().f, first.front().f + 0.05)
    assert len(calls) == edited.check_calls[0] <= 20 + 16
    with pytest.raises(ValueError, match="has changed"):
        run(50)
    run(0, version="1")
    assert_same_fronts(run(0, version="1"), first)
    assert not calls


@pytest.mark.parametrize("kind", ["log", "checkpoint"])
def test_a_run_that_broke_off_calls_no_lucky_draw_feasible(kind, jaxmoea):
    def simulate(x, seed):
        if len(calls) == 150:
            raise KeyError("mesh")
        calls.append(x)
        return on_host(x, seed)

    calls = []
    with pytest.raises(KeyError):
        jm.run(beam_search(simulate, stochastic=True), evaluations=400, **{kind: "place"})
    with pytest.warns(UserWarning, match="has not measured its front"):
        front = jm.load("place").front()
    assert len(front) > 3 and (front.g <= 0).all() and not front.feasible
    status, out, _ = jaxmoea("pick place")
    assert status == 1 and "not surely met" in out
    assert "true" not in jaxmoea("export place --front")[1] and jaxmoea("explore place")[0] == 0


def test_an_error_that_the_function_states_is_a_floor_for_that_of_the_mean():
    def simulate(x, seed):
        a, b = np.random.default_rng(seed).normal([x[0], 1 - x[0]], 0.01)
        return {"a": a, "b": b, "a_standard_error": 0.2, "b_standard_error": 1e-9}

    problem = jm.Problem.from_host(simulate, [0], [1], objective_names=["a", "b"], stochastic=True)
    front = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=1_000).front()
    deviations = front.f_error * np.sqrt(front.samples)[:, None]
    assert np.allclose(deviations[:, 0], 0.2) and np.allclose(deviations[:, 1], 0.01, rtol=0.7)
    assert len(front) < 10


def test_a_run_that_stops_early_keeps_the_share():
    search = beam_search(on_host, stochastic=True)
    result = jm.run(search, evaluations=10_000, callback=lambda r: r.evaluations[0] >= 450)
    assert result.evaluations[0] == 450 + 50 and result.front().samples.min() > 1


def test_a_budget_must_leave_something_for_the_front():
    with pytest.raises(ValueError, match="allow at least 12"):
        jm.run(beam_search(on_host, stochastic=True), evaluations=11)
    with pytest.raises(ValueError, match="confirm=1"):
        jm.run(beam_search(on_host, stochastic=True), evaluations=100, confirm=1)
    with pytest.warns(RuntimeWarning, match="by too little for the noise"):
        assert jm.run(beam_search(on_host, stochastic=True), evaluations=12).evaluations == [12]


@pytest.mark.parametrize("stochastic", [False, True])
def test_repeats_of_a_known_design_are_averaged_in_any_order(stochastic):
    known = {"x1": [0.4] * 4, "x2": [2] * 4, "f1": [-0.6, -0.1, -0.2, "failed"], "f2": [-1] * 4}
    fronts = [
        jm.run(
            beam_search(beam, stochastic=stochastic),
            evaluations=20,
            known={name: column[::step] for name, column in known.items()} | {"g1": [-1] * 4},
        ).front()
        for step in (1, -1)
    ]
    assert fronts[0].f.tolist() == fronts[1].f.tolist() == [[pytest.approx(-0.3), -1]]
    assert not stochastic or fronts[0].samples.tolist() == [3]


def test_the_lucky_draws_of_a_log_that_is_given_as_known_are_measured_again(tmp_path):
    search = beam_search(on_host, stochastic=True)
    jm.run(search, evaluations=120, log=tmp_path / "log")
    front = jm.run(search, evaluations=200, seeds=[1], known=jm.read_log(tmp_path / "log")).front()
    assert front.samples.min() > 2


@pytest.mark.parametrize("where", ["workers", "executor"])
def test_processes_do_not_repeat_each_others_random_numbers(where, tmp_path):
    own = np.random.default_rng(1), np.random.RandomState(1), random.Random(1)
    function = partial(simulators.drawing, own)
    with ProcessPoolExecutor(2, get_context("spawn")) as pool:
        settings = {"workers": 2} if where == "workers" else {"executor": pool}
        search = beam_search(
            function,
            stochastic=True,
            objective_names=["a", "b"],
            constraint_names=["g"],
            **settings,
        )
        jm.run(search, evaluations=60, log=tmp_path / "log")
    log = jm.read_log(tmp_path / "log")
    assert len({draw for i in range(6) for draw in log[f"draws[{i}]"]}) == 360


def test_a_seed_is_given_only_where_it_is_wanted():
    def seeded(x, seed=7):
        seeds.append(seed)
        return beam(x)

    for function, stochastic, count in (
        (seeded, True, 20),
        (seeded, False, 1),
        (partial(seeded, seed=7), True, 1),
    ):
        seeds = []
        jm.run(beam_search(function, stochastic=stochastic), evaluations=20)
        assert len({*seeds}) == count and (7 in seeds) == (count == 1)
