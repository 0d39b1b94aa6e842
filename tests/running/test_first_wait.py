"""What is compiled, and how well, follows from what a run can repay."""

import jax
import numpy as np
import pytest

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS, generation
from jaxmoea.algorithms.base import planned
from jaxmoea.kernels.backends import Target, target
from jaxmoea.running.effort import Effort
from jaxmoea.running.plan import Plan
from jaxmoea.running.search import CompiledSearch

pytestmark = pytest.mark.usefixtures("quick_compiles")


def sloped():
    return jm.Problem(lambda x: (x[0], 1 - x[0] + x[1]), [0, 0], [1, 1])


def measured(count):
    x = np.random.default_rng(count).random((count, 2)).astype(np.float32)
    return {"x1": x[:, 0], "x2": x[:, 1], "f1": x[:, 0], "f2": 1 - x[:, 0] + x[:, 1]}


def test_effort_counts_turns_of_loops_and_the_mean_of_branches():
    def function(x):
        y = jax.lax.scan(lambda y, _: (jax.lax.sin(y), None), x, length=7)[0]
        return jax.lax.switch(np.int32(0), [jax.lax.cos, lambda y: y], y)

    effort = Effort.of(jax.make_jaxpr(function)(np.zeros(1000, np.float32)))
    assert effort.numbers == pytest.approx(7_500, abs=5) and 4 <= effort.operations <= 6


@pytest.mark.parametrize(
    ("name", "evaluations", "quick_seeds", "optimised_seeds"),
    [("nsga2", 500, [], [1]), ("auto", 5_000, [1, 10], [1_000]), ("auto", 25_000, [], [1])],
)
def test_only_a_brief_run_of_a_large_program_is_not_optimised(
    name, evaluations, quick_seeds, optimised_seeds
):
    plan = Plan.of(ALGORITHMS[name](sloped()), evaluations, None, None, 0.1)
    with target(Target(is_cpu=True, is_vmapped=False)):
        effort = CompiledSearch(plan).shapes.effort
    assert not any(effort.repays_optimising(plan, seeds) for seeds in quick_seeds)
    assert all(effort.repays_optimising(plan, seeds) for seeds in optimised_seeds)


def test_another_number_of_known_rows_or_of_seeds_compiles_nothing(compilations):
    algorithm = jm.NSGA2(sloped(), pop_size=10)
    jm.run(algorithm, evaluations=30, known=measured(3))
    compilations.clear()
    for rows, seeds, spent in (1, 1, 29), (4, 7, 26), (10, 2, 30), (1_500, 1, 30):
        result = jm.run(algorithm, evaluations=30, known=measured(rows), seeds=seeds)
        assert result.evaluations.tolist() == [spent] * seeds
    assert not compilations
    with pytest.raises(ValueError, match="allow at least 6"):
        jm.run(algorithm, evaluations=5, known=measured(4))


@pytest.mark.usually(name=["odemo", "game"])
@pytest.mark.parametrize("name", ALGORITHMS)
def test_padded_starts_give_the_first_batch_of_so_many_starts(name):
    algorithm = planned(ALGORITHMS[name](sloped(), pop_size=12), 5_000)
    starts = np.random.default_rng(0).random((60, 2)).astype(np.float32)
    arguments = algorithm, np.zeros(2, np.uint32), np.int32(5_000)
    for count in 5, 40:
        plain = generation.opened(*arguments, starts[:count]).pending[0]
        padded = generation.opened(*arguments, starts, np.int32(count)).pending[0]
        assert padded.mask.tolist() == [i < len(plain.x) for i in range(len(padded.x))]
        assert len(np.unique(padded.x[: len(plain.x)], axis=0)) == len(plain.x)
        for these, those in zip(*map(jax.tree.leaves, (plain, padded)), strict=True):
            np.testing.assert_array_equal(these[:count], those[:count])
