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


@pytest.mark.parametrize("more", [{}, {"evaluations": 400, "seeds": [3, 8, 1]}])
def test_a_checkpoint_of_format_1_resumes(more, tmp_path):
    shutil.copytree(STORED / "checkpoint-1", tmp_path / "copy")
    asked = RUN | more
    result = jm.run(tnk(), **asked, checkpoint=tmp_path / "copy")
    assert result.evaluations.tolist() == [asked["evaluations"]] * len(asked["seeds"])
    assert_same_bits(result.history["igd"][:2, :3], jm.load(STORED / "result-1.npz").history["igd"])


def pipe(calls):
    def simulate(x):
        calls.append(x)
        if x["bore"] == 7:
            raise ValueError("no mesh")
        price = x["bore"] * {"steel": 1, "copper": 3}[x["metal"]]
        return {"price": price, "loss": 840 // price, "note": f"{x['metal']} {x['bore']}"}

    variables = {"bore": jm.Integer(1, 12), "metal": jm.Choice(["steel", "copper"])}
    problem = jm.Problem.from_host(
        simulate, variables=variables, objective_names=["price", "loss"], on_error="skip"
    )
    return jm.NSGA2(problem, pop_size=6)


@pytest.mark.parametrize("name", ["log-1.sqlite", "checkpoint-1-host", "result-1-named.npz"])
def test_names_and_extra_outputs_of_format_1_open(name, tmp_path):
    copy = shutil.copytree(STORED, tmp_path / "copy")
    result = jm.load(copy / name)
    table = result.front().table()
    assert result.evaluations[0] > 12 and len(table["bore"]) > 5
    assert (table["price"] == table["bore"] * np.where(table["metal"] == "steel", 1, 3)).all()
    assert [*table["note"]] == [*map("{} {}".format, table["metal"], table["bore"])]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("kind", ["log", "checkpoint"])
def test_what_a_log_or_checkpoint_of_format_1_holds_is_not_paid_again(kind, tmp_path):
    copy, calls = shutil.copytree(STORED, tmp_path / "copy"), []
    log = jm.read_log(copy / "log-1.sqlite")
    assert {*log["error"][log["bore"] == 7]} == {"ValueError: no mesh"}
    place = copy / {"log": "log-1.sqlite", "checkpoint": "checkpoint-1-host"}[kind]
    jm.run(pipe(calls), evaluations=100, **{kind: place})
    paid = {*zip(log["bore"], log["metal"], strict=True)}
    assert calls and not paid & {(x["bore"], x["metal"]) for x in calls}


@pytest.mark.parametrize("name", sorted(path.stem for path in STORED.glob("states-1/*.npz")))
def test_each_algorithms_state_of_format_1_can_be_told(name):
    algorithm = ALGORITHMS[name](OUTSIDE, pop_size=10)
    state = jm.load_state(STORED / "states-1" / f"{name}.npz", algorithm)
    rows = len(state.pending[0].x)
    told = jax.eval_shape(algorithm.tell, state, np.zeros((rows, 2)), np.zeros((rows, 1)))
    shapes = [[(a.shape, a.dtype) for a in jax.tree.leaves(s.search)] for s in (state, told)]
    assert shapes[0] == shapes[1] and state.evaluations >= 10


@pytest.mark.parametrize(
    "name", sorted(str(path.relative_to(STORED)) for path in STORED.glob("states-[234]/*.npz"))
)
@pytest.mark.filterwarnings("ignore:RNSGA2 has no")
def test_each_state_of_a_later_format_opens_whole(name):
    file = STORED / name
    state = jm.load_state(file, ALGORITHMS[file.stem.removesuffix("-models")](OUTSIDE))
    if name == "states-2/auto.npz":
        assert state.search.strides.steps.all() and not state.search.strides.drift.any()
        state = state.replace(search=state.search._replace(strides=None))
    if name in ("states-2/auto.npz", "states-3/auto.npz"):
        members, pioneers = state.search.archive.members, state.search.pioneers.points
        assert {*map(tuple, pioneers.x.tolist())} <= {*map(tuple, members.x.tolist())}
        state = state.replace(search=state.search._replace(pioneers=None))
    stored = {name: a for name, a in np.load(file).items() if name.startswith("state.")}
    stored.pop("state.search.learners.team.is_blind", None)  # Pioneers do that job.
    assert_same_bits(jax.tree.leaves(state), list(stored.values()))


def test_autos_checkpoint_of_format_1_goes_on_from_its_front(tmp_path):
    """It had generations of 100 and no learners; the same call now has both 40 and those."""
    copy, problem = (
        shutil.copytree(STORED / "checkpoint-1-auto", tmp_path / "copy"),
        jm.problems.get("srn"),
    )
    stored, seen = np.load(copy / "seed-000000.npz"), []
    result = jm.run(jm.Auto(problem), evaluations=3_000, checkpoint=copy, callback=seen.append)
    assert seen[0].evaluations[0] == 1_000 and result.evaluations[0] == 3_000
    members = stored["state.search.archive.archive.members.f"]
    best = members[: stored["state.search.archive.front_size"]]
    assert len(best) > 50 and {*map(tuple, best)} <= {*map(tuple, seen[0].front().f)}
    first, last = (
        jm.indicators.igd(r.front().f, problem.pareto_front()) for r in (seen[0], result)
    )
    assert last < 0.8 * first
