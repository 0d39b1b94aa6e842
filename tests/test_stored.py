"""Files that a release wrote must open in every later one. Never regenerate them; add to them."""

import shutil
from pathlib import Path

import jax
import numpy as np
import pytest
from contract import assert_same_bits

import jaxmoea as jm
from jaxmoea.algorithms import ALGORITHMS

pytestmark = pytest.mark.usefixtures("quick_compiles")

STORED = Path(__file__).parent / "stored"
OUTSIDE = jm.Problem.from_host(None, [0, 0], [1, 1], n_objectives=2, n_constraints=1)
RUN = {
    "evaluations": 200,
    "seeds": [3, 8],
    "record": jm.Record(50, indicators=["igd"], fronts=True),
}


def tnk():
    return jm.NSGA2(jm.problems.get("tnk"), pop_size=10)


def test_a_result_of_format_1_opens_whole():
    result, raw = jm.load(STORED / "result-1.npz"), np.load(STORED / "result-1.npz")
    assert result.seeds.tolist() == [3, 8] and result.evaluations.tolist() == [100, 100]
    assert result.settings["parameters"]["pop_size"] == 10
    assert result.history.evaluations.tolist() == [[10, 50, 100]] * 2
    assert_same_bits(result.history["igd"].ravel(), raw["history.values"].ravel())
    for name in "xfg":
        assert_same_bits(np.vstack([getattr(result.front(i), name) for i in (0, 1)]), raw[name])
    assert_same_bits(result.history.fronts(1)[-1].f, result.front(1).f)


def test_a_checkpoint_of_format_1_resumes(tmp_path):
    shutil.copytree(STORED / "checkpoint-1", tmp_path / "copy")
    result = jm.run(tnk(), **RUN, checkpoint=tmp_path / "copy")
    assert result.evaluations.tolist() == [200, 200]
    assert_same_bits(result.history["igd"][:, :3], jm.load(STORED / "result-1.npz").history["igd"])


@pytest.mark.parametrize("name", ALGORITHMS)
def test_each_algorithms_state_of_format_1_can_be_told(name):
    algorithm = ALGORITHMS[name](OUTSIDE, pop_size=10)
    state = jm.load_state(STORED / "states-1" / f"{name}.npz", algorithm)
    rows = len(state.pending[0].x)
    told = jax.eval_shape(algorithm.tell, state, np.zeros((rows, 2)), np.zeros((rows, 1)))
    shapes = [[(a.shape, a.dtype) for a in jax.tree.leaves(s.search)] for s in (state, told)]
    assert shapes[0] == shapes[1] and state.evaluations >= 10
