"""Names for outputs: dicts that functions return, tables, files, plots and messages."""

import csv
from pathlib import Path

import jax.numpy as jnp
import mixed
import numpy as np
import pytest
from matplotlib.figure import Figure

import jaxmoea as jm
from jaxmoea import analysis

pytestmark = pytest.mark.usefixtures("quick_compiles")

NAMES = {"objective_names": ["mass", "life"], "constraint_names": ["stress", "sag"]}
COLUMNS = ["position", "leak", "ribs", "open[0]", "open[1]", "open[2]", "pipe", "material"]
COLUMNS += [f"route[{i}]" for i in range(4)] + [f"weights[{i}]" for i in range(3)]
COLUMNS += ["mass", "life", "stress", "away"]


def both(function, **options):
    return [
        lambda: jm.Problem(function, [0], [1], **NAMES | options),
        lambda: jm.Problem.from_host(function, [0], [1], **NAMES | options),
        lambda: jm.Problem.from_host(
            lambda x: function(x.T), [0], [1], batched=True, **NAMES | options
        ),
    ]


def test_a_dict_is_read_by_name_whatever_its_order():
    for build in both(
        lambda x: {"sag": 4 * x[0], "life": 2 * x[0], "stress": 3 * x[0], "mass": x[0]}
    ):
        assert np.hstack(build().evaluate([[1.0], [0.5]])).tolist() == [
            [1, 2, 3, 4],
            [0.5, 1, 1.5, 2],
        ]


def test_constraints_and_equalities_of_their_own_take_the_later_names():
    problem = jm.Problem(
        lambda x: {"mass": x[0], "life": 2, "stress": 3},
        [0],
        [1],
        constraints=lambda x: {"tilt": 5, "sag": 4},
        equalities=lambda x: 6,
        tolerance=0,
        **NAMES | {"constraint_names": ["stress", "sag", "tilt", "balance"]},
    )
    assert problem.evaluate([1.0]).g.tolist() == [[3, 4, 5, 6]]
    with pytest.raises(ValueError, match="list first those that come with the objectives"):
        jm.Problem(
            lambda x: {"mass": 1, "life": 2, "sag": 3}, [0], [1], constraints=jnp.sin, **NAMES
        )


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"life": ...}, {}, "no 'life'"),
        ({"sag": ...}, {}, "sag"),
        ({"mass": np.ones((3, 3))}, {}, r"shape \(3, 3\) for 'mass'"),
        ({"stress": np.array([True])}, {}, "True or False"),
        ({}, {"maximize": ["live"]}, "Did you mean life"),
        ({}, {"constraint_names": ["mass"]}, "'mass' is given twice"),
        ({}, {"objective_names": [1, 2]}, "not a list of names"),
    ],
)
def test_wrong_names_are_refused(change, options, message):
    def function(x):
        values = dict.fromkeys(["mass", "life", "stress", "sag"], x[0]) | change
        return {name: value for name, value in values.items() if value is not ...}

    for build in both(function, **options):
        with pytest.raises((ValueError, TypeError), match=message):
            build().evaluate([1.0])


def test_a_failed_host_call_needs_no_constraints():
    for returned in {"mass": None, "life": None, "why": "no mesh"}, None:
        problem = jm.Problem.from_host(lambda _, own=returned: own, [0], [1], **NAMES)
        assert np.isnan(np.hstack(problem.evaluate([1.0]))).all()


class Failing:
    calls = 0

    def __call__(self, x):
        self.calls += 1
        if self.calls == 333:
            raise OSError
        return mixed.on_host(x)


@pytest.mark.filterwarnings("ignore:.*reads differently")
def test_extra_outputs_stay_with_their_designs_through_checkpoints_merging_and_files(tmp_path):
    problem = jm.Problem.from_host(Failing(), variables=mixed.VARIABLES, **mixed.NAMES)
    options = {"evaluations": 200, "seeds": 2, "checkpoint": tmp_path / "progress"}
    with pytest.raises(OSError):
        jm.run(jm.NSGA2(problem, pop_size=10), **options)
    jm.run(jm.NSGA2(problem, pop_size=10), **options).save(tmp_path / "result")
    result = jm.load(tmp_path / "result")
    for front in result.front(0), result.front(1), result.merged_front(size=3):
        mixed.assert_sound(front, mixed.host_problem())
        table = front.table()
        assert list(table) == [*COLUMNS, "note"]
        assert table["note"].tolist() == [f"{ribs} ribs" for ribs in table["ribs"]]
        assert mixed.on_host(front.design(-1))["away"] == table["away"][-1]


def test_designs_with_equal_objectives_keep_their_own_extra_outputs():
    def steps(x):
        level = np.round(3 * x[:, 0])
        return {"up": level, "down": -level, "twice": 2 * x, "tool": "v1"}

    problem = jm.Problem.from_host(steps, [0, 0], 1, objective_names=["up", "down"], batched=True)
    table = jm.run(jm.NSGA2(problem, pop_size=10), evaluations=300).front().table()
    assert list(table) == ["x1", "x2", "up", "down", "twice[0]", "twice[1]", "tool"]
    assert table["twice[1]"].tolist() == (2 * table["x2"]).tolist() and set(table["tool"]) == {"v1"}


@pytest.mark.filterwarnings("ignore:.*took mass, life")
def test_the_command_line_uses_the_names(jaxmoea):
    Path("design.py").write_text("import mixed\nproblem = mixed.jax_problem()\n")
    status, out, _ = jaxmoea(
        "run design.py --algorithm nsga2 --option pop_size=10 --evaluations 10 --seeds 20 --out o"
    )
    assert status == 0 and "best life" in out
    rows = list(csv.DictReader(Path("o/fronts.csv").read_text().splitlines()))
    assert list(rows[0]) == ["seed", "feasible", *COLUMNS]
    assert {row["material"] for row in rows} == {"steel", "oak", "'=glass"}
    assert {row["pipe"] for row in rows} == {"0.1", "0.15", "0.4"}
    assert all(row["ribs"].lstrip("-").isdigit() and row["route[0]"].isdigit() for row in rows)
    assert "best_mass" in Path("o/scores.csv").read_text()
    for name in "merged.csv", "fronts.csv":
        saved = analysis.read_front("o/result.npz")
        assert np.isin(np.float32(analysis.read_front(f"o/{name}")), np.float32(saved)).all()


def test_built_in_designs_have_names_in_plots_and_files(jaxmoea):
    command = "run welded_beam --algorithm nsga2 --option pop_size=10 --evaluations 200 --out o"
    assert "f1 is cost, f2 is deflection." in jaxmoea(command)[1]
    header = "seed,feasible,cost,deflection,g1,g2,g3,g4,weld size,weld length,height,width\n"
    assert Path("o/merged.csv").read_text().startswith(header)
    result = jm.load("o")
    assert list(result.front().table())[3:6] == ["width", "cost", "deflection"]
    for plot in analysis.plot_front, analysis.plot_attainment:
        ax = plot(result, ax=Figure().add_subplot())
        assert (ax.get_xlabel(), ax.get_ylabel()) == ("cost", "deflection")


def test_a_warning_names_the_broken_constraint():
    problem = jm.Problem.from_host(lambda x: ([x[0], -x[0]], [-1, 1]), [0], [1], **NAMES)
    with pytest.warns(RuntimeWarning, match="They break sag\\."):
        jm.run(jm.NSGA2(problem, pop_size=10), evaluations=10)
