"""What `tell` reads, and what it refuses."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmoea as jm
from jaxmoea.definition.rounding import check_rounding
from jaxmoea.fronts.names import NO_NAMES

pytestmark = pytest.mark.usefixtures("quick_compiles")

KEY = jax.random.key(0)
NAMES = {"objective_names": ["yield", "cost"], "constraint_names": ["heat", "balance"]}
LAB = jm.Problem.from_host(None, [0], [1], **NAMES, n_equalities=1, maximize=["yield"])
SHEET = pd.DataFrame(
    {
        "balance": [0.0, 0, 0, 0],
        "note": list("abcd"),
        "cost": [1, 2, 3, np.nan],
        "heat": [1.0, -2, -3, -4],
        "yield": [90, 80, 70, 60],
    }
)
F, G = SHEET[NAMES["objective_names"]], SHEET[NAMES["constraint_names"]]


def told(f, g=None, problem=LAB, tell=jm.NSGA2.tell):
    algorithm = jm.NSGA2(problem, pop_size=4)
    state = tell(algorithm, algorithm.init(KEY, 8, evaluate=False), f, g)
    front = jm.Front.from_padded(algorithm.front(state), problem.maximize)
    return np.c_[front.f, front.g].tolist()


@pytest.mark.parametrize(
    "given",
    [
        (SHEET,),
        (SHEET.convert_dtypes(),),
        (SHEET.set_axis([7, 3, 9, 5]),),
        (SHEET.to_dict("list"),),
        (SHEET.to_records(),),
        ([*SHEET.to_dict("records")[:3], None],),
        ([row for _, row in SHEET.iterrows()],),
        (F.iloc[:, ::-1], G.iloc[:, ::-1]),
        (F.to_numpy(), G.to_dict("records")),
        (pd.DataFrame(F.to_numpy()), pd.DataFrame(G.to_numpy())),
    ],
)
def test_a_table_is_read_by_name(given):
    assert told(*given) == [[80, 2, -2, 0]]


def test_traced_columns_are_read_by_name():
    columns = {name: column.to_numpy() for name, column in (dict(F) | dict(G)).items()}
    assert told(columns, tell=jax.jit(jm.NSGA2.tell)) == [[80, 2, -2, 0]]


UNNAMED = jm.Problem.from_host(None, [0], [1], n_objectives=2)


def test_a_problem_without_names_has_those_of_its_tables():
    assert told(pd.DataFrame({"f2": [1, 2, 3, 4], "f1": [5, 6, 7, 8]}), problem=UNNAMED) == [[5, 1]]
    assert told(pd.DataFrame({"b": [1, 2, 3, 4], "a": [5, 6, 7, 8]}), problem=UNNAMED) == [[1, 5]]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ((F,), r"g is missing.*\['heat', 'balance'\]"),
        ((SHEET.drop(columns="heat"),), "no 'heat'"),
        ((F.set_axis(["Cost", "Yield"], axis=1), G), r"no 'yield', only \['Cost', 'Yield'\]"),
        ((SHEET.sort_values("yield"),), "sort_index"),
        ((SHEET.assign(heat=True),), "True or False"),
        ((SHEET.assign(balance=-3),), r"-3 for the equality balance.*abs\(h\) - 0.0001"),
        ((SHEET.assign(cost=1e6 + np.arange(4) / 200),), "cost varies by 0.015.*jax_enable_x64"),
    ],
)
def test_what_would_give_a_wrong_front_is_refused(given, message):
    with pytest.raises((TypeError, ValueError), match=message):
        told(*given)


X = np.array([0.11, 0.37, 0.52, 0.93])


def test_float64_holds_what_float32_cannot(x64):
    f = np.c_[1e6 + 0.02 * X, 1e50 * (1 - X)]
    assert told(f, problem=UNNAMED) == f.tolist()


@pytest.mark.parametrize(
    ("values", "is_refused_later"),
    [
        (1e6 + 0.02 * X, False),
        (1e10 + 100 * X, False),
        (1e-40 * (1 + X), False),
        ([*1e6 + 0.02 * X, 1e300, np.nan], False),
        ([*1e6 + 0.02 * X, 1e12], False),
        (1e200 * X, False),
        (1e50 * X, True),
        ([1, *-1e50 * X], True),
    ],
)
def test_values_that_float32_would_destroy(values, is_refused_later):
    f = np.array(values)[:, None]
    with pytest.raises(ValueError, match=r"objective f1 .*float64"):
        check_rounding(f, np.float32, NO_NAMES, is_first=True)
    if is_refused_later:
        with pytest.raises(ValueError, match="cannot hold"):
            check_rounding(f, np.float32, NO_NAMES, is_first=False)
    else:
        check_rounding(f, np.float32, NO_NAMES, is_first=False)


@pytest.mark.parametrize(
    "values",
    [
        293.15 + X / 10,
        1e6 + np.arange(4),
        1e-30 * X,
        1e30 * X,
        [0.1] * 4,
        [0.3, 0.1 + 0.2],
        [*1 - 1e-9 * X, 0.3],
        [1e-60, 1e-50, 0.3],
        [*X, 1e300, -1e300, np.finfo(float).max],
        [*X, 1e50, 1e50],
        [1e300] * 4,
        [np.nan, np.inf],
        [],
    ],
)
def test_ordinary_values_and_penalties_pass(values):
    check_rounding(np.array(values)[:, None], np.float32, NO_NAMES, is_first=True)
