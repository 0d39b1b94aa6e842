"""What only a GPU can show, for `make test-gpu`.

Elsewhere a CPU stands in for it, with a GPU's kernels under `vmap`, so that these tests stay alive.
"""

import contextlib
import os
from functools import partial

import jax
import numpy as np
import pytest
from contract import arrays, assert_same_bits, assert_sound
from scipy import stats

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS
from jaxmoea.kernels.backends import Target
from jaxmoea.running import machine
from jaxmoea.running.batching import Batching

IS_REAL = os.environ.get("JAXMOEA_TEST_GPU") == "required"
SEEDS = 12


@contextlib.contextmanager
def on_gpu():
    """Gives `jm.run` for that device."""
    if IS_REAL:
        with jax.default_device(jax.devices("gpu")[0]):
            yield jm.run
        return
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Batching, "target", lambda *_: Target(is_cpu=False, is_vmapped=True))
        yield partial(jm.run, block_size=SEEDS)


@pytest.fixture(autouse=True)
def _compile_quickly_without_a_gpu(request):
    if not IS_REAL:
        request.getfixturevalue("quick_compiles")


def algorithm_for(name, problem):
    points = 0.2 + 0.4 * np.eye(2, problem.n_objectives)
    return ALGORITHMS[name](problem, **({"reference_points": points} if name == "rnsga2" else {}))


def distances(result, problem):
    score = partial(jm.indicators.score, "igd", reference=problem.pareto_front(), normalize=True)
    return np.array([score(result.front(i).f) for i in range(len(result))])


def fronts_of(result):
    return [arrays(result.front(i)) for i in range(len(result))]


@pytest.mark.usually(case=["nsga2:zdt1"])
@pytest.mark.parametrize(
    "case", [*(f"{name}:zdt1" for name in ALGORITHMS), "nsga2:dtlz2", "auto:dtlz2", "nsga2:osy"]
)
def test_fronts_are_as_good_as_a_cpus_and_repeat_and_resume(case, tmp_path):
    name, problem = case.split(":")
    algorithm = algorithm_for(name, problem := jm.problems.get(problem))
    job = {"evaluations": 100 if name == "surrogateea" else 12_000, "seeds": SEEDS}
    with jax.default_device(jax.devices("cpu")[0]):
        expected = distances(jm.run(algorithm, **job), problem)

    with on_gpu() as run:
        result, again = run(algorithm, **job), run(algorithm, **job)
        stopped = run(algorithm, **job, checkpoint=tmp_path, callback=lambda _: True)
        resumed = run(algorithm, **job, checkpoint=tmp_path)
        for seed in range(SEEDS):
            assert_sound(result.front(seed), problem)
    assert stopped.evaluations.max() < result.evaluations.min()
    assert_same_bits(fronts_of(again), fronts_of(result))
    assert_same_bits(fronts_of(resumed), fronts_of(result))
    is_worse = stats.mannwhitneyu(
        distances(result, problem), 1.05 * expected, alternative="greater"
    )
    assert is_worse.pvalue > 0.001


def test_seeds_that_do_not_fit_in_memory_go_in_blocks(monkeypatch):
    algorithm = jm.NSGA2(problem := jm.problems.get("zdt1"))
    monkeypatch.setattr(machine, "memory", lambda device: 2**19)
    with on_gpu() as run:
        result = run(algorithm, evaluations=500, seeds=SEEDS)
        assert_sound(result.front(SEEDS - 1), problem)
    assert result.evaluations.tolist() == [500] * SEEDS


@pytest.mark.skipif(not IS_REAL, reason="a CPU does not count its memory")
def test_a_population_of_100_000_needs_under_a_gigabyte_and_gives_it_back():
    algorithm, device = jm.NSGA2(jm.problems.get("zdt1"), pop_size=100_000), jax.devices("gpu")[0]
    in_use = []
    with on_gpu() as run:
        for _ in range(3):
            run(algorithm, evaluations=1_000_000)
            in_use.append(device.memory_stats()["bytes_in_use"])
    assert device.memory_stats()["peak_bytes_in_use"] < 2**30
    assert in_use[-1] <= in_use[0] + 2**20
