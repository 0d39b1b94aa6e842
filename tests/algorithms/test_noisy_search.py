"""Searching under noise: repeats, shared keys, and Auto's means, resampling and gradients."""

from collections import Counter, defaultdict

import jax
import jax.numpy as jnp
import moocore
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.emitters import ParetoSetES, Resampling, Variation

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.key(0)


def true_values(x):
    height = 4 * ((x[..., 1:] - 0.3) ** 2).sum(axis=-1)
    return x[..., 0] + height, 1 - x[..., 0] ** 0.5 + height


def noisy(x, deviation, key):
    return jnp.stack(true_values(x)) + deviation * jax.random.normal(key, (2,))


def in_jax(deviation=0.1, variables=4, **options):
    data = np.float32(deviation)
    return jm.Problem(noisy, np.zeros(variables), 1, data=data, stochastic=True, **options)


def on_host(calls, **options):
    def simulate(x, seed):
        calls.append((tuple(x), seed))
        return true_values(x) + 0.1 * np.random.default_rng(seed).normal(size=2)

    return jm.Problem.from_host(simulate, [0, 0], 1, n_objectives=2, stochastic=True, **options)


def test_an_algorithm_gets_the_mean_of_the_repeats_and_each_one_counts():
    algorithm = jm.NSGA2(in_jax(repeats=3), pop_size=4)
    batch, state = algorithm.ask(algorithm.init(KEY, 35, evaluate=False), KEY)
    f = np.arange(24.0).reshape(12, 2) ** 2
    f[1] = np.nan
    state = algorithm.tell(state, f)
    assert state.evaluations == 12 and state.invalid == 1
    held = algorithm.candidates(state.search)
    for x, mean in zip(held.x, held.f, strict=True):
        (rows,) = np.nonzero((batch.x == x).all(axis=1))
        assert len(rows) == 3 and np.allclose(mean, np.nanmean(f[rows], axis=0))
    state = algorithm.step(state, KEY)
    assert state.evaluations == 24 and algorithm.done(state)


@pytest.mark.parametrize(("common", "seeds"), [(None, 48), (False, 48), (True, 8)])
def test_a_generation_shares_its_seed_only_if_asked_and_repeats_never_do(common, seeds):
    calls = []
    problem = on_host(calls, common_noise=common, repeats=2)
    result = jm.run(jm.GDE3(problem, pop_size=6), evaluations=48, confirm=0)
    assert result.evaluations == [48] and len(set(calls)) == len(calls) == 48
    assert len({seed for _, seed in calls}) == seeds
    assert all(count % 2 == 0 for count in Counter(x for x, _ in calls).values())


def test_a_jax_function_shares_its_key_in_the_search_but_not_in_the_measured_front():
    algorithm = jm.NSGA2(in_jax(1.0, common_noise=True), pop_size=10)
    held = algorithm.candidates(algorithm.init(KEY, 100).search)
    noise = held.f - np.column_stack(true_values(held.x))
    assert np.ptp(noise, axis=0).max() < 1e-5 < np.abs(noise).min()
    assert jm.run(algorithm, evaluations=1_000).front().f_error.min() > 0.05


def test_ask_and_tell_can_share_keys_as_step_does():
    algorithm = jm.NSGA2(in_jax(common_noise=True, repeats=2), pop_size=4)
    batch, state = algorithm.ask(algorithm.init(KEY, 100, evaluate=False), KEY)
    assert batch.key_of.tolist() == [0] * 4 + [4] * 4
    told = algorithm.tell(state, *algorithm.problem.evaluate(batch.x, batch.key, batch.key_of))
    stepped = algorithm.step(state, KEY)
    assert np.allclose(*(algorithm.candidates(own.search).f for own in (told, stepped)))


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"repeats": 2}, "pass stochastic=True"),
        ({"common_noise": True}, "pass stochastic=True"),
        ({"repeats": 0, "stochastic": True}, "repeats"),
        ({"common_noise": "yes", "stochastic": True}, "common_noise"),
    ],
)
def test_settings_for_noise_are_checked(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        jm.Problem.from_host(None, [0], [1], n_objectives=2, **options)


def test_the_archive_holds_the_mean_of_all_evaluations_of_each_design():
    emitters = Resampling(usual_share=0.5), Variation()
    algorithm = jm.Ensemble(in_jax(), emitters=emitters, pop_size=8, capacity=200)
    state, seen = algorithm.init(KEY, 400, evaluate=False), defaultdict(list)
    for _ in range(20):
        batch, state = algorithm.ask(state, KEY)
        f = algorithm.problem.evaluate(batch.x, batch.key).f
        for x, values in zip(np.array(batch.x)[batch.mask], np.array(f)[batch.mask], strict=True):
            seen[x.tobytes()].append(values)
        state = algorithm.tell(state, f)
    members, samples = jax.tree.map(np.array, (state.search.archive.members, state.search.samples))
    assert members.mask.sum() == len(seen) < 120
    for row in np.flatnonzero(members.mask):
        own = np.array(seen[members.x[row].tobytes()])
        assert samples.counts[row] == len(own)
        assert np.allclose(samples.mean[row], own.mean(axis=0), atol=1e-5)
        assert np.allclose(samples.squares[row], len(own) * own.var(axis=0), atol=1e-5)
    assert np.abs(np.median(samples.deviation[members.mask], axis=0) - 0.1).max() < 0.03


def test_the_two_of_a_mirrored_pair_share_their_seed():
    calls = []
    emitters = Resampling(), ParetoSetES()
    jm.run(
        jm.Ensemble(on_host(calls), emitters=emitters, pop_size=20), evaluations=1_200, confirm=0
    )
    designs = defaultdict(set)
    for x, seed in calls:
        designs[seed].add(x)
    assert {*map(len, designs.values())} == {1, 2} and len(designs) < 1_000


def test_auto_improves_under_noise_and_loses_nothing_where_there_is_none():
    def true_volume(algorithm):
        result = jm.run(algorithm, evaluations=4_000, seeds=3)
        fronts = (np.column_stack(true_values(result.front(i).x)) for i in range(3))
        return np.median([moocore.hypervolume(f, ref=[1.1, 1.1]) for f in fronts]) / (0.21 + 2 / 3)

    problem = in_jax(variables=8)
    assert true_volume(jm.Auto(problem, models=False)) > 0.9
    assert true_volume(jm.Auto(problem.with_data(np.float32(0)), models=False)) > 0.985
